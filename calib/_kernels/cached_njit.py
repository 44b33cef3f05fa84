"""Compiles a simulator's own loop, and keeps it in calib's cache."""

import enum
import inspect
import numbers
from collections.abc import Callable
from functools import partial, wraps
from types import CodeType, EllipsisType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from calib._cache import entry_name
from calib._kernels.linking import SealedCompiler
from calib._kernels.stored import loaded_or_compiled

_LIBRARIES = {"builtins", "cmath", "math", "numpy", "random"}  # Numba has its own code for these.


class _Opaque(Exception):
    """The function's code cannot be kept: it uses recursion, or something whose changes cannot be seen."""


def cached_njit(function: Callable[..., Any] | None = None, **options: Any) -> Callable[..., Any]:
    """Compile a simulator's function with numba, and keep the machine code in calib's cache.

    Use it in place of ``numba.njit(cache=True)``, on the function that Python calls. The functions that this one calls
    take plain ``numba.njit``. The code is compiled again if its copy is damaged, or after a change to any function or
    global value that it uses, in whichever file. One that uses recursion, a jitclass or an extension of numba is
    compiled in every process.

    Parameters
    ----------
    function : callable, optional
        The function to compile. Without it, the result is a decorator.
    **options
        Those of ``numba.njit``, such as ``nogil=True``.

    Returns
    -------
    callable
        A function for Python to call. Other compiled functions cannot call it.

    Examples
    --------
    >>> @calib.cached_njit(nogil=True)
    ... def still_infected(cases, recovery, days):
    ...     for _ in range(days):
    ...         cases *= 1 - recovery
    ...     return cases
    >>> still_infected(80.0, 0.5, 3)
    10.0
    """
    options.pop("cache", None)
    if function is None:
        return partial(cached_njit, **options)
    parameters, by_types = inspect.signature(function), dict[tuple[Any, ...], Any]()

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        if numba.config.DISABLE_JIT:
            return function(*arguments, **named)
        (given := parameters.bind(*arguments, **named)).apply_defaults()
        # Each set of types has its own code, as numba would round a float to suit code made for an integer.
        if (types := tuple(map(numba.typeof, given.arguments.values()))) not in by_types:
            by_types[types] = _compiled(function, types, options)
        # Numba's own choice goes by a named tuple's name, and so fails once a model's file has been loaded again.
        return by_types[types].get_overload(types)(*given.arguments.values())

    return call


def _compiled(function: Callable[..., Any], types: tuple[Any, ...], options: dict[str, Any]) -> Any:
    jit = partial(numba.njit, [types], **options)
    try:
        key = [_of_function(function, []), _frozen(options, (), []), [*map(_layout, types)]]
    except _Opaque:
        return jit()(function)
    # Its callees are sealed inside it, and its own name must differ from that of any other version.
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = f"{function.__name__}_{entry_name(key)[:16]}"
    return loaded_or_compiled(named, key, partial(jit, pipeline_class=SealedCompiler))


def _layout(kind: Any) -> object:
    """A type's name leaves out the order of a named tuple's fields."""
    members = kind if isinstance(kind, numba.types.BaseTuple) else ()
    return [str(kind), [*getattr(kind, "fields", ())], *map(_layout, members)]


def _frozen(value: Any, names: tuple[str, ...], seen: list[object]) -> object:
    """What numba builds into the code of a function that uses this value, and these attributes of it."""
    own = partial(_frozen, names=names, seen=seen)
    if is_jitted(value):
        return [
            _of_function(value.py_func, seen),
            own([value.targetoptions, value.locals, str(value.nopython_signatures)]),
        ]
    if isinstance(value, np.ndarray | np.generic):
        return value
    if isinstance(value, dict):
        return own(list(value.items()))
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return [getattr(value, "_fields", None), *map(own, value)]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, value.co_varnames, own(value.co_consts)]
    if isinstance(value, enum.EnumType):
        return own([(name, value[name].value) for name in value.__members__])
    if isinstance(value, type) and issubclass(value, tuple):
        return own(
            [value.__qualname__, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)]
        )
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    if isinstance(value, ModuleType) and str(home).partition(".")[0] == "numba":
        return home
    if value is numba.prange or (hasattr(value, "__name__") and str(home).partition(".")[0] in _LIBRARIES):
        return [home, value.__name__]
    if isinstance(value, numbers.Number | str | bytes | np.dtype | numba.types.Type | EllipsisType | None):
        return repr(value)
    if not isinstance(value, ModuleType):
        raise _Opaque
    if (value, names) in seen:
        return home
    seen.append((value, names))
    return own({name: vars(value)[name] for name in names if name in vars(value)})


def _of_function(function: Any, seen: list[object]) -> object:
    if function in seen:
        if (function, "done") not in seen:  # Numba crashes on loading a call to a recursive function.
            raise _Opaque
        return seen.index(function)
    seen.append(function)
    names = _names(function.__code__)
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    found = _frozen([function.__code__, function.__defaults__, used, cells], names, seen)
    seen.append((function, "done"))
    return found


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for own in code.co_consts if isinstance(own, CodeType) for name in _names(own))
    return (*code.co_names, *inner)
