"""The predictors of a formula and of a compartment model."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import CompartmentModel, FunctionModel
from calib._predict import untraced
from calib._predict.calls import fresh, joined, returned_quantities
from calib._predict.cautions import UNKNOWN_SWITCHES, cautions_of
from calib._predict.compartments import Structure, TracedSolution
from calib._predict.dynamics import Dynamics
from calib._predict.model_code import Equations
from calib._predict.observe import Cells, Mean
from calib._predict.predictor import Effort, Predictor
from calib._predict.solution import Solution
from calib._predict.switches import Switches
from calib._study.bands import Slices
from calib._study.space import ParameterSpace
from calib._study.study import LoadedStudy
from calib._trace import Program, Value, nodes
from calib._trace.arrays import cells_of


class FormulaPredictor(Equations[FunctionModel]):
    def _returned(self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value) -> list[Value]:
        return joined(self._quantities(theta, []).values())

    def _sample(self) -> list[np.ndarray]:
        return list(self._outputs(self.examples[0].tolist()).values())

    def _quantities(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        return self._once(theta, self._outputs)

    def _outputs(self, theta: Sequence[Value]) -> Arrays:
        returned = self._caller(self.model.outputs, fresh(self.space.namespace(theta)))
        return returned_quantities(self.model.outputs, returned, self.output_shapes)


class CompartmentPredictor(Equations[CompartmentModel]):
    _baseline: "CompartmentPredictor | None" = None
    _traced: "CompartmentPredictor | None" = None  # That on which this is the second opinion.

    def dynamics(self, theta: Sequence[Value] | np.ndarray) -> Dynamics:
        return Dynamics(self.model, self.space.namespace(theta), self._caller)

    def _shared_solution(self, theta: Sequence[Value]) -> Solution:
        """It must not be resumed."""
        return self._once(theta, self.solution)

    def solution(self, theta: Sequence[Value]) -> Solution:
        dynamics, shapes = self.dynamics(theta), self.output_shapes
        if not self.is_traced:
            stops = (lambda first, last: self._switches(theta).times(first, last)) if self._call else None
            guess = partial(self._traced._steady_state, theta) if self._traced else None
            effort = self._effort or Effort(self.integrates_first)
            return untraced.PlainSolution(dynamics, shapes, effort, stops, guess)
        baseline = self._baseline.solution(theta[-self._baseline.size :]) if self._baseline else None
        return TracedSolution(dynamics, shapes, self._structure, self.integrates_first, baseline)

    def _steady_state(self, theta: Sequence[Value], cycle: bool) -> np.ndarray:
        if (key := ("steady state", str(cycle))) not in self._programs:
            solution = self._shared_solution(inputs := nodes.inputs(self.size))
            self._programs[key] = Program(inputs, solution.start if cycle else solution.equilibrium), {}
        return self._programs[key][0](np.array(theta, float))[0][0]

    def reference(self, effort: Effort) -> Self:
        other = super().reference(effort)
        other._traced = self if self.is_traced else None
        return other

    def _switches(self, theta: Sequence[Value]) -> Switches:
        assert self._call
        dynamics = Dynamics(self.model, self.space.namespace(theta), self._call)
        time, *states = nodes.variables(1 + len(dynamics.start))
        outputs = joined(dynamics.outputs(states, time, self.output_shapes).values())
        return Switches([*dynamics.rates(states, time), *outputs], time, states)

    def following(self, baseline: Predictor) -> Self:
        other = super().following(baseline)
        if isinstance(baseline, CompartmentPredictor) and self.is_traced and baseline.is_traced:
            old, new = (own.dynamics(own.examples[0]) for own in (baseline, self))
            # A change in a total that the flows conserve can only come from the starting states.
            if old.compartments == new.compartments and all(
                np.isclose(
                    weights @ np.array(old.start, float), weights @ np.array(new.start, float), 1e-9, 0
                )
                for weights in self._structure.laws.values()
            ):
                other._baseline = baseline
        return other

    @cached_property
    def _structure(self) -> Structure:
        return Structure([self.dynamics(row) for row in self.examples])

    @property
    def at_equilibrium(self) -> list[str]:
        starts_steady = self.model.from_equilibrium or self.model.period
        names = [name for name in self.output_shapes if starts_steady or name not in self.study.timed]
        return names if self.is_traced else []  # Plain code is always integrated to steady state.

    @property
    def cautions(self) -> list[str]:
        theta = self.examples[0].tolist()
        switches = self._switches(theta) if self._call else None
        own = cautions_of(self.dynamics(theta), self._generic_states(), switches, bool(self.study.timed))
        plain = None if switches else self.solution(theta)
        blind = isinstance(plain, untraced.PlainSolution) and plain.uses_time
        return [*super().cautions, *own, *[UNKNOWN_SWITCHES] * blind]

    def _start(self, theta: Sequence[Value]) -> list[Value]:
        return self.dynamics(theta).start

    def _sample(self) -> list[np.ndarray]:
        dynamics = self.dynamics(self.examples[0])
        return list(dynamics.outputs(self._generic_states(), self.model.start, self.output_shapes).values())

    def _returned(self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value) -> list[Value]:
        dynamics, time = self.dynamics(theta), nodes.add(later, self.model.start)
        states = dynamics.start if states is None else states
        outputs, events = (
            joined(dynamics.outputs(states, time, self.output_shapes).values()),
            dynamics.events(states),
        )
        # An `if` can repeat an event in each branch, so only their sums are compared.
        timing = nodes.total(nodes.multiply(event.time, nodes.total(event.amount)) for event in events)
        return [*dynamics.start, *dynamics.rates(states, time), *outputs, *dynamics.net(events), timing]

    def _quantities(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        solution, study, time = self._shared_solution(theta), self.study, self.model.time
        timed = [name for name in names if name in study.timed]
        steady = [name for name in names if name in self.output_shapes and name not in timed]
        found = solution.steady(steady) if steady else {}
        for name, cells in (
            solution.over_time(timed, list(map(float, study.coords[time]))).items() if timed else ()
        ):
            found[name] = np.moveaxis(cells, 0, study.dims(name).index(time))
        if "R0" in names and "R0" not in self.output_shapes:
            found["R0"] = cells_of(solution.reproduction_number())
        return found

    @cached_property
    def _integrated_dim(self) -> str | None:
        """One solver cannot run inside another, as it would where `outputs` calls `fixed_point`."""
        if not self.is_traced:
            return self.model.time
        dynamics = self.dynamics(self.examples[0])
        time, *states = own = nodes.variables(1 + len(dynamics.start))
        found = dynamics.outputs(states, time, self.output_shapes)
        return (
            None
            if nodes.calls_a_solver(joined(found[name] for name in self.study.timed), own)
            else self.model.time
        )

    def _means(self, theta: Sequence[Value], wanted: Sequence[Mean]) -> list[Value]:
        study, time = self.study, self.model.time
        names = list(dict.fromkeys(name for mean in wanted for name in mean.names if name not in study.timed))
        cells, asked, factors = Cells(study, self._quantities(theta, names) if names else {}), {}, []
        for mean in wanted:
            cell, timed = dict(mean.cell), [name for name in mean.names if name in study.timed]
            rest = tuple(name for name in mean.names if name not in timed)
            factors.append(cells.mean(Mean(rest, tuple(pair for pair in mean.cell if pair[0] != time))))
            if timed:
                at = tuple(
                    (n, cells.index([dim for dim in study.dims(n) if dim != time], cell)) for n in timed
                )
                asked[mean] = at, when.band if isinstance(when := cell[time], Slices) else float(when)
        found = dict(
            zip(asked, self._shared_solution(theta).means(list(asked.values())) if asked else (), strict=True)
        )
        return [
            nodes.multiply(factor, found.get(mean, 1.0)) for mean, factor in zip(wanted, factors, strict=True)
        ]


def equations_of(study: LoadedStudy, space: ParameterSpace, examples: np.ndarray) -> Predictor:
    """For a study of one model."""
    if isinstance(study.model, CompartmentModel):
        return CompartmentPredictor(study.model, study, space, examples)
    if isinstance(study.model, FunctionModel):
        return FormulaPredictor(study.model, study, space, examples)
    return Predictor(study, space)
