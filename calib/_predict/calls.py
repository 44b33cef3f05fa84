"""Calling a model's own functions, and checking what they return."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.user_code import blaming_user_code
from calib._errors import InputError, suggest
from calib._trace import Traced, Value, cells_of

type Shapes = Mapping[str, tuple[int, ...]]


class Names:
    """Values by attribute or by key: the `p` and `y` of a model's functions."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"there is no '{name}' here. {suggest(name, self.__dict__)}")


def fresh(values: Mapping[str, Any]) -> Names:
    """With copies of the arrays, so that a function that changes one affects no later call."""
    return Names({k: v.copy() if isinstance(v, np.ndarray | Traced) else v for k, v in values.items()})


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    with blaming_user_code(), np.errstate(all="ignore"):
        return function(*arguments)


def place_of(function: Callable[..., Any]) -> str:
    code = getattr(function, "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}, {code.co_name}()" if code else repr(function)


def shaped(
    function: Callable[..., Any], what: str, values: object, shape: tuple[int, ...], spread: bool
) -> np.ndarray:
    """The cells of one returned array. With `spread`, a number or axes of length 1 fill the shape."""
    try:
        cells = cells_of(values)
    except (TypeError, ValueError):
        raise InputError(
            f"{place_of(function)}: {what} must be a number or an array, not {values!r}."
        ) from None
    # A missing axis is refused: NumPy would match a vector by sex to whichever dim comes last.
    fits = cells.ndim == len(shape) and all(n in (1, m) for n, m in zip(cells.shape, shape, strict=True))
    if cells.shape != shape and not (spread and (fits or cells.ndim == 0)):
        raise InputError(
            f"{place_of(function)}: {what} has shape {cells.shape}, but its dims call for {shape}. "
            "Check the order of the axes, and add any that is missing with [:, None]."
        )
    return np.broadcast_to(cells, shape)


def returned_quantities(
    function: Callable[..., Any], returned: object, shapes: Shapes, needed: Iterable[str] | None = None
) -> Arrays:
    """`needed` are those that a simulator must return. Equations must return them all."""
    if not isinstance(returned, Mapping):
        raise InputError(f"{place_of(function)}: return a dict of the quantities: {', '.join(shapes)}.")
    for name in shapes if needed is None else needed:
        if name not in returned and needed is None:
            raise InputError(
                f"{place_of(function)}: the quantity '{name}' is declared but not returned. Add it."
            )
        if name not in returned:
            fix = suggest(name, returned)
            raise InputError(
                f"{place_of(function)}: a survey observes '{name}', which is not returned. {fix}"
            )
    given = [name for name in shapes if name in returned]
    return {name: shaped(function, f"'{name}'", returned[name], shapes[name], False) for name in given}


def joined(arrays: Iterable[np.ndarray]) -> list[Value]:
    return [cell for array in arrays for cell in array.flat]


def unpack[K](columns: np.ndarray, like: Mapping[K, np.ndarray]) -> dict[K, np.ndarray]:
    """Cuts flat rows back into arrays of the shapes of `like`."""
    ends = np.cumsum([array.size for array in like.values()], dtype=int)
    return {
        name: columns[..., end - array.size : end].reshape((*columns.shape[:-1], *array.shape))
        for (name, array), end in zip(like.items(), ends, strict=True)
    }
