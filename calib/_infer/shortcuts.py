"""Quicker forms of a program, for the many evaluations of a fit."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._kernels.steps import HEAD, RATES, Head
from calib._trace import Program


def _solvers(program: Program, *kinds: int) -> Iterator[tuple[Head, np.ndarray, np.ndarray]]:
    """Each one's head, a view through which that can be changed, and the slots of its rates."""
    for _, *ends in program.steps[np.isin(program.steps[:, 0], kinds)].tolist():
        stored, rates = (program.fields[ends[field] : ends[field + 1]] for field in (HEAD, RATES))
        yield Head(*stored.tolist()), stored, rates


class WithNativeSteps(Program):
    """Its time courses run in machine code, unless they are very large."""

    def __init__(self, plain: Program) -> None:
        vars(self).update(vars(plain), fields=plain.fields.copy())
        self._engines = []  # They keep the addresses valid.
        for head, stored, rates in _solvers(self, codes.TIME_COURSE, codes.CYCLE, codes.ADJOINT):
            from calib._kernels.native import compiled

            stored[:], engine = compiled(self.code, head, rates.tolist(), self.memory)
            self._engines.append(engine)

    def __copy__(self) -> "WithNativeSteps":
        other = object.__new__(WithNativeSteps)
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_engines": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An address means nothing in another process.
        vars(self).update(state)
        WithNativeSteps.__init__(self, self)


def with_loose_tolerance(program: Program, point: np.ndarray) -> Program:
    """Its solvers keep fewer digits, and seek each steady state from the one at `point`, stable or not.

    So it is to be trusted only where its answers have been compared with the program's own.
    """
    from calib._kernels.machine import evaluate

    other = copy.copy(program)
    other.fields, solved = program.fields.copy(), program.memory.copy()
    trajectories = list(_solvers(other, codes.TIME_COURSE))
    roots = list(_solvers(other, codes.EQUILIBRIUM, codes.CYCLE))
    arrays = np.array(point, ndmin=2), np.empty((1, len(program.output_slots))), np.empty(1, np.int64)
    if not (trajectories or roots) or evaluate(
        other.code, other.steps, other.fields, other.output_slots, solved, *arrays
    ):
        return program
    for head, stored, _ in trajectories:
        stored[:] = head._replace(loose=True)
    for head, stored, _ in roots:
        stored[:] = head._replace(loose=True, guess=len(other.memory))
        other.memory = np.append(other.memory, solved[head.out : head.out + head.states])
    return other
