"""NumPy's and SciPy's element-wise functions, written as instructions."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Node, Table, Value, apply


def _not(a: Value) -> Value:
    return apply(codes.EQ, a, 0.0)


def _and(a: Value, b: Value) -> Value:
    return nodes.multiply(_not(_not(a)), _not(_not(b)))


def _or(a: Value, b: Value) -> Value:
    return _not(nodes.multiply(_not(a), _not(b)))


def _unless_nan(a: Value, result: Value) -> Value:
    return nodes.add(result, nodes.keep(_not(apply(codes.EQ, a, a)), math.nan))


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


def _picker(cells: Sequence[Value]) -> Callable[[Value], Value]:
    """Gives the cell at a position."""
    known = [cell for cell in cells if not isinstance(cell, Node)]
    table = Table(known) if len(known) == len(cells) else nodes.vector(cells)
    return lambda at: apply(codes.LOOKUP, at, table) if isinstance(at, Node) else cells[int(at)]


def interpolated(
    knots: Sequence[Value], values: Sequence[Value], left: Value, right: Value
) -> Callable[[Value], Value]:
    """As np.interp. At a knot its slope is that to the right."""
    known = [knot for knot in knots if not isinstance(knot, Node)]
    table, pieces = Table(known), zip(knots, knots[1:], values, values[1:], strict=False)
    slopes = [apply(codes.DIV, nodes.subtract(y1, y0), nodes.subtract(x1, x0)) for x0, x1, y0, y1 in pieces]
    knot, value, slope = map(_picker, ([knots[0], *knots], [left, *values], [0.0, *slopes, 0.0]))

    def at(x: Value) -> Value:
        if len(known) == len(knots):
            piece = apply(codes.SEARCH, x, table)
        else:
            piece = nodes.total(apply(codes.LE, own, x) for own in knots)
        found = nodes.add(value(piece), nodes.chain(slope(piece), nodes.subtract(x, knot(piece))))
        return found if right == values[-1] else nodes.where(apply(codes.LT, knots[-1], x), right, found)

    return at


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
    **dict.fromkeys(["logical_xor", "bitwise_xor"], lambda a, b: _not(apply(codes.EQ, _not(a), _not(b)))),
    "square": lambda a: nodes.multiply(a, a),
    "reciprocal": lambda a: apply(codes.DIV, 1.0, a),
    "exp2": lambda a: apply(codes.POW, 2.0, a),
    "log2": lambda a: apply(codes.DIV, apply(codes.LOG, a), math.log(2)),
    "log10": lambda a: apply(codes.DIV, apply(codes.LOG, a), math.log(10)),
    "tan": lambda a: apply(codes.DIV, apply(codes.SIN, a), apply(codes.COS, a)),
    "ceil": lambda a: nodes.negative(apply(codes.FLOOR, nodes.negative(a))),
    "sign": lambda a: _unless_nan(a, nodes.subtract(apply(codes.LT, 0.0, a), apply(codes.LT, a, 0.0))),
    "logaddexp": _logaddexp,
    "fmin": partial(_skipping_nan, codes.MIN),
    "fmax": partial(_skipping_nan, codes.MAX),
    "sinh": partial(_hyperbolic, nodes.subtract, 0.0),
    "cosh": partial(_hyperbolic, nodes.add, 1.0),
    "heaviside": lambda a, b: _unless_nan(a, nodes.where(a, apply(codes.LT, 0.0, a), b)),
    "isnan": lambda a: _not(apply(codes.EQ, a, a)),
    "isfinite": lambda a: apply(codes.LT, apply(codes.ABS, a), math.inf),
    "xlogy": lambda a, b: nodes.chain(a, apply(codes.LOG, b)),
    "logit": lambda a: nodes.subtract(apply(codes.LOG, a), apply(codes.LOG1P, nodes.negative(a))),
    "ndtr": lambda a: nodes.multiply(0.5, apply(codes.ERFC, nodes.multiply(a, -math.sqrt(0.5)))),
}
