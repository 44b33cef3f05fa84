"""A chain's log densities and gradients, kept in the order that it asked for them.

nutpie cannot save a chain's state. But a chain with the same seed asks for the same points, so one that is given the
earlier answers soon stands where the earlier one stopped. Each answer carries a hash of its point and of itself.
One that is missing, damaged or for another point is simply computed.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from calib._infer.samplers.shear import Shear
from calib._kernels import callback, codes
from calib._kernels.jit import always_njit, entry_point
from calib._trace import Program

_MOST_BYTES = 2**27
_STATUSES = max(codes.FAILURES) + 1
# A row holds these, and then the gradient.
_HASH, _REFUSED, _STATUS, _VALUE, _GRADIENT = range(5)
# The user data hold these addresses and numbers, and then two counters for each status.
_FUNCTION, _ITS_DATA, _SHEAR, _BENDS, _ROWS, _ROOM, _KNOWN, _ASKED, _COUNTS = range(9)
_LATEST = _COUNTS + _STATUSES
_DOUBLES = types.CPointer(types.double)


class Gradients:
    """`address` and `user_data` are for nutpie. With a `path`, what that file holds is used, and `save` adds to it."""

    def __init__(self, program: Program, shear: Shear, path: Path | None) -> None:
        size, self._path, self.address = program.input_size, path, _log_density.address
        self._rows = np.empty((_MOST_BYTES // 8 // (_GRADIENT + size), _GRADIENT + size))  # Paged in as used.
        self.user_data = np.zeros(_LATEST + _STATUSES, np.int64)
        self._arrays: list[np.ndarray] = [program.code, program.steps, program.fields, program.output_slots]
        self._arrays += [program.memory.copy(), np.empty(size), self.user_data[_LATEST:]]
        self._described, self._saved = callback.describe(*self._arrays), 0
        if path:
            with suppress(OSError), path.open("rb") as file:
                self._saved = file.readinto(self._rows.data) // self._rows[0].nbytes
        # By bend, and then room for the point and for each bend's slope.
        self._shear = np.r_[
            np.c_[shear.along, shear.offset, shear.across.T].ravel(), np.empty(size + len(shear.offset))
        ]
        self.user_data[:_SHEAR] = callback.log_density.address, self._described.ctypes.data
        self.user_data[_SHEAR:_ROWS] = self._shear.ctypes.data, len(shear.offset)
        self.user_data[_ROWS:_ASKED] = self._rows.ctypes.data, len(self._rows), self._saved

    @property
    def status_counts(self) -> np.ndarray:
        return self.user_data[_COUNTS:_LATEST].copy()

    def rewind(self) -> None:
        """Before each run of the chain."""
        self.user_data[_ASKED:] = 0

    def save(self) -> None:
        """The chain may be running."""
        if self._path and (known := int(self.user_data[_KNOWN])) > self._saved:
            with suppress(OSError):  # A full disk must not end the fit.
                self._path.touch()
                with self._path.open("r+b") as file:
                    file.seek(self._saved * self._rows[0].nbytes)
                    file.write(self._rows[self._saved : known].data)
                self._saved = known


@intrinsic
def _doubles_at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(_DOUBLES))

    return _DOUBLES(types.int64), generate


@intrinsic
def _call(context: Any, address: Any, size: Any, position: Any, gradient: Any, value: Any, data: Any) -> Any:
    """By address, since Numba would otherwise compile all the solvers into the caller."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [*arguments[1:-1], builder.inttoptr(arguments[-1], context.get_value_type(types.voidptr))]
        function = ir.FunctionType(ir.IntType(64), [one.type for one in given])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), given)

    return types.int64(address, size, position, gradient, value, data), generate


@always_njit(inline="always")
def _mixed(state: Any, number: Any) -> Any:
    state = (state ^ np.float64(number).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(29))


@always_njit()
def _hash(size: Any, position: Any, row: Any) -> float:
    state = np.uint64(1)
    for i in range(size):
        state = _mixed(state, position[i])
    for i in range(_HASH + 1, _GRADIENT + size):
        state = _mixed(state, row[i])
    return float(state >> np.uint64(11))


@always_njit(error_model="numpy")
def _sheared(count: Any, position: Any, gradient: Any, value: Any, data: Any) -> int:
    """The program at `Shear.points(position)`, with its gradient by the position."""
    size, bends = np.int64(count), data[_BENDS]
    length = 8 * (2 * size + 1)
    point = _doubles_at(data[_SHEAR] + length * bends)
    for i in range(size):
        point[i] = position[i]
    for k in range(bends):
        bend = _doubles_at(data[_SHEAR] + length * k)
        place = bend[size]
        for i in range(size):
            place += bend[i] * position[i]
        height = np.sqrt(1 + place * place)
        point[size + k] = place / height
        for i in range(size):
            point[i] += bend[size + 1 + i] * height
    refused = _call(data[_FUNCTION], count, point, gradient, value, data[_ITS_DATA])
    for k in range(bends):  # In place, as what is added lies along the ridge and what is read lies across it.
        bend, pull = _doubles_at(data[_SHEAR] + length * k), 0.0
        for i in range(size):
            pull += bend[size + 1 + i] * gradient[i]
        for i in range(size):
            gradient[i] += pull * point[size + k] * bend[i]
    return refused


@entry_point(
    types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64)), numba.cfunc
)
def _log_density(count: Any, position: Any, gradient: Any, value: Any, data: Any) -> int:
    size, asked = np.int64(count), data[_ASKED]
    row = _doubles_at(data[_ROWS] + 8 * (_GRADIENT + size) * min(asked, data[_ROOM] - 1))
    data[_ASKED] += 1
    if asked < data[_KNOWN] and row[_HASH] == _hash(size, position, row):
        value[0] = row[_VALUE]
        for i in range(size):
            gradient[i] = row[_GRADIENT + i]
        data[_COUNTS + int(row[_STATUS])] += 1
        return int(row[_REFUSED])
    refused, status = _sheared(count, position, gradient, value, data), 0
    for k in range(_STATUSES):
        if data[_LATEST + k]:
            status, data[_LATEST + k] = k, 0
    data[_COUNTS + status] += 1
    if asked < data[_ROOM]:
        row[_REFUSED], row[_STATUS], row[_VALUE] = refused, status, value[0]
        for i in range(size):
            row[_GRADIENT + i] = gradient[i]
        row[_HASH] = _hash(size, position, row)
        data[_KNOWN] = max(data[_KNOWN], asked + 1)
    return refused
