"""Values for the spreads of hierarchical priors, at which the other elements have a mode that means something."""

import numpy as np

from calib._declare.joint_prior import JointPrior
from calib._optimize.ascent import ascend
from calib._optimize.objective import Objective
from calib._optimize.search import starting_points

_STARTS, _STEP = 4, 1e-4
_LEAST_CURVATURE = 1e-4


def spreads_of(prior: JointPrior) -> list[int]:
    """The free elements that set more of a prior than its location, and so can make it infinitely narrow."""
    named = {
        source
        for structure in prior.structures
        for key, sources in structure.arguments.items()
        for source in sources
        if key != "mu"
    }
    return [column for element, column in prior.column.items() if element in named]


def at_marginal_mode(objective: Objective, spreads: list[int], rng: np.random.Generator) -> np.ndarray:
    """A point whose spreads maximise their marginal posterior, with the rest integrated out by Laplace's method.

    `objective` has the Jacobian, so the density is that of the spreads' logarithms, whose peak is never at 0.
    """
    from scipy.optimize import minimize

    space = objective.coordinates
    is_spread = np.isin(np.arange(space.size), spreads)
    given = objective.holding(is_spread)
    ends = ascend(given, starting_points(given, space.typical, _STARTS, rng))
    best, highest = ends.points[ends.heights.argmax()], -np.inf

    def depth(places: np.ndarray) -> float:
        nonlocal best, highest
        start = best.copy()
        start[spreads] = places
        end = ascend(given, start[None])
        height = end.heights[0] + _log_volume(given, end.points[0])
        if height > highest:
            best, highest = end.points[0], height
        return -float(height)

    simplex = space.typical[spreads] + np.eye(len(spreads) + 1, len(spreads), -1) / 2
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.01, "adaptive": len(spreads) > 2}
    with np.errstate(invalid="ignore"):
        minimize(depth, simplex[0], method="Nelder-Mead", options=options)
    return best


def _log_volume(objective: Objective, point: np.ndarray) -> float:
    """Of the normal approximation. An element with no bounds counts on its own scale."""
    space, free = objective.coordinates, ~objective.fixed
    steps = _STEP * np.diag(space.scale)[free]
    around = np.concatenate([point - steps, point + steps])
    before, after = np.split(objective.slopes(around, np.zeros(around.shape, bool))[1] * space.scale, 2)
    hessian = (before - after)[:, free] / (2 * _STEP)
    curvatures = np.linalg.eigvalsh((hessian + hessian.T) / 2).clip(_LEAST_CURVATURE)
    stretch = np.log(np.cosh(point[np.isinf(space.bounds).all(axis=1)])).sum()
    return float(stretch - np.log(curvatures).sum() / 2)
