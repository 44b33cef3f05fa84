"""Normal and Student-t approximations to a posterior or to its modes, for use as proposals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri, logsumexp

_TAILS = 7  # Degrees of freedom. A proposal needs heavier tails than its target.
_BULK = 0.999
_CLEAR = 6  # Standard errors, with room for autocorrelation.


@dataclass(frozen=True, eq=False)
class Gaussian:
    centre: np.ndarray
    root: np.ndarray  # The covariance's Cholesky factor.

    @classmethod
    def with_covariance(cls, centre: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        """A covariance that has rounded to singular is widened a little."""
        return cls(centre, np.linalg.cholesky(covariance + np.diag(1e-10 * np.diag(covariance) + 1e-200)))

    @classmethod
    def of(cls, points: np.ndarray) -> "Gaussian":
        return cls.with_covariance(points.mean(axis=0), np.atleast_2d(np.cov(points.T)))

    @classmethod
    def sparse(cls, points: np.ndarray) -> "Gaussian":
        """Coordinates with no clear correlation get none, as the noise in very many small ones adds up."""
        correlations = np.atleast_2d(np.corrcoef(points.T)) - (own := np.eye(points.shape[1]))
        tied = np.abs(correlations).max(axis=0) > _CLEAR / np.sqrt(len(points))
        return cls.with_covariance(
            points.mean(axis=0), np.cov(points.T) * np.maximum(own, np.outer(tied, tied))
        )

    def refitted(self, points: np.ndarray, weights: np.ndarray | None = None) -> "Gaussian":
        """Moved towards the points, as far as their effective number warrants."""
        weights = np.ones(len(points)) if weights is None else weights
        if not weights.any():
            return self
        weights = weights / weights.sum()
        count, centre = 1 / (weights @ weights), weights @ points
        spread = ((points - centre).T * weights) @ (points - centre)
        trust = count / (count + 3 * len(centre) + 5)
        return Gaussian.with_covariance(
            self.centre + count / (count + 2) * (centre - self.centre),
            self.covariance + trust * (spread - self.covariance),
        )

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @property
    def log_volume(self) -> float:
        """A normal density's mass over its height."""
        return float(np.log(np.diag(self.root)).sum() + len(self.centre) / 2 * math.log(2 * math.pi))

    def standardised(self, points: np.ndarray) -> np.ndarray:
        return solve_triangular(self.root, (points - self.centre).T, lower=True, check_finite=False).T

    def squared_distance(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (self.standardised(points) ** 2).sum(axis=1)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each lies in the ellipsoid that holds nearly all of the mass."""
        return self.squared_distance(points) <= chdtri(len(self.centre), 1 - _BULK)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return -self.squared_distance(points) / 2 - self.log_volume

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.centre + rng.standard_normal((count, len(self.centre))) @ self.root.T


@dataclass(frozen=True, eq=False)
class Mixture:
    """Of Student-t distributions, with the Gaussians' centres and scales."""

    parts: Sequence[Gaussian]
    weights: np.ndarray

    def _terms(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        constant = (
            math.lgamma((_TAILS + size) / 2) - math.lgamma(_TAILS / 2) - size / 2 * math.log(_TAILS / 2)
        )
        heights = np.log(self.weights / self.weights.sum()) - [part.log_volume for part in self.parts]
        distances = np.column_stack([part.squared_distance(points) for part in self.parts])
        return constant + heights - (_TAILS + size) / 2 * np.log1p(distances / _TAILS)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return logsumexp(self._terms(points), axis=1)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The part that each point most probably came from."""
        return self._terms(points).argmax(axis=1)

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.parts), count, p=self.weights / self.weights.sum())
        points = rng.standard_normal((count, len(self.parts[0].centre)))
        points /= np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        for k, part in enumerate(self.parts):
            points[chosen == k] = part.centre + points[chosen == k] @ part.root.T
        return points
