"""Keeps a matrix product whole, however it was written: with `@`, `einsum`, or a sum over an axis.

A matrix that is scaled by unknowns, or is a sum of such matrices, is still a known matrix once they are taken out.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.nodes import Matrix, Node, Value

type Term = tuple[float, tuple[Node, ...]]  # A known number times some unknowns.

_FEWEST_ENTRIES = 128  # Below this, plain arithmetic is as quick.
_SHARED = 4  # An unknown that is in so many terms belongs to a row or a column, and is not taken apart.
_DEEPEST, _MOST_TERMS = 6, 8  # Of one entry.
_LINEAR = (codes.ADD, codes.SUB, codes.NEG, codes.MUL, codes.DIV)


def _is_worthwhile(matrix: np.ndarray) -> bool:
    filled = np.count_nonzero(matrix)
    large = min(matrix.shape) >= _SHARED and filled >= _FEWEST_ENTRIES
    return bool(large and 4 * filled >= matrix.size and np.isfinite(matrix).all())


def by_known_matrix(matrix: np.ndarray, cells: np.ndarray) -> np.ndarray | None:
    """matrix @ cells with no node for each entry, or None if plain arithmetic serves as well."""
    fits = cells.ndim in (1, 2) and len(cells) == matrix.shape[1]
    if not (fits and _is_worthwhile(matrix) and Node in map(type, cells.flat)):
        return None
    known = Matrix(np.array(matrix, float))
    columns = [nodes.product(known, column) for column in cells.reshape(len(cells), -1).T]
    return np.array(columns, object).T.reshape(-1, *cells.shape[1:])


def as_products(sums: Sequence[Value], since: int) -> list[Value]:
    """The same values, as rows of matrix products where they can be. Their additions have serials from `since`."""
    found = list(sums)
    addends = [_addends(value, since) for value in sums] if len(sums) >= _SHARED else []
    if sum(map(len, addends)) < _FEWEST_ENTRIES:
        return found
    terms_of = _expander(_unshared([value for row in addends for _, value in row]))
    rows = [_Row([(c * d, own) for c, value in row for d, own in terms_of(value)]) for row in addends]
    for members, columns in _blocks(rows):
        matrix = np.array([[rows[i].entries.get(column, 0.0) for column in columns] for i in members])
        if _is_worthwhile(matrix):
            products, used = (
                nodes.product(Matrix(matrix), [_value(1.0, own) for own in columns]),
                set(columns),
            )
            for i, product in zip(members, products, strict=True):
                found[i] = rows[i].completed(product, used)
    return found


def _value(number: Value, unknowns: Sequence[Value]) -> Value:
    return reduce(nodes.multiply, unknowns, number)


def _addends(value: Value, since: int) -> list[tuple[float, Value]]:
    found, pending = [], [(1.0, value)]
    while pending:
        weight, value = pending.pop()
        own: Any = value if type(value) is Node and value.serial >= since else None
        if own and own.op == codes.ADD:
            pending += (weight, own.b), (weight, own.a)
        elif own and own.op == codes.MUL and type(own.a) is not Node:
            pending.append((weight * own.a, own.b))
        elif own and own.op == codes.DIV and type(own.b) is not Node and own.b != 0:
            pending.append((weight / own.b, own.a))
        else:
            found.append((weight, value))
    return found


def _unshared(values: Sequence[Value]) -> set[Node]:
    """The sums and products within them that belong to one entry. Each is met after all that use it."""
    uses = Counter(value for value in values if type(value) is Node)
    pending, found = [(-node.serial, 0, node) for node in uses], set()
    heapq.heapify(pending)
    while pending:
        _, depth, node = heapq.heappop(pending)
        if uses[node] < _SHARED and node.op in _LINEAR and depth < _DEEPEST:
            found.add(node)
            for operand in (node.a,) if node.op == codes.DIV else (node.a, node.b):
                if type(operand) is Node:
                    if operand not in uses:
                        heapq.heappush(pending, (-operand.serial, depth + 1, operand))
                    uses[operand] += uses[node]
    return found


def _expander(unshared: set[Node]) -> Any:
    reciprocal = cache(lambda value: nodes.apply(codes.DIV, 1.0, value))

    def terms(node: Any) -> list[Term]:
        if type(node) is not Node:
            return [(node, ())]
        found: list[Term] = []
        if node in unshared and node.op in (codes.MUL, codes.DIV):
            left, right = terms(node.a), terms(reciprocal(node.b) if node.op == codes.DIV else node.b)
            if min(len(left), len(right)) == 1:  # Multiplying out two sums could lose digits.
                found = [(c * d, own + other) for c, own in left for d, other in right]
        elif node in unshared:
            first, second = (None, node.a) if node.op == codes.NEG else (node.a, node.b)
            sign = 1.0 if node.op == codes.ADD else -1.0
            found = ([] if first is None else terms(first)) + [(sign * c, own) for c, own in terms(second)]
        return found if 0 < len(found) <= _MOST_TERMS else [(1.0, (node,))]

    return terms


class _Row:
    """`factors` × Σ entry × its column's unknowns, and some `others` that lack those factors."""

    def __init__(self, terms: Sequence[Term]) -> None:
        counts = Counter(node for _, own in terms for node in dict.fromkeys(own))
        self.factors = [node for node, count in counts.items() if 4 * count >= 3 * len(terms)]
        self.entries: dict[tuple[Node, ...], float] = defaultdict(float)
        self.others: list[Term] = []
        for number, own in terms:
            if all(factor in own for factor in self.factors):
                column = sorted(own, key=lambda node: node.serial)
                for factor in self.factors:
                    column.remove(factor)
                self.entries[tuple(column)] += number
            else:
                self.others.append((number, own))

    def completed(self, product: Value, columns: set[tuple[Node, ...]]) -> Value:
        rest = [_value(number, own) for own, number in self.entries.items() if own not in columns]
        scaled = _value(1.0, [*self.factors, nodes.total([product, *rest])])
        return nodes.total([scaled, *(_value(*term) for term in self.others)])


def _blocks(rows: Sequence[_Row]) -> list[tuple[list[int], list[tuple[Node, ...]]]]:
    """Groups of rows that share columns, each with those columns."""
    users: dict[tuple[Node, ...], list[int]] = defaultdict(list)
    for i, row in enumerate(rows):
        for column in row.entries:
            users[column].append(i)
    shared = {column: own for column, own in users.items() if column and len(own) >= _SHARED}
    group = np.arange(len(rows))
    for own in shared.values():
        group[np.isin(group, group[own])] = group[own[0]]
    columns = defaultdict(list)
    for column, own in shared.items():
        columns[group[own[0]]].append(column)
    return [(np.flatnonzero(group == label).tolist(), own) for label, own in columns.items()]
