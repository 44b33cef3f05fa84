"""A graph of plain arithmetic as arrays, which can be stored, and built again on any inputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from calib._declare.elements import Arrays
from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Node, Value, apply


def _is(value: Value, op: int) -> bool:
    return isinstance(value, Node) and value.op == op


def log(a: Any) -> Value:
    """Undoes the transforms exactly, where rounding would lose the tails."""
    if _is(a, codes.EXP):
        return a.a
    if _is(a, codes.SIGMOID):
        return nodes.negative(apply(codes.SOFTPLUS, nodes.negative(a.a)))
    if _is(a, codes.SUB) and not isinstance(a.a, Node) and a.a == 1 and _is(a.b, codes.SIGMOID):
        return nodes.negative(apply(codes.SOFTPLUS, a.b.a))
    return apply(codes.LOG, a)


def log1p(a: Any) -> Value:
    if _is(a, codes.NEG) and _is(a.a, codes.SIGMOID):
        return nodes.negative(apply(codes.SOFTPLUS, a.a.a))
    return apply(codes.LOG1P, a)


_EXACT: dict[int, Callable[..., Value]] = {codes.LOG: log, codes.LOG1P: log1p}


def flattened(name: str, inputs: Sequence[Node], outputs: Sequence[Value]) -> Arrays:
    """Values are numbered in turn: the inputs, the instructions' results, and from the end the constants."""
    places: dict[Node, int] = {node: k for k, node in enumerate(inputs)}
    constants: dict[str, int] = {}  # By their text, which tells -0.0 from 0.0 and equates NaNs.

    def place(value: Value) -> int:
        if isinstance(value, Node):
            return places[value]
        return constants.setdefault(float(value).hex(), -1 - len(constants))

    code = []
    for node in nodes.ancestry(outputs):
        if node not in places:
            operands = nodes.operands(node)
            code.append((node.op, len(operands), place(operands[0]), place(operands[-1])))
            places[node] = len(places)
    return {
        f"{name} outputs": np.array([place(value) for value in outputs], np.int32),
        f"{name} code": np.array(code, np.int32).reshape(-1, 4),
        f"{name} constants": np.array([float.fromhex(text) for text in reversed(constants)]),
    }


def rebuilt(arrays: Mapping[str, np.ndarray], name: str, inputs: Sequence[Value]) -> list[Value]:
    """The outputs. Whatever follows from inputs that are known numbers folds away."""
    code = arrays[f"{name} code"].tolist()
    values: list[Any] = [*inputs, *[None] * len(code), *arrays[f"{name} constants"].tolist()]
    for k, (op, count, a, b) in enumerate(code, len(inputs)):
        if count == 2:
            values[k] = apply(op, values[a], values[b])
        else:
            values[k] = _EXACT[op](values[a]) if op in _EXACT else apply(op, values[a])
    return [values[k] for k in arrays[f"{name} outputs"].tolist()]
