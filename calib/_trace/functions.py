"""NumPy's and SciPy's element-wise functions, written as instructions."""

import math
from collections.abc import Callable
from functools import partial

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Node, Value, apply


def _not(a: Value) -> Value:
    return apply(codes.EQ, a, 0.0)


def _and(a: Value, b: Value) -> Value:
    return nodes.multiply(_not(_not(a)), _not(_not(b)))


def _or(a: Value, b: Value) -> Value:
    return _not(nodes.multiply(_not(a), _not(b)))


def _floor_divide(a: Value, b: Value) -> Value:
    if type(a) is not Node and type(b) is not Node:
        return apply(codes.FLOOR, apply(codes.DIV, a, b))
    # True division, as multiplying by a rounded reciprocal could fall just short of a whole number.
    return apply(codes.FLOOR, Node(codes.DIV, a, b))


def _logaddexp(a: Value, b: Value) -> Value:
    # In a tie these pick different operands, so that each gets half of the derivative.
    high, low = apply(codes.MAX, a, b), apply(codes.MIN, b, a)
    rise = apply(codes.SOFTPLUS, nodes.subtract(low, high))
    return nodes.add(high, nodes.keep(apply(codes.LT, -math.inf, low), rise))


def _skipping_nan(op: int, a: Value, b: Value) -> Value:
    return apply(op, nodes.where(apply(codes.EQ, a, a), a, b), nodes.where(apply(codes.EQ, b, b), b, a))


def _hyperbolic(combine: Callable[[Value, Value], Value], offset: float, a: Value) -> Value:
    halves = (nodes.multiply(0.5, apply(codes.EXPM1, x)) for x in (a, nodes.negative(a)))
    return nodes.add(offset, combine(*halves))


_SINGLE = {function.__name__: op for op, function in nodes.FOLD.items() if function.__name__.isidentifier()}
_SINGLE |= {"float_power": codes.POW, "fabs": codes.ABS, "gammaln": codes.LGAMMA, "expit": codes.SIGMOID}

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
    "fmin": partial(_skipping_nan, codes.MIN),
    "fmax": partial(_skipping_nan, codes.MAX),
    "sinh": partial(_hyperbolic, nodes.subtract, 0.0),
    "cosh": partial(_hyperbolic, nodes.add, 1.0),
    "heaviside": lambda a, b: nodes.where(a, apply(codes.LT, 0.0, a), b),
    "isnan": lambda a: _not(apply(codes.EQ, a, a)),
    "isfinite": lambda a: apply(codes.LT, apply(codes.ABS, a), math.inf),
    "xlogy": lambda a, b: nodes.chain(a, apply(codes.LOG, b)),
    "logit": lambda a: nodes.subtract(apply(codes.LOG, a), apply(codes.LOG1P, nodes.negative(a))),
    "ndtr": lambda a: nodes.multiply(0.5, apply(codes.ERFC, nodes.multiply(a, -math.sqrt(0.5)))),
}
