"""The gradient of a time course, by integrating the adjoint equations back along its tape.

The backward pass has its own error control, as a trajectory can be flat where its derivatives are not.
"""

from typing import NamedTuple

import numpy as np

from calib._kernels import codes
from calib._kernels.integrate import integrate
from calib._kernels.interpreter import run
from calib._kernels.jit import in_place, kernel
from calib._kernels.lanes import bits, from_bits
from calib._kernels.schedule import Schedule, first_changed, load_events, look, schedule_of
from calib._kernels.stepping import (
    FIRST_ROW,
    ROW,
    Stepper,
    accept,
    follow,
    new_stepper,
    quick_rates,
    take_step,
    tighten,
)
from calib._kernels.steps import (
    COEFFICIENTS,
    DELAYS,
    EVENT_TIMES,
    FORWARD,
    JUMP,
    SEEDS,
    STAGE_TIMES,
    SWITCHES,
    TIMES,
)
from calib._kernels.system import System, copy, field, gather, hold_time, system_of
from calib._kernels.tableaux import FLOOR, WORK_ROWS
from calib._kernels.tape import (
    EARLIER,
    EARLIEST,
    END,
    HEADER_SIZE,
    LAST_STRETCH,
    LATEST,
    LENGTH,
    OUTPUT,
    PREVIOUS,
    SINCE,
    UNTIL,
    WINDOW_END,
    restore_state,
    step_size,
)
from calib._kernels.troughs import ROUGH

# The most forward steps under one backward step, whose stages could else miss something brief in the trajectory.
_SPANNED = 4


class Backward(NamedTuple):
    forward: System
    schedule: Schedule
    times: np.ndarray
    coefficients: np.ndarray
    seeds: np.ndarray
    event_times: np.ndarray
    switches: np.ndarray
    delays: np.ndarray
    jump: np.ndarray


@kernel
def backward_of(code: np.ndarray, step: np.ndarray, fields: np.ndarray, memory: np.ndarray) -> Backward:
    forward = field(step, fields, FORWARD)
    return Backward(
        system_of(code, forward, fields, memory),
        schedule_of(forward, fields, memory),
        gather(memory, field(forward, fields, TIMES)),
        gather(memory, field(step, fields, COEFFICIENTS)),
        field(step, fields, SEEDS),
        field(step, fields, EVENT_TIMES),
        field(step, fields, SWITCHES),
        field(step, fields, DELAYS),
        field(step, fields, JUMP),
    )


@kernel
def _rate_of_gain(
    forward: System, t: float, y: np.ndarray, adjoint: np.ndarray, weights: np.ndarray
) -> float:
    """How much the result gains from each further unit of time at these rates."""
    n, rates, total = forward.head.states, np.empty(len(forward.rates)), 0.0
    hold_time(forward, t, t)
    quick_rates(forward, t, y, rates)
    for i in range(len(rates)):
        total += rates[i] * (adjoint[i] if i < n else weights[i - n])
    return total


@kernel
def _cross(back: Backward, stretch: np.ndarray, adjoint: np.ndarray, weights: np.ndarray) -> None:
    """Back over the start of a stretch: its events, and the effect of moving it in time."""
    forward, memory, n, jump = back.forward, back.forward.memory, back.forward.head.states, back.jump
    before, after = stretch[HEADER_SIZE : HEADER_SIZE + n], stretch[HEADER_SIZE + n :]
    moved_by, switch, earlier = -1, -1, stretch[EARLIER]
    for k in range(len(back.event_times)):
        if stretch[SINCE] < back.schedule.events[k] <= stretch[UNTIL]:
            moved_by = max(moved_by, back.event_times[k])
    if moved_by < 0 and len(back.switches):
        seen = np.empty(len(back.switches))
        look(forward, back.switches, stretch[EARLIEST], seen)
        switch = first_changed(forward, back.switches, earlier, seen)
    moves = max(moved_by, switch) >= 0
    gain = -_rate_of_gain(forward, stretch[EARLIEST], after, adjoint, weights) if moves else 0.0
    if len(jump) and load_events(forward, back.schedule, jump[0], before, stretch[SINCE], stretch[UNTIL]):
        copy(adjoint[:n], memory[jump[0] + n + len(back.event_times) :])
        run(forward.code, jump[1], jump[2], memory)
        for i in range(len(adjoint)):
            adjoint[i] = memory[jump[3 + i]] + (0.0 if i < n else adjoint[i])
    gain += _rate_of_gain(forward, earlier, before, adjoint, weights) if moves else 0.0
    if moved_by >= 0:
        adjoint[n + moved_by] += gain
    for k in range(0, len(back.delays), 3):
        if back.delays[k] == switch and gain != 0:
            adjoint[n + back.delays[k + 1]] += gain * memory[back.delays[k + 2]]


