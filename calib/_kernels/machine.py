"""Executes a program: stretches of arithmetic, and the solvers between them.

A step is a row of `steps`: its kind, then where each of its fields starts in `fields`. `steps.py` names the fields
of an equilibrium and of a time course. The classes in `calib._predict.solvers` write them.
"""

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from calib._kernels import codes
from calib._kernels.equilibrium import find_equilibrium, root_nearby
from calib._kernels.integrate import integrate
from calib._kernels.interpreter import run
from calib._kernels.jit import entry_point, kernel
from calib._kernels.linear import factor, scatter, solve, workspace
from calib._kernels.spectral import spectral_radius
from calib._kernels.steps import ELIMINATED, HEAD, HEAD_SIZE, JACOBIAN, RATES, START, TIMES, Head
from calib._kernels.system import System, copy

_TIME_TOLERANCE, _LOOSE_TIME_TOLERANCE = 1e-8, 1e-6


@kernel
def _field(step: np.ndarray, fields: np.ndarray, index: int) -> np.ndarray:
    return fields[step[index + 1] : step[index + 2]]


@kernel
def _gather(memory: np.ndarray, slots: np.ndarray) -> np.ndarray:
    values = np.empty(len(slots))
    for i in range(len(slots)):
        values[i] = memory[slots[i]]
    return values


@kernel
def _solve_system(code: np.ndarray, step: np.ndarray, fields: np.ndarray, memory: np.ndarray) -> int:
    head = Head(*to_fixed_tuple(_field(step, fields, HEAD), HEAD_SIZE))
    rates, jacobian = _field(step, fields, RATES), _field(step, fields, JACOBIAN)
    y = _gather(memory, _field(step, fields, START))
    scale = memory[head.scale] if memory[head.scale] > 0 else 1.0
    system = System(code, memory, head, rates, jacobian, scale)
    if step[0] == codes.TIME_COURSE:
        times = _gather(memory, _field(step, fields, TIMES))
        limit = np.int64(codes.MAX_TIME_STEPS + len(times))
        tolerance = _LOOSE_TIME_TOLERANCE if head.loose else _TIME_TOLERANCE
        return integrate(system, y, times, memory[head.longest_step], tolerance, limit, memory[head.out :])[0]
    eliminated, status = _field(step, fields, ELIMINATED), codes.OK
    if head.integrate_first or not (head.loose and root_nearby(system, y, eliminated, memory[head.guess :])):
        status = find_equilibrium(system, y, eliminated, head.integrate_first != 0)
    copy(y, memory[head.out :])
    for k in range(len(jacobian) // 3):
        memory[np.uint64(head.out + head.states + k)] = memory[np.uint64(jacobian[3 * k + 2])]
    return status


@kernel
def _execute(code: np.ndarray, steps: np.ndarray, fields: np.ndarray, memory: np.ndarray) -> int:
    for index in range(len(steps)):
        step = steps[index]
        first, second = _field(step, fields, 0)[:2]
        status = codes.OK
        if step[0] == codes.RUN:
            run(code, first, second, memory)
        elif step[0] == codes.LINEAR_SOLVE:
            matrix, pivots = workspace(second)
            scatter(_field(step, fields, 1), memory, 1.0, 0.0, matrix)
            if not factor(matrix, pivots):
                return codes.SINGULAR
            solution = _gather(memory, _field(step, fields, 2))
            solve(matrix, pivots, solution)
            copy(solution, memory[first:])
        elif step[0] == codes.SPECTRAL_RADIUS:
            new, moves = _field(step, fields, 1), _field(step, fields, 2)
            status = spectral_radius(second, new, moves, memory, memory[first:])
        else:
            status = _solve_system(code, step, fields, memory)
        if status != codes.OK:
            return status
    return codes.OK


@entry_point("i8(u4[:, ::1], i8[:, ::1], i8[::1], i8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8[::1])")
def evaluate(
    code: np.ndarray,
    steps: np.ndarray,
    fields: np.ndarray,
    output_slots: np.ndarray,
    memory: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    statuses: np.ndarray,
) -> int:
    """Run the program on each row of `inputs`; a failure gives a row of NaN. Returns the last status."""
    status = codes.OK
    for row in range(len(inputs)):
        copy(inputs[row], memory)
        status = statuses[row] = _execute(code, steps, fields, memory)
        for k in range(len(output_slots)):
            outputs[row, k] = memory[output_slots[k]] if status == codes.OK else np.nan
    return status
