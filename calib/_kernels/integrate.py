"""Adaptive time stepping that moves to an implicit method when the problem turns out stiff.

Dormand–Prince 5(4), with the stiffness test and the L-stable SDIRK 4(3) of Hairer and Wanner,
Solving Ordinary Differential Equations II, sections IV.2 and IV.6.
"""

import numpy as np

from calib._kernels import codes
from calib._kernels.jit import in_place, kernel
from calib._kernels.linear import factor, scatter, solve, workspace
from calib._kernels.system import System, all_finite, copy, evaluate_jacobian, evaluate_rates

_EXPLICIT = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_EXPLICIT_TIMES = _EXPLICIT.sum(axis=1)
_EXPLICIT_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DIAGONAL = 1 / 4
_IMPLICIT = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 2, 0, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]
)
_IMPLICIT_TIMES = _IMPLICIT.sum(axis=1) + _DIAGONAL
_IMPLICIT_ERROR = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])

# Rows of the work array, after the seven stages.
_NEW, _ERROR, _BASE, _WORK_ROWS = 7, 8, 9, 10
# Relative to the largest compartment: far below one person, as an epidemic may grow from that.
_ABSOLUTE_TOLERANCE = 1e-14


@in_place
def _error_norm(system: System, y: np.ndarray, new: np.ndarray, error: np.ndarray, tolerance: float) -> float:
    n = system.states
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


@in_place
def _explicit_step(system: System, t: float, h: float, y: np.ndarray, work: np.ndarray) -> float:
    """Row 0 holds the rates at y. Returns h times an estimate of the fastest rate."""
    new, base = work[_NEW], work[_BASE]
    for stage in range(1, 7):
        row = _BASE if stage == 5 else _NEW
        _combine(y, 1.0, h, _EXPLICIT[stage], stage, work, row)
        evaluate_rates(system, t + h * _EXPLICIT_TIMES[stage], work[row], work[stage])
    _combine(y, 0.0, h, _EXPLICIT_ERROR, 7, work, _ERROR)
    rise, distance = 0.0, 1e-300
    for i in range(system.states):
        rise += (work[6, i] - work[5, i]) ** 2
        distance += (new[i] - base[i]) ** 2
    return h * np.sqrt(rise / distance)


@kernel
def _implicit_step(
    system: System, t: float, h: float, y: np.ndarray, work: np.ndarray, tolerance: float
) -> bool:
    n = system.states
    new, change, base = work[_NEW], work[_ERROR], work[_BASE]
    matrix, pivots = workspace(n)
    evaluate_rates(system, t, y, change)
    evaluate_jacobian(system)
    scatter(system.jacobian, system.memory, -h * _DIAGONAL, 1.0, matrix)
    if not factor(matrix, pivots):
        return False
    copy(y, new)
    for stage in range(5):
        _combine(y, 1.0, h, _IMPLICIT[stage], stage, work, _BASE)
        converged = False
        for _ in range(12):
            evaluate_rates(system, t + h * _IMPLICIT_TIMES[stage], new, change)
            for i in range(len(y)):
                change[i] = base[i] + h * _DIAGONAL * change[i] - new[i]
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
            work[stage, i] = (new[i] - base[i]) / (h * _DIAGONAL)
    _combine(y, 0.0, h, _IMPLICIT_ERROR, 5, work, _ERROR)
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
    work = np.zeros((_WORK_ROWS, len(y)))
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
            error = _error_norm(system, y, work[_NEW], work[_ERROR], tolerance) if solved else np.inf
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
            copy(work[_NEW], y)
            copy(work[6], work[0])
            held_back += stiffness > 1.5
            # An implicit step costs about ten explicit ones, so it must save many.
            stiff = stiff or (held_back > 15 and end - t > 2000 * h)
        for i in range(system.states):
            if y[i] < -1e-7 * system.scale:
                return codes.NEGATIVE, steps
        copy(y, path[(k - 1) * len(y) :])
        for i in range(system.states):
            path[(k - 1) * len(y) + i] = max(y[i], 0.0)
    return codes.OK, steps
