"""The trajectory that a time course leaves for its backward pass. The tape's first number is how much is in use.

A long trajectory is cut into windows, so that memory is bounded. The tape keeps the solver's state at the start of
each window, and only the last window itself. The backward pass solves the others again.

A window starts with where its last stretch is, and where it ends. Each stretch between two stops has a header, the
states before and after its events, and then its steps. A step is its end, its length, and each state's polynomial.
"""

import numpy as np

from calib._kernels import tableaux
from calib._kernels.jit import in_place, kernel
from calib._kernels.system import copy

LAST_STRETCH, WINDOW_END, WINDOW_HEADER_SIZE = range(3)
# A stretch's header: where the one before is, which time it leads to, the last time of the one before, and the
# limits of its own time and of its events'.
PREVIOUS, OUTPUT, EARLIER, EARLIEST, LATEST, SINCE, UNTIL, HEADER_SIZE = range(8)
END, LENGTH = range(2)


@in_place
def step_size(n: int) -> int:
    return 2 + 5 * n


@kernel
def with_room(tape: np.ndarray, size: int) -> np.ndarray:
    """For so many more numbers."""
    used = np.int64(tape[0])
    if used + size <= len(tape):
        return tape
    longer = np.empty(2 * used + size)
    copy(tape[:used], longer)
    return longer


@in_place
def record_step(tape: np.ndarray, work: np.ndarray, n: int, end: float, h: float, implicit: bool) -> None:
    """The polynomials are in the fraction of the step that has passed, one power after another."""
    at = np.int64(tape[0])
    tape[0], tape[at + END], tape[at + LENGTH] = at + step_size(n), end, h
    copy(work[tableaux.STATE][:n], tape[at + 2 :])
    for power in range(4):
        weights, terms = tableaux.CONTINUOUS[1 if implicit else 0], tape[at + 2 + (power + 1) * n :]
        a, b, c, d = weights[0, power], weights[1, power], weights[2, power], weights[3, power]
        e, f, g = weights[4, power], weights[5, power], weights[6, power]
        for i in range(n):
            early = a * work[0, i] + b * work[1, i] + c * work[2, i] + d * work[3, i]
            terms[i] = h * (early + e * work[4, i] + f * work[5, i] + g * work[6, i])


@in_place
def read_states(tape: np.ndarray, row: int, first_row: int, back: float, states: np.ndarray) -> None:
    """At a time so far back from the end of the step at `row`."""
    n = len(states)
    while back > tape[row + LENGTH] and row > first_row:
        back, row = back - tape[row + LENGTH], row - step_size(n)
    part, terms = 1 - back / tape[row + LENGTH], tape[row + 2 :]
    for i in range(n):
        value = terms[np.uint64(4 * n + i)]
        for power in range(3, -1, -1):
            value = terms[np.uint64(power * n + i)] + part * value
        states[i] = value


@in_place
def save_state(work: np.ndarray, pace: np.ndarray, checkpoint: np.ndarray) -> None:
    copy(pace, checkpoint)
    for row in range(len(work)):
        copy(work[row], checkpoint[len(pace) + row * work.shape[1] :])


@in_place
def restore_state(work: np.ndarray, pace: np.ndarray, checkpoint: np.ndarray) -> None:
    copy(checkpoint[: len(pace)], pace)
    for row in range(len(work)):
        copy(checkpoint[len(pace) + row * work.shape[1] :][: work.shape[1]], work[row])
