"""How kernels are compiled and cached."""

import gc
import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from calib._cache import cache_folder
from calib._kernels.linking import PartCompiler, WholeCompiler
from calib._progress import counted_step

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PART = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler}

KERNEL_OPTIONS = _PART | {"_nrt": True}
kernel = numba.njit(**KERNEL_OPTIONS)
# For kernels that neither make nor return an array, and so need not count references to arrays.
in_place = numba.njit(**_PART, _nrt=False)
inlined = numba.njit(**_PART, _nrt=False, forceinline=True)
# For sums that may be taken in any order, and so in vector instructions.
summing = numba.njit(**_PART | {"fastmath": {"contract", "reassoc"}}, _nrt=False)


def entry_point(signature: Any, compiler: Any = numba.njit) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, or load. Numba notices edits to one file only, so the folder is keyed on them all."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    folder = cache_folder("kernels") / hashlib.sha256(sources).hexdigest()[:16]

    def compile_cached(function: Callable[..., Any]) -> Any:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        collecting = gc.isenabled()
        gc.disable()  # Compiling makes millions of objects, which are slow to sweep.
        try:
            # Each kernel is counted as it is compiled, and optimising them all takes half as long again.
            with counted_step(
                "Loading the solvers, which compile on first use", 3 * sources.count(b"\n@") // 2
            ):
                return compiler(signature, cache=True, pipeline_class=WholeCompiler, **_OPTIONS)(function)
        except Exception:  # A damaged cache fails in many ways; a real fault fails again below.
            shutil.rmtree(folder, ignore_errors=True)
            return compiler(signature, pipeline_class=WholeCompiler, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = previous
            if collecting:
                gc.enable()

    return compile_cached
