"""One adaptive time step, by a method that becomes implicit when the problem turns out stiff.

The stiffness test is that of Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2.

A variable may err by `rtol` of its size, plus the lesser of its FLOOR and of `deep` times its size plus its LEAST.
So a LEAST near zero keeps the error in proportion however small the variable becomes.
"""

from typing import NamedTuple

import numpy as np

from calib._kernels import codes, tableaux
from calib._kernels.jit import in_place, kernel
from calib._kernels.linear import factor, scatter, solve, workspace
from calib._kernels.system import System, all_finite, call_native, copy, evaluate_jacobian, evaluate_rates
from calib._kernels.tableaux import BASE, DIAGONAL, ERROR, FLOOR, LEAST, NEW

# The pace: the next step's length, the last one's, whether that was implicit, the steps that stiffness held
# back (infinite once the method is to be implicit), and the steps that are left.
NEXT, TAKEN, IMPLICIT, HELD_BACK, LEFT = range(5)


class Stepper(NamedTuple):
    y: np.ndarray  # The states, and then the integrals.
    work: np.ndarray  # Row 0 holds the rates at y.
    pace: np.ndarray
    matrix: np.ndarray
    pivots: np.ndarray
    rtol: float
    deep: float


@kernel
def new_stepper(system: System, first_step: float, most_steps: float, rtol: float, deep: float) -> Stepper:
    size = len(system.rates)
    work, pace = np.zeros((tableaux.WORK_ROWS, size)), np.zeros(5)
    for i in range(size):
        work[LEAST, i] = np.inf
    pace[NEXT], pace[LEFT] = first_step, most_steps
    matrix, pivots = workspace(system.head.states)
    return Stepper(np.zeros(size), work, pace, matrix, pivots, rtol, deep)


@in_place
def _error_norm(stepper: Stepper, deep: float) -> float:
    y, work, worst, total = stepper.y, stepper.work, 0.0, 0.0
    for i in range(len(y)):
        size, error = max(abs(y[i]), abs(work[NEW, i])), abs(work[ERROR, i])
        allowed = stepper.rtol * size + min(work[FLOOR, i], deep * size + work[LEAST, i])
        if error > worst * allowed:
            worst = error / allowed
        total += error + abs(work[NEW, i])
    return worst if total < np.inf else np.inf


@in_place
def _combine(
    y: np.ndarray, keep: float, h: float, weights: np.ndarray, stages: int, work: np.ndarray, row: int
) -> None:
    target = work[row]
    for i in range(len(y)):
        target[i] = keep * y[i]
    for stage in range(stages):
        length, rates = h * weights[stage], work[stage]
        if length != 0:
            for i in range(len(y)):
                target[i] += length * rates[i]


@in_place
def quick_rates(system: System, t: float, y: np.ndarray, rates: np.ndarray) -> None:
    """As `evaluate_rates`, but it may leave nothing in memory."""
    if system.head.native_rates:
        call_native(system.head.native_rates, t, 0.0, y, rates, system.memory)
    if not (system.head.native_rates and all_finite(rates)):
        evaluate_rates(system, t, y, rates)


@in_place
def _explicit_step(system: System, t: float, h: float, y: np.ndarray, work: np.ndarray) -> float:
    """Returns h times an estimate of the fastest rate."""
    if system.head.native_step:
        call_native(system.head.native_step, t, h, y, work, system.memory)
    if not (system.head.native_step and all_finite(work[ERROR])):
        for stage in range(1, 7):
            row, size = BASE if stage == 5 else NEW, len(y) if stage == 6 else system.head.states
            _combine(y[:size], 1.0, h, tableaux.EXPLICIT[stage], stage, work, row)
            quick_rates(system, t + h * tableaux.EXPLICIT_TIMES[stage], work[row], work[stage])
        _combine(y, 0.0, h, tableaux.EXPLICIT_ERROR, 7, work, ERROR)
    rise, distance = 0.0, 1e-300
    for i in range(system.head.states):
        rise += (work[6, i] - work[5, i]) ** 2
        distance += (work[NEW, i] - work[BASE, i]) ** 2
    return h * np.sqrt(rise / distance)


