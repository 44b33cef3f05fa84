"""One adaptive time step, by a method that becomes implicit when the problem turns out stiff.

The stiffness test is that of Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2.

A variable may err by `rtol` of its size, plus the lesser of its FLOOR and of `deep` times its size plus its LEAST.
So a LEAST near zero keeps the error in proportion however small the variable becomes.
"""

from typing import NamedTuple

import numpy as np

from calib._kernels import codes, tableaux
from calib._kernels.factors import Factors, factor, new_factors, solve
from calib._kernels.jit import in_place, kernel, summing
from calib._kernels.lanes import bits, from_bits
from calib._kernels.steps import STAGE_TIMES
from calib._kernels.system import System, all_finite, call_native, copy, evaluate_jacobian, evaluate_rates
from calib._kernels.tableaux import BASE, DIAGONAL, ERROR, FLOOR, LEAST, NEW
from calib._kernels.tape import read_states

# The pace: the next step's length, the last one's, whether that was implicit, the steps that stiffness held
# back (infinite once the method is to be implicit), the steps that are left, `deep`, and how many times the tolerance
# is tightened. For an adjoint, where on the tape the present forward step is, and the first of its stretch. The rest
# is for `integrate`.
NEXT, TAKEN, IMPLICIT, HELD_BACK, LEFT, DEEP, TIGHTER, ROW, FIRST_ROW, PLACE = range(10)


class Stepper(NamedTuple):
    y: np.ndarray  # The states, and then the integrals. It is a row of `work`.
    work: np.ndarray  # Row 0 holds the rates at y.
    pace: np.ndarray
    factors: Factors
    rtol: float


@kernel
def new_stepper(system: System, first_step: float, most_steps: float, rtol: float, deep: float) -> Stepper:
    size = len(system.rates)
    work, pace = np.zeros((tableaux.WORK_ROWS, size)), np.zeros(PLACE + 6)
    for i in range(size):
        work[LEAST, i] = np.inf
    pace[NEXT], pace[LEFT], pace[DEEP], pace[TIGHTER] = first_step, most_steps, deep, 1
    factors = new_factors(system.jacobian, system.plan, system.head.states)
    return Stepper(work[tableaux.STATE], work, pace, factors, rtol)


@in_place
def tighten(stepper: Stepper, length: float, span: float) -> None:
    """For a brief stretch. The effect of moving a pulse is a small difference of large terms."""
    stepper.pace[TIGHTER] = max(min(span / length / 30, 1000.0, stepper.rtol * 1e12), 1.0)


@in_place
def _error_norm(stepper: Stepper, deep: float) -> float:
    y, work, worst = stepper.y, stepper.work, np.int64(0)
    for i in range(len(y)):
        new = abs(work[NEW, i])
        size = new if new > abs(y[i]) else abs(y[i])
        least = deep * size + work[LEAST, i]
        allowed = stepper.rtol * size + (least if least < work[FLOOR, i] else work[FLOOR, i]) + 1e-305
        worst = max(worst, bits(abs(work[ERROR, i] / allowed + (new - new))))
    return from_bits(worst) * stepper.pace[TIGHTER] if from_bits(worst) < np.inf else np.inf


@in_place
def _combine(
    y: np.ndarray, keep: float, h: float, weights: np.ndarray, last: int, work: np.ndarray, target: np.ndarray
) -> None:
    """Of the stages up to `last`. The later ones have no weight, but may hold anything."""
    a, b, c = work[0], work[min(1, last)], work[min(2, last)]
    d, e, f = work[min(3, last)], work[min(4, last)], work[min(5, last)]
    wa, wb, wc, wd, we, wf = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    for i in range(len(y)):
        target[i] = keep * y[i] + h * (wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i] + we * e[i] + wf * f[i])


@in_place
def follow(system: System, stepper: Stepper, tape: np.ndarray, t: float, stage: int) -> None:
    """For an adjoint: reads the forward states at that time."""
    if system.head.followed:
        n, row, first = system.head.states, np.int64(stepper.pace[ROW]), np.int64(stepper.pace[FIRST_ROW])
        read_states(tape, row, first, t, system.memory[system.head.followed + stage * n :][:n])


@in_place
def quick_rates(system: System, t: float, y: np.ndarray, rates: np.ndarray) -> None:
    """As `evaluate_rates`, but it may leave nothing in memory."""
    if system.head.native_rates:
        call_native(system.head.native_rates, t, 0.0, y, rates, system.memory)
    if not (system.head.native_rates and all_finite(rates)):
        evaluate_rates(system, t, y, rates)


