"""What a user must be told about an optimum and its intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from calib._numbers import counted, decimals, listed, plain
from calib._optimize.intervals import End, Interval
from calib._optimize.objective import Objective
from calib._optimize.profiles import CUTOFF
from calib._optimize.search import Search
from calib._optimize.summit import Status

_MOST_OPTIMA = 5
_WIDEN = "Widen the prior, or give the parameter its true bounds in the model."


@dataclass
class Findings:
    """`problems` are reasons not to trust the result. `warnings` are things to know before it is reported."""

    objective: Objective
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._study = self.objective.predictor.study
        self._labels = self._study.free
        self._height = "posterior density" if self.objective.with_prior else "likelihood"

    def _named(self, elements: Iterable[int]) -> str:
        return listed([self._labels[i] for i in elements])

    def _with(self, search: Search, status: Status) -> list[int]:
        return [i for i in range(len(self._labels)) if search.summit.status[i] == status]

    def _bound(self, i: int, side: int) -> float:
        return float(self.objective.coordinates.bounds[i, side])

    def _is_priors(self, i: int, side: int) -> bool:
        name = list(self._study.priors)[i][0]
        is_share = any(i in group for group in self.objective.coordinates.shares)
        return not is_share and self._bound(i, side) != self._study.parameters[name].bounds[side]

    def _at_bounds(self, ends: Sequence[tuple[int, int]]) -> str:
        return listed([f"{self._labels[i]} = {plain(self._bound(i, side))}" for i, side in ends])

    def add_spreads(self, spreads: Sequence[int], search: Search) -> None:
        if spreads:
            theta = self.objective.values(search.summit.point)[0]
            self.problems.append(
                "This is not the joint posterior mode. A hierarchical prior has no useful one, as its density grows "
                "when a spread shrinks to nothing. The values are the mode given "
                f"{listed([f'{self._labels[i]} = {plain(theta[i], 3)}' for i in spreads])}, which is roughly where "
                "the marginal posterior peaks on the log scale. Fix that with `set` for a mode at a value of your own, "
                "or use `calib fit`, which averages over it."
            )

    def add_surrogate(self) -> None:
        if self.objective.predictor.surrogate:
            self.problems.append(
                "This is the optimum of the simulator's surrogate, which only `calib fit` checks and corrects against "
                "the simulator. The run-to-run noise was maximised over, and not averaged over. It is a rough guide."
            )

    def add_search(self, search: Search) -> None:
        summit = search.summit
        if search.spikes:
            self.problems.append(
                f"The {self._height} grows without limit towards {self._at_bounds(search.spikes)}, so it has no "
                "maximum. The values given are a local peak if there is one, and otherwise that bound. "
                + (
                    "A Beta or Gamma prior with a shape below 1 does this. Give it a shape of at least 1, add "
                    "`maximum_likelihood=True`, or use `calib fit`."
                    if self.objective.with_prior
                    else "The model can match some data exactly. Fix that parameter with `set`."
                )
            )
        if flat := self._with(search, Status.FLAT):
            self.problems.append(
                f"The data{' and the priors' * self.objective.with_prior} do not determine {self._named(flat)}. The "
                f"{self._height} is flat there, as along a ridge, so other values fit equally well and those given "
                "are arbitrary. Fix some with `set`, or use `calib fit` with informative priors."
            )
        if infinite := self._with(search, Status.INFINITE):
            ways = [f"{self._labels[i]} goes to {'minus ' * (not summit.sides[i])}infinity" for i in infinite]
            self.problems.append(
                f"The {self._height} never falls as {listed(ways)}, so there is no finite estimate. The value given "
                "is only where the search stopped. Report the one-sided interval from `profile`, or use `calib fit`."
            )
        self._add_bounds(search)
        if walls := [i for i in summit.walls if i < len(self._labels) and not summit.status[i]]:
            self.problems.append(
                f"The best point lies at an edge in {self._named(walls)}, past which the model cannot be solved or "
                "cannot produce the data. The search cannot follow such an edge, so this may not be the maximum. "
                "Give the parameters bounds that keep them where the model holds."
            )
        elif not search.converged and not search.spikes:
            self.problems.append(
                f"The search did not converge: the {self._height} was still rising when it stopped. Look for jumps or "
                "random numbers in the model, fix some parameters with `set`, or use `calib fit`."
            )
        self._add_optima(search)

    def _add_bounds(self, search: Search) -> None:
        ends = [(i, int(search.summit.sides[i])) for i in self._with(search, Status.ON_BOUND)]
        if own := [end for end in ends if not self._is_priors(*end)]:
            self.warnings.append(f"The optimum is on a bound of the parameter: {self._at_bounds(own)}.")
        if priors := [end for end in ends if self._is_priors(*end)]:
            text = f"The optimum is on a bound that only the prior sets: {self._at_bounds(priors)}."
            if self.objective.with_prior:
                self.warnings.append(f"{text} That limit decides the value, and the data do not. {_WIDEN}")
            else:
                self.problems.append(f"{text} The likelihood may be higher beyond it. {_WIDEN}")

    def _add_optima(self, search: Search) -> None:
        (best, *others), count = search.optima, len(search.ends.heights)
        if best.starts < 2 and search.converged and not search.spikes:
            self.problems.append(
                f"{'Only one' if best.starts else 'None'} of {counted(count, 'start')} reached the best point "
                "by itself, so a higher one may have been missed. Try more with `starts`."
            )
        if not others:
            return
        points = np.array([own.point for own in search.optima[:_MOST_OPTIMA]])
        apart = np.ptp(points, axis=0) / self.objective.coordinates.scale
        apart = np.where([status == Status.FLAT for status in search.summit.status], 1e-3 * apart, apart)
        shown = sorted(np.argsort(-apart[: len(self._labels)])[:3].tolist())
        described = [
            ", ".join(f"{self._labels[i]} = {plain(theta[i], 4)}" for i in shown)
            + f" ({f'{decimals(best.height - own.height, 2)} lower' if own is not best else 'given here'}, from "
            f"{own.starts} of {counted(count, 'start')})"
            for own, theta in zip(search.optima, self.objective.values(points), strict=False)
        ]
        text = f"The log {self._height} has {len(search.optima)} optima: {'; '.join(described)}"
        text += "; and lower ones." if len(search.optima) > _MOST_OPTIMA else "."
        if best.height - others[0].height < CUTOFF:
            self.problems.append(
                f"{text} The best two fit almost equally well, so one point does not describe the result. Rule one "
                "out with the parameters' bounds, or use `calib fit`, which weights them."
            )
        else:
            self.warnings.append(text)

    def add_intervals(self, intervals: Sequence[Interval]) -> None:
        def ends(kind: End) -> list[tuple[int, int]]:
            return [(own.element, side) for own in intervals for side in (0, 1) if own.kinds[side] == kind]

        def sided(found: Sequence[tuple[int, int]]) -> str:
            return listed([f"{self._labels[i]} ({('lower', 'upper')[side]})" for i, side in found])

        if found := ends(End.OPEN):
            self.warnings.append(
                f"These ends of the 95% intervals are open, as the profile had not fallen far enough at 10,000 times "
                f"the estimate: {sided(found)}."
            )
        if found := [end for end in ends(End.BOUND) if not self._is_priors(*end)]:
            self.warnings.append(
                f"These 95% intervals end at the parameter's bound: {self._at_bounds(found)}."
            )
        if found := [end for end in ends(End.BOUND) if self._is_priors(*end)]:
            self.problems.append(
                f"These 95% intervals are cut short by a bound that only the prior sets: "
                f"{self._at_bounds(found)}. {_WIDEN}"
            )
        if found := ends(End.UNSOLVED):
            self.problems.append(
                f"These ends of the 95% intervals are where the model stops giving a result, and not where the "
                f"likelihood has fallen: {sided(found)}. The intervals may be too narrow."
            )
        for own in intervals:
            if own.gaps:
                gaps = listed([f"{plain(a, 4)} to {plain(b, 4)}" for a, b in own.gaps])
                self.warnings.append(
                    f"The 95% interval of {self._labels[own.element]} is in pieces: it leaves out {gaps}."
                )
        if unsettled := [own.element for own in intervals if not own.settled]:
            self.problems.append(
                f"The profile of {self._named(unsettled)} did not converge, so its interval may be too narrow. Fix "
                "some of the other parameters with `set`."
            )
