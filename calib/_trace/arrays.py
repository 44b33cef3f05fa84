"""An array of graph nodes that behaves as a NumPy array, so that models are plain NumPy."""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Node, Value, apply


class TraceError(TypeError):
    """The code did something with an unknown number that has no derivative to record."""


def _not(a: Value) -> Value:
    return apply(codes.EQ, a, 0.0)


def _and(a: Value, b: Value) -> Value:
    return nodes.multiply(_not(_not(a)), _not(_not(b)))


def _or(a: Value, b: Value) -> Value:
    return _not(nodes.multiply(_not(a), _not(b)))


def _floor_divide(a: Value, b: Value) -> Value:
    # True division, as multiplying by a rounded reciprocal could fall just short of a whole number.
    return apply(codes.FLOOR, Node(codes.DIV, a, b))


def _logaddexp(a: Value, b: Value) -> Value:
    return nodes.add(a, apply(codes.SOFTPLUS, nodes.subtract(b, a)))


_SINGLE = {
    "divide": codes.DIV,
    "power": codes.POW,
    "float_power": codes.POW,
    "minimum": codes.MIN,
    "fmin": codes.MIN,
    "maximum": codes.MAX,
    "fmax": codes.MAX,
    "less": codes.LT,
    "less_equal": codes.LE,
    "equal": codes.EQ,
    "exp": codes.EXP,
    "log": codes.LOG,
    "log1p": codes.LOG1P,
    "expm1": codes.EXPM1,
    "sqrt": codes.SQRT,
    "sin": codes.SIN,
    "cos": codes.COS,
    "arctan": codes.ATAN,
    "tanh": codes.TANH,
    "absolute": codes.ABS,
    "fabs": codes.ABS,
    "floor": codes.FLOOR,
    "erf": codes.ERF,
    "erfc": codes.ERFC,
    "gammaln": codes.LGAMMA,
    "expit": codes.SIGMOID,
}
# NumPy's and SciPy's element-wise functions, by name.
ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, op) for name, op in _SINGLE.items()},
    "add": nodes.add,
    "subtract": nodes.subtract,
    "multiply": nodes.multiply,
    "negative": nodes.negative,
    "positive": lambda a: a,
    "greater": lambda a, b: apply(codes.LT, b, a),
    "greater_equal": lambda a, b: apply(codes.LE, b, a),
    "not_equal": lambda a, b: _not(apply(codes.EQ, a, b)),
    **dict.fromkeys(["logical_not", "invert"], _not),
    **dict.fromkeys(["logical_and", "bitwise_and"], _and),
    **dict.fromkeys(["logical_or", "bitwise_or"], _or),
    "square": lambda a: nodes.multiply(a, a),
    "reciprocal": lambda a: apply(codes.DIV, 1.0, a),
    "exp2": lambda a: apply(codes.POW, 2.0, a),
    "log2": lambda a: apply(codes.DIV, apply(codes.LOG, a), math.log(2)),
    "log10": lambda a: apply(codes.DIV, apply(codes.LOG, a), math.log(10)),
    "tan": lambda a: apply(codes.DIV, apply(codes.SIN, a), apply(codes.COS, a)),
    "ceil": lambda a: nodes.negative(apply(codes.FLOOR, nodes.negative(a))),
    "sign": lambda a: nodes.subtract(apply(codes.LT, 0.0, a), apply(codes.LT, a, 0.0)),
    "floor_divide": _floor_divide,
    "remainder": lambda a, b: nodes.subtract(a, nodes.multiply(b, _floor_divide(a, b))),
    "logaddexp": _logaddexp,
    "logit": lambda a: nodes.subtract(apply(codes.LOG, a), apply(codes.LOG1P, nodes.negative(a))),
    "ndtr": lambda a: nodes.multiply(0.5, apply(codes.ERFC, nodes.multiply(a, -math.sqrt(0.5)))),
}

