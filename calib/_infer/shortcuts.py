"""A quicker form of a program, for the many evaluations of a fit."""

import copy

import numpy as np

from calib._kernels import codes
from calib._trace import Program

# The gradient only steers NUTS, whose draws follow the density however rough it is.
_LOOSER, _LOOSER_BACKWARD = 100, 3000


def with_loose_tolerance(program: Program, point: np.ndarray) -> Program:
    """Its solvers keep fewer digits, and seek each steady state from the one at `point`, stable or not.

    So it is to be trusted only where its answers have been compared with the program's own.
    """
    from calib._kernels.machine import evaluate

    other = copy.copy(program)
    other.fields, solved = program.fields.copy(), program.memory.copy()
    trajectories = list(other.solvers(codes.TIME_COURSE))
    roots = list(other.solvers(codes.EQUILIBRIUM, codes.CYCLE))
    arrays = np.array(point, ndmin=2), np.empty((1, len(program.output_slots))), np.empty(1, np.int64)
    if not (trajectories or roots) or evaluate(
        other.code, other.steps, other.fields, other.output_slots, solved, *arrays
    ):
        return program
    for head, stored, _ in trajectories:
        stored[:] = head._replace(loose=_LOOSER)
    for head, stored, _ in other.solvers(codes.ADJOINT):
        stored[:] = head._replace(loose=_LOOSER_BACKWARD)
    for head, stored, _ in roots:
        stored[:] = head._replace(loose=_LOOSER, guess=len(other.memory))
        other.memory = np.append(other.memory, solved[head.out : head.out + head.states])
    return other