@in_place
def _implicit_step(system: System, stepper: Stepper, t: float, h: float, deep: float) -> bool:
    y, work, matrix, pivots = stepper.y, stepper.work, stepper.matrix, stepper.pivots
    new, change, base = work[NEW], work[ERROR], work[BASE]
    evaluate_rates(system, t, y, change)
    evaluate_jacobian(system)
    scatter(system.jacobian, system.memory, -h * DIAGONAL, 1.0, matrix)
    if not factor(matrix, pivots):
        return False
    copy(y, new)
    for stage in range(5):
        _combine(y, 1.0, h, tableaux.IMPLICIT[stage], stage + 1, work, BASE)
        converged = False
        for _ in range(12):
            quick_rates(system, t + h * tableaux.IMPLICIT_TIMES[stage], new, change)
            for i in range(len(y)):
                change[i] = base[i] + h * DIAGONAL * change[i] - new[i]
            solve(matrix, pivots, change)
            for i in range(len(y)):
                new[i] += change[i]
            converged = _error_norm(stepper, deep) < 0.01
            if converged:
                break
        if not converged:
            return False
        for i in range(len(y)):
            work[stage + 1, i] = (new[i] - base[i]) / (h * DIAGONAL)
    copy(work[5], work[6])
    _combine(y, 0.0, h, tableaux.IMPLICIT_ERROR, 6, work, ERROR)
    solve(matrix, pivots, change)
    return True


@in_place
def take_step(system: System, stepper: Stepper, t: float, stop: float, beyond: float) -> tuple[int, float]:
    """Returns a status and the time reached, at most `stop`. The whole solve goes on for `beyond` after that.

    The result stays in the work array until `accept`.
    """
    pace = stepper.pace
    pace[IMPLICIT] = pace[HELD_BACK] == np.inf
    while pace[LEFT] > 0:
        pace[LEFT] -= 1
        arrives = pace[NEXT] >= stop - t
        h = stop - t if arrives else pace[NEXT]
        # When a flow switches on into an empty compartment, no step that t can resolve is short enough.
        shortest = h < 1e-14 * abs(t)
        deep, stiffness, solved = 1e300 if shortest else stepper.deep, 0.0, True
        if pace[IMPLICIT]:
            solved = _implicit_step(system, stepper, t, h, deep)
        else:
            stiffness = _explicit_step(system, t, h, stepper.y, stepper.work)
        error = _error_norm(stepper, deep) if solved else np.inf
        growth = min(6.0, max(0.2, 0.9 * (error + 1e-12) ** (-0.25 if pace[IMPLICIT] else -0.2)))
        if error <= (1e6 if shortest else 1.0):
            pace[NEXT] = max(h * max(growth, 1.0 * shortest), pace[NEXT] * arrives)
            pace[TAKEN] = h
            if stiffness > 1.5:
                # An implicit step costs about ten explicit ones, so it must save many.
                worthwhile = pace[HELD_BACK] > 15 and stop - t + beyond > 2000 * h
                pace[HELD_BACK] = np.inf if worthwhile else pace[HELD_BACK] + 1
            return codes.OK, stop if arrives else t + h
        pace[NEXT] = h * growth
        if t + pace[NEXT] == t:
            return codes.NOT_FINITE, t
    return codes.STEP_LIMIT, t


@in_place
def accept(stepper: Stepper) -> None:
    y, work = stepper.y, stepper.work
    for i in range(len(y)):
        y[i], work[0, i] = work[NEW, i], work[6, i]


@in_place
def polynomial(stepper: Stepper, i: int) -> tuple[float, float, float, float]:
    """The change in one variable over part of the last step: the coefficients of that fraction's powers."""
    weights, h = tableaux.CONTINUOUS[1 if stepper.pace[IMPLICIT] else 0], stepper.pace[TAKEN]
    first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
    for stage in range(7):
        change = h * stepper.work[stage, i]
        first += weights[stage, 0] * change
        second += weights[stage, 1] * change
        third += weights[stage, 2] * change
        fourth += weights[stage, 3] * change
    return first, second, third, fourth
