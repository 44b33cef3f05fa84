"""When a time course must stop: at each switch, knot and event."""

from typing import NamedTuple

import numpy as np

from calib._kernels.interpreter import run
from calib._kernels.jit import in_place, kernel
from calib._kernels.steps import EVENTS, JUMP, STOPS, WATCHED
from calib._kernels.system import System, copy, field, gather


class Schedule(NamedTuple):
    stops: np.ndarray  # The times that are known beforehand, those of events too.
    events: np.ndarray
    watched: np.ndarray
    jump: np.ndarray
    seen: np.ndarray  # Room for the watched values.


@kernel
def schedule_of(step: np.ndarray, fields: np.ndarray, memory: np.ndarray) -> Schedule:
    stops = gather(memory, fields[step[STOPS + 1] : step[EVENTS + 2]])
    for i in range(len(stops)):  # They come almost sorted, and numba's own sort takes seconds to compile.
        time, k = stops[i] if stops[i] < np.inf else np.inf, i
        while k and stops[k - 1] > time:
            stops[k], k = stops[k - 1], k - 1
        stops[k] = time
    events, watched = gather(memory, field(step, fields, EVENTS)), field(step, fields, WATCHED)
    return Schedule(stops, events, watched, field(step, fields, JUMP), np.empty(len(watched)))


@in_place
def resolution(first: float, last: float) -> float:
    """Times closer than this are one time. It is well above the rounding error in a switch's time."""
    return 1e-12 * (last - first) + 1e-13 * max(abs(first), abs(last))


@in_place
def look(system: System, body: np.ndarray, t: float, seen: np.ndarray) -> None:
    """Notes the results of a body whose one variable is the time."""
    system.memory[body[0]] = t
    run(system.code, body[1], body[2], system.memory)
    for k in range(3, len(body)):
        seen[k] = system.memory[body[k]]


@in_place
def first_changed(system: System, body: np.ndarray, t: float, seen: np.ndarray) -> int:
    """Which of its results is no longer as seen, or -1."""
    system.memory[body[0]] = t
    run(system.code, body[1], body[2], system.memory)
    for k in range(3, len(body)):
        if abs(seen[k] - system.memory[body[k]]) > 0:
            return k - 3
    return -1


@in_place
def next_change(system: System, schedule: Schedule, low: float, last: float, margin: float) -> float:
    """When a watched value first changes after `low`, by bisection.

    The tracer chooses the values so that, once any has changed, they are never all as they were before the next
    known stop.
    """
    if not len(schedule.watched):
        return np.inf
    look(system, schedule.watched, low, schedule.seen)
    high = last
    if not low < high or first_changed(system, schedule.watched, high, schedule.seen) < 0:
        return np.inf
    while high - low > max(1e-5 * margin, 4e-16 * abs(high)):
        middle = (low + high) / 2
        if first_changed(system, schedule.watched, middle, schedule.seen) < 0:
            low = middle
        else:
            high = middle
    return high


@in_place
def load_events(
    system: System, schedule: Schedule, first: int, y: np.ndarray, since: float, until: float
) -> bool:
    """Writes the states from slot `first`, then whether each event is due. Returns whether any is."""
    n, any_due = system.head.states, False
    for k in range(len(schedule.events)):
        due = since < schedule.events[k] <= until
        system.memory[first + n + k] = due
        any_due |= due
    copy(y[:n], system.memory[first:])
    return any_due


@in_place
def apply_events(system: System, schedule: Schedule, y: np.ndarray, since: float, until: float) -> None:
    jump = schedule.jump
    if len(jump) and load_events(system, schedule, jump[0], y, since, until):
        run(system.code, jump[1], jump[2], system.memory)
        for i in range(system.head.states):
            y[i] = system.memory[jump[3 + i]]
