"""A mixture of correlated normals on the unconstrained scale: the form in which a posterior becomes a prior."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from calib._declare.elements import Element
from calib._declare.structured.base import Labeller, Structure, Supports
from calib._declare.structured.conditional import conditioned_order
from calib._declare.structured.scales import Interval
from calib._trace.nodes import sp

_HALVINGS = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalMixture(Structure):
    intervals: tuple[Interval, ...]  # By member.
    weights: np.ndarray
    means: np.ndarray  # By component and member.
    covariances: np.ndarray
    divergence: (
        float  # From the posterior that it stands for, as an estimate of the Kullback-Leibler divergence.
    )

    @cached_property
    def whitening(self) -> np.ndarray:
        """By component, the inverse of the covariance's Cholesky factor."""
        return np.tril(np.linalg.inv(np.linalg.cholesky(self.covariances)))

    def _linked(self, local: np.ndarray) -> np.ndarray:
        pairs = zip(self.intervals, local.T, strict=True)
        return np.column_stack([interval.unconstrained(interval.inside(x)) for interval, x in pairs])

    def _swept(self, y: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        """Member by member, each a mixture given those before. With `levels` it sets `y`, and else finds them."""
        logs, found = np.tile(np.log(self.weights), (len(y), 1)), np.empty(y.shape)
        for i in range(len(self.members)):
            slopes, sd = self.whitening[:, i, :i], 1 / self.whitening[:, i, i]
            mean = self.means[:, i] - sd * (y[:, :i] @ slopes.T - (slopes * self.means[:, :i]).sum(axis=1))
            weights = sp.softmax(logs, axis=1)
            if levels is not None and i >= self.held:
                y[:, i] = _quantile(np.clip(levels[:, i - self.held], 1e-15, 1 - 1e-15), weights, mean, sd)
            scores = (y[:, [i]] - mean) / sd
            found[:, i] = (weights * sp.ndtr(scores)).sum(axis=1)
            logs -= scores**2 / 2 + np.log(sd)
        return found[:, self.held :]

    def fill(self, levels: np.ndarray, local: np.ndarray) -> None:
        self._swept(y := self._linked(local), levels)
        for i, interval in list(enumerate(self.intervals))[self.held :]:
            local[:, i] = interval.inside(interval.constrained(y[:, i]))

    def levels(self, local: np.ndarray) -> np.ndarray:
        return self._swept(self._linked(local), None)

    def placed(self, at: np.ndarray, local: Any) -> tuple[Any, Any]:
        mean = self.weights @ self.means
        variance = self.weights @ (np.diagonal(self.covariances, 0, 1, 2) + (self.means - mean) ** 2)
        return mean[self.held :], variance[self.held :] ** 0.5

    def constrain(self, at: np.ndarray, y: Any, local: Any) -> Any:
        log_jacobian = 0.0
        for k, interval in enumerate(self.intervals[self.held :]):
            local[..., self.held + k] = interval.constrained(y[..., k])
            log_jacobian = log_jacobian + interval.log_slope(y[..., k])
        return log_jacobian

    def unconstrained(self, local: np.ndarray) -> np.ndarray:
        return self._linked(local)[:, self.held :]

    def support(self, member: int, supports: Supports) -> tuple[float, float]:
        return self.intervals[member].ends

    def without(self, fixed: Collection[Element], others: Collection[Element], label: Labeller) -> Self:
        kept, held = conditioned_order(self.members, fixed, others)
        return replace(
            self.with_members(kept, held),
            intervals=tuple(self.intervals[k] for k in kept),
            means=self.means[:, kept],
            covariances=self.covariances[:, kept][:, :, kept],
        )

    @property
    def settings(self) -> dict[str, Any]:
        arrays = {"w": self.weights, "means": self.means, "cov": self.covariances}
        return {key: array.tolist() for key, array in arrays.items()} | {
            "supports": [list(interval) for interval in self.intervals],
            "divergence": self.divergence,
        }

    def text(self, member: int, label: Labeller) -> str:
        return "The posterior of an earlier fit" + ", with its correlations" * (len(self.members) > 1)


def _quantile(levels: np.ndarray, weights: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """It lies between the components' own."""
    each = mean + sd * sp.ndtri(levels)[:, None]
    low, high = each.min(axis=1), each.max(axis=1)
    for _ in range(_HALVINGS if len(sd) > 1 else 0):
        middle = (low + high) / 2
        below = (weights * sp.ndtr((middle[:, None] - mean) / sd)).sum(axis=1) < levels
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
