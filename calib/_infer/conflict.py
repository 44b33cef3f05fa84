"""Box's (1980) check for prior-data conflict: the share of the prior's own surveys no more likely than the real one.

The prior predictive density is a mixture over prior draws. Real and simulated surveys are scored alike, so an error
in that density can cost power but raises no false alarm.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from calib._cache import remembered
from calib._kernels import codes
from calib._predict.predictor import Predictions, Predictor
from calib._predict.replicate import replicate
from calib._progress import counted_step
from calib._study.study import LoadedStudy

_SEED = 1980  # Fixed, so that every command gives a study the same number.
_SETS = 4  # Of draws in the mixture. Their disagreement gives its error.
_RESOLVED = 20  # Draws' worth of the mixture that should lie near nine surveys in ten.
_PLATEAU = 0.5  # If so many surveys are as likely as the real one, within error, they are ties.
_MOST_CELLS = 1_000_000
_NOTHING = {"conflict_p": None, "conflict_p_se": None, "conflict_draws": 0}


def prior_conflict(predictor: Predictor) -> dict[str, Any]:
    if not predictor.study.fitted:
        return _NOTHING
    thetas = spread_over_priors(predictor)
    with counted_step("Checking the priors against the data", len(thetas)):
        return conflict_among(predictor.study, predictor(thetas, ()))


def spread_over_priors(predictor: Predictor) -> np.ndarray:
    """The prior draws of the check."""
    cells = max(sum(survey.observed.size for survey in predictor.study.surveys), 1)
    power = int(np.log2(np.clip(_MOST_CELLS / cells / (_SETS + 1), 256, predictor.affordable(256, 1024))))
    levels = remembered("designs", [predictor.size, power], lambda: _design(predictor.size, power))
    return predictor.prior.quantiles(levels["sobol"].clip(1e-12, 1 - 1e-12))


def _design(size: int, power: int) -> dict[str, np.ndarray]:
    from scipy.stats import qmc  # It is slow to import.

    rng = np.random.default_rng(_SEED)
    return {"sobol": np.concatenate([qmc.Sobol(size, rng=rng).random_base2(power) for _ in range(_SETS + 1)])}


def conflict_among(
    study: LoadedStudy, found: Predictions, rng: np.random.Generator | None = None
) -> dict[str, Any]:
    """From predictions at prior draws. The first fifth give the simulated surveys, and the others the mixture."""
    rng = rng or np.random.default_rng(_SEED)
    fifths = np.array_split(np.arange(len(found.statuses)), _SETS + 1)
    own, *sets = (rows[found.statuses[rows] == codes.OK] for rows in fifths)
    if not study.fitted or min(map(len, (own, *sets))) < 10:
        return _NOTHING
    simulated, others = replicate(study, found, rng)[0], np.concatenate(sets)
    data = {
        s.name: np.concatenate([s.observed[None], s.as_reported(simulated[s.name][own])])
        for s in study.fitted
    }
    arguments = {
        s.name: {name: values[others] for name, values in found.arguments[s.name].items()} | s.known_arguments
        for s in study.fitted
    }

    def weights(rows: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        """By survey and draw, over each survey's greatest; and the log of that."""
        with np.errstate(all="ignore"):
            terms = sum(
                s.spec.family.log_densities(data[s.name][rows], share, **arguments[s.name])
                for s in study.fitted
            )
        terms = np.fmax(terms, -1e300)
        terms -= (top := terms.max(axis=1))[:, None]
        return np.exp(np.maximum(terms, -60, out=terms), out=terms), top

    def effective(w: np.ndarray) -> np.ndarray:
        return w.sum(axis=1) ** 2 / np.einsum("ij,ij->i", w, w)

    def resolving(rows: np.ndarray, shares: np.ndarray, draws: float) -> float:
        fine = (share for share in shares if np.quantile(effective(weights(rows, share)[0]), 0.1) >= draws)
        return float(next(fine, shares[0]))

    # A large survey lies near no draw. A share of it is scored then, which leaves the ranking much as it was.
    share = resolving(np.arange(1, min(len(own), 64)), 3.0 ** -np.arange(16), _RESOLVED)
    # A count of 0 says much more than most.
    share = resolving(np.zeros(1, int), share * 3.0 ** -np.arange(5), _RESOLVED / 2)
    starts, by_set, near = np.cumsum([0, *map(len, sets[:-1])]), [], []
    for rows in np.array_split(np.arange(1 + len(own)), 1 + len(own) * len(others) // 200_000):
        w, top = weights(rows, share)
        by_set.append(np.log(np.add.reduceat(w, starts, axis=1)) + top[:, None])
        near.append(effective(w))
    return _tail(np.concatenate(by_set), np.concatenate(near))


def _tail(by_set: np.ndarray, near: np.ndarray) -> dict[str, Any]:
    """From each survey's log density in each set, the real one first, and the number of draws near each."""
    scores = logsumexp(by_set, axis=1)
    # Evenly spread draws can do far better than random ones, by a factor that the sets show.
    variances = np.exp(by_set - scores[:, None]).var(axis=1, ddof=1) * _SETS
    typical = min(1.0, float(np.mean(variances * near))) / near
    margin = np.clip(3 * np.sqrt(typical + max(variances[0], typical[0]) + 4 / near[0] ** 2), 0.1, 0.7)
    if np.mean(np.abs(scores - scores[0]) <= margin) < _PLATEAU:
        margin = np.zeros(())

    def p_value(scores: np.ndarray) -> float:
        return float(np.mean(scores <= scores[0] + margin + 1e-9))

    p, count = p_value(scores), len(scores) - 1
    jackknife = [p_value(logsumexp(np.delete(by_set, k, axis=1), axis=1)) for k in range(_SETS)]
    variance = max(p * (1 - p), 1 / count) / count + (_SETS - 1) * np.var(jackknife)
    return {"conflict_p": p, "conflict_p_se": float(np.sqrt(variance)), "conflict_draws": count}
