"""A matrix product stays whole however it is written, and gives NumPy's values and their derivatives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.models import differences

from calib._kernels import codes
from calib._trace import Program, Traced, cells_of, flat, jacobian, nodes, reverse

N = 18
RNG = np.random.default_rng(0)
HOME, SCHOOL = RNG.uniform(0.1, 1, (2, N, N))
SCHOOL[5:], SCHOOL[:, 5:] = 0, 0
WIDE = RNG.normal(size=(7, 2 * N))
WIDE[3] = 0

# Of two numbers and two vectors.
WHOLE = {
    "@": lambda a, b, u, v: HOME @ u,
    "from the right": lambda a, b, u, v: u @ HOME,
    "dot": lambda a, b, u, v: np.dot(WIDE, np.concatenate([u, v])),
    "two columns": lambda a, b, u, v: HOME @ np.stack([u, v], axis=1),
    "two rows": lambda a, b, u, v: np.stack([u, v]) @ HOME,
    "whole numbers": lambda a, b, u, v: (9 * HOME).astype(int) @ u,
    "partly known": lambda a, b, u, v: HOME @ np.concatenate([u[:9], np.ones(9)]),
    "nested": lambda a, b, u, v: HOME @ np.exp(-(HOME.T @ u) / 9),
    "scaled": lambda a, b, u, v: (a * HOME) @ (u / v),
    "by rows and columns": lambda a, b, u, v: (v[:, None] * HOME * u / v / b).sum(axis=1),
    "layers": lambda a, b, u, v: (a * HOME - (1 - b) * SCHOOL) @ u,
    "einsum": lambda a, b, u, v: np.einsum("ij,j,i->i", HOME, u, v),
    "mean": lambda a, b, u, v: (HOME * u[:, None]).mean(axis=0),
    "preferred": lambda a, b, u, v: (np.diag(v) + (1 - v[:, None]) * HOME[0] / b) @ u,
    "blocks": lambda a, b, u, v: (np.stack([HOME, HOME.T]) * np.stack([u, v])[:, None]).sum(axis=2),
    "differences": lambda a, b, u, v: (HOME * (u - u[:, None])).sum(axis=1),
}
PLAIN = {
    "unknown entries": lambda a, b, u, v: np.exp(-a * HOME) @ u,
    "banded": lambda a, b, u, v: (np.eye(N) - np.eye(N, k=1)) @ u,
    "squares": lambda a, b, u, v: ((u - v[:, None]) ** 2 * HOME).sum(axis=1),
    "small": lambda a, b, u, v: HOME[:4, :4] @ u[:4],
}


def check(function, x):
    """Returns whether there was a product."""

    def of_vector(x):
        return function(x[0], x[1], x[2 : 2 + N], x[2 + N :])

    inputs = nodes.variables(len(x))
    cells = cells_of(of_vector(Traced(inputs)))
    outputs, seeds = flat(cells), np.cos(np.arange(cells.size))
    program, slopes = Program(inputs, outputs), differences(of_vector, x)
    np.testing.assert_allclose(program(x)[0].reshape(cells.shape), of_vector(x), 1e-12, 1e-13, strict=True)
    backwards = Program(inputs, reverse(outputs, seeds.tolist(), inputs))(x)[0][0]
    np.testing.assert_allclose(backwards, seeds @ slopes, 1e-6, 1e-6)
    rows, columns, entries = zip(*jacobian(outputs, inputs), strict=True)
    forwards = np.zeros_like(slopes)
    forwards[rows, columns] = Program(inputs, entries)(x)[0][0]
    np.testing.assert_allclose(forwards, slopes, 1e-6, 1e-6)
    return codes.PRODUCT in program.code[:, 0]


@pytest.mark.parametrize("name", WHOLE | PLAIN)
def test_each_way_of_writing_a_product(name):
    assert check((WHOLE | PLAIN)[name], np.random.default_rng(1).uniform(0.5, 2, 2 + 2 * N)) == (
        name in WHOLE
    )


FACTORS = st.sampled_from(
    [
        lambda a, b, u, v: HOME,
        lambda a, b, u, v: 1 + SCHOOL,
        lambda a, b, u, v: a,
        lambda a, b, u, v: u,
        lambda a, b, u, v: v[:, None],
        lambda a, b, u, v: -u[:, None],
        lambda a, b, u, v: HOME + b * SCHOOL,
        lambda a, b, u, v: 3 - v,
        lambda a, b, u, v: u + v[:, None],
    ]
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from([np.multiply, np.divide, np.add, np.subtract]), FACTORS), max_size=4)
)
def test_generated_sums(steps):
    def function(*given):
        terms = HOME * given[2]
        for combine, factor in steps:
            terms = combine(terms, factor(*given))
        return terms.sum(axis=1)

    check(function, np.random.default_rng(2).uniform(0.5, 2, 2 + 2 * N))


def test_a_matrix_that_is_changed_after_its_product_does_not_change_it():
    inputs, matrix = nodes.variables(N), HOME.copy()
    outputs = flat(matrix @ Traced(inputs))
    matrix[:] = 0
    np.testing.assert_allclose(
        Program(inputs, reverse(outputs, [1.0] * N, inputs))(np.ones(N))[0][0], HOME.sum(0)
    )
