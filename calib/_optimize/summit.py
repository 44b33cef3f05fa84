"""What surrounds the highest point: whether each element is pinned there, or is on a bound or a ridge."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from calib._optimize.ascent import Ends, ascend
from calib._optimize.objective import Objective

_LEVEL = 1e-5  # Heights that differ by less are the same, unless rounding is coarser.
_MOVED = 0.015  # Of a coordinate's scale.
_SMALL_STEPS = (1e-6, 1e-4, 1e-3, 1e-2, 1e-1)
_DECADE, _DECADES = np.log(10), 7


class Status(StrEnum):
    PINNED = ""
    FLAT = "not determined"
    ON_BOUND = "on a bound"
    INFINITE = "no finite estimate"
    SPIKE = "infinite density"


@dataclass(frozen=True)
class Summit:
    point: np.ndarray
    height: float
    tolerance: float  # Between heights.
    status: list[Status]
    sides: (
        np.ndarray
    )  # Of an element that is on a bound or infinite: 0 for its lower end, and 1 for its upper.
    as_high: np.ndarray  # Points that were found to be as high as this one.
    walls: np.ndarray  # The elements in which the least step leads to no result.
    higher: np.ndarray | None  # If a higher point was found, this is no summit.


def surveyed(objective: Objective, point: np.ndarray, others: Ends) -> Summit:
    """Each element is held a little way off, and the rest are maximised again. A Hessian would miss a curved ridge."""
    space, free = objective.coordinates, np.flatnonzero(~objective.fixed)
    height = float(objective.heights(point)[0])
    tolerance = _tolerance(objective, point, height)
    steps = np.multiply.outer(np.outer(_SMALL_STEPS, [-1, 1]), np.diag(space.scale)[free])
    close = objective.normalised((point + steps).reshape(-1, space.size))
    seen = Ends(close, objective.heights(close), np.ones(len(close), bool))
    walls = free[np.isinf(seen.heights.reshape(steps.shape[:3])[:2]).any(axis=(0, 1))]

    def with_held(columns: np.ndarray, places: np.ndarray) -> Ends:
        held = np.eye(space.size, dtype=bool)[columns]
        return ascend(objective, np.where(held, places[:, None], point), held)

    def level(ends: Ends) -> np.ndarray:
        return ends.points[ends.heights > height - tolerance]

    def moved(points: np.ndarray) -> np.ndarray:
        return np.abs(points - point) > _MOVED * space.scale

    both = np.repeat(free, 2)
    seen += with_held(both, point[both] + np.tile([-0.5, 0.5], len(free)) * space.scale[both])
    # Other starts that ended as high count too, unless a valley lies between.
    if len((tied := others[others.heights > height - tolerance]).points):
        seen += tied[objective.heights((tied.points + point) / 2) > height - tolerance]
    loose = free[moved(level(seen)).any(axis=0)[free]]
    status, sides = [Status.PINNED] * space.size, (point > space.typical).astype(int)
    if len(loose) and not seen.heights.max() > height + tolerance:
        unbounded = np.isinf(space.bounds).all(axis=1)
        rungs = [_ladder(point[i], space.typical[i], 5 if unbounded[i] else 1) for i in loose]
        columns = np.repeat(loose, list(map(len, rungs)))
        ladders = with_held(columns, np.concatenate(rungs))
        seen += ladders
        as_high, ends = level(seen + others), {i: ladders[columns == i] for i in loose}
        # An element with no bounds has no natural scale, so the first steps may only have been too short.
        if not unbounded[loose].all() or not all(
            _is_a_peak(objective, i, point, as_high, ends[i], height - 1e3 * tolerance) for i in loose
        ):
            # Going along a ridge may have moved further elements.
            status = [Status.FLAT if far else Status.PINNED for far in moved(level(seen)).any(axis=0)]
            for i in loose:
                status[i], sides[i] = _kind(objective, i, point[i], as_high[:, i], ends[i], height, tolerance)
    for i in free[((point == space.least) | (point == space.most))[free]]:
        if (
            status[i] == Status.PINNED
        ):  # It was still rising steeply when it reached the end of its coordinate.
            status[i] = Status.ON_BOUND if np.isfinite(space.bounds[i, sides[i]]) else Status.INFINITE
    pinned = np.array([own == Status.PINNED for own in status])
    on_the_same = others[~moved(others.points)[:, pinned].any(axis=1)]
    as_high = np.concatenate([[point], level(seen + on_the_same)])
    if Status.FLAT in status:  # A ridge that is cut off at one end only also leads to infinity.
        ordinary = (np.abs(as_high - space.typical) < _DECADE * space.scale).any(axis=0)
        status = [Status.FLAT if s == Status.INFINITE and ordinary[i] else s for i, s in enumerate(status)]
    higher = seen.points[seen.heights.argmax()] if seen.heights.max() > height + tolerance else None
    return Summit(point, height, tolerance, status, sides, as_high, walls, higher)


def _tolerance(objective: Objective, point: np.ndarray, height: float) -> float:
    """Huge counts magnify the rounding errors of the likelihood and the solvers."""
    steps = 1e-9 * np.random.default_rng(0).normal(size=(4, len(point))) * ~objective.fixed
    bends = objective.heights(point + steps) + objective.heights(point - steps) - 2 * height
    return float(np.clip(10 * np.median(np.abs(np.where(np.isfinite(bends), bends, 0))), _LEVEL, 0.01))


def _ladder(place: float, typical: float, beyond: int) -> np.ndarray:
    """Steps of a factor of ten, over the point, the typical value and so many steps `beyond` both."""
    ends = np.array([min(place, typical) - beyond * _DECADE, max(place, typical) + beyond * _DECADE])
    first, last = np.clip((ends - typical) / _DECADE, -_DECADES, _DECADES)
    return np.r_[
        typical + _DECADE * np.arange(np.floor(first), np.ceil(last) + 1), place - _DECADE, place + _DECADE
    ]


def _is_a_peak(
    objective: Objective, i: int, point: np.ndarray, as_high: np.ndarray, ladder: Ends, worse: float
) -> bool:
    """Whether it falls gradually on both sides. A plateau is level for a good part of the way to its edge."""
    centre = objective.values(point)[0, i]
    level, lower = (objective.values(own)[:, i] - centre for own in (as_high, ladder.points))
    lower = lower[ladder.heights < worse]
    return bool(
        lower.min(initial=0) < 0 < lower.max(initial=0) and np.abs(lower).min() > 20 * np.abs(level).max()
    )


def _kind(
    objective: Objective,
    i: int,
    place: float,
    as_high: np.ndarray,
    ladder: Ends,
    height: float,
    tolerance: float,
) -> tuple[Status, int]:
    """Of an element that can move at no cost, with the end that it leans to."""
    space, places, drops = objective.coordinates, ladder.points[:, i], height - ladder.heights
    outward = [drops[-2] < tolerance, drops[-1] < tolerance]
    for side, sign in enumerate((-1, 1)):
        beyond = sign * (places - place) > 0
        at_limit = place == (space.least, space.most)[side][i]
        if not (at_limit or outward[side]):
            continue
        if np.isinf(space.bounds[i, side]):
            if at_limit or ((drops[beyond] < tolerance).all() and (drops[~beyond] > 10 * tolerance).any()):
                return Status.INFINITE, side
            continue
        # The values that are as good must be far closer to the bound than those that are clearly worse.
        worse = places[~beyond & (drops > 1e3 * tolerance)]
        innermost = np.min(sign * np.r_[as_high, place])
        if len(worse) and innermost - np.max(sign * worse) > 1.5 * _DECADE:
            return Status.ON_BOUND, side
    return Status.FLAT, 0


def spikes(objective: Objective, point: np.ndarray) -> list[tuple[int, int]]:
    """The elements, with the side, at whose bound the density grows without limit, as a Beta(0.5, 0.5) does."""
    space, found = objective.coordinates, []
    for side, limits in enumerate((space.least, space.most)):
        columns = np.flatnonzero(np.isfinite(space.bounds[:, side]) & ~objective.fixed)
        held, inward = np.eye(space.size, dtype=bool)[columns], (1, -1)[side]
        near = [np.where(held, limits + inward * away, point) for away in (5, 7, 9)]
        # Solvers are slow and rough so near a bound, so they are asked only if the prior or the search points there.
        suspect = np.abs(point - limits)[columns] < 5
        if objective.with_prior and len(columns):
            suspect |= _rising(*(objective.log_priors(points, held) for points in near))
        if suspect.any():
            rising = _rising(*(objective.heights(points[suspect], held[suspect]) for points in near))
            found += [(int(i), side) for i in columns[suspect][rising]]
    return found


def _rising(last: np.ndarray, before: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The rise of a finite density dies away as the bound comes nearer."""
    with np.errstate(invalid="ignore"):
        return np.isfinite(first + before) & (last - before > np.maximum(0.7 * (before - first), 1e-3))
