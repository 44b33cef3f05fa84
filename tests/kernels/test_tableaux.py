"""The Runge–Kutta coefficients meet the order conditions (Hairer, Nørsett and Wanner, Solving ODEs I, II.2)."""

from itertools import combinations_with_replacement
from math import prod

import numpy as np

from calib._kernels import tableaux

A = np.pad(tableaux.EXPLICIT, ((0, 0), (0, 1)))


def trees(most):
    """Each rooted tree's order, its stage weights and its density."""
    found = [(1, np.ones(7), 1)]
    for order in range(2, most + 1):
        smaller = list(found)
        for count in range(1, order):
            for parts in combinations_with_replacement(smaller, count):
                if sum(part[0] for part in parts) == order - 1:
                    found.append(
                        (order, prod(A @ part[1] for part in parts), order * prod(p[2] for p in parts))
                    )
    return found


def order_of(weights, part=1.0):
    errors = [(order, weights @ stages - part**order / density) for order, stages, density in trees(6)]
    return min(order for order, error in errors if abs(error) > 1e-12) - 1


def test_the_explicit_method_its_error_estimate_and_its_polynomial():
    assert len(trees(5)) == 17
    assert order_of(A[6]) == 5
    assert order_of(A[6] - tableaux.EXPLICIT_ERROR) == 4
    for part in (0.2, 0.55, 0.9):
        assert order_of(tableaux.CONTINUOUS[0] @ part ** np.arange(1, 5), part) == 4