# Functions that only rearrange elements, so that NumPy's own do the work.
_REARRANGING = frozenset(
    """append array_split atleast_1d atleast_2d block broadcast_to column_stack concatenate copy delete
    diag diagonal expand_dims flip fliplr flipud hstack insert moveaxis ndim pad ravel repeat reshape roll
    shape size split squeeze stack swapaxes take tile transpose tril triu unstack vstack""".split()  # noqa: SIM905
)
# Functions that NumPy computes with + and * alone, which it can do on Python objects.
_ARITHMETIC = frozenset(
    """average convolve cumprod cumsum diff dot einsum inner kron mean outer polyval prod sum tensordot
    trace trapezoid""".split()  # noqa: SIM905
)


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
        return Traced._of(self.cells[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.cells[index] = cells_of(value)[()]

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

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "`if`, `while`, `min` and `max` cannot branch on a parameter, a compartment or time. "
            "Use np.where(condition, a, b), np.minimum or np.maximum"
        )

    def __float__(self) -> NoReturn:
        raise TraceError(
            "this needs a plain number. Use NumPy's functions (np.exp, not math.exp), and build arrays with "
            "np.stack or np.zeros_like(y.S) instead of filling np.zeros"
        )

    __int__ = __index__ = __float__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        (target,) = kwargs.pop("out", (None,))
        if ufunc is np.matmul:
            result = _call_on_objects(np.matmul, inputs, kwargs)
        elif ufunc.__name__ not in ELEMENTWISE or (method == "__call__" and kwargs):
            raise TraceError(f"{ufunc.__name__} has no traced form. Write it with NumPy's basic functions")
        elif method == "__call__":
            result = elementwise(ELEMENTWISE[ufunc.__name__], *inputs)
        else:
            function = np.frompyfunc(ELEMENTWISE[ufunc.__name__], ufunc.nin, 1)
            result = Traced._of(getattr(function, method)(*map(cells_of, inputs), **kwargs))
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
        raise TraceError(f"np.{name} has no traced form. Write it with NumPy's basic functions")


def cells_of(values: Any) -> np.ndarray:
    """An object array of nodes and floats, from any mix of numbers, nodes, arrays and lists."""
    if isinstance(values, Traced):
        return values.cells
    if isinstance(values, list | tuple) and values:
        return np.stack([cells_of(value) for value in values])
    array = np.asarray(values)
    if array.dtype != object:
        return array.astype(float).astype(object)
    cells = np.empty(array.shape, object)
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
        return type(argument)(map(unwrap, argument)) if isinstance(argument, list | tuple) else argument

    def wrap(result: Any) -> Any:
        if isinstance(result, list | tuple):
            return type(result)(map(wrap, result))
        if isinstance(result, np.ndarray | _Cell):
            return Traced._of(_values_of_cells(result))
        return result

    return wrap(function(*unwrap(args), **{key: unwrap(value) for key, value in kwargs.items()}))


_values_of_cells = np.frompyfunc(lambda cell: cell.value if type(cell) is _Cell else float(cell), 1, 1)


def _extreme(ufunc: np.ufunc, a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    return ufunc.reduce(a.ravel(), axis=0) if axis is None else ufunc.reduce(a, axis=axis, keepdims=keepdims)


def _clip(a: Any, low: Any = None, high: Any = None) -> Traced:
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _filled(a: Traced, value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    return Traced._of(np.broadcast_to(cells_of(value), a.shape if shape is None else shape).copy())


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    pieces = (
        _clip((x - xp[i]) / (xp[i + 1] - xp[i]), 0, 1) * (fp[i + 1] - fp[i]) for i in range(len(xp) - 1)
    )
    return reduce(np.add, pieces, fp[0])


_SPECIAL: dict[str, Callable[..., Any]] = {
    "where": lambda condition, a, b: elementwise(nodes.where, condition, a, b),
    "clip": _clip,
    "interp": _interp,
    "max": partial(_extreme, np.maximum),
    "min": partial(_extreme, np.minimum),
    "full_like": _filled,
    "zeros_like": lambda a, **kwargs: _filled(a, 0.0, **kwargs),
    "empty_like": lambda a, **kwargs: _filled(a, 0.0, **kwargs),
    "ones_like": lambda a, **kwargs: _filled(a, 1.0, **kwargs),
}
