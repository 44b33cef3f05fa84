"""A large system's Jacobian kept sparse, and the plan by which `calib._kernels.factors` solves with it."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from calib._kernels import codes
from calib._trace import nodes
from calib._trace.derivatives import Entries, Tangent, entries_of, forward, jacobian
from calib._trace.nodes import Node, Value

_LARGE = 48  # States. Below this, a dense matrix is quicker.
_SHORTEST_RUN = 8  # Of neighbouring columns, for a vector loop to pay.
_WIDE, _WIDELY_USED = 16, 4


def sparse_jacobian(rates: Sequence[Value], states: Sequence[Node]) -> Entries:
    """With further unknowns for the values that couple many states, such as a force of infection.

    The row of each says that it equals its own derivative. Eliminating them gives the plain Jacobian.
    """
    if len(states) < _LARGE:
        return jacobian(rates, states)
    body, further = nodes.split(rates, states)[0], list[Tangent]()
    uses = Counter(operand for node in body for operand in (node.a, node.b))
    multiplied = {node.a for node in body if node.op == codes.PAIR}

    def kept_short(node: Node, tangent: Tangent) -> Tangent:
        is_plain = len(tangent) == 1 and type(*tangent.values()) is not Node
        couples = len(tangent) > _WIDE and uses[node] >= _WIDELY_USED
        if is_plain or not (couples or node.op == codes.ELEMENT or node in multiplied):
            return tangent
        own = len(states) + len(further)
        further.append(tangent | {own: -1.0})
        return {own: 1.0}

    rows = forward(rates, {state: {i: 1.0} for i, state in enumerate(states)}, kept_short)
    return entries_of([*rows, *further])


def plan_for(entries: Entries, states: int) -> list[int]:
    """Nothing, for a small system."""
    if states < _LARGE:
        return []
    return _plan(np.array([(i, j) for i, j, _ in entries], np.int64).tobytes(), states)


@lru_cache(4)
def _plan(positions: bytes, states: int) -> list[int]:
    """The numbers of unknowns, sparse pivots and stored values; the order; each row's marks, and their columns;
    and for each row, where its own entries are listed, each as a column and the place of its slot."""
    rows, columns = np.frombuffer(positions, np.int64).reshape(-1, 2).T
    size = int(np.max([rows + 1, columns + 1], initial=states))
    filled = np.eye(size, dtype=bool)
    filled[rows, columns] = True
    order, sparse = _eliminated(filled)
    filled, marks, stored = filled[np.ix_(order, order)], list[int](), list[int]()
    for i in range(size):
        lower, upper = np.flatnonzero(filled[i, : min(i, sparse)]), np.flatnonzero(filled[i, i + 1 :]) + i + 1
        for part in (lower, upper if i < sparse else upper[:0]):
            run = (
                np.count_nonzero(part - np.arange(len(part)) == part[-1] - len(part) + 1) if len(part) else 0
            )
            marks += [len(stored), len(stored) + len(part) - int(run if run >= _SHORTEST_RUN else 0)]
            stored += part.tolist()
    place = np.argsort(order)
    by_row = np.argsort(place[rows], kind="stable")
    starts = size + 1 + 2 * np.searchsorted(place[rows][by_row], np.arange(size + 1))
    own = np.column_stack([place[columns][by_row], 3 * by_row + 2]).ravel()
    parts = [size, sparse, len(stored)], order, marks, [len(stored)], stored, starts, own
    return np.concatenate(parts).astype(np.int64).tolist()


def _eliminated(filled: np.ndarray) -> tuple[np.ndarray, int]:
    """Pivots in the order of least work (Markowitz 1957), and how many come before the rest is dense.

    It marks the entries that fill in.
    """
    left, order = np.ones(len(filled), bool), list[int]()
    across, down = filled.sum(axis=1) - 1, filled.sum(axis=0) - 1
    while len(order) < len(filled):
        work = np.where(left, across * down, len(filled) ** 2)
        if work[pivot := int(work.argmin())] == (len(filled) - len(order) - 1) ** 2:
            break
        left[pivot] = False
        order.append(pivot)
        rows, columns = np.flatnonzero(filled[:, pivot] & left), np.flatnonzero(filled[pivot] & left)
        new = ~filled[np.ix_(rows, columns)]
        filled[np.ix_(rows, columns)] = True
        across[rows] += new.sum(axis=1) - 1
        down[columns] += new.sum(axis=0) - 1
    # The columns that most sparse rows reach go last, where they make long runs.
    corner = np.flatnonzero(left)
    corner = corner[np.argsort(filled[~left][:, corner].sum(axis=0), kind="stable")]
    return np.concatenate([order, corner]).astype(np.int64), len(order)
