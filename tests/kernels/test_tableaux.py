"""The Runge–Kutta coefficients meet the order conditions (Hairer, Nørsett and Wanner, Solving ODEs I, II.2)."""

from itertools import combinations_with_replacement
from math import prod

import numpy as np
import pytest

from calib._kernels import tableaux

EXPLICIT = np.pad(tableaux.EXPLICIT, ((0, 0), (0, 1)))
IMPLICIT = np.pad(tableaux.IMPLICIT, ((1, 1), (0, 1))) + tableaux.DIAGONAL * np.diag([0, 1, 1, 1, 1, 1, 0])


def trees(a, most):
    """Each rooted tree's order, its stage weights and its density."""
    found = [(1, np.ones(7), 1)]
    for order in range(2, most + 1):
        smaller = list(found)
        for count in range(1, order):
            for parts in combinations_with_replacement(smaller, count):
                if sum(part[0] for part in parts) == order - 1:
                    found.append(
                        (order, prod(a @ part[1] for part in parts), order * prod(p[2] for p in parts))
                    )
    return found


def order_of(a, weights, part=1.0):
    errors = [(order, weights @ stages - part**order / density) for order, stages, density in trees(a, 6)]
    return min(order for order, error in errors if abs(error) > 1e-12) - 1


@pytest.mark.parametrize(
    ("a", "last", "error", "polynomial", "order"),
    [
        (EXPLICIT, 6, tableaux.EXPLICIT_ERROR, tableaux.CONTINUOUS[0], 5),
        (IMPLICIT, 5, [*tableaux.IMPLICIT_ERROR, 0], tableaux.CONTINUOUS[1], 4),
    ],
)
def test_a_method_its_error_estimate_and_its_polynomial(a, last, error, polynomial, order):
    assert len(trees(a, 5)) == 17
    assert order_of(a, a[last]) == order
    assert order_of(a, a[last] - error) == order - 1
    for part in (0.2, 0.55, 0.9):
        assert order_of(a, polynomial @ part ** np.arange(1, 5), part) == order - 1
