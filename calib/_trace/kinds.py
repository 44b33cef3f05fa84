"""Floats, integers and booleans. The graph holds them all as floats, but NumPy treats each in its own way."""

from functools import cache
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Value, apply

FLOAT, INT, BOOL = "float64", "int64", "bool"


def kind_of(dtype: np.dtype) -> str:
    return {"b": BOOL, "i": INT, "u": INT}.get(dtype.kind, FLOAT)


def dummy(shape: tuple[int, ...], kind: str) -> np.ndarray:
    return np.ones(shape, kind)


@cache
def result_kind(name: str, kinds: tuple[str, ...]) -> str:
    """Of one of NumPy's element-wise functions. SciPy's all give floats."""
    if not isinstance(function := getattr(np, name, None), np.ufunc):
        return FLOAT
    return kind_of(function.resolve_dtypes((*map(np.dtype, kinds), None))[-1])


def _is_true(value: Value) -> Value:
    return apply(codes.EQ, apply(codes.EQ, value, 0.0), 0.0)


def _truncated(value: Value) -> Value:
    up = nodes.negative(apply(codes.FLOOR, nodes.negative(value)))
    return nodes.where(apply(codes.LT, value, 0.0), up, apply(codes.FLOOR, value))


def cast(cells: np.ndarray, old: str, new: str) -> Any:
    if new in (old, FLOAT) or old == BOOL:
        return cells
    return np.asarray(np.frompyfunc(_is_true if new == BOOL else _truncated, 1, 1)(cells), object)
