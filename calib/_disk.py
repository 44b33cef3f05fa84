"""Scratch files and folders. Every command imports this as it starts, so it must stay light."""

import atexit
import os
import shutil
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path


def scratch_name(folder: Path) -> Path:
    """Hidden, and no other job's."""
    return folder / f".{uuid.uuid4().hex}.part"


@cache
def temporary_folder(kind: str) -> Path:
    """It lasts as long as the process."""
    folder = tempfile.mkdtemp(prefix=f"calib-{kind}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def is_writable(folder: Path) -> bool:
    """By trying it, as permissions alone mislead on Windows and on network disks."""
    with suppress(OSError):
        if os.access(folder, os.W_OK | os.X_OK):
            (probe := scratch_name(folder)).mkdir()
            with suppress(OSError):
                probe.rmdir()
            return True
    return False
