"""The graph: scalar nodes, matrix products, and calls to solvers. Known numbers stay floats and fold away."""

import itertools
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import Any, cast

import numpy as np

from calib._kernels import codes

_serials = itertools.count()


class Node:
    """One unknown number. Its serial is above those of its operands, so sorting gives a valid order."""

    __slots__ = ("a", "b", "op", "serial")

    def __init__(self, op: int, a: Any = None, b: Any = None) -> None:
        self.op, self.a, self.b, self.serial = op, a, b, next(_serials)


type Value = Node | float


class Table:
    """Known numbers, as the second operand of a search or a lookup."""

    def __init__(self, numbers: Iterable[float]) -> None:
        self.numbers = np.array(list(numbers), float)


class Matrix(Table):
    """A known matrix. Its table is in the form that the instruction PRODUCT reads."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries, (rows, columns) = entries.copy(), entries.shape
        panels = np.pad(entries, ((0, -rows % codes.PANEL), (0, 0))).reshape(-1, codes.PANEL, columns)
        self.numbers = np.r_[len(panels), columns, panels.transpose(0, 2, 1).ravel()]
        self._key = rows, self.numbers.tobytes()

    @cached_property
    def transposed(self) -> "Matrix":
        return Matrix(self.entries.T)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


class Call:
    """A step that is not plain arithmetic. Subclasses say how to lay it out and how to differentiate it."""

    def __init__(self, inputs: Iterable[Value]) -> None:
        self.inputs = [value for value in dict.fromkeys(inputs) if isinstance(value, Node)]
        self._results: dict[int, Node] = {}

    def result(self, index: int) -> Node:
        if index not in self._results:
            self._results[index] = Node(codes.RESULT, self, index)
        return self._results[index]

    def emit(self, builder: Any, used: set[int]) -> Callable[[int], int]:
        """Add the step to the program, and return the map from a result's index to its slot."""
        raise NotImplementedError

    def pullback(self, seeds: Mapping[int, Value]) -> Iterable[tuple[Value, Value]]:
        """Each input with its derivative, given the derivatives by the results."""
        raise NotImplementedError


def next_serial() -> int:
    return next(_serials)


def variables(count: int) -> list[Node]:
    return [Node(codes.VARIABLE) for _ in range(count)]


_inputs: list[Node] = []


def inputs(count: int) -> list[Node]:
    """The same variables every time, so that a graph traced on them can be used again."""
    _inputs.extend(variables(count - len(_inputs)))
    return _inputs[:count]


class _LazySpecial:
    def __getattr__(self, name: str) -> Any:
        from scipy import special

        return getattr(special, name)


sp = _LazySpecial()  # SciPy is slow to import, and most commands can refuse bad input without it.

# What each instruction gives on known numbers.
FOLD: dict[int, Callable[..., Any]] = {
    codes.DIV: np.divide,
    codes.POW: np.power,
    codes.MIN: np.minimum,
    codes.MAX: np.maximum,
    codes.LT: np.less,
    codes.LE: np.less_equal,
    codes.EQ: np.equal,
    codes.FLOOR_DIV: np.floor_divide,
    codes.MOD: np.remainder,
    codes.SEARCH: lambda a, table: np.sum(table.numbers <= a),
    codes.LOOKUP: lambda a, table: table.numbers[int(a)],
    codes.EXP: np.exp,
    codes.LOG: np.log,
    codes.LOG1P: np.log1p,
    codes.EXPM1: np.expm1,
    codes.SQRT: np.sqrt,
    codes.SIN: np.sin,
    codes.COS: np.cos,
    codes.ATAN: np.arctan,
    codes.TANH: np.tanh,
    codes.ABS: np.absolute,
    codes.FLOOR: np.floor,
    codes.ERF: math.erf,
    codes.ERFC: math.erfc,
    codes.LGAMMA: lambda a: sp.gammaln(a),
    codes.DIGAMMA: lambda a: sp.digamma(a),
    codes.SOFTPLUS: lambda a: np.logaddexp(0, a),
    codes.SIGMOID: lambda a: 1 / (1 + np.exp(-a)),
}


def add(a: Any, b: Any) -> Value:
    if type(a) is not Node:
        return a + b if type(b) is not Node else b if a == 0 else Node(codes.ADD, a, b)
    return a if b == 0 else Node(codes.ADD, a, b)


def negative(a: Any) -> Value:
    return -a if type(a) is not Node else a.a if a.op == codes.NEG else Node(codes.NEG, a)


def subtract(a: Any, b: Any) -> Value:
    if type(b) is not Node:
        return add(a, -b)
    return negative(b) if a == 0 else Node(codes.SUB, a, b)


def multiply(a: Any, b: Any, op: int = codes.MUL) -> Value:
    if type(b) is not Node:
        a, b = b, a
    if type(a) is Node:
        return Node(op, a, b)
    if type(b) is not Node:
        return 0.0 if op == codes.CHAIN and (a == 0 or b == 0) else a * b
    op = codes.MUL if math.isfinite(a) else op  # With a finite factor the two are the same.
    return 0.0 if a == 0 else b if a == 1 else negative(b) if a == -1 else Node(op, a, b)


