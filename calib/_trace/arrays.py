"""An array of graph nodes that behaves as a NumPy array, so that models are plain NumPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from calib._trace import nodes
from calib._trace.functions import ELEMENTWISE
from calib._trace.nodes import Node, Value


class TraceError(TypeError):
    """The code did something with an unknown number that has no derivative to record."""


# Functions that only rearrange elements, so that NumPy's own do the work.
_REARRANGING = frozenset(
    """append array_split atleast_1d atleast_2d block broadcast_arrays broadcast_to column_stack concatenate
    copy delete diag diagonal expand_dims flip fliplr flipud hstack insert moveaxis ndim pad ravel repeat
    reshape roll shape size split squeeze stack swapaxes take tile transpose tril triu unstack
    vstack""".split()  # noqa: SIM905
)
# Functions that NumPy computes with + and * alone, which it can do on Python objects.
_ARITHMETIC = frozenset(
    """average convolve cumprod cumsum diff dot einsum inner kron mean outer polyval prod sum tensordot
    trace trapezoid""".split()  # noqa: SIM905
)


_decider: ContextVar[Callable[[Value], bool] | None] = ContextVar("decider", default=None)


@contextmanager
def deciding(decide: Callable[[Value], bool]) -> Iterator[None]:
    """Inside this, an `if` on an unknown asks `decide` which way to go."""
    token = _decider.set(decide)
    try:
        yield
    finally:
        _decider.reset(token)


class Traced(NDArrayOperatorsMixin):
    """An array, of any number of dimensions including none, whose cells are nodes or floats."""

    __slots__ = ("cells",)

    def __init__(self, values: Any) -> None:
        self.cells: np.ndarray = cells_of(values)

    @classmethod
    def _of(cls, cells: Any) -> "Traced":
        traced = cls.__new__(cls)
        traced.cells = cells if isinstance(cells, np.ndarray) else np.array(cells, object)
        return traced

    shape = property(lambda self: self.cells.shape)
    ndim = property(lambda self: self.cells.ndim)
    size = property(lambda self: self.cells.size)
    T = property(lambda self: Traced._of(self.cells.T))
    dtype = np.dtype(object)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return Traced._of(self.cells[_known_index(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.cells[_known_index(index)] = cells_of(value)[()]

    def astype(self, dtype: Any) -> "Traced":
        if np.dtype(dtype).kind in "iu":
            return np.sign(self) * np.floor(abs(self))
        return self != 0 if np.dtype(dtype).kind == "b" else self.copy()

    def __getattr__(self, name: str) -> Any:
        if name in ("reshape", "flatten", "transpose", "copy"):
            return lambda *args, **kwargs: Traced._of(getattr(self.cells, name)(*args, **kwargs))
        if name in _REARRANGING or name in _ARITHMETIC or name in _SPECIAL:
            return partial(getattr(np, name), self)
        if name in ELEMENTWISE:  # NumPy looks for these on the elements of np.array([a, b]).
            return lambda: elementwise(ELEMENTWISE[name], self)
        raise AttributeError(f"a traced array has no '{name}'")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype) != object:
            self.__float__()
        return _as_objects(self)

    def __bool__(self) -> bool:
        if (decide := _decider.get()) and self.size == 1:
            cell = self.cells.item()
            return decide(cell) if type(cell) is Node else bool(cell)
        raise TraceError(
            "`if`, `while`, `min` and `max` cannot branch on a parameter, a compartment or time. Use "
            "np.where(condition, a, b), np.minimum or np.maximum, on arrays built with np.stack, not np.array"
        )

    def __float__(self) -> NoReturn:
        raise TraceError(
            "this needs a plain number. Use NumPy's functions (np.exp, not math.exp), and build arrays with "
            "np.stack or np.zeros_like(y.S), not with np.zeros or dtype=float"
        )

    __int__ = __index__ = __float__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        (target,) = kwargs.pop("out", (None,))
        mask = kwargs.pop("where", True) if method == "__call__" and target is not None else True
        if ufunc is np.matmul:
            result = _call_on_objects(np.matmul, inputs, kwargs)
        elif ufunc.__name__ not in ELEMENTWISE or (method == "__call__" and kwargs):
            raise TraceError(f"{ufunc.__name__} has no traced form. Write it with NumPy's basic functions")
        elif method == "__call__":
            result = elementwise(ELEMENTWISE[ufunc.__name__], *inputs)
        else:
            function = np.frompyfunc(ELEMENTWISE[ufunc.__name__], ufunc.nin, 1)
            result = Traced._of(getattr(function, method)(*map(cells_of, inputs), **kwargs))
        if mask is not True:
            result = elementwise(nodes.where, mask, result, target)
        # `a += b` rebinds a, so a new array serves where a is a number or holds only numbers.
        if isinstance(target, Traced) and target.ndim:
            target.cells[...] = result.cells
            return target
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name = function.__name__
        if name in _SPECIAL:
            return _SPECIAL[name](*args, **kwargs)
        if name in _REARRANGING or name in _ARITHMETIC:
            return _call_on_objects(function, args, kwargs)
        package = function.__module__.replace("numpy", "np")
        raise TraceError(f"{package}.{name} has no traced form. Write it with NumPy's basic functions")


type Numeric = np.ndarray | Traced  # For code that runs alike on numbers and under the tracer.


def _known_index(index: Any) -> Any:
    if any(isinstance(part, Traced) for part in (index if isinstance(index, tuple) else (index,))):
        raise TraceError(
            "an index or mask cannot depend on a parameter, a compartment or time. "
            "Use np.where(condition, a, b), np.select or np.interp"
        )
    return index


def cells_of(values: Any) -> np.ndarray:
    """An object array of nodes and floats, from any mix of numbers, nodes, arrays and lists."""
    if isinstance(values, Traced):
        return values.cells
    if isinstance(values, list | tuple) and values:
        return np.stack([cells_of(value) for value in values])
    array = np.asarray(values)
    if array.dtype != object:
        return array.astype(float).astype(object)
    cells: Any = np.empty(array.shape, object)
    cells.flat = [
        cell if type(cell) is Node else cell.cells[()] if type(cell) is Traced else float(cell)
        for cell in array.flat
    ]
    return cells


def flat(values: Any) -> list[Value]:
    return cells_of(values).ravel().tolist()


def as_array(values: Any) -> Any:
    """A plain array if every cell is known, and otherwise a traced one."""
    cells = cells_of(values)
    return Traced._of(cells) if any(type(cell) is Node for cell in cells.flat) else cells.astype(float)[()]


def elementwise(function: Callable[..., Value], *inputs: Any) -> Traced:
    cells = [cells_of(values) for values in inputs]
    if not any(array.ndim for array in cells):
        return Traced._of(function(*(array[()] for array in cells)))
    return Traced._of(np.frompyfunc(function, len(cells), 1)(*cells))


class _Cell:
    """A node that NumPy can add and multiply quickly, inside functions such as `dot`."""

    __slots__ = ("value",)

    def __init__(self, value: Value) -> None:
        self.value = value


def _cell_operator(function: Callable[..., Value], reflected: bool) -> Callable[[_Cell, Any], Any]:
    def operator(self: _Cell, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = other.value if type(other) is _Cell else float(other)
        return _Cell(function(other, self.value) if reflected else function(self.value, other))

    return operator


for _method, _name in {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}.items():
    setattr(_Cell, f"__{_method}__", _cell_operator(ELEMENTWISE[_name], reflected=False))
    setattr(_Cell, f"__r{_method}__", _cell_operator(ELEMENTWISE[_name], reflected=True))


def _as_objects(traced: Traced, wrap: Callable[[Any], Any] = Traced._of) -> np.ndarray:
    objects = np.empty(traced.size, object)
    for i, cell in enumerate(traced.cells.flat):
        objects[i] = wrap(cell)
    return objects.reshape(traced.shape)


def _call_on_objects(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    def unwrap(argument: Any) -> Any:
        if isinstance(argument, Traced) or (isinstance(argument, np.ndarray) and argument.dtype == object):
            return _as_objects(Traced(argument), _Cell)
        if not isinstance(argument, list | tuple):
            return argument
        # Inside a list, NumPy would keep an array of no dimensions as one object.
        return type(argument)(
            part[()] if isinstance(part, np.ndarray) else part for part in map(unwrap, argument)
        )

    def wrap(result: Any) -> Any:
        if isinstance(result, list | tuple):
            return type(result)(map(wrap, result))
        if isinstance(result, np.ndarray | _Cell):
            return Traced._of(_values_of_cells(result))
        return result

    return wrap(function(*unwrap(args), **{key: unwrap(value) for key, value in kwargs.items()}))


_values_of_cells = np.frompyfunc(lambda cell: cell.value if type(cell) is _Cell else float(cell), 1, 1)


def _extreme(ufunc: np.ufunc, a: Any, axis: Any = None, keepdims: bool = False) -> Traced:
    result = a
    for one in range(a.ndim) if axis is None else np.atleast_1d(axis):
        result = ufunc.reduce(result, axis=one, keepdims=True)
    return result if keepdims else result.squeeze(axis)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Traced:
    low, high = bounds.get("min", a_min), bounds.get("max", a_max)
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _filled(a: Traced, value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    return Traced._of(np.broadcast_to(cells_of(value), a.shape if shape is None else shape).copy())


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = elementwise(nodes.where, condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    x, xp, fp = Traced(x), Traced(xp), Traced(fp)
    result = fp[0] + np.zeros(x.shape)
    # With minimum and maximum alone, as a comparison would mark the result as one that may jump.
    for low, high, rise in zip(xp[:-1], xp[1:], fp[1:] - fp[:-1], strict=True):
        tied = as_array(low == high)
        jumps = not isinstance(tied, Traced) and tied
        result = result + rise * (x >= low if jumps else _clip((x - low) / (high - low), 0, 1))
    return result


def _nan_to_num(a: Traced, nan: float = 0.0) -> Any:
    return np.where(np.isnan(a), nan, _clip(a, np.finfo(float).min, np.finfo(float).max))


_SPECIAL: dict[str, Callable[..., Any]] = {
    "where": lambda condition, a, b: elementwise(nodes.where, condition, a, b),
    "clip": _clip,
    "interp": _interp,
    "select": _select,
    "nan_to_num": _nan_to_num,
    **dict.fromkeys(["max", "amax"], partial(_extreme, np.maximum)),
    **dict.fromkeys(["min", "amin"], partial(_extreme, np.minimum)),
    "any": lambda a, *args, **kwargs: _extreme(np.maximum, a != 0, *args, **kwargs),
    "all": lambda a, *args, **kwargs: _extreme(np.minimum, a != 0, *args, **kwargs),
    "full_like": _filled,
    "zeros_like": lambda a, **kwargs: _filled(a, 0.0, **kwargs),
    "empty_like": lambda a, **kwargs: _filled(a, 0.0, **kwargs),
    "ones_like": lambda a, **kwargs: _filled(a, 1.0, **kwargs),
}
