"""How kernels are compiled and cached."""

import gc
import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

from calib._kernels.linking import PartCompiler, WholeCompiler
from calib._kernels.stored import loaded_or_compiled, numba_settings
from calib._progress import counted_step

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_PART = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler}

KERNEL_OPTIONS = _PART | {"_nrt": True}


def always_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """NUMBA_DISABLE_JIT is for debugging a user's own code. The kernels cannot run as Python."""

    def decorate(function: Callable[..., Any]) -> Any:
        with numba_settings(DISABLE_JIT=0):
            return numba.njit(**options)(function)

    return decorate


kernel = always_njit(**KERNEL_OPTIONS)
# For kernels that neither make nor return an array, and so need not count references to arrays.
in_place = always_njit(**_PART, _nrt=False)
inlined = always_njit(**_PART, _nrt=False, forceinline=True)
# For sums that may be taken in any order, and so in vector instructions.
summing = always_njit(**_PART | {"fastmath": {"contract", "reassoc"}}, _nrt=False)


def entry_point(signature: Any, compiler: Any = numba.njit) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, or load. Numba notices edits to one file only, so the entry is keyed on them all."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    jit = partial(compiler, signature, pipeline_class=WholeCompiler, **_OPTIONS)

    def compile_cached(function: Callable[..., Any]) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # Compiling makes millions of objects, which are slow to sweep.
        try:
            # Each kernel is counted as it is compiled, and optimising them all takes half as long again.
            with (
                counted_step(
                    "Loading the solvers, which compile on first use", 3 * sources.count(b"\n@") // 2
                ),
                numba_settings(DISABLE_JIT=0),
            ):
                return loaded_or_compiled(function, hashlib.sha256(sources).hexdigest(), jit)
        finally:
            if collecting:
                gc.enable()

    return compile_cached
