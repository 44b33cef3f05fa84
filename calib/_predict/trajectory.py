"""A time course and a periodic steady state as steps of a traced graph, with their adjoints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from calib._errors import InputError
from calib._kernels import codes
from calib._kernels.steps import STAGE_TIMES, Adjoint, Head, Solver
from calib._predict.solvers import Accuracy, Locate, Parts, values_of
from calib._predict.switches import Switches
from calib._trace import Node, Value, nodes, reverse
from calib._trace.builder import NESTED_SOLVERS, Builder
from calib._trace.derivatives import Entries
from calib._trace.nodes import Call
from calib._trace.sparsity import plan_for, sparse_jacobian

_BACKWARD = 10  # Times the forward tolerance.


@dataclass(frozen=True, eq=False)
class Equations:
    """Differential equations on variables of their own. Each loop body gets a copy, so that none share results."""

    time: Node
    states: Sequence[Node]
    rates: Sequence[Value]  # Those of the states, and then any integrands.
    event_times: Sequence[Value]
    due: Sequence[Node]  # For each event, whether it happens now.
    after: Sequence[Value]  # The states after those events, or nothing if there are none.

    def __post_init__(self) -> None:
        if nodes.calls_a_solver([*self.rates, *self.after], [self.time, *self.states]):
            raise InputError(NESTED_SOLVERS)

    @cached_property
    def coefficients(self) -> list[Node]:
        used = [*self.rates, *self.after, *self.event_times]
        return nodes.split(used, [self.time, *self.states, *self.due])[1]

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.rates, self.time, self.states)

    @property
    def timing_is_free(self) -> bool:
        return bool(nodes.split([*self.switches.stops, *self.switches.watched], [self.time])[1])

    @cached_property
    def jacobian(self) -> Entries:
        return sparse_jacobian(self.rates[: len(self.states)], self.states)

    def at(self, time: Value, limits: Sequence[Node], states: Sequence[Value]) -> tuple[list[Value], Entries]:
        """The rates and their Jacobian, with the time held within the limits."""
        held = nodes.apply(codes.MIN, nodes.apply(codes.MAX, time, limits[0]), limits[1])
        given = {self.time: held, **dict(zip(self.states, states, strict=True))}
        found = nodes.substitute([*self.rates, *values_of(self.jacobian)], given)
        slopes = zip(self.jacobian, found[len(self.rates) :], strict=True)
        return found[: len(self.rates)], [(i, j, slope) for (i, j, _), slope in slopes]

    def jump(self) -> tuple[list[Node], list[Value]]:
        own = nodes.variables(len(self.states) + len(self.due))
        return own, nodes.substitute(self.after, dict(zip([*self.states, *self.due], own, strict=True)))


class TimeCourse(Call):
    """At each of `times` after the first: the states, and the integrals since the time before."""

    kind = codes.TIME_COURSE
    _TAPE = -1  # The result through which an adjoint asks for the trajectory.

    def __init__(
        self,
        equations: Equations,
        start: Sequence[Value],
        times: Sequence[float],
        accuracy: Accuracy,
        integrate_first: bool = False,
    ) -> None:
        super().__init__([*equations.coefficients, *start, *accuracy])
        self.equations, self.accuracy, self._start, self._times = equations, accuracy, start, times
        self._integrate_first, self._width = integrate_first, len(equations.rates)

    def state(self, time_index: int) -> list[Node]:
        return [self.result(time_index * self._width + i) for i in range(len(self._start))]

    def integral(self, time_index: int, integrand: int) -> Node:
        return self.result(time_index * self._width + len(self._start) + integrand)

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        equations, n = self.equations, len(self._start)
        start, times = builder.compute(self._start), builder.compute(self._times)
        stops = builder.compute(list(dict.fromkeys(equations.switches.stops)))
        events, accuracy = builder.compute(equations.event_times), builder.compute(self.accuracy)
        (now,), own = nodes.variables(1), nodes.variables(n + 3)
        watched = builder.body([now], nodes.substitute(equations.switches.watched, {equations.time: now}))
        jump = builder.body(*equations.jump())
        rates, entries = equations.at(own[n], own[n + 1 :], own[:n])
        marks = builder.loop_bodies(own, rates, values_of(entries))
        tape, out = builder.reserve(2), builder.reserve((len(times) - 1) * self._width)
        head = Head(out, n, *marks, *accuracy)._replace(timing_is_free=equations.timing_is_free)
        head = head._replace(tape=tape * (self._TAPE in used), integrate_first=self._integrate_first)
        system = head, builder.compute(rates), builder.entries(entries), plan_for(entries, n), start, times
        builder.layouts[self] = builder.step(self.kind, *Solver(*system, (), stops, events, watched, jump))
        return lambda index: out + index

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        entries = [(*divmod(index, self._width), seed) for index, seed in sorted(seeds.items())]
        backward = _Backward(self, self.result(self._TAPE), entries)
        by = [*self._start, *self.equations.coefficients]
        return [(value, backward.result(i)) for i, value in enumerate(by)]


class Cycle(TimeCourse):
    """Its one state is that which comes back at the second of two times. `start` is where the search begins."""

    kind = codes.CYCLE


class _Backward(Call):
    """The derivatives by a time course's starting states, and then by its coefficients."""

    def __init__(self, forward: TimeCourse, tape: Node, seeds: Entries) -> None:
        super().__init__([tape, *values_of(seeds)])
        self._forward, self._equations, self._seeds = forward, forward.equations, seeds

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        if (key := (self._forward, "backward")) not in builder.layouts:  # Many gradients can share the code.
            builder.layouts[key] = self._laid_out(builder)
        step: Adjoint = builder.layouts[key]
        seeds, out = builder.entries(self._seeds), builder.reserve(len(step.rates))
        builder.step(codes.ADJOINT, *step._replace(head=Head(*step.head)._replace(out=out), seeds=seeds))
        return lambda index: out + index

    def _laid_out(self, builder: Builder) -> Adjoint:
        equations, coefficients = self._equations, self._equations.coefficients
        own, rates, entries = self._adjoint_equations()
        marks = builder.loop_bodies(own, rates, values_of(entries))
        n = len(equations.states)
        accuracy = self._forward.accuracy._replace(rtol=_BACKWARD * self._forward.accuracy.rtol)
        head = Head(0, n, *marks, *builder.compute(accuracy))._replace(followed=marks[0] + n + 4)

        (now,), (switches, delays) = nodes.variables(1), equations.switches.delays(coefficients)
        found = nodes.substitute([*switches, *values_of(delays)], {equations.time: now})
        switches, slopes = found[: len(switches)], found[len(switches) :]
        body = builder.body([now], switches, slopes)

        before, after = equations.jump()
        later = nodes.variables(len(after))
        earlier = reverse(after, later, [*before[: len(after)], *coefficients]) if after else []
        position: dict[Value, int] = {node: k for k, node in enumerate(coefficients)}
        return Adjoint(
            head,
            builder.compute(rates),
            builder.entries(entries),
            plan_for(entries, n),
            forward=builder.layouts[self._forward],
            coefficients=builder.compute(coefficients),
            seeds=(),
            event_times=[position.get(time, -1) for time in equations.event_times],
            switches=body,
            delays=builder.entries([(i, j, slope) for (i, j, _), slope in zip(delays, slopes, strict=True)]),
            jump=builder.body([*before, *later], earlier),
        )

    def _adjoint_equations(self) -> tuple[list[Node], list[Value], Entries]:
        """In a time that runs back from the end of one forward step."""
        equations, n = self._equations, len(self._equations.states)
        adjoint, (back, *limits, end) = nodes.variables(n), nodes.variables(4)
        followed, weights = nodes.variables(STAGE_TIMES * n), nodes.variables(len(equations.rates) - n)
        rates, entries = equations.at(nodes.subtract(end, back), limits, followed[:n])
        slopes = reverse(rates, [*adjoint, *weights], [*followed[:n], *equations.coefficients])
        own = [*adjoint, back, *limits, end, *followed, *weights]
        return own, slopes, [(j, i, slope) for i, j, slope in entries]
