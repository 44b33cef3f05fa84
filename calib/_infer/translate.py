"""Rewrites a PyTensor graph as a traced one, which runs at once where PyTensor would compile for seconds."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from calib._infer import graphs
from calib._infer.op import TracedOp
from calib._kernels import codes
from calib._trace import nodes
from calib._trace.arrays import ELEMENTWISE, Traced, cells_of
from calib._trace.nodes import Node, Value, apply


def _folded(name: str) -> Callable[..., Value]:
    return lambda *values: reduce(ELEMENTWISE[name], values)


def _erfcx(a: Value) -> Value:
    """exp(a²) erfc(a), with its asymptotic series where those would overflow."""
    x = Traced(a)
    near, far = np.minimum(x, 25.0), np.maximum(x, 25.0)
    series = (1 - (1 - (3 - 7.5 / far**2) / (2 * far**2)) / (2 * far**2)) / (far * math.sqrt(math.pi))
    return cells_of(np.where(x < 25, np.exp(near**2) * nodes.sp.erfc(near), series)).item()


_NUMPY_NAMES = {
    "Sub": "subtract", "Neg": "negative", "TrueDiv": "divide", "Pow": "power", "Sqr": "square", "Abs": "absolute",
    "LT": "less", "LE": "less_equal", "GT": "greater", "GE": "greater_equal", "EQ": "equal", "NEQ": "not_equal",
    "Invert": "logical_not", "Sigmoid": "expit", "Identity": "positive", "Cast": "positive",
}  # fmt: skip
_SCALAR: dict[str, Callable[..., Value]] = {
    **{name: ELEMENTWISE[numpy_name] for name, numpy_name in _NUMPY_NAMES.items()},
    "Add": _folded("add"),
    "Mul": _folded("multiply"),
    "AND": _folded("logical_and"),
    "OR": _folded("logical_or"),
    "Log": graphs.log,
    "Log1p": graphs.log1p,
    "Log1mexp": lambda a: apply(codes.LOG, nodes.negative(apply(codes.EXPM1, a))),
    "Softplus": lambda a: apply(codes.SOFTPLUS, a),
    "Erfcx": _erfcx,
    "Switch": nodes.where,
    "Second": lambda a, b: b,
    "IsNan": lambda a: ELEMENTWISE["not_equal"](a, a),
    "IsInf": lambda a: apply(codes.EQ, apply(codes.ABS, a), math.inf),
    "Clip": lambda a, low, high: apply(codes.MIN, apply(codes.MAX, a, low), high),
}
# Operations that only move cells about, with which of their inputs hold cells.
_MOVERS = {
    **dict.fromkeys(["DimShuffle", "Reshape", "Alloc", "SpecifyShape", "ViewOp"], slice(1)),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "TransformedValue"], slice(1)),
    **dict.fromkeys(["Join", "MakeVector"], slice(None)),
}


def _traced(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _scalar_function(scalar_op: Any) -> Callable[..., Value]:
    name = type(scalar_op).__name__
    return _SCALAR.get(name) or ELEMENTWISE[name.lower()]


def _performed(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [output[0] for output in outputs]


def _moved(node: Apply, inputs: Sequence[Any], holding: slice) -> list[Any]:
    """Runs the operation on the cells' serial numbers."""
    table: list[Value] = []
    numbered = list(inputs)
    for i in range(len(inputs))[holding]:
        cells = cells_of(inputs[i])
        numbered[i] = np.arange(len(table), len(table) + cells.size, dtype=float).reshape(cells.shape)
        table += cells.ravel().tolist()
    lookup = np.array(table, object)
    return [np.array(lookup[np.asarray(result).astype(int)], object) for result in _performed(node, numbered)]


def _applied(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    op, kind = node.op, type(node.op).__name__
    if isinstance(op, OpFromGraph):
        inner = Translator(dict(zip(op.inner_inputs, inputs, strict=True)))
        return [inner.value(output) for output in op.inner_outputs]
    if isinstance(op, CheckAndRaise):  # PyMC gives invalid arguments no density.
        valid = _folded("logical_and")(1.0, *(cells_of(check)[()] for check in inputs[1:]))
        if not isinstance(valid, Node) and valid:
            return [inputs[0]]
        guard = np.frompyfunc(lambda cell: nodes.where(valid, cell, -math.inf), 1, 1)
        return [np.array(guard(cells_of(inputs[0])), object)]
    if isinstance(op, TracedOp):
        return [np.array(op.function(cells_of(inputs[0]).tolist()), object)]
    if not any(map(_traced, inputs)) or kind in ("Shape", "Shape_i"):
        return _performed(node, inputs)
    if isinstance(op, Elemwise):
        function = np.frompyfunc(_scalar_function(op.scalar_op), len(inputs), 1)
        with np.errstate(all="ignore"):
            return [np.array(function(*map(cells_of, inputs)), object)]
    if isinstance(op, CAReduce):
        result, function = inputs[0], np.frompyfunc(_scalar_function(op.scalar_op), 2, 1)
        for axis in sorted(range(result.ndim) if op.axis is None else op.axis, reverse=True):
            result = np.array(function.reduce(result, axis=axis), object)
        return [result]
    if kind in ("ScalarFromTensor", "TensorFromScalar"):
        return [inputs[0]]
    return _moved(node, inputs, _MOVERS[kind])


class Translator:
    """`known` gives the cells that stand for the graph's inputs."""

    def __init__(self, known: Mapping[Any, Any]) -> None:
        self._known = dict(known)

    def value(self, variable: Any) -> Any:
        if variable not in self._known:
            if isinstance(variable, Constant):
                return variable.data
            if isinstance(variable, SharedVariable):  # The length of a dim.
                return variable.get_value()
            node = variable.owner
            results = _applied(node, [self.value(operand) for operand in node.inputs])
            for output, result in zip(node.outputs, results, strict=True):
                is_known = _traced(result) and not any(type(cell) is Node for cell in result.flat)
                self._known[output] = result.astype(output.dtype) if is_known else result
        return self._known[variable]

    def __call__(self, variable: Any) -> np.ndarray:
        return cells_of(self.value(variable))
