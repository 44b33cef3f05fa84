"""An array of graph nodes that behaves as a NumPy array, so that models are plain NumPy."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from calib._trace import matrices, nodes
from calib._trace.functions import ELEMENTWISE, interpolated
from calib._trace.kinds import BOOL, FLOAT, INT, cast, dummy, kind_of, result_kind
from calib._trace.nodes import Node, Value


class TraceError(TypeError):
    """The code did something with an unknown number that has no derivative to record."""


class UnsortedTableError(TraceError):
    """NumPy would go on and give nonsense, so running the code untraced is no remedy."""


_STEPS = (
    "For a table of steps in time, write np.interp(np.floor(t), years, values) if it has a row for each whole "
    "number, or else np.select([t < first, t < second], [a, b], c)"
)
_INSTEAD = dict.fromkeys(["searchsorted", "digitize", "piecewise"], _STEPS)

# Functions that only rearrange elements, so that NumPy's own do the work, and give views where they would.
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
_SUMS = frozenset(["average", "dot", "einsum", "inner", "matmul", "mean", "sum", "tensordot"])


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
    """An array, of any number of dimensions including none, whose cells are nodes or floats.

    `kind` says whether NumPy would hold floats, integers or booleans. `is_python` marks one of Python's own
    numbers, as the time is: Python counts True + True as 2, where NumPy gives True.
    """

    __slots__ = ("cells", "is_packed", "is_python", "kind")

    def __init__(self, values: Any) -> None:
        self.cells: np.ndarray = cells_of(values)
        self.kind: str = _kind(values)
        self.is_python = self.is_packed = False

    @classmethod
    def _of(cls, cells: Any, kind: str = FLOAT) -> "Traced":
        traced = cls.__new__(cls)
        traced.cells = cells if isinstance(cells, np.ndarray) else np.array(cells, object)
        traced.kind, traced.is_python, traced.is_packed = kind, False, False
        return traced

    shape = property(lambda self: self.cells.shape)
    ndim = property(lambda self: self.cells.ndim)
    size = property(lambda self: self.cells.size)
    T = property(lambda self: Traced._of(self.cells.T, self.kind))
    dtype = np.dtype(object)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return Traced._of(self.cells[_known_index(index)], self.kind)

    def __setitem__(self, index: Any, value: Any) -> None:
        self.cells[_known_index(index)] = cast(cells_of(value), _kind(value), self.kind)[()]

    def astype(self, dtype: Any) -> "Traced":
        kind = _kind_asked(dtype)
        return Traced._of(cast(self.cells, self.kind, kind).copy("K"), kind)

    def __getattr__(self, name: str) -> Any:
        if name in ("reshape", "flatten", "transpose", "copy"):
            return lambda *args, **kwargs: Traced._of(getattr(self.cells, name)(*args, **kwargs), self.kind)
        if name in _REARRANGING or name in _ARITHMETIC or name in _SPECIAL:
            return partial(getattr(np, name), self)
        if name in ELEMENTWISE:  # NumPy looks for these on the elements of np.array([a, b]).
            return lambda: _applied(name, (self,))
        raise AttributeError(f"a traced array has no '{name}'")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype) != object:
            self.__float__()
        self.is_packed = True
        return _as_objects(self, partial(_packed, self.kind))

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

    def __int__(self) -> NoReturn:
        raise TraceError(f"this needs a plain whole number. Use np.floor in place of int. {_STEPS}")

    __index__ = __int__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        name, (target, *_) = ufunc.__name__, kwargs.pop("out", (None,))
        mask = kwargs.pop("where", True) if method == "__call__" and target is not None else True
        if ufunc is np.matmul:
            result = _computed(np.matmul, inputs, kwargs)
        elif name not in ELEMENTWISE or method == "at" or set(kwargs) - {"axis", "keepdims", "initial"}:
            called = name + f".{method}" * (method != "__call__") + "".join(f" with {key}=" for key in kwargs)
            raise TraceError(f"{called} has no traced form. Write it with NumPy's basic functions")
        elif method == "__call__":
            result = _applied(name, inputs)
        else:
            function = getattr(np.frompyfunc(ELEMENTWISE[name], ufunc.nin, 1), method)
            cells = cells_of(Traced._of(function(*map(cells_of, inputs), **kwargs)).cells)
            result = _as_numpy_would(cells, getattr(ufunc, method), inputs, kwargs)
        if mask is not True:
            result = _where(mask, result, target)
        return result if target is None else _written(result, target)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name, target = function.__name__, kwargs.pop("out", None)
        if not (name in _SPECIAL or name in _REARRANGING or name in _ARITHMETIC):
            package = function.__module__.replace("numpy", "np")
            fix = _INSTEAD.get(name, "Write it with NumPy's basic functions")
            raise TraceError(f"{package}.{name} has no traced form. {fix}")
        if len(args) > (position := _position_of_out(function)):
            args, target = (*args[:position], None, *args[position + 1 :]), args[position]
            args = args[:position] if len(args) == position + 1 else args
        if name in _SPECIAL:
            result = _SPECIAL[name](*args, **kwargs)
        else:
            result = (_rearranged if name in _REARRANGING else _computed)(function, args, kwargs)
        return result if target is None else _written(result, target)


def _operator(method: str) -> Callable[..., Any]:
    """Python's own numbers give more of them, and count their booleans."""
    numpys = getattr(NDArrayOperatorsMixin, method)
    counts = method.strip("_").removeprefix("r") in ("add", "sub", "mul", "neg")

    def operator(self: Traced, *others: Any) -> Any:
        if not (self.is_python or self.is_packed):
            return numpys(self, *others)
        is_python = all(
            type(x) in (bool, int, float) or getattr(x, "is_python", False) for x in (self, *others)
        )
        # NumPy sums the booleans in np.array([a, b]) with this +, and expects a count.
        summed = self.is_packed and sys._getframe(1).f_globals.get("__name__", "").startswith("numpy")
        first = self.astype(int) if counts and self.kind == BOOL and (is_python or summed) else self
        result = numpys(first, *others)
        if isinstance(result, Traced):
            result.is_python = is_python
        return result

    return operator


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    for _method in (f"__{_name}__", f"__r{_name}__"):
        setattr(Traced, _method, _operator(_method))
    # One number is never changed in place, and may change its kind.
    setattr(
        Traced,
        f"__i{_name}__",
        lambda self, other, name=_name: (
            getattr(NDArrayOperatorsMixin, f"__i{name}__") if self.ndim else getattr(Traced, f"__{name}__")
        )(self, other),
    )
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs"):
    setattr(Traced, f"__{_name}__", _operator(f"__{_name}__"))