def chain(a: Value, b: Value) -> Value:
    """The product in the chain rule, where zero times infinity is zero."""
    return multiply(a, b, codes.CHAIN)


def keep(condition: Any, value: Value) -> Value:
    """The value where the condition holds and zero elsewhere, even if the value is NaN there."""
    if type(condition) is not Node:
        return value if condition != 0 else 0.0
    return 0.0 if value == 0 else Node(codes.KEEP, condition, value)


def where(condition: Value, a: Value, b: Value) -> Value:
    return add(keep(condition, a), keep(apply(codes.EQ, condition, 0.0), b))


def total(values: Iterable[Value]) -> Value:
    return reduce(add, values, cast(Value, 0.0))


def vector(values: Sequence[Value]) -> Node | None:
    rest = None
    for value in reversed(values):
        rest = Node(codes.PAIR, value, rest)
    return rest


def product(matrix: Matrix, values: Sequence[Value]) -> list[Value]:
    whole = Node(codes.PRODUCT, vector(values), matrix)
    return [
        Node(codes.ELEMENT, whole, i) if used else 0.0 for i, used in enumerate(matrix.entries.any(axis=1))
    ]


def looks_up_unknowns(node: Node) -> bool:
    """Whether it is a lookup in a vector, and not in a table of known numbers."""
    return node.op == codes.LOOKUP and type(node.b) is Node


def elements(pair: Node | None) -> list[Value]:
    found = []
    while pair is not None:
        found.append(pair.a)
        pair = pair.b
    return found


_SIMPLIFY: dict[int, Callable[..., Value]] = {
    **{op: partial(Node, op) for op in (codes.PAIR, codes.PRODUCT, codes.ELEMENT)},
    codes.ADD: add,
    codes.SUB: subtract,
    codes.MUL: multiply,
    codes.CHAIN: chain,
    codes.KEEP: keep,
    codes.NEG: negative,
}


def apply(op: int, *operands: Any) -> Value:
    if op in _SIMPLIFY:
        return _SIMPLIFY[op](*operands)
    a, b = operands[0], operands[-1]
    if type(a) is not Node and type(b) is not Node:
        with np.errstate(all="ignore"):
            return float(FOLD[op](*operands))
    if op == codes.DIV and type(b) is not Node and abs(math.frexp(b)[0]) == 0.5:
        return multiply(a, 1 / b)  # Only the reciprocal of a power of two is exact.
    if op == codes.DIV and a == 0:
        return 0.0
    if op == codes.POW and b in (0, 1, 2):
        return 1.0 if b == 0 else a if b == 1 else multiply(a, a)
    return Node(op, *operands)


def operands(node: Node) -> Sequence[Value]:
    if node.op == codes.RESULT:
        return node.a.inputs
    return () if node.op == codes.VARIABLE else (node.a,) if node.b is None else (node.a, node.b)


def ancestry(values: Iterable[Value], stop: Container[Node] = (), enter_calls: bool = True) -> list[Node]:
    """The nodes that the values are made from, operands first. Nodes in `stop` are listed but not entered."""
    seen: set[Node] = set()
    entered: set[Call] = set()
    pending = list(values)
    while pending:
        node = pending.pop()
        if type(node) is not Node or node in seen:
            continue
        seen.add(node)
        if node in stop:
            continue
        if node.op != codes.RESULT:
            pending += (node.a, node.b)
        elif enter_calls and node.a not in entered:
            entered.add(node.a)
            pending += node.a.inputs
    return sorted(seen, key=lambda node: node.serial)


def split(values: Sequence[Value], own: Iterable[Node]) -> tuple[list[Node], list[Node]]:
    """The nodes that depend on the variables `own`, and the other nodes that they or the values use."""
    inside = set(own)
    body: list[Node] = []
    for node in ancestry(values):
        if node not in inside and any(operand in inside for operand in operands(node)):
            inside.add(node)
            body.append(node)
    used = itertools.chain(values, *(operands(node) for node in body))
    outside = [value for value in dict.fromkeys(used) if type(value) is Node and value not in inside]
    numbers = (part for node in outside for part in (elements(node) if node.op == codes.PAIR else [node]))
    return body, [value for value in dict.fromkeys(numbers) if type(value) is Node]


def calls_a_solver(values: Sequence[Value], own: Iterable[Node]) -> bool:
    """Whether they use a solver whose inputs depend on the variables `own`."""
    return any(node.op == codes.RESULT for node in split(values, own)[0])


def substitute(values: Sequence[Value], replacements: Mapping[Node, Value]) -> list[Value]:
    new: dict[Any, Value] = dict(replacements.items())
    for node in split(values, replacements)[0]:
        new[node] = apply(node.op, *(new.get(operand, operand) for operand in operands(node)))
    return [new.get(value, value) for value in values]


def without_repeats(values: Sequence[Value]) -> list[Value]:
    """With one node in place of several that are made in the same way."""
    first: dict[Any, Node] = {}
    same: dict[Any, Node] = {}
    for node in ancestry(values, enter_calls=False):
        if node.op not in (codes.VARIABLE, codes.RESULT):
            key = node.op, same.get(node.a, node.a), same.get(node.b, node.b)
            same[node] = first.setdefault(key, node if key[1:] == (node.a, node.b) else Node(*key))
    return [same.get(value, value) for value in values]
