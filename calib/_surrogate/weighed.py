"""Runs of a simulator with importance weights."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

_MOST_PARETO_K = 0.7


@dataclass(frozen=True)
class WeighedRuns:
    """By run. `points` hold the free elements, unconstrained, and `outputs` what the likelihoods use of the run."""

    points: np.ndarray
    outputs: np.ndarray
    log_weights: np.ndarray

    @cached_property
    def weights(self) -> np.ndarray:
        return (
            softmax(self.log_weights) if np.isfinite(self.log_weights).any() else np.zeros(len(self.points))
        )

    @property
    def effective(self) -> float:
        return float(1 / (self.weights @ self.weights)) if self.weights.any() else 0.0

    @cached_property
    def pareto_k(self) -> float:
        """Above 0.7, the weights' tail is too heavy for their effective number to be believed."""
        from arviz_stats.base import array_stats

        counted = self.log_weights[self.weights > 1e-15]
        if len(counted) < 100:
            return np.inf
        with warnings.catch_warnings(action="ignore"):
            return float(array_stats.psislw(-counted)[1])

    def suffice(self, effective: float) -> bool:
        return self.effective >= effective and self.pareto_k <= _MOST_PARETO_K

    def resampled(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows. Copies stay together, so that the usual effective sample size counts them once."""
        order = rng.permutation(np.flatnonzero(self.weights))
        levels = (np.arange(count) + rng.random()) / count
        return order[np.searchsorted(self.weights[order].cumsum(), levels).clip(max=len(order) - 1)]