def python_number(value: Value) -> Any:
    """As a model's functions see the time."""
    if type(value) is not Node:
        return float(value)  # type: ignore[arg-type]
    traced = Traced._of(value)
    traced.is_python = True
    return traced


def _packed(kind: str, cell: Value) -> Traced:
    traced = Traced._of(cell, kind)
    traced.is_packed = True
    return traced


def _kind(values: Any) -> str:
    if isinstance(values, Traced):
        return values.kind
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        kinds = {_kind(value) for value in (values if isinstance(values, list | tuple) else values.flat)}
        return next((kind for kind in (FLOAT, INT, BOOL) if kind in kinds), FLOAT)
    return FLOAT if type(values) in (float, Node) else kind_of(np.asarray(values).dtype)


def _kind_asked(dtype: Any) -> str:
    if np.dtype(dtype) not in (bool, int, np.int32, float, object):
        raise TraceError(f"{np.dtype(dtype)} has no traced form. Use float")
    return kind_of(np.dtype(dtype))


def _applied(name: str, inputs: Any) -> Traced:
    result, kinds = elementwise(ELEMENTWISE[name], *inputs), tuple(map(_kind, inputs))
    if name.startswith(("bitwise", "invert")) and set(kinds) != {BOOL}:
        raise TraceError("&, |, ^ and ~ are traced on comparisons only. Put each comparison in brackets")
    kind = result_kind(name, kinds)
    return Traced._of(cast(result.cells, INT, kind) if name == "add" else result.cells, kind)


