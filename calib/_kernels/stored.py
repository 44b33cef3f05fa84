"""Keeps numba's machine code in calib's cache, under a checksum.

Numba runs whatever its files hold, needs to write where it reads, and otherwise falls back on `__pycache__`. So it is
only ever shown a temporary folder, with checked copies in it.
"""

import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from calib._cache import entry_name, read_entry, warn_unless_lasting, write_entry

_settings_lock = threading.RLock()


def loaded_or_compiled(function: Callable[..., Any], key: object, jit: Callable[..., Any]) -> Any:
    """`jit(cache=...)` gives a decorator that compiles at once. `key` stands for all else that the code rests on."""
    place = [function.__code__.co_filename, function.__module__, function.__qualname__]
    name = entry_name([sys.version, numba.__version__, llvmlite.__version__, place, key])
    # The temporary disk may be full, and numba refuses to cache a function that is in no file.
    with suppress(OSError, RuntimeError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        before = {file: content.tobytes() for file, content in (read_entry("kernels", name) or {}).items()}
        for file, content in before.items():
            Path(folder, file).parent.mkdir(exist_ok=True)
            Path(folder, file).write_bytes(content)
        with numba_settings(CACHE_DIR=folder, CACHE_LOCATOR_CLASSES=""):
            compiled = jit(cache=True)(function)
        # An entry holds code for each kind of processor that has used it.
        if (after := _contents(folder)) != before:
            write_entry("kernels", name, {file: np.frombuffer(after[file], np.uint8) for file in after})
            warn_unless_lasting("kernels", "the compiled code")
        return compiled
    return jit(cache=False)(function)


@contextmanager
def numba_settings(**settings: object) -> Iterator[None]:
    with _settings_lock:
        previous = {name: getattr(numba.config, name) for name in settings}
        vars(numba.config).update(settings)
        try:
            yield
        finally:
            vars(numba.config).update(previous)


def _contents(folder: str) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).glob("*/*.nb?")}
