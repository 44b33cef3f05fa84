"""Evaluating a program at many points, as a part of a long job."""

import numpy as np

from calib._progress import count
from calib._trace import Program
from calib._turns import out_of_turn


def evaluated(program: Program, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On all cores, in batches that are short enough to show progress and to be interrupted."""
    inputs, size = np.atleast_2d(inputs), program.affordable(4 if program.callbacks else 64, 8000)
    parts = []
    for first in range(0, max(len(inputs), 1), size):
        rows = inputs[first : first + size]
        if program.callbacks:  # They run the model's own Python.
            parts.append(program(rows))
        else:
            with out_of_turn():
                parts.append(program.on_all_cores(rows))
        count(len(rows))
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
