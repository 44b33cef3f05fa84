"""Where things that can be rebuilt are kept."""

import atexit
import hashlib
import io
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from calib._versions import installation

_MOST_ENTRIES, _MOST_BYTES = 1000, 200_000_000  # Of one kind.


def cache_folder(kind: str) -> Path:
    """A writable folder under `CALIB_CACHE` or the user's cache; failing that, a temporary one."""
    folder = Path(os.environ.get("CALIB_CACHE") or user_cache_path("calib")) / kind
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return _temporary(kind)


@cache
def _temporary(kind: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"calib-{kind}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def write_whole(path: Path, content: bytes) -> bool:
    """Whole or not at all, and says which."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content)
            temporary.replace(path)
            return True
        finally:
            temporary.unlink(missing_ok=True)
    return False


def remembered(
    kind: str, key: object, build: Callable[[], Mapping[str, np.ndarray]]
) -> Mapping[str, np.ndarray]:
    """Arrays that depend on `key` and on the installation alone. A missing or damaged entry is built again."""
    name = hashlib.sha256(json.dumps([installation(), key], default=_described).encode()).hexdigest()
    path = cache_folder(kind) / name
    with suppress(OSError):
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum == _checksum(name, content):
            with suppress(OSError):
                os.utime(path)
            return dict(np.load(io.BytesIO(content), allow_pickle=False))
    arrays: Any = build()
    np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
    _remove_least_used(path.parent)
    write_whole(path, _checksum(name, file.getvalue()) + b"\n" + file.getvalue())
    return arrays


def _described(value: np.ndarray | np.generic) -> list[object]:
    return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()


def _remove_least_used(folder: Path) -> None:
    with suppress(OSError):  # Another process may be doing the same.
        entries = sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda e: -e[0].st_mtime)
        total = 0
        for count, (about, path) in enumerate(entries, 1):
            total += about.st_size
            if count > _MOST_ENTRIES or total > _MOST_BYTES:
                path.unlink()
