"""Exact derivatives of a graph, as more graph."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Call, Node, Value, add, apply, chain, multiply, negative, subtract

type Entries = list[tuple[int, int, Value]]
type Tangent = dict[int, Value]  # A derivative along numbered directions, with the zeros left out.


def _over(a: Value, b: Value) -> Value:
    return apply(codes.DIV, a, b)


def _bell(a: Value) -> Value:
    return multiply(2 / math.sqrt(math.pi), apply(codes.EXP, negative(multiply(a, a))))


# For each instruction, the derivative of its result r by its operands a and b.
_PARTIALS: dict[int, Callable[[Node, Any, Any], tuple[Value, ...]]] = {
    codes.ADD: lambda r, a, b: (1.0, 1.0),
    codes.SUB: lambda r, a, b: (1.0, -1.0),
    codes.MUL: lambda r, a, b: (b, a),
    codes.CHAIN: lambda r, a, b: (b, a),
    codes.DIV: lambda r, a, b: (_over(1.0, b), negative(_over(r, b))),
    codes.KEEP: lambda r, a, b: (0.0, subtract(1.0, apply(codes.EQ, a, 0.0))),
    codes.POW: lambda r, a, b: (
        chain(b, apply(codes.POW, a, subtract(b, 1.0))),
        chain(r, apply(codes.LOG, a)),
    ),
    codes.MIN: lambda r, a, b: (apply(codes.LE, a, b), apply(codes.LT, b, a)),
    codes.MAX: lambda r, a, b: (apply(codes.LE, b, a), apply(codes.LT, a, b)),
    codes.LT: lambda r, a, b: (0.0, 0.0),
    codes.LE: lambda r, a, b: (0.0, 0.0),
    codes.EQ: lambda r, a, b: (0.0, 0.0),
    codes.FLOOR_DIV: lambda r, a, b: (0.0, 0.0),
    codes.MOD: lambda r, a, b: (1.0, negative(apply(codes.FLOOR_DIV, a, b))),
    codes.SEARCH: lambda r, a, b: (0.0, 0.0),
    codes.LOOKUP: lambda r, a, b: (0.0, 0.0),
    codes.NEG: lambda r, a, b: (-1.0,),
    codes.EXP: lambda r, a, b: (r,),
    codes.LOG: lambda r, a, b: (_over(1.0, a),),
    codes.LOG1P: lambda r, a, b: (_over(1.0, add(1.0, a)),),
    codes.EXPM1: lambda r, a, b: (add(r, 1.0),),
    codes.SQRT: lambda r, a, b: (_over(0.5, r),),
    codes.SIN: lambda r, a, b: (apply(codes.COS, a),),
    codes.COS: lambda r, a, b: (negative(apply(codes.SIN, a)),),
    codes.ATAN: lambda r, a, b: (_over(1.0, add(1.0, multiply(a, a))),),
    codes.TANH: lambda r, a, b: (subtract(1.0, multiply(r, r)),),
    codes.ABS: lambda r, a, b: (subtract(apply(codes.LT, 0.0, a), apply(codes.LT, a, 0.0)),),
    codes.FLOOR: lambda r, a, b: (0.0,),
    codes.ERF: lambda r, a, b: (_bell(a),),
    codes.ERFC: lambda r, a, b: (negative(_bell(a)),),
    codes.LGAMMA: lambda r, a, b: (apply(codes.DIGAMMA, a),),
    codes.SOFTPLUS: lambda r, a, b: (apply(codes.SIGMOID, a),),
    codes.SIGMOID: lambda r, a, b: (multiply(r, apply(codes.SIGMOID, negative(a))),),
}


def _partials(node: Node) -> Iterable[tuple[Value, Value]]:
    """Each operand, with the node's derivative by it."""
    if nodes.looks_up_unknowns(node):
        return [(cell, apply(codes.EQ, node.a, float(k))) for k, cell in enumerate(nodes.elements(node.b))]
    return zip(nodes.operands(node), _PARTIALS[node.op](node, node.a, node.b), strict=True)


