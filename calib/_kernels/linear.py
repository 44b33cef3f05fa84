"""Dense linear algebra for small matrices, where a LAPACK call costs more than the work."""

import numpy as np

from calib._kernels.jit import kernel


@kernel
def factor(a: np.ndarray, pivots: np.ndarray) -> bool:
    """LU in place, with partial pivoting. False if the matrix is singular or not finite."""
    n = np.uint64(len(a))
    one = np.uint64(1)
    for k in range(n):
        best = k
        for i in range(k + one, n):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        pivots[k] = best
        if not 0 < abs(a[best, k]) < np.inf:
            return False
        if best != k:
            for j in range(n):
                a[k, j], a[best, j] = a[best, j], a[k, j]
        reciprocal = 1 / a[k, k]
        for i in range(k + one, n):
            if a[i, k] != 0:
                multiple = a[i, k] * reciprocal
                a[i, k] = multiple
                for j in range(k + one, n):
                    a[i, j] -= multiple * a[k, j]
    return True


@kernel
def solve(lu: np.ndarray, pivots: np.ndarray, b: np.ndarray) -> None:
    n = np.uint64(len(lu))
    one = np.uint64(1)
    for k in range(n):
        b[k], b[pivots[k]] = b[pivots[k]], b[k]
    for i in range(n):
        total = b[i]
        for j in range(i):
            total -= lu[i, j] * b[j]
        b[i] = total
    for back in range(n):
        i = n - one - back
        total = b[i]
        for j in range(i + one, n):
            total -= lu[i, j] * b[j]
        b[i] = total / lu[i, i]


@kernel
def invert(lu: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    n = np.uint64(len(lu))
    one = np.uint64(1)
    inverse = np.zeros(lu.shape)
    for k in range(n):
        inverse[k, k] = 1
    for k in range(n):
        if pivots[k] != k:
            for j in range(n):
                inverse[k, j], inverse[pivots[k], j] = inverse[pivots[k], j], inverse[k, j]
    for i in range(n):
        for k in range(i):
            multiple = lu[i, k]
            if multiple != 0:
                for j in range(n):
                    inverse[i, j] -= multiple * inverse[k, j]
    for back in range(n):
        i = n - one - back
        for k in range(i + one, n):
            multiple = lu[i, k]
            if multiple != 0:
                for j in range(n):
                    inverse[i, j] -= multiple * inverse[k, j]
        reciprocal = 1 / lu[i, i]
        for j in range(n):
            inverse[i, j] *= reciprocal
    return inverse


@kernel
def row_norm(a: np.ndarray) -> float:
    largest = 0.0
    for i in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += abs(a[i, j])
        if not total <= largest:
            largest = total
    return largest


@kernel
def scatter(entries: np.ndarray, memory: np.ndarray, weight: float, diagonal: float, a: np.ndarray) -> None:
    """a = diagonal * I + weight * M, where `entries` lists M as (row, column, slot) triples."""
    for i in range(len(a)):
        for j in range(len(a)):
            a[i, j] = 0
        a[i, i] = diagonal
    for k in range(0, len(entries), 3):
        a[entries[k], entries[k + 1]] += weight * memory[entries[k + 2]]
