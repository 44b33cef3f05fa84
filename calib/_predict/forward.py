"""A study's model as a function of its free parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calib._declare.elements import Element
from calib._declare.model import CompartmentModel, FunctionModel, SimulatorModel
from calib._declare.user_code import user_line
from calib._errors import InputError
from calib._kernels import codes
from calib._predict import compartments, untraced
from calib._predict.branches import call_every_branch
from calib._predict.calls import call, fresh, joined, returned_quantities
from calib._predict.dynamics import Dynamics
from calib._predict.observe import likelihood_arguments, needed_quantities
from calib._predict.parts import Parts
from calib._predict.solvers import PythonCall
from calib._study.joint import JointModel
from calib._study.study import Study
from calib._trace import nodes
from calib._trace.arrays import TraceError, as_array, cells_of
from calib._trace.nodes import Value
from calib._trace.program import Program

type Arrays = dict[str, np.ndarray]

_TRACES_KEPT = 4


@dataclass(frozen=True)
class Predictions:
    """Each array has a first axis over the parameter sets. A failed one has NaN, and a status to say why."""

    quantities: Arrays
    arguments: dict[str, Arrays]
    statuses: np.ndarray


def unpack(columns: np.ndarray, like: Mapping[Any, np.ndarray]) -> dict[Any, np.ndarray]:
    """Cuts flat rows back into arrays of the shapes of `like`."""
    ends = np.cumsum([array.size for array in like.values()], dtype=int)
    return {
        name: columns[..., end - array.size : end].reshape((*columns.shape[:-1], *array.shape))
        for (name, array), end in zip(like.items(), ends, strict=True)
    }


class Forward:
    """`free` are the elements that vary, and `examples` some rows of values that they can take."""

    def __init__(
        self, study: Study, free: Sequence[Element], examples: np.ndarray, follow_path: bool
    ) -> None:
        self.study, self.model, self.free, self.examples = study, study.model, list(free), examples
        self.follow_path = follow_path
        self._programs: dict[tuple[str, ...], tuple[Program, Arrays, dict[str, Arrays]]] = {}
        self.size = examples.shape[1]  # With a stand-in, its latent noise follows the free elements.
        self.no_gradient = ""  # Why not, if the model's code cannot be traced as it stands.
        self._call: Callable[..., Any] | None = call  # None if it cannot be traced at all.
        if isinstance(self.model, SimulatorModel):
            if study._stand_in is None:
                raise InputError(
                    f"{study._recipe.place}: its model is a simulator alone. Add --simulator to run it."
                )
        elif isinstance(self.model, JointModel):
            self._parts = Parts(study, free, examples, follow_path, Forward)
            reasons = [self._parts.forward(name).no_gradient for name in self.model.parts]
            self.no_gradient = next(filter(None, reasons), "")
        else:
            self._put_a_good_example_first()
            self._check_tracing()

    @classmethod
    def of_priors(cls, study: Study, follow_path: bool = False) -> "Forward":
        levels = np.random.default_rng(0).uniform(0.2, 0.8, (len(study._unknowns), 4)).T
        return cls(study, list(study._priors), study._prior_quantiles(levels), follow_path)

    @classmethod
    def fixed(cls, study: Study) -> "Forward":
        return cls(study, [], np.empty((1, 0)), follow_path=True)

    def parameters(self, theta: Sequence[Value]) -> Arrays:
        cells = {name: cells_of(values) for name, values in self.study._values.items()}
        for (name, position), value in zip(self.free, theta[: len(self.free)], strict=True):
            cells[name].flat[position] = value
        return cells

    def namespace(self, theta: Sequence[Value]) -> dict[str, Any]:
        """What the model's functions see as `p`."""
        values = {name: as_array(cells) for name, cells in self.parameters(theta).items()}
        axes = {dim: np.array(labels) for dim, labels in self.study._coords.items()}
        return {**axes, **values, **self.study.options}

    def dynamics(self, theta: Sequence[Value]) -> Dynamics:
        assert isinstance(self.model, CompartmentModel)
        return Dynamics(self.model, self.namespace(theta), self._call or call)

    @cached_property
    def structure(self) -> compartments.Structure:
        return compartments.Structure([self.dynamics(row) for row in self.examples.tolist()])

    @cached_property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        """Of what `outputs` returns. For a compartment model that is one moment, so it has no time axis."""
        time = getattr(self.model, "time", None)
        return {
            name: tuple(len(self.study._coords[dim]) for dim in quantity.dims if dim != time)
            for name, quantity in self.model.quantities.items()
            if not (name == "R0" and getattr(self.model, "infected", False))
        }

    def _at_numbers(
        self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value = 0.0
    ) -> list[Value]:
        """Everything that the model's own functions return, with no solver between them."""
        if isinstance(self.model, FunctionModel):
            return joined(list(self.own_quantities(theta, self.model.quantities).values()))
        dynamics = self.dynamics(theta)
        states = dynamics.start if states is None else states
        outputs = dynamics.outputs(states, self.output_shapes).values()
        return [
            *dynamics.start,
            *dynamics.rates(states, nodes.add(later, dynamics.model.start)),
            *joined(list(outputs)),
        ]

    def _put_a_good_example_first(self) -> None:
        """A plain slip is best reported from plain NumPy. But a model may rightly refuse some values."""
        for tried in range(1, len(self.examples) + 1):
            try:
                self._at_numbers(self.examples[0].tolist(), None)
                return
            except InputError:
                if tried == len(self.examples):
                    raise
                self.examples = np.roll(self.examples, -1, axis=0)

    def _check_tracing(self) -> None:
        """Traced code must give what NumPy gives."""
        start = np.array(
            self.dynamics(self.examples[0].tolist()).start if hasattr(self.model, "flows") else []
        )
        states = start + np.random.default_rng(0).uniform(0.05, 0.1, len(start)) * start.max(initial=1e-3)
        theta, (later, *unknowns) = nodes.inputs(self.size), nodes.variables(1 + len(start))
        try:
            traced = self._at_numbers(theta, unknowns, later)
        except InputError as error:
            self.no_gradient = _why_untraceable(error)
            try:
                self._call = call_every_branch
                traced = self._at_numbers(theta, unknowns, later)
            except InputError:
                self._call = None
                return
        got, statuses = Program([*theta, *unknowns, later], traced)(
            np.concatenate([self.examples[0], states, [0]])
        )
        expected = np.array(self._at_numbers(self.examples[0].tolist(), states.tolist()), float)
        finite = np.isfinite(expected)
        margin = 1e-10 * np.abs(expected[finite]).max(initial=0)
        if statuses[0] == codes.OK and not np.allclose(
            got[0, finite], expected[finite], rtol=1e-6, atol=margin
        ):
            raise InputError(
                f"{self.study._model_file or 'the model'}: its functions give other numbers when they are "
                "traced. They must not draw random numbers, keep state, or change an array through another "
                "name for it."
            )

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        """The cells of the named quantities. Only the solvers that those need enter the graph."""
        names, stand_in = list(names), self.study._stand_in
        found = stand_in.expected(theta[: len(self.free)]) if stand_in else {}
        others = [name for name in names if name not in found]
        found = {**found, **(self.own_quantities(theta, others) if others else {})}
        return {name: cells_of(found[name]) for name in names}

    def own_quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        """From the model's equations, whatever stands in for its simulator."""
        names = list(names)
        if isinstance(self.model, JointModel):
            return self._parts.quantities(theta[: len(self.free)], names)
        if self._call is None:
            return self._untraced(theta[: len(self.free)], names)
        if isinstance(self.model, FunctionModel):
            # A fit asks for the same trace many times, and a long function takes seconds.
            key, traces = (self._call, *self.free, *theta[: len(self.free)]), self.study._traces
            if key not in traces:
                returned = self._call(self.model.outputs, fresh(self.namespace(theta)))
                traces[key] = returned_quantities(self.model.outputs, returned, self.output_shapes)
            traces[key] = found = traces.pop(key)
            if len(traces) > _TRACES_KEPT:
                del traces[next(iter(traces))]
            return {name: found[name] for name in names}

        dynamics, structure, shapes = self.dynamics(theta), self.structure, self.output_shapes
        time, start = dynamics.model.time, dynamics.model.start
        timed = [name for name in names if time in self.study._dims(name)]
        settled = [name for name in names if name in shapes and name not in timed]
        unknowns = nodes.variables(len(dynamics.start))
        found = dynamics.outputs(unknowns, shapes)
        if not set(unknowns).isdisjoint(nodes.ancestry(joined([found[name] for name in settled]))):
            found = dynamics.outputs(compartments.equilibrium(dynamics, structure, self.follow_path), shapes)
        if timed:
            times = np.array([start, *self.study._coords[time]], float)
            if np.any(np.diff(times) < 0):
                raise InputError(f"The model's '{time}' must be in rising order, from {start:g}.")
            course = compartments.time_course(dynamics, dynamics.start, times.tolist(), theta)
            moments = [dynamics.outputs(states, shapes) for states in course]
            for name in timed:
                found[name] = np.stack(
                    [moment[name] for moment in moments], self.study._dims(name).index(time)
                )
        if "R0" in names and "R0" not in shapes:
            found["R0"] = cells_of(compartments.reproduction_number(dynamics, structure))
        return {name: found[name] for name in names}

    def _untraced(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        study, shapes = self.study, self.output_shapes
        like = {name: np.empty(study._shape(name)) for name in names}
        size, dims = sum(array.size for array in like.values()), {name: study._dims(name) for name in names}
        axes = {dim: np.array(labels) for dim, labels in study._coords.items()}

        def solve(values: np.ndarray) -> Arrays:
            arrays = {name: array.copy() for name, array in study._values.items()}
            for (name, position), value in zip(self.free, values, strict=True):
                arrays[name].flat[position] = value
            p = {**axes, **{name: array[()] for name, array in arrays.items()}, **study.options}
            if isinstance(self.model, CompartmentModel):
                return untraced.solved(Dynamics(self.model, p), dims, shapes, axes.get(self.model.time))
            assert isinstance(self.model, FunctionModel)
            returned = call(self.model.outputs, fresh(p))
            return returned_quantities(self.model.outputs, returned, {name: shapes[name] for name in names})

        step = PythonCall(
            lambda values: untraced.flat_or_status(lambda: solve(values), size), theta, size, self.no_gradient
        )
        return unpack(np.array([step.result(i) for i in range(size)], object), like)

    def trace(self, theta: Sequence[Value], names: Iterable[str] = ()) -> tuple[Arrays, dict[str, Arrays]]:
        """The named quantities, and the arguments of each survey's likelihood."""
        names = list(names)
        quantities = self.quantities(theta, dict.fromkeys([*names, *needed_quantities(self.study)]))
        values = self.parameters(theta) | quantities
        if stand_in := self.study._stand_in:
            realised = stand_in.realised(theta[: len(self.free)], theta[len(self.free) :], quantities)
            values |= {name: cells_of(cells) for name, cells in realised.items()}
        arguments = {s.name: likelihood_arguments(self.study, s, values) for s in self.study._surveys}
        return {name: quantities[name] for name in names}, arguments

    def __call__(self, thetas: np.ndarray, names: Iterable[str] | None = None) -> Predictions:
        """For rows of the free elements' values. By default, every quantity."""
        key = tuple(self.model.quantities if names is None else names)
        if key not in self._programs:
            theta = nodes.inputs(self.size)
            quantities, arguments = self.trace(theta, key)
            arrays = [*quantities.values(), *(a for group in arguments.values() for a in group.values())]
            self._programs[key] = Program(theta, joined(arrays)), quantities, arguments
        program, quantities, arguments = self._programs[key]
        columns, statuses = program.on_all_cores(thetas)
        nested = {(survey, name): a for survey, group in arguments.items() for name, a in group.items()}
        like: dict[Any, np.ndarray] = {**quantities, **nested}
        found = unpack(columns, like)
        for name in nested:
            broken = ~np.isfinite(found[name].reshape(len(columns), -1)).all(axis=1)
            statuses[broken & (statuses == codes.OK)] = codes.NOT_FINITE
        return Predictions(
            {name: found[name] for name in quantities},
            {survey: {name: found[survey, name] for name in group} for survey, group in arguments.items()},
            statuses,
        )


def _why_untraceable(error: InputError) -> str:
    original = cause = error.__cause__
    while cause is not None and not isinstance(cause, TraceError):
        cause = cause.__cause__ or cause.__context__
    mend = cause or "this call cannot be traced. Use NumPy's basic functions, and np.stack for np.array"
    why = f"{user_line(original)}: {mend}." if original else str(error)
    return f"{why} Or fit the model as it is, without gradients: add --sampler emcee or --sampler smc."
