"""How well a prior and a model predicted the data: the log evidence, and a check for prior-data conflict."""

import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from calib._infer.density import Density
from calib._kernels import codes
from calib._predict.replicate import replicate, side_by_side

MAX_ERROR = 0.25
_MIN_OVERLAP = 20  # Draws' worth of weight that each side of the bridge needs for its error to be believed.


def marginal_likelihood(
    density: Density, points: np.ndarray, rng: np.random.Generator, prior_draws: int
) -> dict[str, Any]:
    """The `evidence` entry of run.json."""
    bridging, checking = rng.spawn(2)
    with threadpool_limits(1):
        return bridge(density, points, bridging) | prior_conflict(density, checking, prior_draws)


def bridge(density: Density, points: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """Bridge sampling (Meng and Wong 1996), with the error of Frühwirth-Schnatter (2004).

    Half of the chains shape a normal proposal. Only the others enter the estimate, which would else be biased.
    """
    shaping, kept = np.array_split(points, 2, axis=0 if len(points) > 1 else 1)
    shaping, size = np.concatenate(shaping), density.size
    try:
        if len(shaping) <= 2 * size:
            raise np.linalg.LinAlgError
        centre, root = shaping.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(shaping.T)))
    except np.linalg.LinAlgError:
        return _estimate(np.nan, np.nan, "There are too few distinct draws to estimate the evidence.")

    def log_ratio(standard: np.ndarray) -> np.ndarray:
        proposal = -0.5 * ((standard**2).sum(axis=1) + size * np.log(2 * np.pi)) - np.log(np.diag(root)).sum()
        return density.log_posterior(centre + standard @ root.T) - proposal

    kept = kept[:, :: -(-kept[..., 0].size // density.affordable(500, 8000))]
    own = log_ratio(np.linalg.solve(root, (np.concatenate(kept) - centre).T).T).reshape(kept.shape[:2])
    proposed = log_ratio(rng.standard_normal((density.affordable(500, 8000), size)))
    if not (np.isfinite(own).all() and np.isfinite(proposed).any()):
        return _estimate(np.nan, np.nan, "The posterior is too irregular to estimate the evidence.")
    return _bridged(own, proposed)


def _bridged(own: np.ndarray, proposed: np.ndarray) -> dict[str, Any]:
    """From log(posterior / proposal) at the posterior's draws, by chain, and at the proposal's."""
    from scipy.optimize import brentq
    from scipy.special import expit

    odds = np.log(_effective(own) / len(proposed))

    def weights(log_evidence: float) -> tuple[np.ndarray, np.ndarray]:
        return expit(log_evidence - own - odds), expit(proposed + odds - log_evidence)

    def imbalance(log_evidence: float) -> float:
        back, forth = weights(log_evidence)
        return float(np.exp(odds) * back.mean() - forth.mean())

    ends = min(own.min(), proposed.max()) - 50, max(own.max(), proposed.max()) + 50
    found = brentq(imbalance, *ends, maxiter=2000, disp=False)
    back, forth = weights(found)
    with np.errstate(all="ignore"):
        spreads = back.var() / back.mean() ** 2, forth.var() / forth.mean() ** 2
    counts = _effective(back), len(forth)
    error = np.sqrt(spreads[0] / counts[0] + spreads[1] / counts[1])
    overlaps = all(
        count / (1 + spread) >= _MIN_OVERLAP for count, spread in zip(counts, spreads, strict=True)
    )
    doubt = "The evidence is unreliable: the draws are too few for so irregular a posterior. Take more."
    return _estimate(found, error, None if overlaps and error <= MAX_ERROR else doubt)


def _estimate(value: float, error: float, problem: str | None) -> dict[str, Any]:
    return {"method": "bridge", "log_evidence": value, "log_evidence_se": error, "problem": problem}


def _effective(values: np.ndarray) -> float:
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        found = float(array_stats.ess(values, method="mean"))
    return min(found, values.size) if found > 0 else 1.0


def prior_conflict(density: Density, rng: np.random.Generator, prior_draws: int = 30_000) -> dict[str, Any]:
    """Box's (1980) check: the share of the prior's own surveys that it finds less likely than the real one.

    The prior predictive density is a mixture over other prior draws, of normals with each cell's mean and SD.
    Real and simulated surveys are scored alike, so that approximation can cost power but raises no false alarm.
    """
    from scipy.special import logsumexp

    study, surveys = density.study, density.study.fitted
    found = density.predictor(density.prior.draws(_prior_draw_count(density, prior_draws), rng), ())
    solved = found.statuses == codes.OK
    if not surveys or solved.sum() < 60:
        return {"conflict_p": None, "conflict_draws": 0}
    simulated, mean, sd = (side_by_side(surveys, group)[solved] for group in replicate(study, found, rng))
    observed = np.concatenate([s.observed.ravel() for s in surveys])
    # A count that is all but certain still has the width of one person.
    floor = np.concatenate([np.full(s.observed.size, 0.25 * s.spec.counts_people) for s in surveys])
    count = min(len(mean) // 3, 1000)
    data, mean = np.vstack([observed, simulated[:count]]) - observed, mean[count:] - observed
    with np.errstate(all="ignore"):
        precision = 1 / (sd[count:] ** 2 + floor)
        constant = (np.log(precision) - mean**2 * precision).sum(axis=1)
        terms = (
            data @ (mean * precision).T + 0.5 * (constant - data**2 @ precision.T)
            for data in np.array_split(data, 1 + len(data) * len(mean) // 1_000_000)
        )
        scores = np.concatenate([logsumexp(np.where(np.isnan(t), -np.inf, t), axis=1) for t in terms])
    return {"conflict_p": np.mean(scores <= scores[0] + 1e-9), "conflict_draws": count}


def _prior_draw_count(density: Density, most: int) -> int:
    """A survey in the prior's tail is near few draws, so its score needs many. Large tables get fewer."""
    cells = sum(survey.observed.size for survey in density.study.surveys)
    return max(900, min(density.affordable(900, most), 1_000_000 // max(cells, 1)))
