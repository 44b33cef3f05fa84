"""LAPACK for the large matrices, where its blocked methods win. Numba's own bindings keep this cacheable."""

import numpy as np
from numba.np.linalg import _LAPACK
from numba.types import float64

from calib._kernels.jit import kernel

LARGE = 64
_DOUBLE = ord("d")
_getrf = _LAPACK().numba_xxgetrf(float64)


@kernel
def _transpose(a: np.ndarray) -> None:
    for rows in range(0, len(a), 16):
        for columns in range(0, rows + 1, 16):
            for i in range(rows, min(rows + 16, len(a))):
                for j in range(columns, min(columns + 16, i)):
                    a[i, j], a[j, i] = a[j, i], a[i, j]


@kernel
def factor_large(a: np.ndarray, pivots: np.ndarray) -> bool:
    """As `linear.factor`."""
    n, swaps = len(pivots), np.empty(len(pivots), np.int32)
    _transpose(a)  # LAPACK goes by columns.
    _getrf(_DOUBLE, n, n, a.ctypes, len(a), swaps.ctypes)
    _transpose(a)
    for k in range(n):
        if not 1e-300 < abs(a[k, k]) < np.inf:
            return False
        pivots[k], a[k, k] = swaps[k] - 1, 1 / a[k, k]
    return True
