"""Finding the totals that a model conserves. Unless they are eliminated, its Jacobian is singular."""

import numpy as np

type Laws = dict[int, np.ndarray]


def conserved_totals(samples: np.ndarray) -> Laws:
    """From rates at scattered states and parameters, one sample a row.

    Each law is a vector of weights whose total never changes, keyed by the state that it eliminates.
    """
    samples = samples[np.isfinite(samples).all(axis=1)]
    if len(samples) <= samples.shape[1]:
        return {}
    norms = np.linalg.norm(samples, axis=0)
    norms[norms == 0] = 1
    _, sizes, directions = np.linalg.svd(samples / norms, full_matrices=False)
    basis = directions[sizes < 1e-11]
    pivots: list[int] = []
    for column in range(basis.shape[1]):
        row = len(pivots)
        if row == len(basis):
            break
        best = row + int(np.abs(basis[row:, column]).argmax())
        if abs(basis[best, column]) > 1e-7:
            basis[[row, best]] = basis[[best, row]]
            basis[row] /= basis[row, column]
            others = np.arange(len(basis)) != row
            basis[others] -= np.outer(basis[others, column], basis[row])
            pivots.append(column)
    laws = {}
    for pivot, scaled in zip(pivots, np.where(np.abs(basis) < 1e-9, 0, basis), strict=True):
        weights = scaled / norms * norms[pivot]
        laws[pivot] = np.where(np.abs(weights - weights.round()) < 1e-6, weights.round(), weights)
    return laws
