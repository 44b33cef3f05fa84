"""The search for the highest point from many starts, and the other optima that it meets."""

from dataclasses import dataclass, replace

import numpy as np

from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.starts import possible_prior_draws
from calib._optimize.ascent import NEGLIGIBLE, Ends, ascend, polished
from calib._optimize.coordinates import Coordinates
from calib._optimize.objective import Objective
from calib._optimize.summit import Status, Summit, spikes, surveyed

_DRAWS_A_START = 10
_ROUNDS, _ENOUGH = 4, 3  # More starts are added, until so many have reached the best optimum.
_SURVEYS = 5
_SAME_HEIGHT, _SAME_PLACE = 1e-3, 0.01


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    height: float
    starts: int  # That reached it.


@dataclass(frozen=True)
class Search:
    summit: Summit
    optima: list[Optimum]  # The summit first.
    spikes: list[tuple[int, int]]
    converged: bool
    ends: Ends


def starting_points(
    objective: Objective, centre: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The best of many prior draws, and others at random. A prior may be far off, so some are scattered widely."""
    predictor, space = objective.predictor, objective.coordinates
    draws = max(_DRAWS_A_START * count, 200 if objective.solves else predictor.affordable(200, 3000))
    drawn = space.of(predictor.prior.draws(draws, rng))
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    drawn[::2] = np.where(space.is_vague, space.typical, drawn[::2])
    drawn[2::4] += 4 * space.is_vague * np.random.default_rng(0).normal(size=drawn[2::4].shape)
    drawn[::4] += 2 * rng.normal(size=drawn[::4].shape)
    drawn = np.where(objective.fixed, centre, np.concatenate([[centre, space.typical], drawn]))
    if not np.isfinite(heights := objective.heights(drawn)).any():
        density = Density(predictor)  # It tries many more, and explains a failure.
        possible = density.constrain(possible_prior_draws(density, 2000, rng)[0])
        drawn = np.where(objective.fixed, centre, space.of(possible))
        if not np.isfinite(heights := objective.heights(drawn)).any():
            raise InputError(
                f"{predictor.study.recipe.place}: no start can produce the data. Check the priors."
            )
    drawn, heights = drawn[np.isfinite(heights)], heights[np.isfinite(heights)]
    best = np.argsort(-heights)[: (count + 1) // 2]
    return np.concatenate([drawn[best], np.delete(drawn, best, axis=0)])[:count]


def searched(objective: Objective, centre: np.ndarray, count: int, rng: np.random.Generator) -> Search:
    """`centre` is one of the starts, and gives the fixed coordinates their values."""
    ends = ascend(objective, starting_points(objective, centre, count, rng))
    for _ in range(_ROUNDS - 1):
        if (ends.heights > ends.heights.max() - _SAME_HEIGHT).sum() >= min(_ENOUGH, count):
            break
        ends += ascend(objective, starting_points(objective, centre, count, rng), top=ends.heights.max())
    return concluded(objective, ends)


def concluded(objective: Objective, ends: Ends, lead: np.ndarray | None = None) -> Search:
    """`lead` is a point, higher than any of the ends, that was found in some other way."""
    space = objective.coordinates
    # A spike has no top. If the density has a peak away from it, that is of more use.
    on_spike = np.zeros(len(ends.points), bool)
    spiked = spikes(objective, ends.points[ends.heights.argmax()])
    for i, side in spiked:
        on_spike |= _is_at(space, ends.points, i, side)
    avoids = bool(spiked) and not on_spike.all()
    kept = ends[~on_spike] if avoids else ends
    # Of the highest, the most ordinary, since much of a ridge lies at extreme values.
    tied = np.flatnonzero(kept.heights >= kept.heights.max() - 1e-8)
    best = kept[tied[[np.abs(kept.points[tied] - space.typical).sum(axis=1).argmin()]]]
    for _ in range(_SURVEYS):
        best = best if lead is None else ascend(objective, lead[None])
        summit = surveyed(objective, polished(objective, best.points[0]), kept)
        if (lead := summit.higher) is None or avoids:
            break
    converged = bool(best.converged[0]) and (lead is None or avoids)
    spiked = sorted({*spiked, *spikes(objective, summit.point)})
    status, sides = list(summit.status), summit.sides.copy()
    for i, side in spiked:
        if _is_at(space, summit.point, i, side):
            status[i], sides[i] = Status.SPIKE, side
    summit = replace(summit, status=status, sides=sides)
    return Search(summit, _distinct(objective, summit, kept), spiked, converged, ends)


def _is_at(space: Coordinates, points: np.ndarray, i: int, side: int) -> np.ndarray:
    return np.abs(points[..., i] - (space.least, space.most)[side][i]) < 10


def _distinct(objective: Objective, summit: Summit, ends: Ends) -> list[Optimum]:
    """Ends of one height are one optimum, unless a valley parts them in an element that the summit pins."""
    pinned, scale = np.array([s == Status.PINNED for s in summit.status]), objective.coordinates.scale
    ends = ends[np.argsort(-ends.heights)]
    ends = ends[ends.heights > summit.height - NEGLIGIBLE]
    point, height, found = summit.point, summit.height, list[Optimum]()
    while True:
        same = np.abs(ends.heights - height) < max(_SAME_HEIGHT, 10 * summit.tolerance)
        apart = np.flatnonzero(
            same & (np.abs(ends.points - point) > _SAME_PLACE * scale)[:, pinned].any(axis=1)
        )
        # A lower optimum may be a ridge of its own, so only ties with the summit are told apart.
        if len(apart) and summit.height - height < 2 * _SAME_HEIGHT:
            middles = objective.heights((ends.points[apart] + point) / 2)
            same[apart] = middles > ends.heights[apart] - summit.tolerance
        found.append(Optimum(point, height, int(same.sum())))
        ends = ends[~same]
        if not ends.converged.any():
            return found
        point, height = ends.points[ends.converged][0], float(ends.heights[ends.converged][0])