def _written(result: Any, target: Any) -> Any:
    """Into the array given as `out`, which is also how NumPy does `a += b`."""
    if isinstance(target, Traced):
        target[...] = result
        return target
    # A plain array cannot hold the result. `a += b` rebinds a, and NaN exposes any other use of the old array.
    with suppress(ValueError):
        target[...] = np.nan
    return Traced(np.broadcast_to(cells_of(result), target.shape))


@cache
def _position_of_out(function: Callable[..., Any]) -> int:
    try:
        return list(inspect.signature(function).parameters).index("out") if function is not np.einsum else 99
    except ValueError:  # NumPy gives no signature for some of its C functions.
        return 2 if function in (np.dot, np.concatenate) else 99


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


def _as_objects(traced: Traced, wrap: Callable[[Any], Any]) -> np.ndarray:
    objects = np.empty_like(traced.cells)
    for index, cell in np.ndenumerate(traced.cells):
        objects[index] = wrap(cell)
    return objects


def _replaced(argument: Any, replace: Callable[[Traced], Any]) -> Any:
    """With each traced array among some arguments replaced."""
    if isinstance(argument, Traced) or (isinstance(argument, np.ndarray) and argument.dtype == object):
        return replace(Traced(argument))
    if isinstance(argument, dict):
        return {key: _replaced(value, replace) for key, value in argument.items()}
    if not isinstance(argument, list | tuple):
        return argument
    # Inside a list, NumPy would keep an array of no dimensions as one object.
    parts = (_replaced(part, replace) for part in argument)
    return type(argument)(part[()] if isinstance(part, np.ndarray) else part for part in parts)


