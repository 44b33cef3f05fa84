"""Adaptive time stepping that moves to an implicit method when the problem turns out stiff.

The stiffness test is that of Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from calib._kernels import codes, tableaux
from calib._kernels.jit import in_place, kernel
from calib._kernels.linear import factor, scatter, solve, workspace
from calib._kernels.system import System, all_finite, copy, evaluate_jacobian, evaluate_rates
from calib._kernels.tableaux import BASE, DIAGONAL, ERROR, NEW

# Relative to the largest compartment: far below one person, as an epidemic may grow from that.
_ABSOLUTE_TOLERANCE = 1e-14


@in_place
def _error_norm(system: System, y: np.ndarray, new: np.ndarray, error: np.ndarray, tolerance: float) -> float:
    n = system.head.states
    floor = _ABSOLUTE_TOLERANCE * system.scale
    worst = 0.0
    for i in range(n):
        worst = max(worst, abs(error[i]) / (floor + tolerance * max(abs(y[i]), abs(new[i]))))
    # Sensitivities cross zero, so each parameter's are judged against the largest of them.
    for start in range(n, len(y), n):
        size, largest = 0.0, 0.0
        for i in range(start, start + n):
            size, largest = max(size, abs(y[i]), abs(new[i])), max(largest, abs(error[i]))
        worst = max(worst, largest / (floor + 30 * tolerance * size))
    return worst if all_finite(new) and all_finite(error) else np.inf


@in_place
def _combine(
    y: np.ndarray, keep: float, h: float, weights: np.ndarray, stages: int, work: np.ndarray, row: int
) -> None:
    for i in range(len(y)):
        total = 0.0
        for stage in range(stages):
            total += weights[stage] * work[stage, i]
        work[row, i] = keep * y[i] + h * total


@intrinsic
def _native_step(context: Any, address: Any, t: Any, h: Any, y: Any, work: Any, memory: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        arrays = [context.make_array(signature.args[k])(context, builder, given[k]).data for k in (3, 4, 5)]
        arguments = [*given[1:3], *arrays]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), arguments)

    return types.void(types.int64, types.float64, types.float64, y, work, memory), generate


@in_place
def _interpreted_step(system: System, t: float, h: float, y: np.ndarray, work: np.ndarray) -> None:
    for stage in range(1, 7):
        row = BASE if stage == 5 else NEW
        _combine(y, 1.0, h, tableaux.EXPLICIT[stage], stage, work, row)
        evaluate_rates(system, t + h * tableaux.EXPLICIT_TIMES[stage], work[row], work[stage])
    _combine(y, 0.0, h, tableaux.EXPLICIT_ERROR, 7, work, ERROR)


@in_place
def _explicit_step(system: System, t: float, h: float, y: np.ndarray, work: np.ndarray) -> float:
    """Row 0 holds the rates at y. Returns h times an estimate of the fastest rate."""
    new, base = work[NEW], work[BASE]
    if system.head.native_step:
        _native_step(system.head.native_step, t, h, y, work, system.memory)
    if not (system.head.native_step and all_finite(work[ERROR])):
        _interpreted_step(system, t, h, y, work)
    rise, distance = 0.0, 1e-300
    for i in range(system.head.states):
        rise += (work[6, i] - work[5, i]) ** 2
        distance += (new[i] - base[i]) ** 2
    return h * np.sqrt(rise / distance)


@kernel
def _implicit_step(
    system: System, t: float, h: float, y: np.ndarray, work: np.ndarray, tolerance: float
) -> bool:
    n = system.head.states
    new, change, base = work[NEW], work[ERROR], work[BASE]
    matrix, pivots = workspace(n)
    evaluate_rates(system, t, y, change)
    evaluate_jacobian(system)
    scatter(system.jacobian, system.memory, -h * DIAGONAL, 1.0, matrix)
    if not factor(matrix, pivots):
        return False
    copy(y, new)
    for stage in range(5):
        _combine(y, 1.0, h, tableaux.IMPLICIT[stage], stage, work, BASE)
        converged = False
        for _ in range(12):
            evaluate_rates(system, t + h * tableaux.IMPLICIT_TIMES[stage], new, change)
            for i in range(len(y)):
                change[i] = base[i] + h * DIAGONAL * change[i] - new[i]
            for start in range(0, len(y), n):
                solve(matrix, pivots, change[start : start + n])
            for i in range(len(y)):
                new[i] += change[i]
            converged = _error_norm(system, y, new, change, tolerance) < 0.01
            if converged:
                break
        if not converged:
            return False
        for i in range(len(y)):
            work[stage, i] = (new[i] - base[i]) / (h * DIAGONAL)
    _combine(y, 0.0, h, tableaux.IMPLICIT_ERROR, 5, work, ERROR)
    for start in range(0, len(y), n):
        solve(matrix, pivots, change[start : start + n])
    return True


@kernel
def integrate(
    system: System,
    y: np.ndarray,
    times: np.ndarray,
    longest_step: float,
    tolerance: float,
    step_limit: int,
    path: np.ndarray,
) -> tuple[int, int]:
    """Advance y from times[0], writing it to `path` at each later time. Returns status and steps used."""
    work = np.zeros((tableaux.WORK_ROWS, len(y)))
    t, end = times[0], times[-1]
    evaluate_rates(system, t, y, work[0])
    if not (all_finite(y) and all_finite(work[0])):
        return codes.NOT_FINITE, 0
    h = 1e-4 * (end - t)
    stiff, held_back, steps = False, 0, 0
    for k in range(1, len(times)):
        while t < times[k]:
            steps += 1
            if steps > step_limit:
                return codes.STEP_LIMIT, steps
            h = min(h, longest_step)
            arrives = h >= times[k] - t
            step = times[k] - t if arrives else h
            stiffness, solved = 0.0, True
            if stiff:
                solved = _implicit_step(system, t, step, y, work, tolerance)
            else:
                stiffness = _explicit_step(system, t, step, y, work)
            error = _error_norm(system, y, work[NEW], work[ERROR], tolerance) if solved else np.inf
            growth = min(6.0, max(0.2, 0.9 * (error + 1e-12) ** (-0.25 if stiff else -0.2)))
            # When a flow switches on into an empty compartment, no step that t can resolve is short enough.
            at_jump = step < 1e-14 * abs(t) and error < 1e6
            if error > 1 and not at_jump:
                h = step * growth
                if t + h == t:
                    return codes.NOT_FINITE, steps
                continue
            growth = max(growth, 1.0) if at_jump else growth
            h = max(h, step * growth) if arrives else step * growth
            t = times[k] if arrives else t + step
            copy(work[NEW], y)
            copy(work[6], work[0])
            held_back += stiffness > 1.5
            # An implicit step costs about ten explicit ones, so it must save many.
            stiff = stiff or (held_back > 15 and end - t > 2000 * h)
        for i in range(system.head.states):
            if y[i] < -1e-7 * system.scale:
                return codes.NEGATIVE, steps
        copy(y, path[(k - 1) * len(y) :])
        for i in range(system.head.states):
            path[(k - 1) * len(y) + i] = max(y[i], 0.0)
    return codes.OK, steps
