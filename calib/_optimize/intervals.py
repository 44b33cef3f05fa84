"""Likelihood-ratio intervals, read from profiles."""

import itertools
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from calib._optimize.objective import Objective
from calib._optimize.profiles import CUTOFF, Profile


class End(StrEnum):
    CROSSES = ""
    BOUND = "bound"
    OPEN = "open"
    UNSOLVED = "unsolved"


@dataclass(frozen=True)
class Interval:
    """With the profile that it comes from."""

    element: int
    values: np.ndarray
    drops: np.ndarray  # Below the maximum of the log likelihood.
    limits: tuple[float, float]
    kinds: tuple[End, End]
    gaps: list[tuple[float, float]]  # Stretches between the limits that the data rule out.
    settled: bool


def interval(objective: Objective, profile: Profile, top: float) -> Interval:
    i, ends = profile.element, profile.ends
    values, drops = objective.values(ends.points)[:, i], np.maximum(top - ends.heights, 0)
    inside = np.flatnonzero(drops <= CUTOFF).tolist()

    def crossing(inner: int, outer: int) -> float:
        near, cut, far = np.sqrt([drops[inner], CUTOFF, drops[outer]])
        return float(values[inner] + (cut - near) / (far - near) * (values[outer] - values[inner]))

    def end(side: int, inner: int, outer: int) -> tuple[float, End]:
        if 0 <= outer < len(values):
            return crossing(inner, outer), End.CROSSES if np.isfinite(drops[outer]) else End.UNSOLVED
        bound = float(objective.coordinates.bounds[i, side])
        return bound, End.BOUND if np.isfinite(bound) else End.OPEN

    (low, below), (high, above) = end(0, inside[0], inside[0] - 1), end(1, inside[-1], inside[-1] + 1)
    gaps = [(crossing(a, a + 1), crossing(b, b - 1)) for a, b in itertools.pairwise(inside) if b > a + 1]
    # A climb that stopped short matters only where it could move an end of the interval outward.
    outside = (drops > CUTOFF) & (drops < CUTOFF + 0.05)
    return Interval(
        i,
        values,
        drops,
        (low, high),
        (below, above),
        gaps,
        profile.settled and bool(ends.converged[outside].all()),
    )
