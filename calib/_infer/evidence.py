"""How well a prior and a model predicted the data: the log evidence, or marginal likelihood."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from calib._infer.convergence import effective_size
from calib._infer.density import Density
from calib._infer.mixture import Gaussian
from calib._progress import counted_step

MAX_ERROR = 0.25
_MIN_OVERLAP = 20  # Draws' worth of weight that each side of the bridge needs for its error to be believed.
_IRREGULAR = "The evidence is unreliable: the draws are too few for so irregular a posterior. Take more."


def bridge(
    density: Density,
    points: np.ndarray,
    rng: np.random.Generator,
    within: Callable[[np.ndarray], np.ndarray] | None = None,
    log_posterior: np.ndarray | None = None,
) -> dict[str, Any]:
    """Bridge sampling (Meng and Wong 1996), with the error of Frühwirth-Schnatter (2004).

    Half of the chains shape a normal proposal. Only the others enter the estimate, which would else be biased.
    With `within`, it is the mass of that part of the space, from draws that lie there. `log_posterior` is that
    of the draws, if it is known.
    """
    axis = 0 if len(points) > 1 else 1
    shaping, kept = np.array_split(points, 2, axis=axis)
    shaping = np.concatenate(shaping)
    if len(shaping) <= 2 * density.size or not np.ptp(shaping, axis=0).all():
        return _estimate(np.nan, np.nan, "There are too few distinct draws to estimate the evidence.")
    proposal = (Gaussian.sparse if density.prior.structures else Gaussian.of)(shaping)
    count = density.affordable(500, 4000)

    def log_ratio(x: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        heights = density.log_posterior(x) if known is None else known.ravel()
        return np.where(within(x) if within else True, heights - proposal.log_density(x), -np.inf)

    every = -(-kept[..., 0].size // count)
    kept = kept[:, ::every]
    known = None if log_posterior is None else np.array_split(log_posterior, 2, axis=axis)[1][:, ::every]
    with counted_step("Estimating the marginal likelihood", count + kept[..., 0].size * (known is None)):
        own = log_ratio(np.concatenate(kept), known).reshape(kept.shape[:2])
        proposed = log_ratio(proposal.draws(count, rng))
    if not (np.isfinite(own).all() and np.isfinite(proposed).any()):
        return _estimate(np.nan, np.nan, "The posterior is too irregular to estimate the evidence.")
    return _bridged(own, proposed)


def importance(log_weights: np.ndarray) -> dict[str, Any]:
    """The log of the weights' mean."""
    if not np.isfinite(log_weights).any():
        return _estimate(-np.inf, 0.0, _IRREGULAR, "importance")
    shares, count = softmax(log_weights), len(log_weights)
    problem = None if 1 / (shares @ shares) >= _MIN_OVERLAP else _IRREGULAR
    error = np.sqrt(max(shares @ shares - 1 / count, 0))
    return _estimate(logsumexp(log_weights) - np.log(count), error, problem, "importance")


def summed(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Over parts of the space. A doubt about one counts if it holds a hundredth of the mass."""
    logs, errors = (np.array([part[key] for part in parts]) for key in ("log_evidence", "log_evidence_se"))
    with np.errstate(invalid="ignore"):
        shares = softmax(logs)
    doubts = [part["problem"] for part, share in zip(parts, shares, strict=True) if not share < 0.01]
    return _estimate(
        logsumexp(logs), float(np.linalg.norm(shares * errors)), next(filter(None, doubts), None)
    )


def _bridged(own: np.ndarray, proposed: np.ndarray) -> dict[str, Any]:
    """From log(posterior / proposal) at the posterior's draws, by chain, and at the proposal's."""
    from scipy.optimize import brentq
    from scipy.special import expit

    odds = np.log(effective_size(own) / len(proposed))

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
    counts = effective_size(back), len(forth)
    error = np.sqrt(spreads[0] / counts[0] + spreads[1] / counts[1])
    overlaps = all(
        count / (1 + spread) >= _MIN_OVERLAP for count, spread in zip(counts, spreads, strict=True)
    )
    return _estimate(found, error, None if overlaps and error <= MAX_ERROR else _IRREGULAR)


def _estimate(value: float, error: float, problem: str | None, method: str = "bridge") -> dict[str, Any]:
    return {"method": method, "log_evidence": value, "log_evidence_se": error, "problem": problem}
