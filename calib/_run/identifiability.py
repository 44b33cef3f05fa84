"""What the data taught about each estimate, from the stored run alone.

Draws are put on the prior's normal scores. There every prior is N(0, 1), so units and skew do not matter.
"""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from calib._infer.prior_position import is_flat_at, is_flat_to_its_end, normal_scores, reaches_its_bound
from calib._run.draws import Fit, entries_of, free_labels, is_structured, named_by, piled_bounds, prior_of
from calib._run.prior_share import prior_shares

INFORMED_CONTRACTION = 0.5  # The data then supply as much precision as the prior.
INFORMED_SHIFT = 1.0
INFORMED_SHARE = 0.5
CONFLICT = 2.576  # Two-sided 1%.
_SOME = 0.25  # A contraction, or a share from other priors, that is worth naming.
_POWERS = (0.99, 1.01)  # ArviZ's own.
_COLUMNS = ["contraction", "shift", "prior_sensitivity", "likelihood_sensitivity", "verdict", "prior_share"]


def identify(run: Fit, labels: Iterable[str] | None = None, *, sensitivity: bool = True) -> pd.DataFrame:
    """A row for each free parameter and each quantity that varies, or for those of `labels`."""
    weights = [
        _power_weights(run, group) if sensitivity else None for group in ("log_prior", "log_likelihood")
    ]
    labels, free, rows = list(entries_of(run) if labels is None else labels), free_labels(run), {}
    for label, shares in zip(labels, prior_shares(run, labels), strict=True):
        draws = run.draws(label)
        if not (found := _on_the_prior(run, label, draws[np.isfinite(draws)])):
            continue
        contraction, shift, verdict = found
        share, own = max(shares.sum(), 0), shares[free.index(label)] if label in free else 0
        if verdict in ("informed", "one-sided", "mostly prior") and share >= INFORMED_SHARE:
            with_others = share - own >= _SOME and contraction >= _SOME
            # Through its own prior, an element of a structure borrows from the others' data.
            with_others |= is_structured(run, label) and contraction >= INFORMED_CONTRACTION
            verdict = "only in combination" if with_others else verdict.replace("informed", "mostly prior")
        rows[label] = [contraction, shift, *(_sensitivity(draws, pair) for pair in weights), verdict, share]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="label"), _COLUMNS)


def surprise(contraction: float, shift: float) -> float:
    """The shift in SDs of those that the prior's own surveys give, whose variance equals the contraction.

    The floor keeps a small contraction, which is mostly Monte Carlo error, from raising an alarm.
    """
    return float(abs(shift) / np.sqrt(np.fmax(contraction, INFORMED_CONTRACTION)))


def _on_the_prior(run: Fit, label: str, draws: np.ndarray) -> tuple[float, float, str] | None:
    """The contraction, the shift, and the verdict as far as the estimate's own prior decides it."""
    if "prior" in entries_of(run)[label]:
        prior = prior_of(run, label)
        scores = normal_scores(prior, draws)
        off_the_scale = np.mean((scores < -37) | (scores > 7.9)) > 0.01
        contraction = np.nan if off_the_scale else 1 - scores.var()
        limited = [is_flat_to_its_end(prior, upper) for upper in (False, True)]
        if label in piled_bounds(run):
            return contraction, scores.mean(), "at prior bound"
        in_conflict = surprise(contraction, scores.mean()) > CONFLICT and not is_flat_at(
            prior, np.median(draws)
        )
    else:
        before = run.draws(label, "prior")
        before = before[np.isfinite(before)]
        if min(len(before), len(draws)) < 10 or not (_varies(before) and _varies(draws)):
            return None
        scores = _empirical_scores(before, draws)
        contraction, limited = 1 - scores.var(), [True, True]
        levels = np.array([0.001, 0.02, 0.25, 0.75])
        ends, quartiles = np.quantile(before, 1 - levels if scores.mean() > 0 else levels).reshape(2, 2)
        in_conflict = surprise(contraction, scores.mean()) > CONFLICT and not reaches_its_bound(
            ends, quartiles, 0.01
        )
    shift = scores.mean()
    if in_conflict:
        return contraction, shift, "conflict"
    if not (contraction >= INFORMED_CONTRACTION or abs(shift) >= INFORMED_SHIFT):
        return contraction, shift, "mostly prior"
    return contraction, shift, "one-sided" if _is_one_sided(draws, scores, limited) else "informed"


def _is_one_sided(draws: np.ndarray, scores: np.ndarray, limited: list[bool]) -> bool:
    """Whether one tail is still the prior's own. It is not if the prior is flat up to a limit there, such as 0."""
    levels = np.array([0.01, 0.16, 0.84, 0.99])
    slopes = np.diff(np.quantile(scores, levels))[::2] / np.diff(ndtri(levels))[::2]
    low, middle, high = np.quantile(draws, [0.055, 0.5, 0.945])
    side = int(slopes.argmax())
    far = 0 <= 1000 * (low, middle)[side] < (middle, high)[side]
    # The likelihood in a stretch of the posterior is its share of the draws over its share of the prior.
    outer, inner = ndtr(np.quantile((scores, -scores)[side], [0.05, 0.3]))
    stays_flat = 0.05 * (inner - outer) >= 0.65 * 0.25 * outer
    return bool(stays_flat and slopes[side] ** 2 > 2 * slopes.min() ** 2 and (far or not limited[side]))


def _varies(draws: np.ndarray) -> bool:
    return bool(draws.std() > 1e-10 * abs(draws.mean()))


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
    total = np.zeros([run.tree["posterior"].sizes[dim] for dim in ("chain", "draw")])
    if group == "log_prior":  # Only the top level of a hierarchy is scaled.
        total += sum(run.draws(label, group) for label in free_labels(run) if not named_by(run, label))
    else:
        for name in (survey["name"] for survey in run.record["surveys"] if not survey["held_out"]):
            total += run.tree[group].variables[name].values.reshape(*total.shape, -1).sum(axis=2)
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
    if weights is None or not np.isfinite(draws).all():
        return np.nan
    if not weights:  # A flat density is the same at any power.
        return 0.0
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(action="ignore"):
        return float(array_stats.power_scale_sense(draws, *weights, *_POWERS))
