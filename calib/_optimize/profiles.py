"""Profile likelihoods: the highest likelihood at each value of one element."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calib._optimize.ascent import Ends, ascend
from calib._optimize.objective import Objective
from calib._optimize.search import Search
from calib._progress import step

CUTOFF = 1.920729410347062  # Half the 95% point of chi-squared with one degree of freedom.
DEPTH = 4.0  # How far down a profile is followed.
_RESOLUTION = 0.3  # Between neighbours, in the root of the deviance.
_CROSSING = 2e-4  # The error allowed at the end of an interval, in the same.
_FARTHEST = np.log(1e6), np.log(1e4)  # Past the estimate and the typical value: to a bound, and to infinity.
_BETTER = 1e-3
_ROUNDS, _CHECKS, _MOST_POINTS = 80, 6, 400

type _Start = tuple[
    int, float, np.ndarray
]  # An element, the place at which it is held, and a guess at the rest.


@dataclass(frozen=True)
class Profile:
    """Its points are in order of the element's value."""

    element: int
    ends: Ends
    settled: bool  # Whether the last check against local optima changed nothing.


class _Curves:
    def __init__(self, objective: Objective, search: Search, elements: Sequence[int]) -> None:
        self._objective, self._top, self._centre = objective, search.summit.height, search.summit.point
        seeds = [own for own in search.optima if own.height > self._top - DEPTH]
        self.found = {
            i: {float(s.point[i]): (s.point, s.height, True) for s in seeds[::-1]} for i in elements
        }
        self._seeds = {i: set(self.found[i]) for i in elements}

    def _longest(self, i: int, place: float) -> float:
        space = self._objective.coordinates
        return float(max(space.scale[i] / 2, abs(place - space.typical[i]) / 3))

    def climb(self, starts: list[_Start]) -> set[tuple[int, float]]:
        """Returns the places at which it bettered an earlier height."""
        improved = set()
        if starts:
            elements, places, guesses = map(np.array, zip(*starts, strict=True))
            held = np.eye(guesses.shape[1], dtype=bool)[elements]
            ends = ascend(self._objective, np.where(held, places[:, None], guesses), held, self._top)
            for (i, place, _), *end in zip(starts, *vars(ends).values(), strict=True):
                before = self.found[i].setdefault(place, tuple(end))[1]
                if end[1] > before:
                    self.found[i][place] = tuple(end)
                if end[1] > before + _BETTER:
                    improved.add((i, place))
        return improved

    def drop(self, i: int, place: float) -> float:
        return max(self._top - self.found[i][place][1], 0.0)

    def extensions(self, i: int) -> Iterator[_Start]:
        """Outward from each end, in steps that double, until the profile has fallen or has nowhere to go."""
        space, places = self._objective.coordinates, sorted(self.found[i])
        for side, sign in enumerate((-1, 1)):
            last, *inner = places[::-sign]
            reach = (
                max(sign * self._centre[i], sign * space.typical[i])
                + _FARTHEST[bool(np.isinf(space.bounds[i, side]))]
            )
            limit = sign * min(reach, sign * (space.least, space.most)[side][i])
            if self.drop(i, last) < DEPTH and sign * (limit - last) > 1e-9:
                length = max(2 * abs(last - inner[0]), space.scale[i] / 20) if inner else space.scale[i] / 4
                length = min(length, self._longest(i, last), sign * (limit - last))
                guess = self.found[i][last][0]
                if inner and self.drop(i, inner[0]) < DEPTH:  # A ridge is often straight on these scales.
                    onward = (guess - self.found[i][inner[0]][0]) * length / abs(last - inner[0])
                    guess = guess + onward.clip(-3 * length, 3 * length)
                yield i, float(last + sign * length), guess

    def refinements(self, i: int) -> Iterator[_Start]:
        """Between neighbours that differ too much, or that have the end of an interval between them."""
        space, cut = self._objective.coordinates, np.sqrt(2 * CUTOFF)
        for a, b in pairwise(sorted(self.found[i])):
            first, second = (np.sqrt(2 * self.drop(i, place)) for place in (a, b))
            gap, share = (b - a) / space.scale[i], 0.5
            if min(first, second) > np.sqrt(2 * DEPTH) or gap < (1e-4 if np.isinf(first + second) else 1e-8):
                continue
            # Two optima have a valley between them, however equal they are.
            if abs(first - second) < _RESOLUTION and not (
                b - a > 1.01 * max(self._longest(i, a), self._longest(i, b)) or {a, b} <= self._seeds[i]
            ):
                if (first - cut) * (second - cut) > 0 or min(abs(first - cut), abs(second - cut)) < _CROSSING:
                    continue
                share = float(np.clip((cut - first) / (second - first), 0.02, 0.98))
            left, right = (self.found[i][place] for place in (a, b))
            guess = left[0] + share * (right[0] - left[0])
            yield (
                i,
                a + share * (b - a),
                guess if np.isfinite(first + second) else max(left, right, key=lambda end: end[1])[0],
            )

    def from_neighbours(self, i: int, place: float) -> Iterator[_Start]:
        others = self._beside(i, place) if self.drop(i, place) > _BETTER else ()
        return ((i, place, self.found[i][other][0]) for other in others)

    def follow(self, places: set[tuple[int, float]]) -> None:
        """A better branch is followed from place to place, in both directions, for as long as it stays better."""
        while places:
            places = self.climb([start for i, place in sorted(places) for start in self._onward(i, place)])

    def _beside(self, i: int, place: float) -> list[float]:
        order = sorted(self.found[i])
        k = order.index(place)
        return order[max(k - 1, 0) : k] + order[k + 1 : k + 2]

    def _onward(self, i: int, place: float) -> Iterator[_Start]:
        lower = (other for other in self._beside(i, place) if self.drop(i, other) > _BETTER)
        return ((i, other, self.found[i][place][0]) for other in lower)


def profiles(
    objective: Objective, search: Search, elements: Sequence[int], fresh: np.ndarray, rng: np.random.Generator
) -> list[Profile]:
    """All are traced in step. `fresh` are starts for the guard against local optima."""
    curves, checked = _Curves(objective, search, elements), set[tuple[int, float]]()
    has_others = (~objective.fixed).sum() > 1
    tries = 3 if objective.solves else max(3, 48 // objective.coordinates.size)
    with step("Profiling") as update:
        for done in range(_CHECKS):
            for _ in range(_ROUNDS):
                wanted = [s for i in elements for s in (*curves.extensions(i), *curves.refinements(i))]
                if not (starts := [s for s in wanted if len(curves.found[s[0]]) < _MOST_POINTS]):
                    break
                curves.climb(starts)
                if has_others:
                    curves.climb([s for i, place, _ in starts for s in curves.from_neighbours(i, place)])
                    curves.follow({start[:2] for start in starts})
            update(1 - 0.5 ** (done + 1))
            low = {
                (i, x)
                for i in elements
                for x in curves.found[i]
                if has_others and curves.drop(i, x) > _BETTER
            }
            improved = curves.climb(
                [(i, x, guess) for i, x in sorted(low - checked) for guess in rng.permutation(fresh)[:tries]]
            )
            curves.follow(improved)
            checked |= low
            unsettled = {i for i, _ in improved} | {start[0] for start in wanted}
            if not improved:
                break
    rows = {i: [curves.found[i][place] for place in sorted(curves.found[i])] for i in elements}
    return [
        Profile(i, Ends(*map(np.array, zip(*rows[i], strict=True))), i not in unsettled) for i in elements
    ]
