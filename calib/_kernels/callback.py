"""A program as the C functions that nutpie calls, so that chains run without the GIL."""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from calib._kernels import codes
from calib._kernels.jit import entry_point
from calib._kernels.machine import evaluate

_DOUBLES = types.CPointer(types.double)


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def _evaluate_at(context: Any, address: Any, arguments: Any) -> Any:
    """Calls `evaluate` where it already is. A plain call would compile all the solvers a second time."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kinds = evaluate.signatures[0]
        kind = context.call_conv.get_function_type(types.int64, kinds)
        function, values = (
            builder.inttoptr(given[0], kind.as_pointer()),
            cgutils.unpack_tuple(builder, given[1]),
        )
        return context.call_conv.call_function(builder, function, types.int64, kinds, values)[1]

    return types.int64(types.int64, arguments), generate


def describe(*arrays: np.ndarray) -> np.ndarray:
    """The user data for `log_density`: a program's code, steps, fields, output slots and memory, its row
    of inputs, and a counter for each status. Give each chain its own, and keep the arrays alive."""
    (compiled,) = evaluate.overloads.values()
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    places = [(array.ctypes.data, len(array), array.shape[-1]) for array in arrays]
    return np.array([*places, (address, 0, 0)], np.int64)


@entry_point(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr), numba.cfunc)
def log_density(size: Any, position: Any, gradient: Any, value: Any, user_data: Any) -> int:
    """The program's outputs are the log density, then its gradient. Returning 1 rejects the point."""
    at = numba.carray(user_data, (8, 3), np.int64)
    code = numba.carray(_pointer(at[0, 0]), (at[0, 1], at[0, 2]), np.uint32)
    steps = numba.carray(_pointer(at[1, 0]), (at[1, 1], at[1, 2]), np.int64)
    fields = numba.carray(_pointer(at[2, 0]), at[2, 1], np.int64)
    slots = numba.carray(_pointer(at[3, 0]), at[3, 1], np.int64)
    memory = numba.carray(_pointer(at[4, 0]), at[4, 1], np.float64)
    inputs = numba.carray(_pointer(at[5, 0]), (1, at[5, 1]), np.float64)
    n = len(slots) - 1
    for i in range(n):
        inputs[0, i] = position[i]
    outputs = np.empty((1, n + 1))
    status = _evaluate_at(
        at[7, 0], (code, steps, fields, slots, memory, inputs, outputs, np.empty(1, np.int64))
    )
    value[0] = outputs[0, 0]
    total = 0.0
    for i in range(n):
        gradient[i] = outputs[0, i + 1]
        total += gradient[i]
    usable = np.isfinite(total + value[0])
    if status == codes.OK and not usable and value[0] != -np.inf:
        status = codes.NOT_FINITE
    numba.carray(_pointer(at[6, 0]), at[6, 1], np.int64)[status] += 1
    return 0 if usable else 1


@entry_point(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), numba.cfunc)
def keep_position(size: Any, kept: Any, position: Any, out: Any, user_data: Any) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0
