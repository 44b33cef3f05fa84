"""The solvers for equilibria and R0 as steps of a traced graph, each with its derivative."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib._errors import InputError
from calib._kernels import codes
from calib._kernels.steps import Head, Solver
from calib._trace import nodes
from calib._trace.builder import Builder
from calib._trace.derivatives import Entries, reverse
from calib._trace.nodes import Call, Node, Value
from calib._trace.sparsity import plan_for, sparse_jacobian

type Locate = Callable[[int], int]
type OnNumbers = Callable[[np.ndarray], tuple[np.ndarray, int]]  # Gives the results and a status.
type Parts = Iterable[tuple[Value, Value]]


class Accuracy(NamedTuple):
    scale: Value  # The size of the largest compartment at the start.
    rtol: float = 1e-8
    atol: float = 0.0  # By default, in proportion to the scale.


def values_of(entries: Entries) -> list[Value]:
    return [value for _, _, value in entries]


class LinearSolve(Call):
    def __init__(self, matrix: Entries, right: Sequence[Value]) -> None:
        super().__init__([*values_of(matrix), *right])
        self._matrix, self._right = matrix, right

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        out, size = builder.reserve(len(self._right)), len(self._right)
        matrix = builder.entries(self._matrix), plan_for(self._matrix, size)
        builder.step(codes.LINEAR_SOLVE, (out, size), *matrix, builder.compute(self._right))
        return lambda index: out + index


class Equilibrium(Call):
    """The stable root of `rates`. Its gradient is one transposed solve, by the implicit function theorem.

    `eliminated` are the states that follow from conserved totals; they too must stay non-negative.
    """

    def __init__(
        self,
        states: Sequence[Node],
        rates: Sequence[Value],
        start: Sequence[Value],
        eliminated: Sequence[Value],
        accuracy: Accuracy,
        integrate_first: bool,
    ) -> None:
        self._coefficients = nodes.split(rates, states)[1]
        super().__init__([*self._coefficients, *start, *accuracy, *nodes.split(eliminated, states)[1]])
        self._states, self._rates, self._start, self._eliminated = states, rates, start, eliminated
        self._accuracy, self._integrate_first = accuracy, integrate_first
        self.root = [self.result(i) for i in range(len(states))]

    @cached_property
    def _jacobian(self) -> Entries:
        return sparse_jacobian(self._rates, self._states)

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        start, accuracy = builder.compute(self._start), builder.compute(self._accuracy)
        own = [*self._states, *nodes.variables(3)]
        marks = builder.loop_bodies(own, [*self._rates, *self._eliminated], values_of(self._jacobian))
        out, n, entries = (
            builder.reserve(len(self._states)),
            len(self._states),
            builder.entries(self._jacobian),
        )
        head = Head(out, n, *marks, *accuracy)._replace(integrate_first=self._integrate_first)
        system = head, builder.compute(self._rates), entries, plan_for(self._jacobian, n), start
        builder.step(codes.EQUILIBRIUM, *Solver(*system, eliminated=builder.compute(self._eliminated)))
        # The further results are the Jacobian's entries, which the solver leaves as they are at the root.
        return lambda index: out + index if index < n else entries[3 * (index - n) + 2]

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        n = len(self._states)
        transposed: Entries = [
            (j, i, self.result(n + k) if isinstance(value, Node) else value)
            for k, (i, j, value) in enumerate(self._jacobian)
        ]
        adjoint = LinearSolve(transposed, [nodes.negative(seeds.get(i, 0.0)) for i in range(n)])
        rates = nodes.substitute(self._rates, dict(zip(self._states, self.root, strict=True)))
        slopes = reverse(rates, [adjoint.result(i) for i in range(n)], self._coefficients, fixed=self.root)
        return zip(self._coefficients, slopes, strict=True)


class SpectralRadius(Call):
    """Result 0 is ρ(F V⁻¹), for the matrices of new infections F and of other movements V."""

    def __init__(self, size: int, new: Entries, moves: Entries) -> None:
        super().__init__(values_of(new + moves))
        self._size, self._new, self._moves = size, new, moves

    def emit(self, builder: Builder, used: set[int]) -> Locate:
        out = builder.reserve(1 + len(self._new) + len(self._moves))
        matrices = builder.entries(self._new), builder.entries(self._moves)
        builder.step(codes.SPECTRAL_RADIUS, (out, self._size), *matrices)
        return lambda index: out + index

    def pullback(self, seeds: Mapping[int, Value]) -> Parts:
        values = values_of(self._new + self._moves)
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
