"""Where things that can be rebuilt are kept."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from calib._disk import is_writable, scratch_name, temporary_folder
from calib._progress import announce
from calib._versions import installation

_MOST_ENTRIES, _MOST_BYTES = 1000, 200_000_000  # Of one kind.


def cache_folder(kind: str) -> Path:
    """A writable folder under `CALIB_CACHE` or the user's cache; failing that, a temporary one."""
    with suppress(OSError):
        (folder := _lasting(kind)).mkdir(parents=True, exist_ok=True)
        if is_writable(folder):
            return folder
    return temporary_folder(kind)


def readable_folders(kind: str) -> list[Path]:
    """Where to look for an entry, the newest first. A read-only cache, as in a container, is still used."""
    return list(dict.fromkeys([cache_folder(kind), _lasting(kind)]))


def warn_unless_lasting(kind: str, what: str) -> None:
    """After slow work, which the user would otherwise repeat without knowing why."""
    if cache_folder(kind) != _lasting(kind):
        _warn_once(_lasting(kind), what)


@cache
def _warn_once(folder: Path, what: str) -> None:
    announce(
        f"{folder} cannot be written to, so {what} will be made again by the next command. "
        "Set the environment variable CALIB_CACHE to a folder that can be."
    )


def _lasting(kind: str) -> Path:
    return Path(os.path.expanduser(os.environ.get("CALIB_CACHE") or user_cache_path("calib")), kind)  # noqa: PTH111


def write_whole(path: Path, content: bytes) -> bool:
    """Whole or not at all, and says which."""
    temporary = scratch_name(path.parent)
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
    name = entry_name([installation(), key])
    if (arrays := read_entry(kind, name)) is None:
        write_entry(kind, name, arrays := build())
    return arrays


def entry_name(key: object) -> str:
    return hashlib.sha256(json.dumps(key, default=_described).encode()).hexdigest()


def read_entry(kind: str, name: str) -> Mapping[str, np.ndarray] | None:
    """None if it is missing or damaged."""
    for folder in readable_folders(kind):
        with suppress(OSError):
            checksum, _, content = (folder / name).read_bytes().partition(b"\n")
            if checksum == _checksum(name, content):
                with suppress(OSError):
                    os.utime(folder / name)
                return dict(np.load(io.BytesIO(content), allow_pickle=False))
    return None


def write_entry(kind: str, name: str, arrays: Mapping[str, Any]) -> None:
    np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
    _remove_least_used(folder := cache_folder(kind))
    write_whole(folder / name, _checksum(name, file.getvalue()) + b"\n" + file.getvalue())


def _described(value: np.ndarray | np.generic) -> list[object]:
    return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()


def _remove_least_used(folder: Path) -> None:
    with suppress(OSError):  # Another process may be doing the same.
        files = (path for path in folder.iterdir() if path.is_file())
        entries, total = sorted(((path.stat(), path) for path in files), key=lambda e: -e[0].st_mtime), 0
        for count, (about, path) in enumerate(entries, 1):
            total += about.st_size
            if count > _MOST_ENTRIES or total > _MOST_BYTES:
                path.unlink()
