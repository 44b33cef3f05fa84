import math
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles.models import differences, predictor_of
from scipy import special

from calib import Flow, InputError
from calib._trace import nodes
from calib._trace.arrays import ELEMENTWISE, Traced, cells_of, flat
from calib._trace.derivatives import jacobian, reverse
from calib._trace.program import Program


def traced(function, x):
    """The function's value at x, and its Jacobian by forward and by reverse differentiation."""
    inputs = nodes.variables(len(x))
    cells = cells_of(function(Traced(inputs)))
    outputs = flat(cells)
    entries = {(i, j): value for i, j, value in jacobian(outputs, inputs)}
    forwards = [entries.get(index, 0.0) for index in np.ndindex(len(outputs), len(x))]
    backwards = [slope for output in outputs for slope in reverse([output], [1.0], inputs)]
    row = Program(inputs, [*outputs, *forwards, *backwards])(x)[0][0]
    return row[: cells.size].reshape(cells.shape), *row[cells.size :].reshape(2, cells.size, len(x))


def assert_as_numpy(function, x):
    x = np.array(x, float)
    value, forwards, backwards = traced(function, x)
    with np.errstate(all="ignore"):
        expected = np.array(function(x.copy()), float)
        slopes = differences(lambda x: np.array(function(x), float), x, 1e-6)
    np.testing.assert_allclose(value, expected, rtol=1e-11, atol=1e-13, strict=True)
    np.testing.assert_allclose(forwards, slopes, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(backwards, forwards, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_each_elementwise_function(name):
    ufunc = getattr(np, name, None) or getattr(special, name)

    def function(x):
        x = x > 0.5 if name.startswith(("bitwise", "invert")) else x
        return ufunc(*(x[:3], x[3:])[: ufunc.nin])

    x = np.array([0.13, 0.62, 0.91, 0.57, 0.23, 0.77])
    assert_as_numpy(function, x)
    if name not in (
        "power",
        "float_power",
        "sqrt",
        "xlogy",
        "gammaln",
        "logit",
        "log",
        "log2",
        "log10",
        "log1p",
    ):
        assert_as_numpy(function, x * [-9, 20, -3, 5, -7, -11])
    np.testing.assert_allclose(np.array(flat(function(Traced(x))), float), function(x), rtol=1e-12)


UNARY = [np.sin, np.tanh, np.negative, special.expit, lambda a: np.log1p(a**2), lambda a: (1 + a * a) ** -0.7]
BINARY = [np.add, np.subtract, np.multiply, np.logaddexp, lambda a, b: a / (1 + b * b)]
expressions = st.recursive(
    st.integers(0, 2) | st.sampled_from([0.0, 1.0, -1.0, 2.0, 0.3]),
    lambda inner: st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner),
    max_leaves=12,
)


def evaluate(expression, x):
    if isinstance(expression, tuple):
        return expression[0](*(evaluate(part, x) for part in expression[1:]))
    return x[expression] if isinstance(expression, int) else expression


@pytest.mark.slow
@settings(derandomize=True, max_examples=200, deadline=None)
@given(expressions, st.lists(st.floats(-2, 2), min_size=3, max_size=3))
def test_random_expressions(expression, x):
    assume(min(map(abs, x)) > 0.01)
    assert_as_numpy(lambda x: evaluate(expression, x), x)


CONTACTS = np.array([[3.0, 1, 0], [1, 2, 0.5], [0, 0.5, 1]])


def filled_in(x):
    ageing = np.zeros_like(x)
    ageing[1:] += x[:-1]
    ageing[:-1] -= x[:-1]
    ageing[0] = x[-1] ** 2
    ageing[[2, 3]] *= 2
    return ageing


def accumulated(x):
    force, total = np.zeros(3), 0
    for i in range(3):
        force += CONTACTS[i] * x[i]
        total += x[i]
    return force / total


def scaled_array_of_scalars(x):
    beta = np.array([x[0], x[1], 0.5])
    beta *= x[3:]
    beta[0] = x[2]
    return beta


IDIOMS = [
    filled_in,
    accumulated,
    scaled_array_of_scalars,
    lambda x: np.array([x[0], x[1] * 2, 3]),
    lambda x: np.array([x[:3], x[3:]]).sum(axis=0),
    lambda x: np.array([[x[0], 1 - x[0]], [0, x[1]]]) @ x[2:4],
    lambda x: np.array([[x[0], 1 - x[0]], [0, x[1]]]).T.dot(x[2:4]),
    lambda x: CONTACTS @ np.array([x[0], x[1], 1.0]),
    lambda x: np.exp(-np.array([x[0], x[1]])) * x[2:4],
    lambda x: np.diag([x[0], x[1]]) @ x[:2],
    lambda x: np.sum([x[0], x[1]]) + np.mean([x[:3], x[3:]], axis=0),
    lambda x: np.concatenate([[0], x[:-1]]) - np.append(x[1:], 0),
    lambda x: np.concatenate([[x[0]], x]) + np.r_[x, 1],
    lambda x: np.full(3, x[0]) + np.ones(3) * x[1] + np.full_like(x[:3], x[2]),
    lambda x: x[:3] * (CONTACTS @ (x[3:] / x.sum())) + x[:3] @ CONTACTS,
    lambda x: np.einsum("i,ij,j->i", x[:3], CONTACTS, x[3:]),
    lambda x: np.outer(x[:3], x[3:]) + np.multiply.outer(x[:3], [1, 2, 3]) + np.eye(3) * x[0],
    lambda x: np.tensordot(x.reshape(2, 3), CONTACTS, 1) + np.kron(x[:2, None], x[None, :3]),
    lambda x: np.cumsum(x) + np.cumprod(x) + np.roll(x, 1) + np.diff(x, prepend=0) + np.pad(x[1:], (1, 0)),
    lambda x: np.average(x[:3], weights=x[3:]) + np.average(x[:3], weights=[1, 2, 3]) + x.mean() + x.prod(),
    lambda x: np.average([1, 2, 3], weights=x[3:]),
    lambda x: sum(x) + sum(a * b for a, b in zip(x, x, strict=True)) + np.trapezoid(x, dx=0.5),
    lambda x: x.reshape(2, 3).max(axis=1, keepdims=True) + x.min() + np.amax(x.reshape(2, 3), axis=(0, 1)),
    lambda x: x.reshape(2, 3).T.ravel()[::-1] + np.tile(x[:3], 2) + np.repeat(x[:2], 3),
    lambda x: x[np.arange(6) > 2] + x[[0, 0, 5]] + np.stack(np.split(x, 2)).mean(axis=0),
    lambda x: np.clip(x, 0.2, 0.8) + x.clip(min=0.3) + np.clip(x, a_min=None, a_max=x[1] + 0.01),
    lambda x: np.interp(x, [0.2, 0.6, 0.6, 0.9], [1, 3, 0, 2]),
    lambda x: np.interp([0.5, 1.5, 9], [0, 1, 2], x[:3]),
    lambda x: np.interp(x[0], [0, 1], [x[1], x[2]]) + np.polyval([1, 2, 3], x) + np.polyval(x[:2], 2.0),
    lambda x: np.select([x < 0.3, x < 0.7], [x, x**2], 1) + (x > 0.5).astype(float) + (x * 7).astype(int),
    lambda x: np.where((x > 0.2) & ~(x > 0.8) | (x < 0), x, 0) + np.any(x > 0.9) * 1.0 + (x > 0.2).all(),
    lambda x: np.where(x > 0.5, np.sqrt(x - 0.5) + np.log(x - 0.5), 0),
    lambda x: np.divide(x, np.maximum(x - 0.5, 0), out=np.zeros_like(x), where=x > 0.5),
    lambda x: np.nan_to_num(np.sqrt(x - 0.5)) + np.fmax(np.log(x - 0.5), -9),
    lambda x: np.sqrt(np.maximum(x - 0.5, 0)) + np.maximum(x - 0.5, 0) ** x[0],
    lambda x: 1 - (1 - x) ** x[::-1] + 2**x + (x * 10) % 3 + abs(x - 0.5),
    lambda x: np.logaddexp(x, x) + np.logaddexp(-np.inf, x) + np.logaddexp.reduce(x),
    lambda x: np.convolve(x, [0.2, 0.8]),
]


@pytest.mark.parametrize("function", IDIOMS)
def test_numpy_as_modellers_write_it(function):
    assert_as_numpy(function, [0.13, 0.62, 0.91, 0.57, 0.23, 0.77])


def into_plain_zeros(y, p):
    rates = np.zeros(1)
    rates[0] = p.a
    return rates[0]


@pytest.mark.parametrize(
    ("rate", "fix"),
    [
        (lambda y, p: p.a if y.x > 1 else 0, "np.where"),
        (lambda y, p: max(p.a, y.x), "np.maximum"),
        (lambda y, p: math.exp(p.a), "np.exp"),
        (lambda y, p: np.exp(np.array([p.a, 0.0]))[0], "np.stack"),
        (lambda y, p: np.maximum(np.array([p.a, y.x]), 0)[0], "np.stack"),
        (lambda y, p: np.array([p.a, y.x], dtype=float)[0], "np.stack"),
        (lambda y, p: np.linalg.norm(np.stack([y.x, p.a])), "np.linalg.norm has no traced form"),
        (into_plain_zeros, "np.zeros_like"),
        (lambda y, p: np.stack([y.x, p.a])[np.stack([y.x, p.a]) > 0].sum(), "np.where"),
        (lambda y, p: np.sort(np.stack([y.x, p.a]))[0], "np.sort has no traced form"),
        (lambda y, p: special.j0(p.a), "j0 has no traced form"),
    ],
)
def test_code_that_cannot_be_traced_is_named_with_its_line_and_a_mend(rate, fix):
    predictor = predictor_of(lambda y, p, t: [Flow("x", None, rate(y, p))], {"x": 1}, {"a": 1.0})
    assert re.search(rf"test_trace.py, line \d+.*{fix}", predictor.no_gradient)


def test_a_model_that_draws_random_numbers_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="random numbers"):
        predictor_of(lambda y, p, t: [Flow("x", None, rng.random() * p.a)], {"x": 1}, {"a": 1.0})


def test_corners_have_numpys_values_and_a_slope_from_one_side():
    value, slopes, _ = traced(
        lambda x: np.stack([np.interp(x[0], [0, 1, 2], [0, 3, 6]), 0.0 ** x[1]]), [1.0, 1.5]
    )
    np.testing.assert_array_equal(value, [3, 0])
    np.testing.assert_array_equal(slopes, [[3, 0], [0, 0]])
    value, *_ = traced(lambda x: np.stack([x[0] // 0.1, np.floor(x[1] / 49)]), [1.0, 49.0])
    np.testing.assert_array_equal(value, [9, 1])
