"""The LU factors of a multiple of the identity plus a multiple of a Jacobian.

A small matrix is dense. A large one has a plan, from `calib._trace.sparsity`, which takes most pivots from the
diagonal and leaves a dense corner. It may have further unknowns after the states, whose right-hand sides are zero.
"""

from typing import NamedTuple

import numpy as np

from calib._kernels import linear
from calib._kernels.jit import in_place, kernel
from calib._kernels.system import copy

_BACKWARD_ERROR = 1e-10


class Factors(NamedTuple):
    entries: np.ndarray  # Row, column and slot.
    plan: np.ndarray
    states: int
    whole: np.ndarray  # For when there is no plan, or its pivots turn out too small.
    corner: np.ndarray
    pivots: np.ndarray
    values: np.ndarray  # Of the sparse rows. The last says whether they are in use.
    room: np.ndarray  # The reciprocals of the sparse pivots, and then two rows to work in.


@kernel
def new_factors(entries: np.ndarray, plan: np.ndarray, states: int) -> Factors:
    size, sparse, count = (plan[0], plan[1], plan[2]) if len(plan) else (states, states, np.int64(0))
    (whole, pivots), corner = linear.workspace(size), linear.workspace(size - sparse)[0]
    return Factors(entries, plan, states, whole, corner, pivots, np.empty(count + 1), np.empty((3, size)))


