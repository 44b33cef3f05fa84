"""Dense linear algebra for small matrices, where a LAPACK call costs more than the work.

Matrices are padded to a whole number of vector lanes. The true size is the length of `pivots`.
"""

import numpy as np

from calib._kernels.jit import in_place, kernel, summing
from calib._kernels.lanes import LANES, subtract_lanes
from calib._kernels.lapack import LARGE, factor_large

type Index = int | np.uint64

_LONG_ROWS = 48


@summing
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@in_place
def add_multiple(multiple: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += multiple * source[i]


@kernel
def workspace(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for a matrix and its pivots."""
    width = (n + LANES - 1) // LANES * LANES
    return np.empty((width, width)), np.empty(n, np.uint64)


@in_place
def _subtract_row(a: np.ndarray, target: Index, source: Index, multiple: float, first: Index) -> None:
    """From column `first` on."""
    width, start = len(a), np.int64(first)
    here, there, column = np.int64(target) * width, np.int64(source) * width, start & -LANES
    if column < start:
        subtract_lanes(a, here + column, there + column, multiple, start - column)
        column += LANES
    while column < width:
        subtract_lanes(a, here + column, there + column, multiple, 0)
        column += LANES


@in_place
def factor(a: np.ndarray, pivots: np.ndarray) -> bool:
    """LU in place, with the reciprocals of U's diagonal. False if the matrix is singular or not finite."""
    if len(pivots) >= LARGE:
        return factor_large(a, pivots)
    n = np.uint64(len(pivots))
    one = np.uint64(1)
    for k in range(n):
        best, largest = k, abs(a[k, k])
        for i in range(k + one, n):
            if abs(a[i, k]) > largest:
                best, largest = i, abs(a[i, k])
        pivots[k] = best
        if not 1e-300 < largest < np.inf:
            return False
        if best != k:
            for j in range(n):
                a[k, j], a[best, j] = a[best, j], a[k, j]
        reciprocal = 1 / a[k, k]
        for i in range(k + one, n):
            if a[i, k] != 0:
                multiple = a[i, k] * reciprocal
                _subtract_row(a, i, k, multiple, k + one)
                a[i, k] = multiple
        a[k, k] = reciprocal
    return True


@in_place
def solve(lu: np.ndarray, pivots: np.ndarray, b: np.ndarray) -> None:
    n = np.uint64(len(pivots))
    one = np.uint64(1)
    for k in range(n):
        b[k], b[pivots[k]] = b[pivots[k]], b[k]
    if n >= _LONG_ROWS:
        for i in range(len(pivots)):
            b[i] -= dot(lu[i][:i], b)
        for i in range(len(pivots) - 1, -1, -1):
            b[i] = (b[i] - dot(b[i + 1 : len(pivots)], lu[i][i + 1 :])) * lu[i, i]
        return
    for i in range(n):
        total = b[i]
        for j in range(i):
            total -= lu[i, j] * b[j]
        b[i] = total
    # The newest unknown comes last in each sum, so that the processor can work on several rows at once.
    for done in range(n):
        row = n - one - done
        total = b[row]
        for back in range(done):
            total -= lu[row, n - one - back] * b[n - one - back]
        b[row] = total * lu[row, row]


@kernel
def invert(lu: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Padded with zeros."""
    n = np.uint64(len(pivots))
    one, zero = np.uint64(1), np.uint64(0)
    inverse = np.zeros(lu.shape)
    for k in range(n):
        inverse[k, k] = 1
    for k in range(n):
        if pivots[k] != k:
            for j in range(n):
                inverse[k, j], inverse[pivots[k], j] = inverse[pivots[k], j], inverse[k, j]
    for k in range(n):
        for i in range(k + one, n):
            if lu[i, k] != 0:
                _subtract_row(inverse, i, k, lu[i, k], zero)
    for done in range(n):
        row = n - one - done
        reciprocal = lu[row, row]
        for j in range(n):
            inverse[row, j] *= reciprocal
        for i in range(row):
            if lu[i, row] != 0:
                _subtract_row(inverse, i, row, lu[i, row], zero)
    return inverse


@in_place
def column_norm(a: np.ndarray) -> float:
    """The largest sum of a column's absolute values. NaN if any is."""
    largest = 0.0
    for j in range(len(a)):
        total = 0.0
        for i in range(len(a)):
            total += abs(a[i, j])
        if total != total:
            return total
        largest = max(largest, total)
    return largest


@in_place
def scatter(entries: np.ndarray, memory: np.ndarray, weight: float, a: np.ndarray) -> None:
    """a = weight * M, where `entries` lists M as (row, column, slot) triples."""
    for i in range(a.size):
        a.flat[i] = 0
    for k in range(len(entries) // 3):
        row, column = np.uint64(entries[3 * k]), np.uint64(entries[3 * k + 1])
        a[row, column] = weight * memory[np.uint64(entries[3 * k + 2])]
