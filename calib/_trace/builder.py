"""Lays a graph out as instructions and solver steps over one array of memory."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from calib._errors import InputError
from calib._kernels import codes
from calib._kernels.steps import Solver
from calib._trace.derivatives import Entries
from calib._trace.nodes import Call, Node, Table, Value, ancestry, elements, looks_up_unknowns, split

type Callback = Callable[[np.ndarray], int]

NESTED_SOLVERS = "A solver cannot be called inside another. Solve for both sets of unknowns at once."
MAX_FIELDS = len(Solver._fields)
_COMMUTATIVE = (codes.ADD, codes.MUL, codes.CHAIN)


class Builder:
    """Gives each node a slot. Nodes that compute the same thing share one."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Value]) -> None:
        self.memory: list[float] = []
        self.code: list[tuple[int, int, int, int]] = []
        self.steps: list[list[int]] = []
        self.fields: list[int] = []
        self.callbacks: dict[int, Callback] = {}
        self.layouts: dict[Any, Any] = {}  # What one step needs to know of how another was laid out.
        self._slots: dict[Node, int] = {}
        self._known: dict[Any, int] = {}
        self._locate: dict[Call, Callable[[int], int]] = {}
        self._scheduled = 0
        self._used: dict[Call, set[int]] = defaultdict(set)
        for node in ancestry(outputs):
            if node.op == codes.RESULT:
                self._used[node.a].add(node.b)
        self.place(inputs)
        self.output_slots = self.compute(outputs)
        self._flush()

    def reserve(self, size: int) -> int:
        self.memory += [math.nan] * size
        return len(self.memory) - size

    def place(self, own: Sequence[Node]) -> int:
        first = self.reserve(len(own))
        self._slots.update((node, first + i) for i, node in enumerate(own))
        return first

    def slot(self, value: Value | Table) -> int:
        if isinstance(value, Node):
            return self._slots[value]
        if value not in self._known:
            self._known[value] = len(self.memory)
            self.memory += (
                [len(value.numbers), *value.numbers.tolist()] if isinstance(value, Table) else [value]
            )
        return self._known[value]

    def compute(self, values: Sequence[Value]) -> list[int]:
        for node in ancestry(values, stop=self._slots):
            if node in self._slots:
                continue
            if node.op == codes.RESULT:
                if node.a not in self._locate:
                    self._locate[node.a] = node.a.emit(self, self._used[node.a])
                self._slots[node] = self._locate[node.a](node.b)
            elif node.op == codes.PRODUCT:
                self._product(node)
            elif node.op == codes.ELEMENT:
                self._slots[node] = self._slots[node.a] + node.b
            elif node.op != codes.PAIR:
                self._instruction(node)
        return [self.slot(value) for value in values]

    def entries(self, entries: Entries) -> list[int]:
        slots = self.compute([value for _, _, value in entries])
        return [n for (i, j, _), slot in zip(entries, slots, strict=True) for n in (i, j, slot)]

    def loop_bodies(self, own: Sequence[Node], *bodies: Sequence[Value]) -> list[int]:
        """Code that a solver runs again and again. What does not depend on `own` is computed once, before.

        Returns the slot of the first variable, where each body starts and where the last one ends.
        """
        inside, outside = split([value for body in bodies for value in body], own)
        if any(node.op == codes.RESULT for node in inside):
            raise InputError(NESTED_SOLVERS)
        self.compute(outside)
        tables = (node.b for node in inside if looks_up_unknowns(node))
        for table in sorted(set(tables).difference(inside), key=lambda node: node.serial):
            self._copied(table)
        self._flush()
        marks = [self.place(own)]
        for body in bodies:
            marks.append(len(self.code))
            self.compute(body)
            self._group_alike(marks[-1])
        self._scheduled = len(self.code)
        return [*marks, len(self.code)]

    def body(self, own: Sequence[Node], results: Sequence[Value], others: Sequence[Value] = ()) -> list[int]:
        """One loop body as a field of a step, or nothing if it has no results. It computes `others` too."""
        return [*self.loop_bodies(own, [*results, *others]), *self.compute(results)] if results else []

    def step(self, kind: int, *fields: Iterable[int]) -> list[int]:
        self._flush()
        row = [kind, len(self.fields)]
        for field in (*fields, *[()] * (MAX_FIELDS - len(fields))):
            self.fields += field
            row.append(len(self.fields))
        self.steps.append(row)
        return row

    def python_step(self, callback: Callback) -> None:
        self.step(codes.PYTHON)
        self.callbacks[len(self.steps) - 1] = callback

    def _instruction(self, node: Node) -> None:
        assert node.op != codes.VARIABLE, "a variable is not among the program's inputs"
        a = self.slot(node.a)
        b = a if node.b is None else self._copied(node.b) if looks_up_unknowns(node) else self.slot(node.b)
        key = (node.op, b, a) if node.op in _COMMUTATIVE and b < a else (node.op, a, b)
        if key not in self._known:
            self._known[key] = self.reserve(1)
            self.code.append((node.op, self._known[key], a, b))
        self._slots[node] = self._known[key]

    def _copied(self, vector: Node) -> int:
        """As a table: its length, and then its values in neighbouring slots."""
        if (key := (codes.COPY, *map(self.slot, elements(vector)))) not in self._known:
            self._known[key] = table = self.reserve(len(key))
            self.memory[table] = len(key) - 1
            self.code += [(codes.COPY, table + k, slot, slot) for k, slot in enumerate(key[1:], 1)]
        return self._known[key]

    def _product(self, node: Node) -> None:
        if (key := (node.op, self._copied(node.a), self.slot(node.b))) not in self._known:
            self._known[key] = self.reserve(self._rows(key[2]))
            self.code.append((node.op, self._known[key], *key[1:]))
        self._slots[node] = self._known[key]

    def _rows(self, table: int) -> int:
        return codes.PANEL * int(self.memory[table + 1])

    def _group_alike(self, first: int) -> None:
        """Reorders the last stretch into runs of one instruction, which a processor predicts and overlaps."""
        depth: dict[int, int] = {}
        for op, result, a, b in self.code[first:]:
            depth[result] = 1 + max(depth.get(a, 0), depth.get(b, 0))
            if op in (codes.PRODUCT, codes.LOOKUP):
                table = a if op == codes.PRODUCT else b
                cells = range(table + 1, table + 1 + int(self.memory[table]))
                depth[result] += max(depth.get(slot, 0) for slot in cells)
            if op == codes.PRODUCT:
                depth |= dict.fromkeys(range(result, result + self._rows(b)), depth[result])
        self.code[first:] = sorted(self.code[first:], key=lambda row: (depth[row[1]], row[0]))

    def _flush(self) -> None:
        if self._scheduled < len(self.code):
            first, self._scheduled = self._scheduled, len(self.code)
            self._group_alike(first)
            self.step(codes.RUN, (first, len(self.code)))
