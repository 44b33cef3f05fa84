"""Where the simulator is run: over the whole prior at first, then where the data make it plausible."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from calib._declare.structured.dirichlet import Dirichlet
from calib._study.study import LoadedStudy
from calib._surrogate.emulator.scales import Inputs
from calib._trace import Numeric

_PRIOR_WIDENING = 1.3  # A few hundred runs then reach the prior's one-in-ten-thousand points.
_FARTHEST_SCORE = 4.5
_MOST_WIDENING, _JITTER = 1.9, 0.45


@dataclass(frozen=True)
class Region:
    """An ellipsoid, on the scales of the inputs."""

    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def around(cls, x: np.ndarray) -> "Region":
        centre = x.mean(axis=0)
        axes = np.linalg.inv(_root(x)).T
        return cls(centre, axes / np.sqrt(cls(centre, axes).reach(x).max()))

    def reach(self, x: Numeric) -> Numeric:
        """The squared distance from the centre. It is 1 on the surface."""
        u = (x - self.centre) @ self.axes
        return (u * u).sum(axis=1)


def _root(x: np.ndarray) -> np.ndarray:
    covariance = np.atleast_2d(np.cov(x.T))
    return np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-24))


def _even_scores(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal rows, from a scrambled Sobol sequence."""
    from scipy.stats import qmc

    levels = qmc.Sobol(size, rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count]
    return np.clip(ndtri(levels), -_FARTHEST_SCORE, _FARTHEST_SCORE)


def over_prior(study: LoadedStudy, count: int, rng: np.random.Generator) -> np.ndarray:
    scores = _PRIOR_WIDENING * _even_scores(count, len(study.priors), rng)
    return study.prior.quantiles(ndtr(np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)))


def near(
    study: LoadedStudy, draws: np.ndarray, count: int, widened: float, rng: np.random.Generator
) -> np.ndarray:
    """Rows like the posterior `draws`. The share `widened` of them is spread out, to reach past its tails."""
    x = (inputs := Inputs.of(study)).to(draws)
    centre, picked = x.mean(axis=0), np.resize(rng.permutation(len(x)), count)
    jitter = _JITTER * _even_scores(count, x.shape[1], rng) @ _root(x).T
    away = np.sqrt(1 - _JITTER**2) * (x[picked] - centre) + jitter
    away *= rng.uniform(1, _MOST_WIDENING, (count, 1))
    moved = inputs.back(centre + away, draws[picked])
    for structure in study.prior.structures:
        if isinstance(structure, Dirichlet):
            moved[:, study.prior.columns(structure)] /= moved[:, study.prior.columns(structure)].sum(axis=1)[
                :, None
            ]
    low, high = np.array([prior.support for prior in study.priors.values()]).T
    allowed = ((moved > low) & (moved < high)).all(axis=1) & (rng.random(count) < widened)
    return np.where(allowed[:, None], moved, draws[picked])
