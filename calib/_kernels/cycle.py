"""The periodic steady state: the states that come back after one period, and their gradient.

Both repeat a pass over the period, with Anderson's extrapolation (Walker and Ni 2011). That only takes weighted
means of the passes, so it keeps every conserved total.
"""

import numpy as np

from calib._kernels import codes
from calib._kernels.adjoint import Backward, sweep
from calib._kernels.integrate import time_course
from calib._kernels.jit import kernel
from calib._kernels.linear import add_multiple, column_norm, dot
from calib._kernels.schedule import Schedule
from calib._kernels.system import System, copy

_MEMORY, _MOST_PASSES = 16, 60
_NEGLIGIBLE = 1e-12  # Of the largest compartment.


@kernel
def _extrapolated(images: np.ndarray, changes: np.ndarray, count: int, weights: np.ndarray) -> np.ndarray:
    """The mean of the passes' results whose weighted change is least. Pass k is in row k modulo the memory."""
    n, newest = len(weights), (count - 1) % _MEMORY
    basis, moves = np.empty((_MEMORY, n)), np.empty((_MEMORY, images.shape[1]))
    best, left, kept = images[newest].copy(), np.empty(n), 0
    for i in range(n):
        left[i] = weights[i] * changes[newest, i]
    for back in range(1, min(count, _MEMORY)):
        row, column, move = (count - 1 - back) % _MEMORY, basis[kept], moves[kept]
        for i in range(n):
            column[i] = weights[i] * (changes[row, i] - changes[newest, i])
        copy(images[row], move)
        add_multiple(-1.0, images[newest], move)
        whole = dot(column, column)
        for k in range(kept):
            overlap = dot(basis[k], column) / dot(basis[k], basis[k])
            add_multiple(-overlap, basis[k], column)
            add_multiple(-overlap, moves[k], move)
        if dot(column, column) > 1e-6 * whole:
            overlap = dot(column, left) / dot(column, column)
            add_multiple(-overlap, column, left)
            add_multiple(-overlap, move, best)
            kept += 1
    return best


@kernel
def _accelerated(
    system: System, schedule: Schedule, x: np.ndarray, times: np.ndarray, tape: np.ndarray
) -> tuple[int, np.ndarray]:
    """Moves x to a state that repeats, stable or not. The tape keeps the last period."""
    n, used, tiny = len(x), tape[0], _NEGLIGIBLE * system.scale
    images, changes, weights = np.empty((_MEMORY, n)), np.empty((_MEMORY, n)), np.empty(n)
    for count in range(1, _MOST_PASSES):
        image, change = images[(count - 1) % _MEMORY], changes[(count - 1) % _MEMORY]
        tape[0] = used
        status, tape = time_course(system, schedule, x, times, 0.0, image, tape)
        if status != codes.OK:
            return status, tape
        for i in range(n):
            change[i], weights[i] = image[i] - x[i], 1 / (max(image[i], x[i]) + tiny)
        best, part, settled = _extrapolated(images, changes, count, weights), 1.0, count > 1
        for i in range(n):
            # Extrapolation would take a small, growing infection back to the state with none.
            lowest = 0.5 * x[i] if change[i] > 0.01 * x[i] else 1e-3 * image[i]
            if best[i] < lowest and image[i] > 0:
                part = min(part, (image[i] - lowest) / (image[i] - best[i]))
            moving = max(abs(change[i]), abs(best[i] - x[i])) > 10 * system.rtol * x[i]
            settled = settled and not (moving and (x[i] > tiny or change[i] > 1e-3 * x[i]))
        for i in range(n):
            x[i] = max(image[i] + part * (best[i] - image[i]), 0.0)
        if settled:
            return codes.OK, tape
    return codes.NO_CYCLE, tape


