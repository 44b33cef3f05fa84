"""Where traced rates jump, bend or peak in time, so that the solver can stop there.

Between two stops each elementary function of time is monotone, so no pulse can lie wholly inside a step.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._trace import Node, Program, Value, nodes
from calib._trace.derivatives import Entries, forward, jacobian
from calib._trace.nodes import apply

_JUMPS = (codes.LT, codes.LE, codes.FLOOR, codes.FLOOR_DIV, codes.MOD, codes.SEARCH)
_STEEPEST_AT_ZERO = (codes.ABS, codes.TANH, codes.ATAN, codes.ERF, codes.ERFC, codes.SIGMOID, codes.SOFTPLUS)
_PRODUCTS = (codes.MUL, codes.CHAIN)


def _argument(switch: Node) -> Value:
    """What passes a fixed level when it changes."""
    if switch.op in (codes.LT, codes.LE, codes.MIN, codes.MAX):
        return nodes.subtract(switch.a, switch.b)
    return apply(codes.DIV, switch.a, switch.b) if switch.op in (codes.FLOOR_DIV, codes.MOD) else switch.a


def _stepwise(switch: Node) -> Value:
    return apply(codes.FLOOR_DIV, switch.a, switch.b) if switch.op == codes.MOD else switch


class Switches:
    """`stops` are the times that follow from the parameters. At each other stop, one of `watched` changes."""

    def __init__(self, values: Sequence[Value], time: Node, states: Sequence[Node]) -> None:
        self._time = time
        of_states = nodes.split(values, states)[0]
        excluded = set(of_states)
        timed = [node for node in nodes.split(values, [time])[0] if node not in excluded]
        self._lines: dict[Any, tuple[Value, Value]] = {time: (1.0, 0.0)}  # A slope and an intercept.
        self._timed: set[Any] = {time, *timed}
        slopes = forward([time, *timed], {time: {0: 1.0}})
        self._varying: set[Any] = {node for node, slope in zip([time, *timed], slopes, strict=True) if slope}
        self.stops: list[Value] = []
        self.watched: list[Value] = []
        self._jumps = [node for node in timed if node.op in _JUMPS and self._moves(node)]
        self.has_thresholds = _has_thresholds(of_states, states)
        self.recurs = any(n.op in (codes.SIN, codes.COS, codes.MOD) and self._moves(n) for n in timed)
        self.tests_an_instant = any(
            n.op == codes.EQ and n.a is not n.b and self._is_instant(n) for n in timed
        )
        for node in timed:
            self._add_line(node)
        for node in timed:
            for switch in self._switches_of(node) if self._moves(node) else ():
                self._add(switch)

    def _moves(self, node: Node) -> bool:
        return node.a in self._varying or node.b in self._varying

    def _is_instant(self, equality: Node) -> bool:
        return self._time in (equality.a, equality.b) and 0.0 not in (equality.a, equality.b)

    def _line(self, value: Any) -> tuple[Value, Value] | None:
        return self._lines.get(value) if value in self._timed else (0.0, value)

    def _add_line(self, node: Node) -> None:
        a, b = self._line(node.a), self._line(node.b)
        if a is None or b is None:
            return
        if node.op in (codes.ADD, codes.SUB):
            self._lines[node] = apply(node.op, a[0], b[0]), apply(node.op, a[1], b[1])
        elif node.op == codes.NEG:
            self._lines[node] = nodes.negative(a[0]), nodes.negative(a[1])
        elif node.op in (*_PRODUCTS, codes.DIV) and node.b not in self._timed:
            self._lines[node] = apply(node.op, a[0], node.b), apply(node.op, a[1], node.b)
        elif node.op in _PRODUCTS and node.a not in self._timed:
            self._lines[node] = apply(node.op, node.a, b[0]), apply(node.op, node.a, b[1])

    def _switches_of(self, node: Node) -> Iterator[Node]:
        op, a, b = node.op, node.a, node.b
        if op in _JUMPS:
            yield node
        elif op in (codes.MIN, codes.MAX):
            yield Node(codes.LE, a, b)
        elif op in (codes.SIN, codes.COS):
            yield Node(codes.FLOOR_DIV, a, math.pi / 2)
        elif op in (codes.EXP, codes.EXPM1):  # On the flank of a bell or a decay, and at its foot.
            yield from (Node(codes.LT, a, level) for level in (-1.0, -16.0))
        elif op == codes.POW and b in self._varying:
            yield from (Node(codes.LT, b, level) for level in (-1.0, 1.0))
        elif op in (*_STEEPEST_AT_ZERO, codes.POW):
            yield Node(codes.LT, a, 0.0)
        elif op in _PRODUCTS and a in self._varying and b in self._varying:
            yield from (Node(codes.LT, factor, 0.0) for factor in dict.fromkeys([a, b]))

    def _add(self, switch: Node) -> None:
        a, b = self._line(switch.a), self._line(switch.b)
        if a and b and switch.op in (codes.LT, codes.LE):
            self.stops.append(apply(codes.DIV, nodes.subtract(b[1], a[1]), nodes.subtract(a[0], b[0])))
        elif a and switch.op == codes.SEARCH:
            self.stops += [apply(codes.DIV, nodes.subtract(x, a[1]), a[0]) for x in switch.b.numbers.tolist()]
        else:
            self.watched.append(_stepwise(switch))
            # A sum or product of curves can cross a level and come back, so its turning points are stops too.
            argument = _argument(switch)
            parts = nodes.split([argument], [self._time])[0]
            if any(
                n.op == codes.PRODUCT or (n.a in self._varying and n.b in self._varying and n.a is not n.b)
                for n in [*parts, switch]
            ):
                (slope,) = forward([argument], {self._time: {0: 1.0}})
                self.watched.append(apply(codes.LT, slope.get(0, 0.0), 0.0))

    def delays(self, coefficients: Sequence[Node]) -> tuple[list[Value], Entries]:
        """The jumps that the coefficients can move, after any that they are made from, and their times' derivatives."""
        slopes: list[dict[int, Value]] = [{} for _ in self._jumps]
        for i, j, slope in jacobian([_argument(jump) for jump in self._jumps], [*coefficients, self._time]):
            slopes[i][j] = slope
        last = len(coefficients)
        needed = set(
            nodes.ancestry(jump for jump, own in zip(self._jumps, slopes, strict=True) if set(own) - {last})
        )
        kept = [
            (jump, own)
            for jump, own in zip(self._jumps, slopes, strict=True)
            if jump in needed and last in own
        ]
        return [_stepwise(jump) for jump, _ in kept], [
            (i, j, nodes.negative(apply(codes.DIV, slope, own[last])))
            for i, (_, own) in enumerate(kept)
            for j, slope in own.items()
            if j != last
        ]

    def times(self, first: float, last: float) -> list[float]:
        """The stops between two times, for rates that were traced at known parameters."""
        program, margin = (
            Program([self._time], [*self.stops, *self.watched]),
            1e-13 * (abs(first) + abs(last)),
        )
        found = program(np.array([first]))[0][0, : len(self.stops)].tolist()
        for low, end in pairwise([first, *sorted({time for time in found if first < time < last}), last]):
            while (
                self.watched
                and len(found) < codes.MAX_TIME_STEPS
                and (low := low + 4 * margin) < end - margin
            ):
                high, seen = end - margin, program(np.array([low]))[0][0]
                while high - low > margin:
                    grid = np.linspace(low, high, 33)
                    changed = (np.abs(program(grid[:, None])[0] - seen) > 0)[:, len(self.stops) :].any(axis=1)
                    low, high = grid[changed.argmax() - 1 :][:2] if changed.any() else (last, last)
                found.append(low := high)
        return sorted(time for time in found if first < time < last)


def _has_thresholds(of_states: Sequence[Node], states: Sequence[Node]) -> bool:
    """A comparison with zero only guards a division."""
    continuous: set[Any] = set(states)
    for node in of_states:
        if node.a in continuous or node.b in continuous:
            if node.op in _JUMPS and node.op != codes.SEARCH and 0.0 not in (node.a, node.b):
                return True
            if node.op not in (*_JUMPS, codes.EQ):
                continuous.add(node)
    return False
