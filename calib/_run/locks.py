"""Keeps two jobs out of one folder or checkpoint, on disks with locks and without."""

import threading
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

_BEAT_SECONDS, _SILENT_SECONDS = 0.25, 5.0


def hold(lock: Path, stack: ExitStack) -> bool:
    """Until the stack closes or the process dies. False if another job has it."""
    from filelock import FileLock, Timeout

    try:
        # Its own fallback leaves a marker that no other machine can clear after a kill.
        (held := FileLock(lock, blocking=False, fallback_to_soft=False)).acquire()
    except Timeout:
        return False
    except (OSError, NotImplementedError):
        _removed(lock)
        return _lease(lock.with_suffix(".lease"), stack)
    stack.callback(_release, held, lock)
    return True


def _release(held: Any, lock: Path) -> None:
    gone = _removed(lock)  # Once released, it may be another job's.
    with suppress(OSError):
        held.release()
    if not gone:  # Windows removes no file that is open, and so none that another job holds.
        _removed(lock)


def _lease(marker: Path, stack: ExitStack) -> bool:
    """The holder keeps changing the marker. Watching it needs no clock that the machines share."""
    try:
        while not _created(marker):
            if _changes(marker):
                return False
            marker.unlink(missing_ok=True)
    except OSError:  # A disk that is full must not stop the job.
        return True
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(_BEAT_SECONDS):
            with suppress(OSError), marker.open("r+b") as file:
                file.write(uuid.uuid4().bytes)

    (thread := threading.Thread(target=beat, daemon=True)).start()
    stack.callback(_removed, marker)
    stack.callback(thread.join)
    stack.callback(ended.set)
    return True


def _created(marker: Path) -> bool:
    with suppress(FileExistsError):
        marker.touch(exist_ok=False)
        return True
    return False


def _changes(marker: Path) -> bool:
    """If it goes, a job had it until just now."""
    with suppress(FileNotFoundError):
        first, deadline = marker.read_bytes(), time.monotonic() + _SILENT_SECONDS
        while marker.read_bytes() == first:
            if time.monotonic() > deadline:
                return False
            time.sleep(_BEAT_SECONDS / 2)
    return True


def _removed(path: Path) -> bool:
    with suppress(OSError):
        path.unlink(missing_ok=True)
        return True
    return False
