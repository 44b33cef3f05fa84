"""The spectral radius of a next-generation matrix, and its derivatives."""

import numpy as np

from calib._kernels import codes
from calib._kernels.jit import kernel
from calib._kernels.linear import column_norm, factor, invert, scatter, workspace


@kernel
def _trace_of_product(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        for j in range(len(a)):
            total += a[i, j] * b[j, i]
    return total


@kernel
def spectral_radius(n: int, new: np.ndarray, moves: np.ndarray, memory: np.ndarray, out: np.ndarray) -> int:
    """Writes ρ(V⁻¹F), then its derivative by each entry of F (`new`) and of V (`moves`)."""
    matrix, pivots = workspace(n)
    scatter(moves, memory, 1.0, matrix)
    if not factor(matrix, pivots):
        return codes.SINGULAR
    durations = invert(matrix, pivots)
    scatter(new, memory, 1.0, matrix)
    generation = np.dot(durations, matrix)
    # Two sexes give eigenvalues ±ρ. The shift makes +ρ dominant, so that squaring leaves its projector.
    shift = 0.25 * column_norm(generation) + 1e-100
    projector = generation.copy()
    for i in range(n):
        projector[i, i] += shift
    radius = np.nan
    for squarings in range(60):
        projector = np.dot(projector, projector)
        trace = 0.0
        for i in range(n):
            trace += projector[i, i]
        for i in range(n):
            for j in range(n):
                projector[i, j] /= trace
        previous, radius = radius, _trace_of_product(generation, projector)
        if squarings > 5 and abs(radius - previous) <= 1e-14 * abs(radius):
            break
    weights = np.dot(projector, durations)
    out[0] = radius
    for k in range(len(new) // 3):
        out[1 + k] = weights[new[3 * k + 1], new[3 * k]]
    for k in range(len(moves) // 3):
        out[1 + len(new) // 3 + k] = -radius * weights[moves[3 * k + 1], moves[3 * k]]
    return codes.OK if np.isfinite(radius) else codes.NOT_FINITE