def forward(
    values: Sequence[Value],
    seeds: Mapping[Node, Tangent],
    rewritten: Callable[[Node, Tangent], Tangent] = lambda node, tangent: tangent,
) -> list[Tangent]:
    """Each value's tangent. Solvers' results count as fixed."""
    tangents: dict[Any, Tangent] = dict(seeds.items())
    varying: set[Any] = set(seeds)  # Those with a tangent, and the vectors and products that hold one.
    elements = cache(nodes.elements)
    for node in nodes.ancestry(values, stop=seeds, enter_calls=False):
        if node in seeds or (node.a not in varying and node.b not in varying):
            continue
        if node.op in (codes.PAIR, codes.PRODUCT):
            varying.add(node)
            continue
        if node.op == codes.ELEMENT:
            parts: Any = zip(elements(node.a.a), node.a.b.entries[node.b].tolist(), strict=True)
        else:
            parts = _partials(node)
        tangent: Tangent = {}
        for operand, partial in parts:
            if partial == 0 or operand not in tangents:
                continue
            if partial == 1 and not tangent:
                tangent = tangents[operand].copy()
                continue
            for direction, slope in tangents[operand].items():
                tangent[direction] = add(tangent.get(direction, 0.0), chain(slope, partial))
        if tangent:
            tangents[node] = rewritten(node, tangent)
            varying.add(node)
    return [tangents.get(value, {}) for value in values]


def entries_of(rows: Sequence[Tangent]) -> Entries:
    return [(i, j, entry) for i, row in enumerate(rows) for j, entry in sorted(row.items()) if entry != 0]


def jacobian(values: Sequence[Value], by: Sequence[Node]) -> Entries:
    """The (row, column, value) entries that can be other than zero."""
    return entries_of(forward(values, {node: {column: 1.0} for column, node in enumerate(by)}))


def reverse(
    values: Sequence[Value], seeds: Sequence[Value], by: Sequence[Node], fixed: Sequence[Node] = ()
) -> list[Value]:
    """The gradient of Σ seed × value, through solvers too. The nodes `by` and `fixed` are not entered."""
    stop = {*by, *fixed}
    order = nodes.ancestry(values, stop)
    active: set[Any] = set(by)
    for node in order:
        if node not in stop and any(operand in active for operand in nodes.operands(node)):
            active.add(node)
    order = [node for node in order if node in active and node not in stop]

    adjoints: dict[Any, Value] = defaultdict(float)
    for value, seed in zip(values, seeds, strict=True):
        adjoints[value] = add(adjoints[value], seed)
    results_left = Counter(node.a for node in order if node.op == codes.RESULT)
    call_seeds: dict[Call | Node, dict[int, Value]] = defaultdict(dict)
    for node in reversed(order):
        adjoint = adjoints.pop(node, 0.0)
        parts: Any = ()
        if node.op == codes.RESULT:
            if adjoint != 0:
                call_seeds[node.a][node.b] = adjoint
            results_left[node.a] -= 1
            if not results_left[node.a] and call_seeds[node.a]:
                parts = node.a.pullback(call_seeds[node.a])
        elif node.op == codes.ELEMENT:
            call_seeds[node.a][node.b] = add(call_seeds[node.a].get(node.b, 0.0), adjoint)
        elif node.op == codes.PRODUCT and any(seed != 0 for seed in call_seeds[node].values()):
            by_row = [call_seeds[node].get(i, 0.0) for i in range(len(node.b.entries))]
            parts = zip(nodes.elements(node.a), nodes.product(node.b.transposed, by_row), strict=True)
        elif adjoint != 0:
            parts = ((operand, chain(adjoint, partial)) for operand, partial in _partials(node))
        for operand, part in parts:
            if operand in active:
                adjoints[operand] = add(adjoints[operand], part)
    return [adjoints[node] for node in by]
