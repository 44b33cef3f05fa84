"""Which solve gives which of a compartment model's quantities. Subclasses supply the solvers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from calib._declare.elements import Arrays
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.calls import Shapes
from calib._predict.dynamics import Dynamics
from calib._predict.observe import product
from calib._study.bands import Band
from calib._trace import Value, nodes

type Product = tuple[tuple[str, tuple[int, ...]], ...]  # Of some quantities' cells, each by name and index.
type States = Sequence[Value]


class Solution(ABC):
    """At one set of parameters. `shapes` are those of the quantities at one moment."""

    def __init__(self, dynamics: Dynamics, shapes: Shapes) -> None:
        self.dynamics, self.model, self.shapes = dynamics, dynamics.model, shapes
        self.since = dynamics.model.start

    @abstractmethod
    def _equilibrium(self) -> States:
        """Of the flows as they are at the model's start."""

    @abstractmethod
    def _cycle(self, near: States) -> States:
        """The states that come back one period after the model's start."""

    @abstractmethod
    def _course(
        self, times: Sequence[float], integrands: Mapping[Product, Band]
    ) -> tuple[Sequence[States], Sequence[Sequence[Value]]]:
        """At each time after the first: the states, and the integrals since the last. Each matters in its band."""

    @abstractmethod
    def _varying(self, names: Sequence[str]) -> list[str]:
        """Those that depend on the compartments or on time."""

    @abstractmethod
    def reproduction_number(self) -> Value: ...

    @cached_property
    def equilibrium(self) -> States:
        return self._equilibrium()

    @cached_property
    def start(self) -> States:
        """The states from which the time course runs."""
        states = self.equilibrium if self.model.from_equilibrium else self.dynamics.start
        return self._cycle(states) if self.model.period else states

    def resume(self, time: float, states: States) -> None:
        """The time course is to run from these, and not from the model's own start."""
        self.since, self.start = time, states

    def states(self, times: Sequence[float]) -> Sequence[States]:
        if np.any(np.diff([self.since, *times]) < 0):
            raise InputError(f"The model's '{self.model.time}' must be in rising order, from {self.since:g}.")
        return self._course([self.since, *times], {})[0]

    def steady(self, names: Sequence[str]) -> Arrays:
        """Quantities without time: at equilibrium, or as their means over the cycle."""
        varying, period = self._varying(names), self.model.period
        states = self.equilibrium if varying and not period else self.dynamics.start
        found = self.dynamics.outputs(states, self.model.start, {name: self.shapes[name] for name in names})
        if period and varying:
            found |= {name: cells[0, ...] for name, cells in self.over_periods(varying, [self.since]).items()}
        return found

    def over_time(self, names: Sequence[str], times: Sequence[float]) -> Arrays:
        """With time as the first axis."""
        shapes = {name: self.shapes[name] for name in names}
        moments = [
            self.dynamics.outputs(y, t, shapes) for y, t in zip(self.states(times), times, strict=True)
        ]
        return {name: np.stack([moment[name] for moment in moments]) for name in names}

    def over_periods(self, names: Sequence[str], times: Sequence[float]) -> Arrays:
        """The mean over the period that begins at each time, with time as the first axis."""
        assert self.model.period
        bands = [(time, time + self.model.period) for time in times]
        cells = [
            (name, index, band) for name in names for band in bands for index in np.ndindex(self.shapes[name])
        ]
        found = iter(self.means([(((name, index),), band) for name, index, band in cells]))
        shapes = {name: (len(times), *self.shapes[name]) for name in names}
        return {
            name: np.array([next(found) for _ in np.ndindex(shape)], object).reshape(shape)
            for name, shape in shapes.items()
        }

    def means(self, wanted: Sequence[tuple[Product, float | Band]]) -> list[Value]:
        """Of each product, at one time or over a band."""
        times = sorted({self.since, *(float(time) for _, when in wanted for time in np.ravel(when))})
        integrands: dict[Product, Band] = {}
        for cells, when in wanted:
            if isinstance(when, tuple):
                low, high = integrands.get(cells, when)
                integrands[cells] = min(low, when[0]), max(high, when[1])
        states, integrals = self._course([self.since, *times], integrands)
        row, column = ({key: k for k, key in enumerate(keys)} for keys in (times, integrands))
        moments: dict[float, Arrays] = {}
        found = []
        for cells, when in wanted:
            if isinstance(when, tuple):
                parts = (integrals[k][column[cells]] for k in range(row[when[0]] + 1, row[when[1]] + 1))
                found.append(nodes.apply(codes.DIV, nodes.total(parts), when[1] - when[0]))
                continue
            if when not in moments:
                moments[when] = self.dynamics.outputs(states[row[when]], when, self.shapes)
            found.append(product([moments[when][name][index] for name, index in cells]))
        return found

    def _opening(self, band: Band) -> float:
        """When an integrand begins to count. A share can be 0/0 at the very start."""
        return band[0] + 1e-9 * (band[1] - band[0]) * (band[0] == self.since)
