"""The finished pieces of a long job, kept so that the same command can go on where it stopped."""

import hashlib
import json
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from calib._cache import cache_folder
from calib._predict.simulator import simulator_identity
from calib._run.record import plain, versions
from calib._run.repeat import resolved_study
from calib._study.study import Study

FORMAT = 1


class Checkpoint:
    """One line of JSON for each piece. A model made in Python cannot be recognised again, so it keeps none."""

    def __init__(self, job: str, studies: list[Study], settings: Any) -> None:
        self.done: dict[int, Any] = {}
        self._path: Path | None = None
        self._lock = threading.Lock()
        if all(study._model_file for study in studies):
            described = [(simulator_identity(study), resolved_study(study)) for study in studies]
            key = json.dumps(plain([FORMAT, job, described, settings, versions()]))
            self._path = (
                cache_folder("checkpoints") / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.jsonl"
            )
            with suppress(OSError):
                for line in self._path.read_bytes().splitlines():
                    with suppress(ValueError, TypeError):  # A line cut short by a kill is done again.
                        digest, text = line.split(b" ", 1)
                        if digest == _digest(text):
                            index, result = json.loads(text)
                            self.done[index] = result

    def add(self, index: int, result: Any) -> None:
        text = json.dumps([index, plain(result)]).encode()
        with self._lock:
            self.done[index] = json.loads(text)[1]
            if self._path:
                with suppress(OSError), self._path.open("ab") as file:  # A full disk must not end the job.
                    file.write(b"\n" + _digest(text) + b" " + text)

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)


def _digest(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest()[:12].encode()
