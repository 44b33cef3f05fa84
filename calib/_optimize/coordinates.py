"""The scales on which an optimum is sought: one for each free element, with its bounds at infinity."""

import math
from collections.abc import Sequence

import numpy as np

from calib._kernels import codes
from calib._trace import Value, nodes

_VAGUE = 12.0  # Between the quartiles of a logarithm.
_REACH = 27.0  # About 1e-12 from a bound, beyond which rounding takes over.


class Coordinates:
    """A logit between two bounds, a logarithm from one, and otherwise an inverse sinh.

    Each element has a coordinate of its own, so to hold that is to hold the element, as a profile must.
    `examples` are rows of likely values. Each of `shares` lists elements that add up to 1.
    """

    def __init__(
        self, bounds: np.ndarray, examples: np.ndarray, shares: Sequence[Sequence[int]] = ()
    ) -> None:
        self.bounds, self.shares, self.size = bounds, shares, len(bounds)
        marks = np.quantile(examples, [0.005, 0.25, 0.5, 0.75, 0.995], axis=0)
        self._centre, spread = marks[2], marks[3] - marks[1]
        self._width = np.clip(spread, 1e-300, np.maximum(np.abs(self._centre), 1) + spread / 1000)
        low, first, median, third, high = self._unlimited(marks)
        # The median of a prior such as Gamma(0.001, 0.001) is no likely value, so 1 is taken if the prior reaches it.
        with np.errstate(invalid="ignore"):
            self.is_vague = ~(third - first < _VAGUE) & np.isfinite(bounds).any(axis=1)
        self.typical = np.where(self.is_vague, np.clip(0, low, high), median).clip(-50, 50)
        self.scale = np.where(self.is_vague, 1, np.clip(third.clip(-50, 50) - first.clip(-50, 50), 0.1, 1))
        self.least = np.minimum(self.typical, 0) - _REACH
        self.most = _REACH + np.where(np.isfinite(bounds).all(axis=1), 0, np.maximum(self.typical, 0))
        self.typical = self.inside(self.typical)

    def inside(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, self.least, self.most)

    def of(self, thetas: np.ndarray) -> np.ndarray:
        return self.inside(self._unlimited(thetas))

    def _unlimited(self, thetas: np.ndarray) -> np.ndarray:
        (low, high), thetas = self.bounds.T, np.clip(thetas, *self.bounds.T)
        with np.errstate(all="ignore"):
            above, below = np.log(thetas - low), np.log(high - thetas)
            logs = np.where(np.isfinite(low), above, 0) - np.where(np.isfinite(high), below, 0)
            return np.where(
                np.isfinite(self.bounds).any(axis=1), logs, np.arcsinh((thetas - self._centre) / self._width)
            )

    def traced(self, point: Sequence[Value], held: Sequence[Value]) -> list[Value]:
        """The elements' values. Shares that are not `held` (1, or else 0) divide what the others leave."""
        theta = [self._value(i, x) for i, x in enumerate(point)]
        for group in self.shares:
            loose = nodes.total(nodes.where(held[i], 0.0, theta[i]) for i in group)
            left = nodes.subtract(1.0, nodes.total(nodes.where(held[i], theta[i], 0.0) for i in group))
            factor = nodes.apply(codes.DIV, left, loose)
            for i in group:
                theta[i] = nodes.multiply(theta[i], nodes.where(held[i], 1.0, factor))
        return theta

    def log_jacobian(self, point: Sequence[Value], theta: Sequence[Value]) -> Value:
        """Of the elements that have a bound, apart from a constant."""
        terms, shares = list[Value](), {i for group in self.shares for i in group}
        for i, (x, (has_low, has_high)) in enumerate(zip(point, np.isfinite(self.bounds), strict=True)):
            if i in shares:
                terms.append(nodes.apply(codes.LOG, theta[i]))
            elif has_low and has_high:
                terms.append(nodes.subtract(x, nodes.multiply(2.0, nodes.apply(codes.SOFTPLUS, x))))
            elif has_low or has_high:
                terms.append(x if has_low else nodes.negative(x))
        return nodes.total(terms)

    def _value(self, i: int, x: Value) -> Value:
        low, high = self.bounds[i].tolist()
        rising, falling = nodes.apply(codes.EXP, x), nodes.apply(codes.EXP, nodes.negative(x))
        if math.isfinite(low):
            share = nodes.multiply(high - low, nodes.apply(codes.SIGMOID, x))
            return nodes.add(low, share if math.isfinite(high) else rising)
        if math.isfinite(high):
            return nodes.subtract(high, falling)
        twice_sinh = nodes.subtract(rising, falling)
        return nodes.add(float(self._centre[i]), nodes.multiply(float(self._width[i]) / 2, twice_sinh))
