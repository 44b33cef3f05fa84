"""The gradient of a time course, by integrating the adjoint equations back along its tape.

The backward pass has its own error control, as a trajectory can be flat where its derivatives are not.
"""

from typing import NamedTuple

import numpy as np

from calib._kernels import codes
from calib._kernels.integrate import EARLIEST, HEADER_SIZE, LATEST, OUTPUT, PREVIOUS, ROUGH, SINCE, UNTIL
from calib._kernels.interpreter import run
from calib._kernels.jit import in_place, kernel
from calib._kernels.schedule import Schedule, first_changed, load_events, look, schedule_of
from calib._kernels.stepping import Stepper, accept, new_stepper, quick_rates, take_step
from calib._kernels.steps import (
    COEFFICIENTS,
    DELAYS,
    EVENT_TIMES,
    FORWARD,
    JUMP,
    POLYNOMIAL_TERMS,
    SEEDS,
    SWITCHES,
)
from calib._kernels.system import System, copy, field, gather, hold_time, system_of
from calib._kernels.tableaux import FLOOR

# Of the forward tolerance. Any tighter, and most forward steps would need two backward ones.
LOOSER = 30


class Backward(NamedTuple):
    forward: System
    schedule: Schedule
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
        gather(memory, field(step, fields, COEFFICIENTS)),
        field(step, fields, SEEDS),
        field(step, fields, EVENT_TIMES),
        field(step, fields, SWITCHES),
        field(step, fields, DELAYS),
        field(step, fields, JUMP),
    )


@kernel
def _integrand_seeds(system: System, count: int) -> np.ndarray:
    first = system.head.variables + 5 + (1 + POLYNOMIAL_TERMS) * system.head.states
    return system.memory[first : first + count]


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
def _cross(
    back: Backward, stretch: np.ndarray, earlier: float, adjoint: np.ndarray, weights: np.ndarray
) -> None:
    """Back over the start of a stretch: its events, and the effect of moving it in time."""
    forward, memory, n, jump = back.forward, back.forward.memory, back.forward.head.states, back.jump
    before, after = stretch[HEADER_SIZE : HEADER_SIZE + n], stretch[HEADER_SIZE + n :]
    moved_by, switch = -1, -1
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
def _back_over_step(
    system: System, stepper: Stepper, length: float, negligible: np.ndarray, least: float, beyond: float
) -> int:
    """Time runs from 0 at the forward step's end. Each state's adjoint is judged against the largest."""
    n, adjoint, work, t = system.head.states, stepper.y, stepper.work, 0.0
    while t < length:
        largest = least
        for i in range(n):
            largest = max(largest, abs(adjoint[i]))
        for i in range(len(adjoint)):
            work[FLOOR, i] = stepper.rtol * largest * (1.0 if i < n else negligible[i - n])
        status, t = take_step(system, stepper, t, length, beyond)
        if status != codes.OK:
            return status
        accept(stepper)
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


@kernel
def sweep(system: System, back: Backward, seeds: np.ndarray, tape: np.ndarray, adjoint: np.ndarray) -> int:
    """Carries `adjoint`, by the states and then by the coefficients, from the end of the tape to its start."""
    forward, memory, n = back.forward, system.memory, system.head.states
    at, end = np.int64(memory[forward.head.tape]), np.int64(memory[forward.head.tape + 1])
    width, began = 2 + POLYNOMIAL_TERMS * n, at
    while began >= 0 and tape[began + PREVIOUS] >= 0:
        began = np.int64(tape[began + PREVIOUS])
    most_steps = 4.0 * codes.MAX_TIME_STEPS + 100 * len(seeds)
    stepper = new_stepper(system, np.inf, most_steps, LOOSER * forward.rtol, ROUGH)
    copy(adjoint, stepper.y)
    # A derivative by a coefficient is negligible if doubling it would hardly move anyone.
    negligible, least = back.coefficients.copy(), 1e-280
    for k in range(len(negligible)):
        negligible[k] = (
            1e-3 * forward.scale / (abs(negligible[k]) if 0 < abs(negligible[k]) < np.inf else 1.0)
        )
    weights, entry, output = _integrand_seeds(system, len(forward.rates) - n), len(seeds) - 3, np.int64(-2)
    while True:
        stretch = tape[max(at, 0) :]
        if output != (np.int64(stretch[OUTPUT]) if at >= 0 else -1):
            output = np.int64(stretch[OUTPUT] if at >= 0 else -1.0)
            for i in range(len(weights)):
                weights[i] = 0.0
            while entry >= 0 and seeds[entry] >= output:
                i, seed = seeds[entry + 1], memory[seeds[entry + 2]]
                if i < n:
                    stepper.y[i] += seed
                elif seeds[entry] == output:
                    weights[i - n] = seed
                entry -= 3
        if at < 0:
            copy(stepper.y, adjoint)
            return codes.OK
        hold_time(system, stretch[EARLIEST], stretch[LATEST])
        least = max(least, _least_adjoint(forward, stretch, stepper.y, weights))
        for row in range(end - width, at + HEADER_SIZE + 2 * n - 1, -width):
            copy(tape[row : row + width], memory[system.head.variables + n + 3 :])
            if row == end - width:
                quick_rates(system, 0.0, stepper.y, stepper.work[0])
            # No step is longer than the forward one, so an implicit method gains only where that is long.
            beyond = min(tape[row] - tape[began + EARLIEST], 200 * tape[row + 1])
            status = _back_over_step(system, stepper, tape[row + 1], negligible, least, beyond)
            if status != codes.OK:
                return status
        end, at = at, np.int64(stretch[PREVIOUS])
        _cross(back, stretch, tape[at + LATEST] if at >= 0 else stretch[EARLIEST], stepper.y, weights)
