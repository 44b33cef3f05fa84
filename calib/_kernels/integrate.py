"""A time course, solved from one switch, event or observation to the next.

For the backward pass it leaves its trajectory on a tape. Each stretch between two stops has a header, the states
before and after its events, and then its steps. A step is its end, its length and each state's polynomial.
"""

import numpy as np

from calib._kernels import codes
from calib._kernels.jit import in_place, inlined, kernel
from calib._kernels.schedule import Schedule, apply_events, next_change, resolution
from calib._kernels.stepping import (
    IMPLICIT,
    LEFT,
    TAKEN,
    Stepper,
    accept,
    new_stepper,
    polynomial,
    quick_rates,
    take_step,
)
from calib._kernels.steps import POLYNOMIAL_TERMS
from calib._kernels.system import System, all_finite, copy, hold_time
from calib._kernels.tableaux import ERROR, FLOOR, LEAST, NEW

# The header: where the stretch before is, which time it leads to, and the limits of its time and of its events'.
PREVIOUS, OUTPUT, EARLIEST, LATEST, SINCE, UNTIL, HEADER_SIZE = range(7)
# The relative error allowed in a compartment below the absolute tolerance. It keeps the sign and rough size.
ROUGH = 1e-2
_SMALLEST = 1e-280
_LONGEST_TAPE = 2**27
_PEAK, _DEBT = range(2)


@kernel
def _with_room(tape: np.ndarray, size: int) -> np.ndarray:
    """Its first number is how much of it is in use."""
    used = np.int64(tape[0])
    longer = np.empty(2 * (used + size) + 2048)
    copy(tape[:used], longer)
    return longer


@in_place
def _record_step(stepper: Stepper, n: int, end: float, tape: np.ndarray) -> None:
    at = np.int64(tape[0])
    tape[0], tape[at], tape[at + 1] = at + 2 + POLYNOMIAL_TERMS * n, end, stepper.pace[TAKEN]
    for i in range(n):
        row = at + 2 + POLYNOMIAL_TERMS * i
        tape[row] = stepper.y[i]
        tape[row + 1], tape[row + 2], tape[row + 3], tape[row + 4] = polynomial(stepper, i)


@in_place
def _lowest_acceptable(system: System, peak: float) -> float:
    return -(10 * system.rtol * peak + 1e4 * system.atol)


@in_place
def _check_jump(system: System, stepper: Stepper, before: np.ndarray, history: np.ndarray) -> int:
    """At the start of a stretch. A compartment that has just been filled is followed into any trough."""
    y = stepper.y
    for i in range(system.head.states):
        if y[i] < _lowest_acceptable(system, history[_PEAK, i]):
            return codes.NEGATIVE
        if y[i] != before[i]:
            emptied = y[i] <= 1e-15 * before[i]
            y[i], stepper.work[LEAST, i] = (0.0, np.inf) if emptied else (y[i], _SMALLEST)
            history[_PEAK, i], history[_DEBT, i] = max(history[_PEAK, i], y[i]), 0.0
    return codes.OK if all_finite(y) else codes.NOT_FINITE


@in_place
def _check_step(system: System, stepper: Stepper, history: np.ndarray, strict: bool) -> int:
    """The sign of each compartment, and its debt: the error that it took on while it was tiny, grown with it."""
    y, work = stepper.y, stepper.work
    for i in range(system.head.states):
        lowest = new = work[NEW, i]
        if work[0, i] < 0 < work[6, i] and not stepper.pace[IMPLICIT]:
            first, second, third, fourth = polynomial(stepper, i)
            for eighths in range(1, 8):
                part = eighths / 8
                lowest = min(lowest, y[i] + part * (first + part * (second + part * (third + part * fourth))))
        size = max(abs(y[i]), abs(new))
        if work[LEAST, i] < np.inf:
            excess = (abs(work[ERROR, i]) - stepper.rtol * size) * (stepper.rtol * size < system.atol)
            if history[_DEBT, i] > 0 or excess > 0:
                # No step lets a compartment multiply itself twentyfold, so such a rise came from elsewhere.
                growth = abs(new) / abs(y[i]) if abs(new) < 20 * abs(y[i]) else 1.0
                history[_DEBT, i] = history[_DEBT, i] * growth + max(excess, 0.0)
                if (strict or new < 0) and history[_DEBT, i] > 100 * (system.atol + stepper.rtol * size):
                    return codes.TROUGH
        elif new * stepper.rtol > system.atol:
            work[LEAST, i] = _SMALLEST
        if lowest < _lowest_acceptable(system, history[_PEAK, i]):
            return codes.NEGATIVE
        history[_PEAK, i] = max(history[_PEAK, i], new)
    return codes.OK