def _as_numpy_would(cells: Any, function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    """A function's result or results, of the kinds that it gives for arrays like these."""
    kinds: set[str] = set()
    _replaced([args, kwargs], lambda traced: kinds.add(traced.kind))
    stays_float = kinds == {FLOAT} and function.__name__ in (*_REARRANGING, *_ARITHMETIC)
    if isinstance(cells, list | tuple):
        like = [0.0] * len(cells) if stays_float else _dummy_result(function, args, kwargs)
        return type(cells)(Traced._of(part, _kind(own)) for part, own in zip(cells, like, strict=True))
    kind = FLOAT if stays_float else _kind(_dummy_result(function, args, kwargs))
    return Traced._of(cells if function.__name__ in _REARRANGING else cast(cells, INT, kind), kind)


def _dummy_result(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    args, kwargs = _replaced((args, kwargs), lambda traced: dummy(traced.shape, traced.kind))
    with np.errstate(all="ignore"):
        return function(*args, **kwargs)


def _rearranged(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    if function is np.pad and kwargs.get("mode", (*args, "constant", "constant")[2]) not in (
        "constant",
        "edge",
        "wrap",
    ):
        raise TraceError("np.pad is traced in the modes constant, edge and wrap only")
    given, named = _replaced((args, kwargs), lambda traced: traced.cells)
    found = function(*given, **named)
    if function in (np.shape, np.ndim, np.size):
        return found
    many = isinstance(found, list | tuple)
    parts = [np.asarray(part, object) for part in (found if many else [found])]
    # A view stays one. Only a new array can hold plain numbers of other types, as the zeros of np.pad.
    parts = [part if set(map(type, part.flat)) <= {Node, float} else cells_of(part) for part in parts]
    return _as_numpy_would(type(found)(parts) if many else parts[0], function, args, kwargs)


def _computed(function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Any:
    if "dtype" in kwargs and _kind_asked(kwargs["dtype"] or float) != FLOAT:
        raise TraceError(f"np.{function.__name__} is traced with floats only. Leave out dtype=")
    if function in (np.matmul, np.dot) and not kwargs and (cells := _by_known_matrix(*args[:2])) is not None:
        return _as_numpy_would(cells, function, args, kwargs)
    given, named = _replaced((args, kwargs), lambda traced: _as_objects(traced, _Cell))
    since = nodes.next_serial()
    found = function(*given, **{key: value for key, value in named.items() if key != "dtype"})
    if isinstance(found, tuple):
        return _as_numpy_would(tuple(map(_values_of_cells, found)), function, args, kwargs)
    cells = np.asarray(_values_of_cells(found), object)
    if function.__name__ in _SUMS:
        cells = np.array(matrices.as_products(list(cells.flat), since), object).reshape(cells.shape)
    return _as_numpy_would(cells, function, args, kwargs)


def _by_known_matrix(a: Any, b: Any) -> np.ndarray | None:
    first, second = (isinstance(x, np.ndarray) and x.ndim == 2 and x.dtype != object for x in (a, b))
    if second and (turned := matrices.by_known_matrix(b.T, cells_of(a).T)) is not None:
        return turned.T
    return matrices.by_known_matrix(a, cells_of(b)) if first else None


_values_of_cells = np.frompyfunc(lambda cell: cell.value if type(cell) is _Cell else float(cell), 1, 1)


def _extreme(ufunc: np.ufunc, a: Any, axis: Any = None, *, keepdims: bool = False) -> Traced:
    result = a
    for one in range(a.ndim) if axis is None else np.atleast_1d(axis):
        result = ufunc.reduce(result, axis=one, keepdims=True)
    return result if keepdims else result.squeeze(axis)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Traced:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    a = np.copy(a) if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _filled(a: Traced, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Traced:
    filled = Traced._of(np.empty_like(a.cells, shape=shape), a.kind if dtype is None else _kind_asked(dtype))
    filled[...] = fill_value
    return filled


def _where(condition: Any, a: Any, b: Any) -> Traced:
    return Traced._of(elementwise(nodes.where, condition, a, b).cells, _kind([a, b]))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if period is not None:
        xp = np.asarray(xp, float) % period
        order = np.argsort(xp)[[-1, *range(len(xp)), 0]]
        x, xp, fp = x % period, xp[order] + np.r_[-period, 0 * xp, period], Traced(fp)[order]
        left = right = None
    knots, values = flat(xp), flat(fp)
    if len(knots) != len(values):
        raise TraceError("np.interp needs a value for each point of its table")
    if not np.all(np.diff([knot for knot in knots if type(knot) is not Node]) >= 0):
        raise UnsortedTableError("np.interp needs the points of its table in rising order, with none missing")
    ends = [values[k] if given is None else flat(given)[0] for k, given in ((0, left), (-1, right))]
    return elementwise(interpolated(knots, values, *ends), x)


def _nan_to_num(a: Traced, *, nan: float = 0.0) -> Any:
    return (
        _where(np.isnan(a), nan, _clip(a, np.finfo(float).min, np.finfo(float).max))
        if a.kind == FLOAT
        else a.copy()
    )


_SPECIAL: dict[str, Callable[..., Any]] = {
    "where": _where,
    "clip": _clip,
    "interp": _interp,
    "select": _select,
    "nan_to_num": _nan_to_num,
    **dict.fromkeys(["max", "amax"], partial(_extreme, np.maximum)),
    **dict.fromkeys(["min", "amin"], partial(_extreme, np.minimum)),
    "any": lambda a, *args, **kwargs: _extreme(np.maximum, a != 0, *args, **kwargs),
    "all": lambda a, *args, **kwargs: _extreme(np.minimum, a != 0, *args, **kwargs),
    "full_like": _filled,
    "zeros_like": lambda a, *args, **kwargs: _filled(a, 0.0, *args, **kwargs),
    "empty_like": lambda a, *args, **kwargs: _filled(a, 0.0, *args, **kwargs),
    "ones_like": lambda a, *args, **kwargs: _filled(a, 1.0, *args, **kwargs),
}