@in_place
def _explicit_step(system: System, stepper: Stepper, tape: np.ndarray, t: float, h: float) -> None:
    head, y, work = system.head, stepper.y, stepper.work
    if head.native_step:
        for stage in range(1, STAGE_TIMES if head.followed else 0):
            follow(system, stepper, tape, t + h * tableaux.EXPLICIT_TIMES[stage], stage)
        call_native(head.native_step, t, h, y, work, system.memory)
        if all_finite(work[ERROR]):
            return
    for stage in range(1, 7):
        point, size = work[BASE if stage == 5 else NEW], len(y) if stage == 6 else head.states
        _combine(y[:size], 1.0, h, tableaux.EXPLICIT[stage], stage - 1, work, point)
        if stage < STAGE_TIMES:
            follow(system, stepper, tape, t + h * tableaux.EXPLICIT_TIMES[stage], np.int64(0))
        quick_rates(system, t + h * tableaux.EXPLICIT_TIMES[stage], point, work[stage])
    weights = tableaux.EXPLICIT_ERROR
    _combine(work[6], h * weights[6], h, weights, np.int64(5), work, work[ERROR])


@summing
def _is_stiff(stepper: Stepper, n: int, h: float) -> bool:
    """Whether h times an estimate of the fastest rate is above 1.5. A fast compartment is often a tiny one."""
    work, rise, distance = stepper.work, 0.0, 1e-300
    for i in range(n):
        weight = 1 / (stepper.rtol * abs(work[NEW, i]) + work[FLOOR, i] + 1e-305)
        faster, further = weight * h * (work[6, i] - work[5, i]), weight * (work[NEW, i] - work[BASE, i])
        rise, distance = rise + faster * faster, distance + further * further
    return rise > 2.25 * distance


@in_place
def _implicit_step(
    system: System, stepper: Stepper, tape: np.ndarray, t: float, h: float, deep: float
) -> bool:
    y, work, factors = stepper.y, stepper.work, stepper.factors
    new, change, base = work[NEW], work[ERROR], work[BASE]
    follow(system, stepper, tape, t, np.int64(0))
    evaluate_rates(system, t, y, change)
    evaluate_jacobian(system)
    if not factor(factors, system.memory, -h * DIAGONAL, 1.0):
        return False
    copy(y, new)
    for stage in range(5):
        _combine(y, 1.0, h, tableaux.IMPLICIT[stage], stage, work, base)
        follow(system, stepper, tape, t + h * tableaux.IMPLICIT_TIMES[stage], np.int64(0))
        converged = False
        for _ in range(12):
            quick_rates(system, t + h * tableaux.IMPLICIT_TIMES[stage], new, change)
            for i in range(len(y)):
                change[i] = base[i] + h * DIAGONAL * change[i] - new[i]
            solve(factors, change)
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
    _combine(y, 0.0, h, tableaux.IMPLICIT_ERROR, np.int64(5), work, change)
    solve(factors, change)
    return True


@in_place
def _growth(error: float, power: float) -> float:
    """About 0.9 / error ** power, within limits. A number's bits are close to its logarithm, and far quicker."""
    one = bits(1.0)
    return min(6.0, max(0.2, 0.87 * from_bits(one + np.int64(power * (one - bits(error + 1e-12))))))


@in_place
def take_step(
    system: System, stepper: Stepper, tape: np.ndarray, t: float, stop: float, beyond: float
) -> tuple[int, float]:
    """Returns a status and the time reached, at most `stop`. The whole solve goes on for `beyond` after that.

    The result stays in the work array until `accept`.
    """
    pace = stepper.pace
    pace[IMPLICIT] = implicit = pace[HELD_BACK] == np.inf
    while pace[LEFT] > 0:
        pace[LEFT] -= 1
        arrives = pace[NEXT] >= stop - t
        h = stop - t if arrives else pace[NEXT]
        # When a flow switches on into an empty compartment, no step that t can resolve is short enough.
        shortest = h < 1e-14 * abs(t)
        deep, solved = 1e300 if shortest else pace[DEEP], True
        if implicit:
            solved = _implicit_step(system, stepper, tape, t, h, deep)
        else:
            _explicit_step(system, stepper, tape, t, h)
        error = _error_norm(stepper, deep) if solved else np.inf
        growth = _growth(error, 0.25 if implicit else 0.2)
        if error <= (1e6 if shortest else 1.0):
            pace[NEXT] = max(h * max(growth, 1.0 * shortest), pace[NEXT] * arrives)
            pace[TAKEN] = h
            is_due = not implicit and (pace[HELD_BACK] > 0 or np.int64(pace[LEFT]) % 4 == 0)
            if is_due and _is_stiff(stepper, system.head.states, h):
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