@in_place
def _back_over_steps(
    system: System, stepper: Stepper, tape: np.ndarray, negligible: np.ndarray, least: float, began: float
) -> int:
    """Those of one stretch. Time runs back from the end of the present forward step, to resolve a short one."""
    n, adjoint, work, pace, t = system.head.states, stepper.y, stepper.work, stepper.pace, 0.0
    row, first, size, begun = np.int64(pace[ROW]), np.int64(pace[FIRST_ROW]), step_size(n), False
    while row >= first:
        pace[ROW], system.memory[system.head.followed - 1] = row, tape[row + END]
        if not begun:
            follow(system, stepper, tape, t, np.int64(0))
            quick_rates(system, t, adjoint, work[0])
        farthest, stop, largest, begun = max(first, row - (_SPANNED - 1) * size), 0.0, bits(least), True
        for earlier in range(row, farthest - 1, -size):
            stop += tape[earlier + LENGTH]
        for i in range(n):  # Each state's adjoint is judged against the largest.
            largest = max(largest, bits(abs(adjoint[i])))
        for i in range(len(adjoint)):
            work[FLOOR, i] = stepper.rtol * from_bits(largest) * negligible[i]
        # An implicit method gains only where the forward steps are long.
        status, t = take_step(system, stepper, tape, t, stop, min(tape[row + END] - began, 200 * stop))
        if status != codes.OK:
            return status
        accept(stepper)
        if t == stop:
            row, t = farthest - size, 0.0
        while row >= farthest and t >= tape[row + LENGTH]:
            row, t = row - size, t - tape[row + LENGTH]
    return codes.OK


@in_place
def _least_adjoint(forward: System, stretch: np.ndarray, adjoint: np.ndarray, weights: np.ndarray) -> float:
    """An adjoint that has died away to this no longer matters. That of a tiny compartment can be huge."""
    largest = 0.0
    for i in range(forward.head.states):
        largest = max(largest, abs(adjoint[i]) * min(1.0, abs(stretch[HEADER_SIZE + i]) / forward.scale))
    for weight in weights:
        largest = max(largest, abs(weight) * (stretch[LATEST] - stretch[EARLIEST]) / max(forward.scale, 1.0))
    return 1e-8 * largest


@in_place
def _add_seeds(
    system: System, seeds: np.ndarray, output: int, adjoint: np.ndarray, weights: np.ndarray
) -> int:
    """Those of this output and any later one. Returns how many numbers of `seeds` are left."""
    left, n = len(seeds), system.head.states
    for i in range(len(weights)):
        weights[i] = 0.0
    while left and seeds[left - 3] >= output:
        left -= 3
        i, seed = seeds[left + 1], system.memory[seeds[left + 2]]
        if i < n:
            adjoint[i] += seed
        elif seeds[left] == output:
            weights[i - n] = seed
    return left


@kernel
def _solved_again(back: Backward, checkpoint: np.ndarray) -> tuple[int, np.ndarray]:
    """A tape of the window that starts at this checkpoint."""
    forward = back.forward
    stepper, path = (
        new_stepper(forward, 0.0, 0.0, forward.rtol, 0.0),
        np.empty(len(back.times) * len(forward.rates)),
    )
    restore_state(stepper.work, stepper.pace, checkpoint)
    return integrate(forward, back.schedule, stepper, back.times, np.bool_(True), path, np.ones(1))


@kernel
def sweep(system: System, back: Backward, seeds: np.ndarray, kept: np.ndarray, adjoint: np.ndarray) -> int:
    """Carries `adjoint`, by the states and then by the coefficients, from the end of the tape to its start."""
    forward, memory, n = back.forward, system.memory, system.head.states
    most_steps = 4.0 * codes.MAX_TIME_STEPS + 100 * len(seeds)
    stepper = new_stepper(system, np.inf, most_steps, min(system.rtol, 0.03), ROUGH)
    copy(adjoint, stepper.y)
    # A derivative by a coefficient is negligible if doubling it would hardly move anyone.
    negligible, least = np.ones(len(adjoint)), 1e-280
    for k in range(len(back.coefficients)):
        size = abs(back.coefficients[k])
        negligible[n + k] = 1e-3 * forward.scale / (size if 0 < size < np.inf else 1.0)
    weights = memory[system.head.followed + STAGE_TIMES * n :][: len(forward.rates) - n]
    first, window = np.int64(memory[forward.head.tape]), np.int64(memory[forward.head.tape + 1])
    size = WORK_ROWS * len(forward.rates) + len(stepper.pace)
    tape, checkpoint, output, left = kept, window - size, np.int64(-1), len(seeds)
    while checkpoint >= first:
        at, end = np.int64(tape[window + LAST_STRETCH]), np.int64(tape[window + WINDOW_END])
        while at >= 0:
            stretch = tape[at:]
            if output != stretch[OUTPUT]:
                output = np.int64(stretch[OUTPUT])
                left = _add_seeds(system, seeds[:left], output, stepper.y, weights)
            hold_time(system, stretch[EARLIEST], stretch[LATEST])
            if forward.head.timing_is_free:
                tighten(stepper, stretch[LATEST] - stretch[EARLIEST], back.times[-1] - back.times[0])
            least = max(least, _least_adjoint(forward, stretch, stepper.y, weights))
            stepper.pace[ROW], stepper.pace[FIRST_ROW] = end - step_size(n), at + HEADER_SIZE + 2 * n
            status = _back_over_steps(system, stepper, tape, negligible, least, back.times[0])
            if status != codes.OK:
                return status
            _cross(back, stretch, stepper.y, weights)
            at, end = np.int64(stretch[PREVIOUS]), at
        checkpoint, window = checkpoint - size, np.int64(1)
        if checkpoint >= first:
            status, tape = _solved_again(back, kept[checkpoint:])
            if status != codes.OK:
                return status
    _add_seeds(system, seeds[:left], np.int64(-1), stepper.y, weights)
    copy(stepper.y, adjoint)
    return codes.OK
