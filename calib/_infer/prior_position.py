"""Where a posterior lies within its priors: in a tail, against a bound, or where a vague prior is flat."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from calib._declare.prior import Prior, scores_of
from calib._declare.structured.marginal import Marginal

type Bounds = tuple[float, float]

_OUTER, _PILED = 0.05, 1.5  # The prior's outer twentieth must hold so many times its share of the draws.
_HIGH_AT_THE_EDGE = 0.4  # Of the posterior's greatest density. A bound there cuts a tenth off a normal.
_NARROWED = 0.01  # The variance of a score, below which a prior is far wider than the data need.
_LEARNED = 0.25  # The least contraction in which a shift can be judged.


def normal_scores(prior: Prior, draws: np.ndarray) -> np.ndarray:
    """On this scale every prior is N(0, 1), so units and skew do not matter."""
    return scores_of(prior.cdf(draws))


def reaches_its_bound(ends: np.ndarray, quartiles: np.ndarray, tail: float) -> bool:
    """Whether the density stays high to the end. `ends` are the quantiles at a tenth of `tail` and at twice it."""
    return bool(np.ptp(ends) / (1.9 * tail) <= 4 * np.ptp(quartiles))


def is_flat_to_its_end(prior: Prior, upper: bool) -> bool:
    levels = np.array([1e-7, 2e-6, 1e-4, 2e-3, 0.25, 0.75])
    with np.errstate(all="ignore"):
        ends, inner, quartiles = prior.quantile(1 - levels if upper else levels).reshape(3, 2)
    # A wide log-normal is high near 0, but falls again before it.
    return reaches_its_bound(ends, quartiles, 1e-6) and bool(
        1000 * np.ptp(ends) <= 2 * np.ptp(inner) + 1e-300
    )


def is_flat_at(prior: Prior, value: float) -> bool:
    """Whether the prior has no quarrel with the value: it is flat to that end, or at half its height or more.

    For a positive parameter, the height is taken on a log scale.
    """
    if is_flat_to_its_end(prior, upper=bool(prior.cdf(value) > 0.5)):
        return True
    places = np.append(prior.quantile(np.linspace(0.01, 0.99, 99)), value)
    steps = 1e-3 * (places if prior.support[0] >= 0 else places[74] - places[24])
    heights = prior.cdf(places + steps) - prior.cdf(places - steps)
    return bool(heights[-1] >= np.nanmax(heights) / 2)


def piled_against(prior: Prior, own: Bounds, draws: np.ndarray, effective: float) -> float | None:
    """The bound of the prior that the draws pile against, unless it is the parameter's `own`."""
    levels, quantiles = prior.cdf(draws), np.quantile(draws, np.linspace(0, 1, 51))
    peak = 0.1 / max((quantiles[5:] - quantiles[:-5]).min(), 1e-300)
    least = _PILED * _OUTER + 2 * math.sqrt(_OUTER / effective)
    for side, (bound, outer) in enumerate(zip(prior.support, (levels, 1 - levels), strict=True)):
        chosen = ("lower", "upper")[side] in prior.cuts or prior.dist == "Uniform"
        # A family's own end, or a Uniform's 0, is taken for the parameter's if it declares none.
        presumed = math.isinf(own[side]) and (not chosen or (side == 0 and bound == 0))
        if math.isinf(bound) or presumed or math.isclose(bound, own[side], rel_tol=1e-6, abs_tol=1e-12):
            continue
        at_the_edge = 0.04 / max(abs(quantiles[(2, -3)[side]] - bound), 1e-300)
        if np.mean(outer < _OUTER) >= least and at_the_edge >= _HIGH_AT_THE_EDGE * peak:
            return bound
    return None


def are_only_vague(
    priors: Sequence[Prior], draws: np.ndarray, scores: np.ndarray, piled: Sequence[bool]
) -> bool:
    """Whether data that the priors seldom give are put down to their width. The arrays have a column for each.

    Box's p-value depends on the data's scale, so it is also small where a wide prior spreads its surveys thinly.
    Then the posterior lies where the prior is flat, and no informative prior has been pushed aside.
    """
    if any(piled):
        return False
    flat = np.array([is_flat_at(p, x) for p, x in zip(priors, np.median(draws, axis=0), strict=True)])
    shifts = scores.mean(axis=0)
    # Groups cannot push their prior aside while its hyperparameters follow them.
    firm = np.array(
        [not (p.names if isinstance(p, Marginal) else own) for p, own in zip(priors, flat, strict=True)]
    )
    if firm.any():
        left, directions = np.linalg.eigh(np.atleast_2d(np.cov(scores[:, firm].T)))
        learned = left < 1 - _LEARNED
        # Over the prior's own surveys, a direction's shift has a variance equal to its contraction.
        squares = (shifts[firm] @ directions)[learned] ** 2 / (1 - left[learned])
        if learned.any() and chdtrc(len(squares), squares.sum()) < 0.1:
            return False
    if any(isinstance(prior, Marginal) and prior.names for prior in priors):
        # The data narrow a sum of innovations, such as the level of a walk, more than any one of them.
        return bool(flat.any() and np.linalg.eigvalsh(np.cov(scores[:, scores.any(axis=0)].T))[0] < _NARROWED)
    return bool(
        (flat & ((np.abs(shifts) > 1.5) | (scores.var(axis=0) < _NARROWED) & scores.any(axis=0))).any()
    )
