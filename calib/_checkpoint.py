"""The finished pieces of a long job, kept as they come, so that the job can go on where it stopped."""

import base64
import hashlib
import json
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = 1
SECONDS_UNSAVED = 2.0  # The most work that a sampler risks.


class Checkpoint:
    """A line of JSON for each piece, under a checksum. One that is cut short or damaged is done again.

    `done` holds what was there at the start. With no path, nothing is kept.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.done: dict[int | str, Any] = {}
        self.path, self._lock = path, threading.Lock()
        if path:
            with suppress(OSError), path.open("rb") as file:
                for line in file:
                    checksum, _, text = line.rstrip(b"\n").partition(b" ")
                    if checksum == _checksum(text):
                        version, key, piece = json.loads(text, object_hook=_decoded)
                        if version == FORMAT:
                            self.done[key] = piece

    def add(self, key: int | str, piece: object) -> None:
        """Arrays and bytes come back exactly; a tuple comes back as a list."""
        if self.path:
            text = json.dumps([FORMAT, key, piece], default=_encoded).encode()
            # A full disk must not end the job.
            with self._lock, suppress(OSError), self.path.open("ab", buffering=0) as file:
                file.write(b"\n" + _checksum(text) + b" " + text)

    def beside(self, name: str) -> Path | None:
        """For a piece that keeps a file of its own. It goes when the checkpoint does."""
        return self.path and self.path.with_suffix(f".{name}.piece")

    def discard(self) -> None:
        if self.path:
            for path in (*self.path.parent.glob(f"{self.path.stem}.*.piece"), self.path):
                with suppress(OSError):
                    path.unlink()


def _checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest()[:12].encode()


def _encoded(value: bytes | np.ndarray) -> dict[str, Any]:
    if isinstance(value, bytes):
        return {"@bytes": base64.b64encode(value).decode()}
    return {"@array": [value.tobytes(), value.dtype.str, value.shape]}


def _decoded(table: dict[str, Any]) -> Any:
    if "@bytes" in table:
        return base64.b64decode(table["@bytes"])
    if "@array" in table:
        cells, kind, shape = table["@array"]
        return np.frombuffer(cells, kind).reshape(shape).copy()
    return table
