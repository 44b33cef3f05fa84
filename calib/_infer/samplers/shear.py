"""A change of coordinates that straightens a curved ridge, which no mass matrix can.

A survey often fixes a product, such as transmission times duration, and leaves a narrow ridge that bends on the
unconstrained scale. The shear moves each point across the ridge, by an amount that depends only on its place along
it. That keeps volumes, so the density is unchanged and a poor shear can only cost time.
"""

from dataclasses import dataclass

import numpy as np

_NARROW = 0.2  # An eigenvalue of the correlation matrix.
_POINTS_A_TERM = 3
# The share of the gradient's variance that a straight ridge must miss, and the share of that which the bends must
# explain. With less, the shear's own error costs as much as it saves.
_LEAST_MISSED, _LEAST_GAIN = 0.2, 0.3
_KNOTS = (0.0,), (-1.0, 1.0)  # Where each parameter may bend, in SDs from its mean.
_WIDTH = 2.0  # Of a bend, in SDs. Beyond it the ridge goes on straight.


@dataclass(frozen=True)
class Shear:
    """point = u + across @ sqrt(1 + (along @ u + offset) ** 2), where along @ across is 0."""

    across: np.ndarray
    along: np.ndarray
    offset: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Shear":
        return cls(np.empty((size, 0)), np.empty((0, size)), np.empty(0))

    @classmethod
    def fitted(cls, points: np.ndarray, gradients: np.ndarray) -> "Shear":
        """From rough posterior draws. The gradient across the ridge says how far from its crest each one lies."""
        size, finite = points.shape[1], np.isfinite(gradients).all(axis=1)
        points, first = np.unique(points[finite], axis=0, return_index=True)
        if len(points) < _POINTS_A_TERM * (2 * size + 1) or not np.ptp(points, axis=0).all():
            return cls.none(size)
        centre, scale = points.mean(axis=0), points.std(axis=0)
        standard = (points - centre) / scale
        variances, axes = np.linalg.eigh(standard.T @ standard / len(points))
        narrow, wide = axes[:, variances < _NARROW], axes[:, variances >= _NARROW]
        if not narrow.size:
            return cls.none(size)
        pull, linear = (gradients[finite][first] * scale) @ narrow, np.c_[standard @ narrow, standard @ wide]
        before, fits = _regressed(pull, linear)[0], []
        for knots in _KNOTS:
            if len(points) >= _POINTS_A_TERM * size * (1 + len(knots)):
                along = np.tile(wide @ wide.T / scale / _WIDTH, (len(knots), 1))
                offset = -along @ centre - np.repeat(knots, size) / _WIDTH
                bends = np.hypot(1, points @ along.T + offset)
                fits.append((*_regressed(pull, np.c_[linear, bends]), along, offset))
        after, terms, along, offset = min(fits, key=lambda fit: fit[0])
        curvature = -terms[: narrow.shape[1]].T
        helps = before >= _LEAST_MISSED and after <= (1 - _LEAST_GAIN) * before
        if not helps or np.linalg.eigvalsh(curvature + curvature.T)[0] <= 0:
            return cls.none(size)
        across = scale[:, None] * narrow @ np.linalg.solve(curvature, terms[size:].T)
        return cls(across, along, offset)

    def _shift(self, rows: np.ndarray) -> np.ndarray:
        return np.hypot(1, rows @ self.along.T + self.offset) @ self.across.T

    def points(self, straight: np.ndarray) -> np.ndarray:
        return straight + self._shift(straight)

    def straightened(self, points: np.ndarray) -> np.ndarray:
        return points - self._shift(points)


def _regressed(values: np.ndarray, columns: np.ndarray) -> tuple[float, np.ndarray]:
    """The leave-one-out share of the variance that is left, and the coefficients."""
    values, columns = values - values.mean(axis=0), columns - columns.mean(axis=0)
    squares = columns.T @ columns
    # Parameters on one ridge have nearly the same bend, and a small penalty shares it between them.
    solver = np.linalg.solve(
        squares + 1e-3 * np.diag(np.diag(squares)) + 1e-9 * np.eye(len(squares)), columns.T
    )
    left = (values - columns @ (terms := solver @ values)) / (1 - (columns * solver.T).sum(axis=1))[:, None]
    return float(np.mean((left**2).sum(axis=0) / ((values**2).sum(axis=0) + 1e-300))), terms
