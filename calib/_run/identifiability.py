"""What the data taught about each estimate, from the stored run alone.

Draws are put on the prior's normal scores. There every prior is N(0, 1), so units and skew do not matter.
"""

import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calib._run.draws import Fit, entries_of, prior_of

INFORMED_CONTRACTION = 0.5  # The data then supply as much precision as the prior.
INFORMED_SHIFT = 1.0
CONFLICT = 2.576  # Two-sided 1%.
_POWERS = (0.99, 1.01)  # ArviZ's own.
_COLUMNS = ["contraction", "shift", "prior_sensitivity", "likelihood_sensitivity", "verdict"]


def identify(run: Fit, labels: Iterable[str] | None = None, *, sensitivity: bool = True) -> pd.DataFrame:
    """A row for each free parameter and each quantity that varies, or for those of `labels`."""
    weights = [
        _power_weights(run, group) if sensitivity else None for group in ("log_prior", "log_likelihood")
    ]
    rows = {}
    for label in entries_of(run) if labels is None else labels:
        draws = run.draws(label)
        if found := _learned(run, label, draws[np.isfinite(draws)]):
            contraction, shift, verdict = found
            rows[label] = [contraction, shift, *(_sensitivity(draws, pair) for pair in weights), verdict]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="label"), _COLUMNS)


def _learned(run: Fit, label: str, draws: np.ndarray) -> tuple[float, float, str] | None:
    if "prior" in entries_of(run)[label]:
        prior = prior_of(run, label)
        levels = prior.cdf(draws)
        scores = ndtri(np.clip(levels, 1e-300, 1 - 1e-15))
        contraction = 1 - scores.var()
        if np.mean((levels < 1e-300) | (levels > 1 - 1e-15)) > 0.01:  # Too far out to have a score.
            contraction = np.nan
        open_ended = _reaches_its_bound(prior.quantile, 1e-6, scores.mean() > 0)
    else:
        before = run.draws(label, "prior")
        before = before[np.isfinite(before)]
        if min(len(before), len(draws)) < 10 or not (_varies(before) and _varies(draws)):
            return None
        scores = _empirical_scores(before, draws)
        contraction = 1 - scores.var()
        open_ended = _reaches_its_bound(lambda q: np.quantile(before, q), 0.01, scores.mean() > 0)
    shift = scores.mean()
    # Over data sets that the prior predicts, the shift has a variance equal to the contraction. The floor
    # keeps a small contraction, which is mostly Monte Carlo error, from raising an alarm.
    if abs(shift) > CONFLICT * np.sqrt(np.fmax(contraction, INFORMED_CONTRACTION)) and not open_ended:
        return contraction, shift, "conflict"
    informed = contraction >= INFORMED_CONTRACTION or abs(shift) >= INFORMED_SHIFT
    return contraction, shift, "informed" if informed else "mostly prior"


def _varies(draws: np.ndarray) -> bool:
    return bool(draws.std() > 1e-10 * abs(draws.mean()))


def _reaches_its_bound(quantile: Callable[[np.ndarray], np.ndarray], tail: float, upper: bool) -> bool:
    """Whether the density stays high to the end. A flat prior has no quarrel with a value near its edge."""
    levels = np.array([tail / 10, 2 * tail, 0.25, 0.75])
    edge, middle = np.abs(np.diff(quantile(1 - levels if upper else levels)) / np.diff(levels))[::2]
    return bool(edge <= 2 * middle)


def _empirical_scores(prior: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A quantity's prior is known only by its draws. Beyond them the scores go on in a straight line."""
    if min(prior.min(), draws.min()) > 0:
        prior, draws = np.log(prior), np.log(draws)
    levels = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
    knots, tie = np.unique(np.quantile(prior, levels), return_inverse=True)
    heights = np.bincount(tie, ndtri(levels)) / np.bincount(tie)
    slope = np.ptp(heights) / np.ptp(knots) if len(knots) > 1 else 1 / prior.std()
    before, after = (
        np.interp(x, knots, heights) + slope * (x - np.clip(x, knots[0], knots[-1])) for x in (prior, draws)
    )
    low, high = heights[0] - 1, heights[-1] + 1
    if len(knots) > 1:  # A heavy tail must not set the scale.
        before = np.clip(before, low, high)
        after = np.clip(after, low, high) if low < np.median(after) < high else after
    return (after - before.mean()) / before.std()


def _power_weights(run: Fit, group: str) -> list[np.ndarray] | None:
    """Importance weights for the group's density raised to each power. None if it was not stored."""
    from arviz_stats.base import array_stats

    if group not in run.tree.children:
        return None
    held_out = {s["name"] for s in run.record["surveys"] if s["held_out"] and group == "log_likelihood"}
    total = np.zeros([run.tree["posterior"].sizes[dim] for dim in ("chain", "draw")])
    for name, values in run.tree[group].data_vars.items():
        if name not in held_out:
            total += values.values.reshape(*total.shape, -1).sum(axis=2)
    if not np.isfinite(total).all() or total.size < 100:
        return None
    if np.ptp(total) < 1e-9:
        return []
    try:
        with warnings.catch_warnings(action="ignore"):
            logs = [array_stats.power_scale_lw(total, alpha=power, axis=(0, 1)) for power in _POWERS]
    except ValueError:  # Stuck chains leave no tail to smooth.
        return None
    weights = [np.exp(values - values.max()) for values in logs]
    return [values / values.sum() for values in weights]


def _sensitivity(draws: np.ndarray, weights: list[np.ndarray] | None) -> float:
    """Power-scaling sensitivity (Kallioinen and others 2024)."""
    from arviz_stats.base import array_stats

    if weights is None or not np.isfinite(draws).all():
        return np.nan
    if not weights:  # A flat density is the same at any power.
        return 0.0
    with warnings.catch_warnings(action="ignore"):
        return float(array_stats.power_scale_sense(draws, *weights, *_POWERS))
