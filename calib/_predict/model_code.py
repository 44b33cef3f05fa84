"""What formulas and compartment models share: running the model's own functions, traced where they can be."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import Label, Model, clock_of
from calib._declare.user_code import user_line
from calib._errors import InputError
from calib._kernels import codes
from calib._predict import untraced
from calib._predict.branches import call_every_branch
from calib._predict.calls import call, joined, unpack
from calib._predict.cautions import UNCHECKED_BANDS
from calib._predict.observe import Cells, Mean
from calib._predict.predictor import Effort, Predictor
from calib._predict.solvers import PythonCall
from calib._study.bands import Slices, quadrature
from calib._study.space import ParameterSpace
from calib._study.study import LoadedStudy
from calib._trace import Program, Value, nodes
from calib._trace.arrays import TraceError, UnsortedTableError, cells_of

_TRACES_KEPT = 4
_FINER = 5  # The parts of each slice of a band, in the second opinion.
_WITHOUT_GRADIENTS = 'Or fit the model as it is, without gradients: add `sampler="emcee"` or `sampler="smc"`.'


class Equations[M: Model](Predictor):
    """`examples` are some rows of values that the free elements can take."""

    def __init__(self, model: M, study: LoadedStudy, space: ParameterSpace, examples: np.ndarray) -> None:
        super().__init__(study, space)
        self.model, self.examples, self._why_no_gradient = model, examples, ""
        self._call: Callable[..., Any] | None = call  # None if the code cannot be traced at all.
        self._traces: dict[tuple[object, ...], Any] = {}
        self._effort: Effort | None = None  # Given, it runs on plain numbers even if it can be traced.
        self._put_a_good_example_first()
        self._check_tracing()

    def _returned(self, theta: Sequence[Value], states: Sequence[Value] | None, later: Value) -> list[Value]:
        """Everything that the model's own functions return, with no solver between them."""
        raise NotImplementedError

    def _quantities(self, theta: Sequence[Value], names: list[str]) -> Arrays:
        raise NotImplementedError

    def _means(self, theta: Sequence[Value], wanted: Sequence[Mean]) -> list[Value]:
        """Their only bands are those that a solver integrates."""
        cells = Cells(
            self.study, self._quantities(theta, list({n: 0 for mean in wanted for n in mean.names}))
        )
        return [cells.mean(mean) for mean in wanted]

    @property
    def _integrated_dim(self) -> str | None:
        return None

    def _once[T](self, theta: Sequence[Value], trace: Callable[[Sequence[Value]], T]) -> T:
        """A fit asks for the same trace many times, and a long function takes seconds."""
        if not any(isinstance(value, nodes.Node) for value in theta):
            return trace(theta)
        key, traces = (self._call, *theta), self._traces
        traces[key] = found = traces.pop(key, None) or trace(theta)
        if len(traces) > _TRACES_KEPT:
            del traces[next(iter(traces))]
        return found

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

    @property
    def is_traced(self) -> bool:
        return self._call is not None and self._effort is None

    @property
    def _caller(self) -> Callable[..., Any]:
        return self._call if self._call and self.is_traced else call

    def evaluated(
        self, function: Callable[[Sequence[Value]], list[Value]], theta: Sequence[Value], size: int
    ) -> list[Value]:
        """In the graph, or else as one step of Python."""
        if self.is_traced:
            return function(theta)
        step = PythonCall(
            lambda values: untraced.flat_or_status(lambda: function(values.tolist()), size),
            theta,
            size,
            self.no_gradient,
        )
        return [step.result(i) for i in range(size)]

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        like = {name: np.empty(self.study.shape(name)) for name in names}
        if not like:
            return {}

        def cells(theta: Sequence[Value]) -> list[Value]:
            found = self._quantities(theta, list(like))
            return joined(cells_of(found[name]) for name in like)

        return unpack(
            np.array(self.evaluated(cells, theta, sum(a.size for a in like.values())), object), like
        )

    def means(self, theta: Sequence[Value], wanted: Sequence[Mean]) -> list[Value]:
        rules = [self._rule(mean) for mean in wanted]
        points = list(dict.fromkeys(point for rule in rules for point, _ in rule))
        finer = self._at_more_points(points)
        if finer is None:
            finer, points, rules = self, list(wanted), [[(mean, 1.0)] for mean in wanted]
        values = finer.evaluated(lambda theta: finer._means(theta, points), theta, len(points))
        found = dict(zip(points, values, strict=True))
        return [nodes.total(nodes.multiply(weight, found[point]) for point, weight in rule) for rule in rules]

    @property
    def cautions(self) -> list[str]:
        points = [point for mean in self._means_needed for point, _ in self._rule(mean)]
        return [] if self.study.model.simulator or self._at_more_points(points) else [UNCHECKED_BANDS]

    def _rule(self, mean: Mean) -> list[tuple[Mean, float]]:
        """Points and weights, in place of each band that no solver integrates."""
        choices: list[Sequence[tuple[Label | Slices, float]]] = [
            quadrature(own.band, _FINER if self.is_reference else 1)
            if isinstance(own, Slices) and dim != self._integrated_dim
            else [(own, 1.0)]
            for dim, own in mean.cell
        ]
        dims = [dim for dim, _ in mean.cell]
        return [
            (
                Mean(mean.names, tuple(zip(dims, (at for at, _ in chosen), strict=True))),
                math.prod(w for _, w in chosen),
            )
            for chosen in itertools.product(*choices)
        ]

    def _at_more_points(self, wanted: Sequence[Mean]) -> Self | None:
        """With these among its dims' values. None if the model's results depend on the spacing of those."""
        study, clock = self.study, clock_of(self.model)[0]
        coords = dict(study.coords)
        for dim in set(self.model.open_dims) - {clock}:
            points = {at for mean in wanted for own, at in mean.cell if own == dim}
            coords[dim] = sorted({*coords[dim], *points}, key=float)
        if all(len(coords[dim]) == len(labels) for dim, labels in study.coords.items()):
            return self
        finer = self._copy()
        finer.study = replace(study, coords=coords)
        finer.space = replace(self.space, constants=finer.study.space.constants)
        vars(finer).pop("output_shapes", None)
        with suppress(InputError):
            for name, (old, new) in zip(
                self.output_shapes, zip(self._sample(), finer._sample(), strict=True), strict=True
            ):
                dims = [dim for dim in study.dims(name) if dim != clock]
                kept = np.ix_(*(np.isin(coords[dim], study.coords[dim]) for dim in dims))
                if not np.allclose(
                    old.astype(float), new.astype(float)[kept], rtol=1e-9, atol=0, equal_nan=True
                ):
                    return None
            return finer
        return None

    def _sample(self) -> list[np.ndarray]:
        """What `outputs` returns at one example."""
        raise NotImplementedError

    def _copy(self) -> Self:
        other = super()._copy()
        other._traces = {}
        return other

    def reference(self, effort: Effort) -> Self:
        other = self._copy()
        other._effort, other.is_reference = effort, True
        return other

    def _generic_states(self) -> list[float]:
        start = np.array(self._start(self.examples[0].tolist()))
        return (
            start + np.random.default_rng(0).uniform(0.05, 0.1, len(start)) * start.max(initial=1e-3)
        ).tolist()

    def _put_a_good_example_first(self) -> None:
        """A plain error is best reported from plain NumPy. But a model may rightly refuse some values."""
        for tried in range(1, len(self.examples) + 1):
            try:
                self.try_numbers(self.examples[0].tolist())
                return
            except InputError:
                if tried == len(self.examples):
                    raise
                self.examples = np.roll(self.examples, -1, axis=0)

    def _check_tracing(self) -> None:
        """Traced code must give what NumPy gives."""
        example, states = self.examples[0].tolist(), self._generic_states()
        expected = np.array(self._returned(example, states, 0.0), float)
        if not np.array_equal(
            expected, np.array(self._returned(example, states, 0.0), float), equal_nan=True
        ):
            raise InputError(
                f"{self.study.model_file or 'the model'}: its functions give other numbers at each call. They must "
                "not draw random numbers, keep state, or change an array that was made outside them."
            )
        theta, (later, *unknowns) = nodes.inputs(self.size), nodes.variables(1 + len(states))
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
        finite = np.isfinite(expected)
        margin = 1e-10 * np.abs(expected[finite]).max(initial=0)
        if status == codes.OK and not np.allclose(got[finite], expected[finite], rtol=1e-6, atol=margin):
            self._call = None
            self._why_no_gradient = (
                f"{self.study.model_file or 'the model'}: its functions give other numbers when they are traced. "
                "That happens if a plain array is changed through `out=` or through another name for it. Use the "
                f"result of each call instead. {_WITHOUT_GRADIENTS}"
            )


def _why_untraceable(error: InputError) -> str:
    original = cause = error.__cause__
    while cause is not None and not isinstance(cause, TraceError):
        cause = cause.__cause__ or cause.__context__
    fix = cause or "this call cannot be traced. Use NumPy's basic functions, and np.stack for np.array"
    why = f"{user_line(original)}: {fix}." if original else str(error)
    if isinstance(cause, UnsortedTableError):
        raise InputError(f"{why} Sort the table.")
    return f"{why} {_WITHOUT_GRADIENTS}"
