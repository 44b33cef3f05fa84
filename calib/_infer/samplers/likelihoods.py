"""A sampler's likelihoods, kept in a checkpoint under a hash of their points.

A sampler with the same seed asks for the same points, so it soon stands where the earlier one stopped.
"""

import hashlib
from collections.abc import Callable
from time import monotonic

import numpy as np

from calib._checkpoint import SECONDS_UNSAVED, Checkpoint
from calib._predict.batches import evaluated, in_batches
from calib._trace import Program


class Likelihoods:
    """It takes the place of `evaluated`. `name` tells the density from others, and `note` is told each count."""

    def __init__(self, checkpoint: Checkpoint, name: str, note: Callable[[int], None]) -> None:
        self._checkpoint, self._name, self._note = checkpoint, f"{name} likelihoods", note
        pieces = [piece for key, piece in list(checkpoint.done.items()) if str(key).startswith(self._name)]
        self._known = {digest: found for piece in pieces for digest, found in piece.items()}
        self._unsaved: dict[str, list[np.ndarray]] = {}
        self._saved_at = monotonic()

    def __call__(self, program: Program, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return in_batches(program, points, self._batch)

    def _batch(self, program: Program, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        digest = hashlib.sha256(points.tobytes()).hexdigest()[:24]
        if (found := self._known.get(digest)) is None:
            values, statuses = evaluated(program, points)
            found = self._unsaved[digest] = [values, statuses.astype(np.int8)]
            if monotonic() - self._saved_at >= SECONDS_UNSAVED:
                self._checkpoint.add(f"{self._name} {digest}", self._unsaved)
                self._unsaved, self._saved_at = {}, monotonic()
        self._note(len(points))
        return found[0], found[1].astype(np.int64)
