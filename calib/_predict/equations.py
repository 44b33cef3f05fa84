"""The predictors of a formula and of a compartment model, which trace the model's own functions."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import CompartmentModel, FunctionModel, Model, clock_of
from calib._declare.user_code import user_line
from calib._errors import InputError
from calib._kernels import codes
from calib._predict import compartments, untraced
from calib._predict.branches import call_every_branch
from calib._predict.calls import call, fresh, joined, returned_quantities, unpack
from calib._predict.dynamics import Dynamics
from calib._predict.predictor import Predictor
from calib._predict.solvers import PythonCall
from calib._study.space import ParameterSpace
from calib._study.study import LoadedStudy
from calib._trace import Program, Value, nodes
from calib._trace.arrays import TraceError, cells_of

_TRACES_KEPT = 4


class _Equations[M: Model](Predictor):
    """`examples` are some rows of values that the free elements can take."""

    def __init__(self, model: M, study: LoadedStudy, space: ParameterSpace, examples: np.ndarray) -> None:
        super().__init__(study, space)
        self.model, self._examples, self._why_no_gradient = model, examples, ""
        self._call: Callable[..., Any] | None = call  # None if the code cannot be traced at all.
        self._traces: dict[tuple[object, ...], Arrays] = {}
        self._put_a_good_example_first()
        self._check_tracing()

    def _returned(self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value) -> list[Value]:
        """Everything that the model's own functions return, with no solver between them."""
        raise NotImplementedError

    def _traced(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        raise NotImplementedError

    def _on_numbers(self, theta: np.ndarray, names: list[str]) -> Arrays:
        raise NotImplementedError

    def _start(self, theta: Sequence[Value]) -> list[Value]:
        return []

    @property
    def no_gradient(self) -> str:
        return self._why_no_gradient

    @cached_property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        """Of what `outputs` returns. For a compartment model that is one moment, so it has no time axis."""
        time = clock_of(self.model)[0]
        return {
            name: tuple(len(self.study.coords[dim]) for dim in quantity.dims if dim != time)
            for name, quantity in self.model.quantities.items()
            if not (name == "R0" and getattr(self.model, "infected", False))
        }

    def try_numbers(self, theta: Sequence[float]) -> None:
        self._returned(theta, None, 0.0)

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        if not (names := list(names)):
            return {}
        if self._call is not None:
            found = self._traced(theta, names)
            return {name: cells_of(found[name]) for name in names}
        like = {name: np.empty(self.study.shape(name)) for name in names}
        size = sum(array.size for array in like.values())

        def solve(values: np.ndarray) -> tuple[np.ndarray, int]:
            return untraced.flat_or_status(lambda: self._on_numbers(values, names), size)

        step = PythonCall(solve, theta, size, self.no_gradient)
        return unpack(np.array([step.result(i) for i in range(size)], object), like)

    def _put_a_good_example_first(self) -> None:
        """A plain error is best reported from plain NumPy. But a model may rightly refuse some values."""
        for tried in range(1, len(self._examples) + 1):
            try:
                self.try_numbers(self._examples[0].tolist())
                return
            except InputError:
                if tried == len(self._examples):
                    raise
                self._examples = np.roll(self._examples, -1, axis=0)

    def _check_tracing(self) -> None:
        """Traced code must give what NumPy gives."""
        example = self._examples[0].tolist()
        start = np.array(self._start(example))
        states = start + np.random.default_rng(0).uniform(0.05, 0.1, len(start)) * start.max(initial=1e-3)
        theta, (later, *unknowns) = nodes.inputs(self.size), nodes.variables(1 + len(start))
        try:
            traced = self._returned(theta, unknowns, later)
        except InputError as error:
            self._why_no_gradient = _why_untraceable(error)
            try:
                self._call = call_every_branch
                traced = self._returned(theta, unknowns, later)
            except InputError:
                self._call = None
                return
        (got,), (status,) = Program([*theta, *unknowns, later], traced)(np.array([*example, *states, 0]))
        expected = np.array(self._returned(example, states.tolist(), 0.0), float)
        finite = np.isfinite(expected)
        margin = 1e-10 * np.abs(expected[finite]).max(initial=0)
        if status == codes.OK and not np.allclose(got[finite], expected[finite], rtol=1e-6, atol=margin):
            raise InputError(
                f"{self.study.model_file or 'the model'}: its functions give other numbers when they are "
                "traced. They must not draw random numbers, keep state, or change an array through another "
                "name for it."
            )


class FormulaPredictor(_Equations[FunctionModel]):
    def _returned(self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value) -> list[Value]:
        return joined(self._traced(theta, []).values())

    def _traced(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        # A fit asks for the same trace many times, and a long function takes seconds.
        key, traces = (self._call, *theta), self._traces
        traces[key] = found = traces.pop(key, None) or self._outputs(theta, self.output_shapes)
        if len(traces) > _TRACES_KEPT:
            del traces[next(iter(traces))]
        return found

    def _on_numbers(self, theta: np.ndarray, names: list[str]) -> Arrays:
        return self._outputs(theta, names)

    def _outputs(self, theta: Sequence[Value] | np.ndarray, names: Iterable[str]) -> Arrays:
        returned = (self._call or call)(self.model.outputs, fresh(self.space.namespace(theta)))
        return returned_quantities(self.model.outputs, returned, {n: self.output_shapes[n] for n in names})


class CompartmentPredictor(_Equations[CompartmentModel]):
    def dynamics(self, theta: Sequence[Value] | np.ndarray) -> Dynamics:
        return Dynamics(self.model, self.space.namespace(theta), self._call or call)

    def equilibrium(self, dynamics: Dynamics) -> list[Value]:
        return compartments.equilibrium(dynamics, self._structure, self.integrates_first)

    @cached_property
    def _structure(self) -> compartments.Structure:
        return compartments.Structure([self.dynamics(row) for row in self._examples])

    @property
    def at_equilibrium(self) -> list[str]:
        # Code that cannot be traced is always integrated to steady state.
        return [name for name in self.output_shapes if self._call and name not in self.study.timed]

    def _start(self, theta: Sequence[Value]) -> list[Value]:
        return self.dynamics(theta).start

    def _returned(self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value) -> list[Value]:
        dynamics = self.dynamics(theta)
        states = dynamics.start if states is None else states
        outputs = joined(dynamics.outputs(states, self.output_shapes).values())
        return [*dynamics.start, *dynamics.rates(states, nodes.add(later, self.model.start)), *outputs]

    def _traced(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        dynamics, structure, shapes = self.dynamics(theta), self._structure, self.output_shapes
        time, start = self.model.time, self.model.start
        unknowns = nodes.variables(len(dynamics.start))
        found = dynamics.outputs(unknowns, shapes)
        steady = joined(found[name] for name in self.at_equilibrium if name in names)
        if not set(unknowns).isdisjoint(nodes.ancestry(steady)):
            found = dynamics.outputs(self.equilibrium(dynamics), shapes)
        if timed := [name for name in self.study.timed if name in names]:
            times = np.array([start, *self.study.coords[time]], float)
            if np.any(np.diff(times) < 0):
                raise InputError(f"The model's '{time}' must be in rising order, from {start:g}.")
            trajectory = compartments.time_course(dynamics, dynamics.start, times.tolist(), theta)
            moments = [dynamics.outputs(states, shapes) for states in trajectory]
            for name in timed:
                found[name] = np.stack(
                    [moment[name] for moment in moments], self.study.dims(name).index(time)
                )
        if "R0" in names and "R0" not in shapes:
            found["R0"] = cells_of(compartments.reproduction_number(dynamics, structure))
        return found

    def _on_numbers(self, theta: np.ndarray, names: list[str]) -> Arrays:
        dims = {name: self.study.dims(name) for name in names}
        times = self.study.coords.get(self.model.time, ())
        return untraced.solved(self.dynamics(theta), dims, self.output_shapes, times)


def equations_of(study: LoadedStudy, space: ParameterSpace, examples: np.ndarray) -> Predictor:
    """For a study of one model."""
    if isinstance(study.model, CompartmentModel):
        return CompartmentPredictor(study.model, study, space, examples)
    if isinstance(study.model, FunctionModel):
        return FormulaPredictor(study.model, study, space, examples)
    return Predictor(study, space)


def _why_untraceable(error: InputError) -> str:
    original = cause = error.__cause__
    while cause is not None and not isinstance(cause, TraceError):
        cause = cause.__cause__ or cause.__context__
    fix = cause or "this call cannot be traced. Use NumPy's basic functions, and np.stack for np.array"
    why = f"{user_line(original)}: {fix}." if original else str(error)
    return f'{why} Or fit the model as it is, without gradients: add `sampler="emcee"` or `sampler="smc"`.'