@kernel
def _is_stable(
    system: System, schedule: Schedule, x: np.ndarray, times: np.ndarray, tape: np.ndarray
) -> bool:
    """Whether no small disturbance grows over the periods, by Arnoldi's method on proportional changes."""
    n, size, used, nudge = len(x), min(len(x), 30), tape[0], np.sqrt(system.rtol) / 3
    basis, matrix = np.zeros((size + 1, n)), np.zeros((size, size))
    base, moved, image = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        basis[0, i] = np.sin(1.0 + i * i) * (x[i] > 0)
    status, tape = time_course(system, schedule, x, times, 0.0, base, tape)
    shrunk = 1.0
    for k in range(size):
        length = np.sqrt(dot(basis[k], basis[k]))
        shrunk *= length if k else 1.0
        if status != codes.OK or length < 1e-3 or shrunk < 1e-8:
            break
        if k:
            matrix[k, k - 1] = length
        for i in range(n):
            basis[k, i] /= length
            moved[i] = x[i] * (1 + nudge * basis[k, i])
        tape[0] = used
        status, tape = time_course(system, schedule, moved, times, 0.0, image, tape)
        for i in range(n):
            basis[k + 1, i] = (image[i] - base[i]) / (nudge * x[i]) if x[i] > 0 else 0.0
        for j in range(k + 1):
            matrix[j, k] = dot(basis[j], basis[k + 1])
            add_multiple(-matrix[j, k], basis[j], basis[k + 1])
    # A conserved total neither grows nor shrinks, so growth of 1% a period is let through.
    for _ in range(10):
        matrix = np.dot(matrix, matrix)
    return status == codes.OK and column_norm(matrix) < 1.01**1024


@kernel
def find_cycle(
    system: System, schedule: Schedule, x: np.ndarray, times: np.ndarray, tape: np.ndarray
) -> tuple[int, np.ndarray]:
    """Moves x to the stable cycle. Where extrapolation fails or cannot be trusted, it follows more periods first."""
    head, used, y, image = system.head, tape[0], x.copy(), x.copy()
    if head.loose and not head.integrate_first:
        copy(system.memory[head.guess : head.guess + len(x)], x)
        status, tape = _accelerated(system, schedule, x, times, tape)
        for i in range(len(x)):  # The stability test is left out, so a state near zero is not trusted.
            status = status if x[i] >= 1e-3 * system.memory[head.guess + i] else codes.NO_CYCLE
        if status == codes.OK:
            return status, tape
    periods = 4 if head.integrate_first else 1
    for _ in range(5):
        for _ in range(periods):
            tape[0] = used
            status, tape = time_course(system, schedule, y, times, 0.0, image, tape)
            if status != codes.OK:
                return status, tape
            copy(image, y)
        copy(y, x)
        tape[0], periods = used, 4 * periods
        status, tape = _accelerated(system, schedule, x, times, tape)
        distance = 0.0
        for i in range(len(x)):
            distance = max(distance, abs(x[i] - y[i]) / (x[i] + 1e-7 * system.scale))
        if status != codes.OK or (head.integrate_first and distance > 0.01 and periods < 4096):
            continue
        kept = system.memory[head.tape : head.tape + 2].copy()
        stable = _is_stable(system, schedule, x, times, np.ones(1))
        copy(kept, system.memory[head.tape :])
        if stable:
            return status, tape
    return codes.NO_CYCLE, tape


@kernel
def sweep_cycles(system: System, back: Backward, tape: np.ndarray, adjoint: np.ndarray) -> int:
    """As `sweep`, through all the periods that led to the cycle."""
    forward, n = back.forward, system.head.states
    images, changes, weights = np.empty((_MEMORY, len(adjoint))), np.empty((_MEMORY, n)), np.empty(n)
    for k in range(0, len(back.seeds), 3):
        adjoint[back.seeds[k + 1]] = system.memory[back.seeds[k + 2]]
    for i in range(n):
        weights[i] = system.memory[forward.head.out + i] + 1e-6 * forward.scale
    largest = 0.0
    for count in range(1, _MOST_PASSES):
        image, change = images[(count - 1) % _MEMORY], changes[(count - 1) % _MEMORY]
        copy(adjoint, image)
        status = sweep(system, back, back.seeds[:0], tape, image)
        if status != codes.OK:
            return status
        for i in range(n):
            change[i] = image[i] - adjoint[i]
        best, moved = _extrapolated(images, changes, count, weights), 0.0
        for i in range(n):
            largest = max(largest, weights[i] * abs(adjoint[i]))
            moved = max(moved, weights[i] * max(abs(change[i]), abs(best[i] - adjoint[i])))
        copy(best, adjoint)
        if moved <= max(system.rtol, 30 * forward.rtol) * largest:
            return codes.OK
    return codes.NO_CYCLE
