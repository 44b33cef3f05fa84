"""The solvers as steps of a traced graph, each with its derivative."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from calib._errors import InputError
from calib._kernels import codes
from calib._kernels.steps import Head, Solver
from calib._trace import nodes
from calib._trace.derivatives import Entries, forward, jacobian, reverse
from calib._trace.nodes import Call, Node, Value
from calib._trace.program import Builder

type Locate = Callable[[int], int]
type OnNumbers = Callable[[np.ndarray], tuple[np.ndarray, int]]  # Gives the results and a status.
# The variables of the states, their rates, where they start, and the size of the largest there.
type System = tuple[Sequence[Node], Sequence[Value], Sequence[Value], Value]
type Parts = Iterable[tuple[Value, Value]]


def _values(entries: Entries) -> list[Value]:
    return [value for _, _, value in entries]


class LinearSolve(Call):
    def __init__(self, matrix: Entries, right: Sequence[Value]) -> None:
        super().__init__([*_values(matrix), *right])
        self._matrix, self._right = matrix, right

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        out, size = builder.reserve(len(self._right)), len(self._right)
        builder.step(
            codes.LINEAR_SOLVE, (out, size), builder.entries(self._matrix), builder.compute(self._right)
        )
        return lambda index: out + index


class Equilibrium(Call):
    """The stable root of `rates`. Its gradient is one transposed solve, by the implicit function theorem.

    `eliminated` are the states that follow from conserved totals; they too must stay non-negative.
    """

    def __init__(self, system: System, eliminated: Sequence[Value], integrate_first: bool) -> None:
        states, rates, start, scale = system
        self._coefficients = nodes.split(rates, states)[1]
        super().__init__([*self._coefficients, *start, scale, *nodes.split(eliminated, states)[1]])
        self._states, self._rates, self._start, self._eliminated = states, rates, start, eliminated
        self._scale, self._integrate_first = scale, integrate_first
        self.root = [self.result(i) for i in range(len(states))]

    @cached_property
    def _jacobian(self) -> Entries:
        return jacobian(self._rates, self._states)

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        start, (scale,) = builder.compute(self._start), builder.compute([self._scale])
        own = [*self._states, *nodes.variables(1)]
        marks = builder.loop_bodies(own, [*self._rates, *self._eliminated], _values(self._jacobian))
        out = builder.reserve(len(self._states) + len(self._jacobian))
        head = Head(out, len(self._states), *marks, scale, integrate_first=self._integrate_first)
        system = head, builder.compute(self._rates), builder.entries(self._jacobian), start
        builder.step(codes.EQUILIBRIUM, *Solver(*system, eliminated=builder.compute(self._eliminated)))
        return lambda index: out + index

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        n = len(self._states)
        transposed: Entries = [(j, i, self.result(n + k)) for k, (i, j, _) in enumerate(self._jacobian)]
        adjoint = LinearSolve(transposed, [nodes.negative(seeds.get(i, 0.0)) for i in range(n)])
        rates = nodes.substitute(self._rates, dict(zip(self._states, self.root, strict=True)))
        slopes = reverse(rates, [adjoint.result(i) for i in range(n)], self._coefficients, fixed=self.root)
        return zip(self._coefficients, slopes, strict=True)


class TimeCourse(Call):
    """The states at each of `times` after the first. Sensitivities are integrated only if they are used.

    They are taken by `parameters`, which are fewer than the coefficients made from them.
    """

    def __init__(
        self, system: System, time: Node, times: Sequence[float], parameters: Iterable[Value]
    ) -> None:
        states, rates, start, scale = system
        stop, own = {value for value in parameters if isinstance(value, Node)}, {*states, time}
        used = nodes.ancestry([*rates, *start], stop, enter_calls=False)
        super().__init__(n for n in used if n not in own and (n in stop or n.op >= codes.VARIABLE))
        self._states, self._time, self._rates, self._start = states, time, rates, start
        # A long step could pass over a short pulse of forcing without seeing it.
        longest_step = (times[-1] - times[0]) / 1000 if time in used else np.inf
        self._settings = [scale, longest_step, *times]
        self._count = len(times) - 1
        self._width = len(states) * (1 + len(self.inputs))

    def state(self, time_index: int) -> list[Node]:
        return [self.result(time_index * self._width + i) for i in range(len(self._states))]

    def _with_sensitivities(self) -> tuple[list[Node], list[Value], list[Value]]:
        n, directions = len(self._states), range(len(self.inputs))
        slopes = nodes.variables(self._width - n)
        seeds: dict[Node, dict[int, Value]] = {node: {k: 1.0} for k, node in enumerate(self.inputs)}
        start = forward(self._start, seeds)
        seeds |= {state: {k: slopes[k * n + i] for k in directions} for i, state in enumerate(self._states)}
        rates = forward(self._rates, seeds)
        return (
            [*self._states, *slopes],
            [*self._rates, *(row.get(k, 0.0) for k in directions for row in rates)],
            [*self._start, *(row.get(k, 0.0) for k in directions for row in start)],
        )

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        n = len(self._states)
        if any(index % self._width >= n for index in used):
            own, rates, start = self._with_sensitivities()
        else:
            own, rates, start = list(self._states), list(self._rates), list(self._start)
        entries = jacobian(self._rates, self._states)
        start_slots, (scale, longest_step, *times) = builder.compute(start), builder.compute(self._settings)
        marks = builder.loop_bodies([*own, self._time], rates, _values(entries))
        out = builder.reserve(self._count * len(own))
        head = Head(out, n, *marks, scale, longest_step)
        solver = Solver(head, builder.compute(rates), builder.entries(entries), start_slots, times)
        builder.step(codes.TIME_COURSE, *solver)
        return lambda index: out + index // self._width * len(own) + index % self._width

    def _switches_at_a_free_time(self) -> bool:
        timed, free = ({*own, *nodes.split(self._rates, own)[0]} for own in ([self._time], self.inputs))
        return any(node.op in (codes.LT, codes.LE, codes.FLOOR) for node in timed & free)

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        # Sensitivities do not see a jump move, so they would say that its time has no effect.
        if self._switches_at_a_free_time():
            raise InputError(
                "The flows switch at a time that depends on a free parameter, so the gradient would be "
                "wrong. Make the switch gradual, as in np.clip((t - p.start) / width, 0, 1), or use the "
                "emcee sampler."
            )
        n = len(self._states)
        slopes = (
            nodes.total(nodes.chain(seed, self.result(index + (k + 1) * n)) for index, seed in seeds.items())
            for k in range(len(self.inputs))
        )
        return list(zip(self.inputs, slopes, strict=True))


class SpectralRadius(Call):
    """Result 0 is ρ(F V⁻¹), for the matrices of new infections F and of other movements V."""

    def __init__(self, size: int, new: Entries, moves: Entries) -> None:
        super().__init__(_values(new + moves))
        self._size, self._new, self._moves = size, new, moves

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        out = builder.reserve(1 + len(self._new) + len(self._moves))
        matrices = builder.entries(self._new), builder.entries(self._moves)
        builder.step(codes.SPECTRAL_RADIUS, (out, self._size), *matrices)
        return lambda index: out + index

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        values = _values(self._new + self._moves)
        return [(value, nodes.chain(seeds[0], self.result(1 + k))) for k, value in enumerate(values)]


class PythonCall(Call):
    """Code that could not be traced, run as it is. `reason` says why it has no gradient."""

    def __init__(self, function: OnNumbers, arguments: Sequence[Value], size: int, reason: str) -> None:
        super().__init__(arguments)
        self._function, self._arguments, self._size, self._reason = function, arguments, size, reason

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        arguments, out = np.array(builder.compute(self._arguments), int), builder.reserve(self._size)

        def callback(memory: np.ndarray) -> int:
            memory[out : out + self._size], status = self._function(memory[arguments])
            return status

        builder.python_step(callback)
        return lambda index: out + index

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        raise InputError(self._reason)
