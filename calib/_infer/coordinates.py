"""The coordinates in which structured priors are sampled. They change the time that a fit takes, and not its answer.

Each element is first written as its location plus its scale times an innovation (non-centred). That suits groups with
few data, but many data pin the element itself, and leave a funnel. So, given a normal approximation to the likelihood,
the innovations are standardised by their mean and SD given the data, both of which follow the scale. Each direction
is then non-centred where the scale is below its standard error, and centred where it is above. A mean over the groups,
or the start of a walk, is known the less well the larger the scale, so its coordinate is stretched to match.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib._declare.joint_prior import JointPrior
from calib._declare.structured.base import Structure


@dataclass(frozen=True)
class Pull:
    """The log likelihood of a structure's innovations, as a quadratic along its principal axes.

    A matrix with one dimension is diagonal. Slopes are taken where the innovations are 0.
    """

    axes: np.ndarray  # A column for each.
    precisions: np.ndarray
    slopes: np.ndarray
    by_path: np.ndarray  # How the slopes change with the elements' unconstrained values at no innovation.
    by_earlier: np.ndarray  # And with those of the `earlier` columns.
    earlier: np.ndarray
    scale: float  # At which all of these hold.


@dataclass(frozen=True)
class Stretch:
    """Directions among the independent elements whose posterior variance grows with the structures' scales."""

    columns: np.ndarray
    middle: np.ndarray  # Of their unconstrained values.
    onto: np.ndarray  # From those to the directions, in posterior SDs.
    back: np.ndarray
    from_prior: np.ndarray  # The share of each direction's precision.
    from_scales: np.ndarray  # By direction and structure, the share of the variance that the data leave.
    thetas: np.ndarray  # Typical values, which stand in for all but the `scaling` columns.
    scaling: np.ndarray


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Rows have a column for each free element. Those of independent elements hold PyMC's unconstrained values."""

    prior: JointPrior
    pulls: Sequence[Pull] = ()  # For each structure, or for none.
    centred: bool = False  # Whether the coordinates are simply the unconstrained values.
    stretch: Stretch | None = None

    def stretched(self, point: Any, thetas: Any, power: int = 1) -> tuple[Any, Any]:
        """With the log of the Jacobian. A `power` of -1 undoes it. Only the elements that set a scale are read."""
        if (own := self.stretch) is None:
            return point, 0.0
        typical, growth = np.zeros_like(thetas) + own.thetas, 1.0
        typical[..., own.scaling] = thetas[..., own.scaling]
        for structure, pull, shares in zip(self.prior.structures, self.pulls, own.from_scales.T, strict=True):
            if shares.any():
                scale = path_of(structure, self.prior.local(structure, typical))[1]
                growth = growth + shares * ((scale / pull.scale) ** 2 - 1)
        logs = -power / 2 * np.log(own.from_prior + (1 - own.from_prior) / growth)
        point, places = point.copy(), _times(own.onto, point[..., own.columns] - own.middle)
        point[..., own.columns] += _times(own.back, np.expm1(logs) * places)
        return point, logs.sum(axis=-1)

    def fill(self, point: Any, thetas: Any) -> Any:
        """Sets the structures' elements, and returns the log of the Jacobian. It runs under the tracer."""
        log_jacobian, y = 0.0, point.copy()
        for k, structure in enumerate(self.prior.structures):
            columns, local = self.prior.columns(structure), self.prior.local(structure, thetas)
            own = point[..., columns[: structure.size]]
            if self.centred:
                log_jacobian = log_jacobian + structure.constrain(np.arange(structure.size), own, local)
            else:
                if self.pulls:
                    mean, sd = _given_the_data(structure, self.pulls[k], local, y)
                    own, log_jacobian = (
                        _times(self.pulls[k].axes, mean + sd * own),
                        log_jacobian + np.log(sd).sum(axis=-1),
                    )
                y[..., columns[: structure.size]], _, step = innovated(structure, own, local)
                log_jacobian = log_jacobian + step
            thetas[..., columns] = local[..., structure.held : len(structure.members)]
        return log_jacobian

    def of(self, thetas: np.ndarray, independent: np.ndarray) -> np.ndarray:
        """The inverse of `stretched` and `fill`. `independent` holds those elements' unconstrained values."""
        points, y = self.stretched(independent, thetas, -1)[0].copy(), independent.copy()
        for k, structure in enumerate(self.prior.structures):
            columns, local = (
                self.prior.columns(structure)[: structure.size],
                self.prior.local(structure, thetas),
            )
            y[:, columns] = own = structure.unconstrained(local)
            if not self.centred:
                location, scale = structure.placed(np.arange(structure.size), local)
                own = (own - location) / scale
            if self.pulls:
                mean, sd = _given_the_data(structure, self.pulls[k], local, y)
                own = (_times(self.pulls[k].axes.T, own) - mean) / sd
            points[:, columns] = own
        return points


def innovated(structure: Structure, innovations: Any, local: Any) -> tuple[Any, Any, Any]:
    """Sets the elements in `local`. Returns their unconstrained values, their scales and the log of the Jacobian."""
    y, scales, log_jacobian = innovations.copy(), innovations.copy(), 0.0
    for at in structure.stages:
        location, scales[..., at] = structure.placed(at, local)
        y[..., at] = location + scales[..., at] * innovations[..., at]
        lost = np.where(structure.is_resolved(location, scales[..., at]), 0.0, -np.inf).sum(axis=-1)
        log_jacobian = log_jacobian + lost + structure.constrain(at, y[..., at], local)
    return y, scales, log_jacobian + np.log(scales).sum(axis=-1)


def path_of(structure: Structure, local: Any) -> tuple[Any, Any]:
    """The unconstrained values when every innovation is 0, and one scale that stands for the whole structure's."""
    y, scales, _ = innovated(structure, np.zeros_like(local[..., : structure.size]), local.copy())
    return y, scales[..., :1]


def _given_the_data(structure: Structure, pull: Pull, local: Any, y: Any) -> tuple[Any, Any]:
    """The mean and SD of the innovations, along the axes."""
    path, scale = path_of(structure, local)
    slopes, ratio = pull.slopes + _times(pull.by_path, path), scale / pull.scale
    if len(pull.earlier):
        slopes = slopes + _times(pull.by_earlier, y[..., pull.earlier])
    variance = 1 / (1 + pull.precisions * ratio**2)
    return slopes * ratio * variance, np.sqrt(variance)


def _times(matrix: np.ndarray, rows: Any) -> Any:
    return rows * matrix if matrix.ndim == 1 else rows @ matrix.T
