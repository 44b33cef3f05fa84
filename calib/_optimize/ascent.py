"""Climbing to local maxima from many starts in step, as SciPy's overhead on each call would outweigh most models."""

from dataclasses import dataclass

import numpy as np

from calib._optimize.objective import Objective

NEGLIGIBLE = (
    20.0  # So far below the best, an optimum is most often a plateau where the model predicts nothing.
)
_LEAST_GAIN = 1e-11  # A climb ends when its next step promises less.
_SETTLED = 1e-7  # A maximum is reached when a fresh climb from it gains less.
_FRESH_CLIMBS = 6
_LONGEST_STEP = 2.0
_FAR, _NEAR = 6.0, 3.0  # From a coordinate's typical value.
_MOST_NUMBERS = 4_000_000  # In the inverse Hessians of one batch.


@dataclass
class Ends:
    """Where some climbs ended."""

    points: np.ndarray
    heights: np.ndarray
    converged: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Ends":
        return Ends(self.points[index], self.heights[index], self.converged[index])

    def __add__(self, other: "Ends") -> "Ends":
        return Ends(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def ascend(
    objective: Objective, starts: np.ndarray, held: np.ndarray | bool = False, top: float = -np.inf
) -> Ends:
    """A climb that crawls far below the others, or below `top`, is given up."""
    held, half = np.broadcast_to(held, starts.shape), len(starts) // 2
    if half and starts.size * starts.shape[1] > _MOST_NUMBERS:
        return ascend(objective, starts[:half], held[:half], top) + ascend(
            objective, starts[half:], held[half:], top
        )
    points, heights = _bfgs(objective, starts, held, top)
    going = np.isfinite(heights)
    for _ in range(_FRESH_CLIMBS):
        if not len(at := np.flatnonzero(going)):
            break
        pulled, top = _off_plateaus(objective, points[at], held[at]), max(top, heights.max())
        moved = (pulled != points[at]).any(axis=1)
        rows, before = np.concatenate([at, at[moved]]), heights[at]
        again = _bfgs(objective, np.concatenate([points[at], pulled[moved]]), held[rows], top)
        for row, point, height in zip(rows, *again, strict=True):
            if height > heights[row]:
                points[row], heights[row] = point, height
        going[at] = heights[at] - before > _SETTLED * (1 + 1e-4 * np.abs(before))
        going[at] &= ~_hopeless(before, heights[at], top)
    return Ends(objective.normalised(points, held), heights, np.isfinite(heights) & ~going)


def polished(objective: Objective, point: np.ndarray) -> np.ndarray:
    """As close to the maximum as rounding allows."""
    held = np.zeros((1, len(point)), bool)
    return objective.normalised(_bfgs(objective, point[None], held, -np.inf, least_gain=1e-16)[0])[0]


def _hopeless(before: np.ndarray, now: np.ndarray, top: float) -> np.ndarray:
    """Such climbs drift to extreme values, at which a solver is hundreds of times as slow."""
    return (top - now > NEGLIGIBLE) & (now - before < 0.01 * (top - now))


def _off_plateaus(objective: Objective, points: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Close to a bound, every slope is tiny. A coordinate that would do no worse further in is moved there."""
    away = points - objective.coordinates.typical
    far = (np.abs(away) > _FAR) & ~held & ~objective.fixed
    if not far.any():
        return points
    stuck = far & (objective.slopes(points, held)[1] * away <= 0)
    return np.where(stuck, objective.coordinates.typical + _NEAR * np.sign(away), points)


def _bfgs(
    objective: Objective, starts: np.ndarray, held: np.ndarray, top: float, least_gain: float = _LEAST_GAIN
) -> tuple[np.ndarray, np.ndarray]:
    space = objective.coordinates

    def at_points(points: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heights, slopes = objective.slopes(points, held)
        slopes[np.where(slopes > 0, points >= space.most, points <= space.least)] = 0
        return heights, slopes

    points = space.inside(starts)
    heights, slopes = at_points(points, held)
    inverses, lengths = np.tile(np.diag(space.scale**2), (len(points), 1, 1)), np.ones(len(points))
    at = np.flatnonzero(np.isfinite(heights))
    earlier, steps, patience = heights.copy(), np.zeros(len(points), int), 4 + space.size // 2
    may_be_stiff = np.isinf(space.bounds[:, 1]) & objective.solves
    for _ in range(200 + 20 * space.size):
        is_extreme = (points[at][:, may_be_stiff] > space.typical[may_be_stiff] + _NEAR).any(axis=1)
        due = at[steps[at] >= np.where(is_extreme, 1, patience)]
        at = (
            np.setdiff1d(at, due[_hopeless(earlier[due], heights[due], max(top, heights.max()))])
            if len(due)
            else at
        )
        earlier[due], steps[due] = heights[due], 0
        with np.errstate(all="ignore"):
            step = (inverses[at] @ slopes[at, :, None])[:, :, 0]
            step *= (lengths[at] / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1))[:, None]
            promised = (step * slopes[at]).sum(axis=1)
            going = (promised > least_gain) & (np.abs(step).max(axis=1) > 1e-13)
            at, step, promised = at[going], step[going], promised[going]
            if not len(at):
                break
            tried = space.inside(points[at] + step)
            height, slope = at_points(tried, held[at])
            gain = height - heights[at]
            rose = gain > 1e-4 * np.maximum(((tried - points[at]) * slopes[at]).sum(axis=1), 0)
            # The top of the parabola through both ends of the step.
            shorter = np.clip(np.nan_to_num(promised / (promised - gain) / 2), 0.1, 0.5)
            lengths[at] = np.where(rose, np.minimum(10 * lengths[at], 1), shorter * lengths[at])
            up = at[rose]
            inverses[up] = _updated(inverses[up], tried[rose] - points[up], slopes[up] - slope[rose])
        points[up], heights[up], slopes[up] = tried[rose], height[rose], slope[rose]
        steps[up] += 1
    return points, heights


def _updated(inverses: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Where the step met no curvature, the next goes further the same way."""
    curvature, bent = (step * fall).sum(axis=1, keepdims=True), (inverses @ fall[:, :, None])[:, :, 0]
    concave = curvature[:, 0] > 1e-10 * np.linalg.norm(step, axis=1) * np.linalg.norm(fall, axis=1)
    other = ((1 + (bent * fall).sum(axis=1, keepdims=True) / curvature) * step / 2 - bent) / curvature
    other[~concave] = 0
    inverses += np.stack([step, other], axis=2) @ np.stack([other, step], axis=1)
    inverses[~concave] *= 2
    return inverses