@kernel
def integrate(
    system: System,
    schedule: Schedule,
    stepper: Stepper,
    start: np.ndarray,
    times: np.ndarray,
    strict: bool,
    path: np.ndarray,
    tape: np.ndarray,
) -> tuple[int, np.ndarray]:
    """From `start` at times[0]. At each later time it writes the states to `path`, and the integrals since the last.

    With `strict`, it stops if a compartment grows back from a trough with too large an error.
    """
    n, y, work, memory = system.head.states, stepper.y, stepper.work, system.memory
    t, end, margin = times[0], times[-1], resolution(times[0], times[-1])
    history, before = np.zeros((2, n)), np.zeros(n)
    copy(start[:n], y)
    status = _check_jump(system, stepper, before, history)
    stop_number, change, since, previous = 0, -np.inf, t - margin, np.int64(-1)
    for k in range(1, len(times)):
        for i in range(len(y)):
            work[FLOOR, i] = system.atol * (1.0 if i < n else times[k] - times[k - 1])
            y[i] *= i < n
        while t < times[k] and status == codes.OK:
            while stop_number < len(schedule.stops) and schedule.stops[stop_number] <= t + margin:
                stop_number += 1
            if change <= t + margin:
                change = next_change(system, schedule, t + 2 * margin, end, margin)
            stop = min(change, schedule.stops[stop_number]) if stop_number < len(schedule.stops) else change
            stop = times[k] if stop >= times[k] - margin else stop
            inset = min(2 * margin, (stop - t) / 2)
            hold_time(system, t + inset, stop - inset)
            copy(y[:n], before)
            apply_events(system, schedule, y, since, t + margin)
            status = _check_jump(system, stepper, before, history)
            if system.head.tape:
                if tape[0] + HEADER_SIZE + 2 * n > len(tape):
                    tape = _with_room(tape, HEADER_SIZE + 2 * n)
                at = np.int64(tape[0])
                tape[at + PREVIOUS], tape[at + OUTPUT], previous = previous, k - 1, at
                tape[at + EARLIEST], tape[at + LATEST] = t + inset, stop - inset
                tape[at + SINCE], tape[at + UNTIL] = since, t + margin
                copy(before, tape[at + HEADER_SIZE :])
                copy(y[:n], tape[at + HEADER_SIZE + n :])
                tape[0] = at + HEADER_SIZE + 2 * n
            since = t + margin
            quick_rates(system, t, y, work[0])
            if status == codes.OK and not all_finite(work[0]):
                status = codes.NOT_FINITE
            while t < stop and status == codes.OK:
                status, t = take_step(system, stepper, t, stop, end - stop)
                if status == codes.OK:
                    status = _check_step(system, stepper, history, strict)
                if status == codes.OK and system.head.tape:
                    if tape[0] + 2 + POLYNOMIAL_TERMS * n > len(tape):
                        tape = _with_room(tape, 2 + POLYNOMIAL_TERMS * n)
                    _record_step(stepper, n, t, tape)
                    stepper.pace[LEFT] *= tape[0] < _LONGEST_TAPE
                if status == codes.OK:
                    accept(stepper)
        if status != codes.OK:
            return status, tape
        for i in range(len(y)):
            path[(k - 1) * len(y) + i] = max(y[i], 0.0) if i < n else y[i]
    if system.head.tape:
        memory[system.head.tape], memory[system.head.tape + 1] = previous, tape[0]
    return codes.OK, tape


@inlined
def time_course(
    system: System,
    schedule: Schedule,
    start: np.ndarray,
    times: np.ndarray,
    deep: float,
    path: np.ndarray,
    tape: np.ndarray,
) -> tuple[int, np.ndarray]:
    """If a trough was too deep for the absolute tolerance, it solves again with the relative one alone."""
    used, most_steps = tape[0], float(codes.MAX_TIME_STEPS + len(times) + len(schedule.stops))
    while True:
        stepper = new_stepper(system, 1e-4 * (times[-1] - times[0]), most_steps, system.rtol, deep)
        status, tape = integrate(system, schedule, stepper, start, times, np.bool_(True), path, tape)
        if status != codes.TROUGH or deep == 0:
            return status, tape
        tape[0], deep = used, 0.0
