"""Local maxima of the posterior. Climbing finds a mode by the size of its basin, however little mass it holds."""

from dataclasses import dataclass

import numpy as np

from calib._infer.density import Density
from calib._infer.mixture import Gaussian
from calib._progress import counted_step

_MOST_PEAKS = 12
_LEAST_GAIN = 2e-3  # A climb ends when its next step promises less, in the log density.
_NEGLIGIBLE = 25.0  # In the log of a peak's mass below the best, which leaves room for a rough estimate.


@dataclass(frozen=True)
class Peak:
    """With its Laplace approximation."""

    shape: Gaussian
    log_mass: float


def peaks_from(density: Density, starts: np.ndarray, scale: np.ndarray) -> list[Peak]:
    """The distinct ones, the heaviest first. `scale` is the prior's spread."""
    each = climbing_steps(density.size) // 2 * (density.size + 1 if density.predictor.no_gradient else 1)
    with counted_step("Looking for other modes", len(starts) * each):
        points, heights, inverses = climb(density, starts, scale)
    rough = heights + np.linalg.slogdet(inverses)[1] / 2
    left = np.flatnonzero(np.isfinite(rough))
    left = left[rough[left] > rough[left].max(initial=-np.inf) - _NEGLIGIBLE - density.size]
    found: list[Peak] = []
    while len(left) and len(found) < _MOST_PEAKS:
        top = left[heights[left].argmax()]
        shape = _laplace(density, points[top], inverses[top], scale)
        found.append(Peak(shape, heights[top] + shape.log_volume))
        left = left[(shape.squared_distance(points[left]) > 1 + density.size / 4) & (left != top)]
    return sorted(found, key=lambda peak: -peak.log_mass)


def climb(density: Density, starts: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, ...]:
    """BFGS from all the starts in step, as SciPy's overhead on each call would outweigh most models.

    Returns the ends, their log densities, and the estimates of the inverse Hessian there.
    """
    points = starts.copy()
    heights, slopes = density.slopes(points, scale)
    inverses, lengths = np.tile(np.diag(scale**2), (len(points), 1, 1)), np.ones(len(points))
    at = np.flatnonzero(np.isfinite(heights))
    for _ in range(climbing_steps(density.size)):
        with np.errstate(all="ignore"):
            step = np.einsum("nij,nj->ni", inverses[at], slopes[at])
            going = ((step * slopes[at]).sum(axis=1) > _LEAST_GAIN) & (lengths[at] > 1e-7)
            at, step = at[going], step[going]
            if not len(at):
                break
            step *= (lengths[at] / np.maximum(np.abs(step / scale).max(axis=1), 1))[:, None]
            height, slope = density.slopes(points[at] + step, scale)
            rose = height - heights[at] >= 1e-4 * (step * slopes[at]).sum(axis=1)
            lengths[at] = np.where(rose, np.minimum(4 * lengths[at], 1), lengths[at] / 4)
            moved, step = at[rose], step[rose]
            inverses[moved] = _updated(inverses[moved], step, slopes[moved] - slope[rose])
        points[moved] += step
        heights[moved], slopes[moved] = height[rose], slope[rose]
    return points, heights, inverses


def climbing_steps(size: int) -> int:
    return min(60 + 6 * size, 300)


def _updated(inverses: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """Where the density is not concave there is no update, and the next step is longer."""
    curvature = (step * fall).sum(axis=1)[:, None, None]
    bent = np.einsum("nij,nj->ni", inverses, fall)
    cross = step[:, :, None] * bent[:, None, :]
    own = (1 + (bent * fall).sum(axis=1)[:, None, None] / curvature) * step[:, :, None] * step[:, None, :]
    return np.where(
        curvature > 1e-12, inverses + (own - cross - cross.swapaxes(1, 2)) / curvature, 2 * inverses
    )


def _laplace(density: Density, point: np.ndarray, inverse: np.ndarray, scale: np.ndarray) -> Gaussian:
    """From differences of the gradient. At a kink, a wall or a saddle it is only a first guess."""
    variances, axes = np.linalg.eigh(inverse / np.outer(scale, scale))
    widths = np.sqrt(np.clip(variances, 1e-14, 4))
    steps = 0.05 * (axes * widths).T * scale
    heights, slopes = density.slopes(np.concatenate([point - steps, point + steps]), scale)
    if np.isfinite(heights).all():
        before, after = np.split(slopes * scale, 2)
        hessian = axes @ ((before - after) / (0.1 * widths[:, None]))
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        widths = np.clip(np.abs(curvatures), 0.25, 1e14) ** -0.5
    root = scale[:, None] * axes * widths
    return Gaussian.with_covariance(point, root @ root.T)
