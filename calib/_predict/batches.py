"""Evaluating a program at many points, as a part of a long job."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from calib._progress import count
from calib._trace import Program
from calib._turns import out_of_turn

type Evaluate = Callable[[Program, np.ndarray], tuple[np.ndarray, np.ndarray]]

_ROWS_FOR_MACHINE_CODE = 200  # With fewer, compiling takes longer than it saves.


def evaluated(program: Program, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs and statuses, found on all cores."""
    inputs = np.atleast_2d(inputs)
    if len(inputs) >= _ROWS_FOR_MACHINE_CODE:  # Decided for the whole, and compiled within this job's turn.
        program = program.with_machine_code()
    # Callbacks run the model's own Python.
    with nullcontext(lambda: None) if program.callbacks else out_of_turn() as check_still_wanted:

        def batch(program: Program, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            check_still_wanted()
            found = program.on_all_cores(rows)
            count(len(rows))
            return found

        return in_batches(program, inputs, batch)


def in_batches(program: Program, inputs: np.ndarray, evaluate: Evaluate) -> tuple[np.ndarray, np.ndarray]:
    """Each is short enough to show progress, and to be interrupted."""
    inputs, size = np.atleast_2d(inputs), program.affordable(4 if program.callbacks else 64, 2000)
    if len(inputs) <= size:
        return evaluate(program, inputs)
    parts = [evaluate(program, rows) for rows in np.array_split(inputs, -(-len(inputs) // size))]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
