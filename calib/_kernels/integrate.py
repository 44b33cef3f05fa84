"""A time course, solved from one switch, event or observation to the next."""

import numpy as np

from calib._kernels import codes
from calib._kernels.jit import in_place, kernel
from calib._kernels.schedule import Schedule, apply_events, next_change, resolution
from calib._kernels.stepping import (
    IMPLICIT,
    PLACE,
    TAKEN,
    Stepper,
    accept,
    new_stepper,
    quick_rates,
    take_step,
    tighten,
)
from calib._kernels.system import System, all_finite, copy, hold_time
from calib._kernels.tableaux import FLOOR
from calib._kernels.tape import (
    EARLIER,
    EARLIEST,
    HEADER_SIZE,
    LAST_STRETCH,
    LATEST,
    OUTPUT,
    PREVIOUS,
    SINCE,
    UNTIL,
    WINDOW_END,
    WINDOW_HEADER_SIZE,
    record_step,
    save_state,
    step_size,
    with_room,
)
from calib._kernels.troughs import check_jump, check_step

# Where the solve has got to, in the stepper's pace: the time, the numbers of the next output and the next stop, the
# time of that stop or of a watched change, the time until which events have happened, and the last time that the
# rates saw.
_TIME, _OUTPUT, _STOP, _CHANGE, _SINCE, _EARLIER = range(PLACE, PLACE + 6)
_USUAL_STEPS = 400


@kernel
def begin(system: System, stepper: Stepper, start: np.ndarray, times: np.ndarray) -> int:
    pace, margin = stepper.pace, resolution(times[0], times[-1])
    pace[_TIME], pace[_OUTPUT], pace[_CHANGE] = times[0], 1, -np.inf
    pace[_SINCE], pace[_EARLIER] = times[0] - margin, np.nan
    copy(start[: system.head.states], stepper.y)
    return check_jump(system, stepper, np.zeros(system.head.states))


@in_place
def _next_stop(system: System, schedule: Schedule, pace: np.ndarray, end: float, margin: float) -> float:
    t, number = pace[_TIME], np.int64(pace[_STOP])
    while number < len(schedule.stops) and schedule.stops[number] <= t + margin:
        number += 1
    pace[_STOP], known = number, schedule.stops[number] if number < len(schedule.stops) else np.inf
    if pace[_CHANGE] <= t + margin:
        # A watched value may turn at a known stop and then change back, so the search goes no further.
        change = next_change(system, schedule, t + 2 * margin, min(known - margin, end), margin)
        pace[_CHANGE] = min(change, known)
    return pace[_CHANGE]


@in_place
def _steps(
    system: System, stepper: Stepper, stop: float, end: float, strict: bool, tape: np.ndarray, full: int
) -> int:
    """Towards `stop`, until the tape is filled to `full`."""
    pace, t, status = stepper.pace, stepper.pace[_TIME], codes.OK
    while t < stop and tape[0] <= full:
        status, t = take_step(system, stepper, tape, t, stop, end - stop)
        if status == codes.OK:
            status = check_step(system, stepper, strict)
        if status != codes.OK:
            break
        if system.head.tape:
            record_step(tape, stepper.work, system.head.states, t, pace[TAKEN], pace[IMPLICIT] > 0)
        accept(stepper)
    pace[_TIME] = t
    return status


@kernel
def integrate(
    system: System,
    schedule: Schedule,
    stepper: Stepper,
    times: np.ndarray,
    strict: bool,
    path: np.ndarray,
    tape: np.ndarray,
) -> tuple[int, np.ndarray]:
    """On to the last time, or through one window of the tape if one is kept.

    At each time it writes the states to `path`, and the integrals since the last. With `strict`, it stops if a
    compartment grows back from a trough with too large an error.
    """
    head, y, work, pace = system.head, stepper.y, stepper.work, stepper.pace
    n, end, margin = head.states, times[-1], resolution(times[0], times[-1])
    before, window, at, room = np.zeros(n), np.int64(tape[0]), np.int64(-1), HEADER_SIZE + 2 * step_size(n)
    if head.tape:
        tape = with_room(tape, min(_USUAL_STEPS * step_size(n), head.window) + room)
        tape[0] += WINDOW_HEADER_SIZE
    while pace[_OUTPUT] < len(times) and tape[0] <= window + head.window:
        t, k = pace[_TIME], np.int64(pace[_OUTPUT])
        if not t < times[k]:
            for i in range(len(y)):
                path[(k - 1) * len(y) + i] = max(y[i], 0.0) if i < n else y[i]
                y[i] *= i < n
            pace[_OUTPUT] += 1
            continue
        stop = _next_stop(system, schedule, pace, end, margin)
        stop = times[k] if stop >= times[k] - margin else stop
        inset = min(2 * margin, (stop - t) / 2)
        hold_time(system, t + inset, stop - inset)
        if head.timing_is_free:
            tighten(stepper, stop - t, end - times[0])
        copy(y[:n], before)
        apply_events(system, schedule, y, pace[_SINCE], t + margin)
        status = check_jump(system, stepper, before)
        if status != codes.OK:
            return status, tape
        if head.tape:
            tape = with_room(tape, room)
            previous, at = at, np.int64(tape[0])
            tape[at + PREVIOUS], tape[at + OUTPUT] = previous, k - 1
            tape[at + EARLIER] = pace[_EARLIER] if pace[_EARLIER] < np.inf else t + inset
            tape[at + EARLIEST], tape[at + LATEST] = t + inset, stop - inset
            tape[at + SINCE], tape[at + UNTIL] = pace[_SINCE], t + margin
            copy(before, tape[at + HEADER_SIZE :])
            copy(y[:n], tape[at + HEADER_SIZE + n :])
            tape[0] = at + HEADER_SIZE + 2 * n
        for i in range(len(y)):
            work[FLOOR, i] = system.atol * (1.0 if i < n else times[k] - times[k - 1])
        quick_rates(system, t, y, work[0])
        if not all_finite(work[0]):
            return codes.NOT_FINITE, tape
        limit = max(window + head.window, np.int64(tape[0]))  # Room for a step, however short the window.
        while pace[_TIME] < stop and tape[0] <= limit:
            if head.tape and tape[0] + room > len(tape):
                tape = with_room(tape, room)
            full = min(limit, len(tape) - room) if head.tape else window
            status = _steps(system, stepper, stop, end, strict, tape, full)
            if status != codes.OK:
                return status, tape
        pace[_SINCE], pace[_EARLIER] = t + margin, min(max(pace[_TIME], t + inset), stop - inset)
    if head.tape:
        tape[window + LAST_STRETCH], tape[window + WINDOW_END] = at, tape[0]
    return codes.OK, tape


@kernel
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
        status, window, size = (
            begin(system, stepper, start, times),
            used,
            stepper.work.size + len(stepper.pace),
        )
        while status == codes.OK and stepper.pace[_OUTPUT] < len(times):
            if system.head.tape:
                tape[0] = window
                tape = with_room(tape, size)
                save_state(stepper.work, stepper.pace, tape[np.int64(window) :])
                tape[0] = window = window + size
            status, tape = integrate(system, schedule, stepper, times, np.bool_(True), path, tape)
        if system.head.tape:
            system.memory[system.head.tape], system.memory[system.head.tape + 1] = used, window
        if status != codes.TROUGH or deep == 0:
            return status, tape
        deep = 0.0
