"""Executes a program: stretches of arithmetic, and the solvers between them.

A step is a row of `steps`: its kind, then where each of its fields starts in `fields`. `steps.py` names the fields
of the solvers. The subclasses of `Call` in `calib._predict` write them.
"""

import numpy as np

from calib._kernels import codes
from calib._kernels.adjoint import backward_of, sweep
from calib._kernels.cycle import find_cycle, sweep_cycles
from calib._kernels.equilibrium import find_equilibrium, root_nearby
from calib._kernels.factors import factor, new_factors, solve
from calib._kernels.integrate import time_course
from calib._kernels.interpreter import run
from calib._kernels.jit import entry_point, kernel
from calib._kernels.schedule import schedule_of
from calib._kernels.spectral import spectral_radius
from calib._kernels.steps import ELIMINATED, FORWARD, START, TIMES
from calib._kernels.system import copy, field, gather, system_of
from calib._kernels.troughs import ROUGH


@kernel
def _solve(
    code: np.ndarray, step: np.ndarray, fields: np.ndarray, memory: np.ndarray, tape: np.ndarray
) -> tuple[int, np.ndarray]:
    system, y = system_of(code, step, fields, memory), gather(memory, field(step, fields, START))
    head, status = system.head, codes.OK
    if step[0] == codes.EQUILIBRIUM:
        eliminated = field(step, fields, ELIMINATED)
        if head.integrate_first or not (
            head.loose and root_nearby(system, y, eliminated, memory[head.guess :])
        ):
            status = find_equilibrium(system, schedule_of(step, fields, memory), y, eliminated)
    else:
        schedule, times = schedule_of(step, fields, memory), gather(memory, field(step, fields, TIMES))
        if step[0] == codes.TIME_COURSE:
            return time_course(system, schedule, y, times, ROUGH, memory[head.out :], tape)
        status, tape = find_cycle(system, schedule, y, times, tape)
    copy(y, memory[head.out :])
    return status, tape


@kernel
def _pull_back(
    code: np.ndarray, step: np.ndarray, fields: np.ndarray, memory: np.ndarray, tape: np.ndarray
) -> int:
    system, back = system_of(code, step, fields, memory), backward_of(code, step, fields, memory)
    adjoint = np.zeros(len(system.rates))
    if field(step, fields, FORWARD)[0] == codes.CYCLE:
        status = sweep_cycles(system, back, tape, adjoint)
    else:
        status = sweep(system, back, back.seeds, tape, adjoint)
    copy(adjoint, memory[system.head.out :])
    return status


@kernel
def _execute(code: np.ndarray, steps: np.ndarray, fields: np.ndarray, memory: np.ndarray) -> int:
    tape = np.ones(1)
    for index in range(len(steps)):
        step = steps[index]
        first, second = field(step, fields, 0)[:2]
        status = codes.OK
        if step[0] == codes.RUN:
            run(code, first, second, memory)
        elif step[0] == codes.LINEAR_SOLVE:
            factors = new_factors(field(step, fields, 1), field(step, fields, 2), second)
            if not factor(factors, memory, 1.0, 0.0):
                return codes.SINGULAR
            solution = gather(memory, field(step, fields, 3))
            solve(factors, solution)
            copy(solution, memory[first:])
        elif step[0] == codes.SPECTRAL_RADIUS:
            new, moves = field(step, fields, 1), field(step, fields, 2)
            status = spectral_radius(second, new, moves, memory, memory[first:])
        elif step[0] == codes.ADJOINT:
            status = _pull_back(code, step, fields, memory, tape)
        else:
            status, tape = _solve(code, step, fields, memory, tape)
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