@in_place
def _parts(plan: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The order of the unknowns, the marks of each row, their columns, and the matrix's own entries by row."""
    size, count = plan[0], plan[2]
    return plan[3:], plan[3 + size :], plan[4 + 5 * size :], plan[4 + 5 * size + count :]


@in_place
def _eliminate(factors: Factors, marks: np.ndarray, columns: np.ndarray, i: int) -> None:
    """Takes the earlier sparse rows from the i-th. Like runs in the corner go four at a time, which is quicker."""
    sparse, values, reciprocals, row = factors.plan[1], factors.values, factors.room[0], factors.room[1]
    a = b = c = target = values
    first, waiting = 0, 0
    ma = mb = mc = 0.0
    for at in range(np.uint64(marks[4 * i]), np.uint64(marks[4 * i + 2])):
        k = np.uint64(columns[at])
        scattered, run, end = (
            marks[np.uint64(4 * columns[at] + 2)],
            marks[np.uint64(4 * columns[at] + 3)],
            marks[np.uint64(4 * columns[at] + 4)],
        )
        multiple = values[at] = row[k] * reciprocals[k]
        row[k] = 0.0
        for other in range(np.uint64(scattered), np.uint64(run)):
            row[np.uint64(columns[other])] -= multiple * values[other]
        if run == end:
            continue
        if not waiting:
            first, target = columns[run], row[columns[run] :][: end - run]
        if columns[run] != first or end - run != len(target) or first < sparse:
            linear.add_multiple(-multiple, values[run:end], row[columns[run] :])
        elif waiting < 3:
            a, b, c, ma, mb, mc, waiting = values[run:], a, b, multiple, ma, mb, waiting + 1
        else:
            d, waiting = values[run:], 0
            for j in range(len(target)):
                target[j] -= ma * a[j] + mb * b[j] + mc * c[j] + multiple * d[j]
    for _ in range(waiting):
        linear.add_multiple(-ma, a[: len(target)], target)
        a, b, ma, mb = b, c, mb, mc


@in_place
def _factor_sparse(factors: Factors, memory: np.ndarray, weight: float, diagonal: float) -> bool:
    size, sparse, values, corner = factors.plan[0], factors.plan[1], factors.values, factors.corner
    order, marks, columns, own = _parts(factors.plan)
    reciprocals, row = factors.room[0], factors.room[1]
    for i in range(size):
        row[i] = 0.0
    for i in range(size):
        for at in range(np.uint64(own[i]), np.uint64(own[i + 1]), np.uint64(2)):
            slot = factors.entries[np.uint64(own[at + np.uint64(1)])]
            row[np.uint64(own[at])] = weight * memory[np.uint64(slot)]
        row[i] += diagonal * (order[i] < factors.states)
        _eliminate(factors, marks, columns, i)
        if i < sparse:
            reciprocals[i], row[i] = 1 / row[i], 0.0
            for at in range(np.uint64(marks[4 * i + 2]), np.uint64(marks[4 * i + 4])):
                values[at], row[np.uint64(columns[at])] = row[np.uint64(columns[at])], 0.0
            continue
        for j in range(size - sparse, len(corner)):
            corner[i - sparse, j] = 0.0
        copy(row[sparse:], corner[i - sparse])
        for j in range(sparse, size):
            row[j] = 0.0
    return linear.factor(corner, factors.pivots[: size - sparse])


@in_place
def _times_row(values: np.ndarray, columns: np.ndarray, marks: np.ndarray, x: np.ndarray) -> float:
    """A row has scattered entries from its first mark, and a run of neighbouring ones from its second."""
    total = 0.0
    for at in range(np.uint64(marks[0]), np.uint64(marks[1])):
        total += values[at] * x[np.uint64(columns[at])]
    if marks[1] < marks[2]:
        total += linear.dot(values[marks[1] : marks[2]], x[columns[marks[1]] :])
    return total


@in_place
def _solve_sparse(factors: Factors, b: np.ndarray) -> None:
    size, sparse, x = factors.plan[0], factors.plan[1], factors.room[1]
    order, marks, columns, _ = _parts(factors.plan)
    for i in range(size):
        given = b[order[i]] if order[i] < len(b) else 0.0
        x[i] = given - _times_row(factors.values, columns, marks[4 * i :], x)
    linear.solve(factors.corner, factors.pivots[: size - sparse], x[sparse:])
    for i in range(sparse - 1, -1, -1):
        x[i] = (x[i] - _times_row(factors.values, columns, marks[4 * i + 2 :], x)) * factors.room[0, i]
    for i in range(size):
        if order[i] < len(b):
            b[order[i]] = x[i]


@in_place
def _is_accurate(factors: Factors, memory: np.ndarray, weight: float, diagonal: float) -> bool:
    """Pivots that were chosen beforehand may be too small, so one solution is put back into its equations."""
    x, (order, _, _, own) = factors.room[2], _parts(factors.plan)
    for i in range(len(x)):
        x[i] = 1 + (i * 0.618) % 1
    _solve_sparse(factors, x)
    permuted = factors.room[1]
    for i in range(len(x)):
        given, term = 1 + (order[i] * 0.618) % 1, diagonal * (order[i] < factors.states) * permuted[i]
        left, size = given - term, given + abs(term)
        for at in range(np.uint64(own[i]), np.uint64(own[i + 1]), np.uint64(2)):
            slot = factors.entries[np.uint64(own[at + np.uint64(1)])]
            term = weight * memory[np.uint64(slot)] * permuted[np.uint64(own[at])]
            left, size = left - term, size + abs(term)
        if not abs(left) <= _BACKWARD_ERROR * size < np.inf:
            return False
    return True


@in_place
def factor(factors: Factors, memory: np.ndarray, weight: float, diagonal: float) -> bool:
    """Of diagonal × I + weight × J. False if that is singular or not finite."""
    factors.values[-1] = is_sparse = (
        len(factors.plan) > 0
        and _factor_sparse(factors, memory, weight, diagonal)
        and _is_accurate(factors, memory, weight, diagonal)
    )
    if is_sparse:
        return True
    linear.scatter(factors.entries, memory, weight, factors.whole)
    for i in range(factors.states):
        factors.whole[i, i] += diagonal
    return linear.factor(factors.whole, factors.pivots)


@in_place
def solve(factors: Factors, b: np.ndarray) -> None:
    """In place. Anything in b after the states is left alone."""
    n, x = factors.states, factors.room[1]
    if factors.values[-1]:
        _solve_sparse(factors, b[:n])
        return
    for i in range(len(x)):
        x[i] = b[i] if i < n else 0.0
    linear.solve(factors.whole, factors.pivots, x)
    copy(x[:n], b)
