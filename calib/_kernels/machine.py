"""Executes a program: stretches of arithmetic, and the solvers between them.

A step is a row of `steps`: its kind, then where each of its fields starts in `fields`. The classes in
`calib._predict.solvers` write those fields in the order that is read here. `calib._infer.shortcuts` sets a
solver's `rough` and `shortcut`: the slot of a guess at the equilibrium, or the address of a compiled step.
"""

import numpy as np

from calib._kernels import codes
from calib._kernels.equilibrium import root_nearby, settle
from calib._kernels.integrate import integrate
from calib._kernels.interpreter import run
from calib._kernels.jit import entry_point, kernel
from calib._kernels.linear import factor, scatter, solve, workspace
from calib._kernels.spectral import spectral_radius
from calib._kernels.system import System, copy

_TIME_TOLERANCE, _ROUGH_TIME_TOLERANCE = 1e-8, 1e-6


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
    out, states, variables, rates_code, jacobian_code, end_code, rough, shortcut = _field(step, fields, 0)
    rates, jacobian = _field(step, fields, 1), _field(step, fields, 2)
    y, settings = _gather(memory, _field(step, fields, 3)), _gather(memory, _field(step, fields, 4))
    scale = settings[0] if settings[0] > 0 else 1.0
    native = shortcut if step[0] == codes.TIME_COURSE else 0
    system = System(
        code, memory, states, variables, rates_code, jacobian_code, end_code, rates, jacobian, scale, native
    )
    if step[0] == codes.TIME_COURSE:
        limit = np.int64(codes.MAX_TIME_STEPS + len(settings))
        tolerance = _ROUGH_TIME_TOLERANCE if rough else _TIME_TOLERANCE
        return integrate(system, y, settings[2:], settings[1], tolerance, limit, memory[out:])[0]
    eliminated, follow_path, status = _field(step, fields, 5), settings[1] != 0, codes.OK
    if follow_path or not (rough and root_nearby(system, y, eliminated, memory[shortcut:])):
        status = settle(system, y, eliminated, follow_path)
    copy(y, memory[out:])
    for k in range(len(jacobian) // 3):
        memory[np.uint64(out + states + k)] = memory[np.uint64(jacobian[3 * k + 2])]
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
