"""How kernels are compiled and cached."""

import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from calib._cache import cache_folder

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

kernel = numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True)
# For kernels that neither make nor return an array, and so need not count references to arrays.
in_place = numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
# For kernels that call the solvers. Each level of calls would otherwise optimise all the code below it again.
inlined = numba.njit(**_OPTIONS, inline="always")


def entry_point(signature: Any, compiler: Any = numba.njit) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, or load. Numba notices edits to one file only, so the folder is keyed on them all."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    folder = cache_folder("kernels") / hashlib.sha256(sources).hexdigest()[:16]

    def compile_cached(function: Callable[..., Any]) -> Any:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return compiler(signature, cache=True, **_OPTIONS)(function)
        except Exception:  # A damaged cache fails in many ways; a real fault fails again below.
            shutil.rmtree(folder, ignore_errors=True)
            return compiler(signature, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = previous

    return compile_cached
