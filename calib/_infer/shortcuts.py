"""Quicker forms of a program, for the many evaluations of a fit."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._trace.program import Program


def _solvers(program: Program, kind: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Views of each one's first two fields: its head, which ends with `rough` and `shortcut`, and its rates."""
    for step in program.steps[program.steps[:, 0] == kind]:
        yield program.fields[step[1] : step[2]], program.fields[step[2] : step[3]]


class WithNativeSteps(Program):
    """Its small time courses take their steps in machine code."""

    def __init__(self, plain: Program) -> None:
        vars(self).update(vars(plain), fields=plain.fields.copy())
        self._engines = []  # They keep the addresses valid.
        for head, rates in _solvers(self, codes.TIME_COURSE):
            from calib._kernels.native import compile_step

            engine = compile_step(self.code[head[3] : head[4]], int(head[2]), rates.tolist())
            head[-1] = engine.get_function_address("step") if engine else 0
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


def rough(program: Program, point: np.ndarray) -> Program:
    """Its solvers keep fewer digits, and seek each equilibrium from the one at `point`, stable or not.

    So it is to be trusted only where its answers have been compared with the program's own.
    """
    from calib._kernels.machine import evaluate

    other = copy.copy(program)
    other.fields, solved = program.fields.copy(), program.memory.copy()
    courses, roots = (
        [head for head, _ in _solvers(other, kind)] for kind in (codes.TIME_COURSE, codes.EQUILIBRIUM)
    )
    arrays = np.array(point, ndmin=2), np.empty((1, len(program.output_slots))), np.empty(1, np.int64)
    if not (courses or roots) or evaluate(
        other.code, other.steps, other.fields, other.output_slots, solved, *arrays
    ):
        return program
    for head in courses:
        head[-2] = True
    for head in roots:
        head[-2:] = True, len(other.memory)
        other.memory = np.append(other.memory, solved[head[0] : head[0] + head[1]])
    return other
