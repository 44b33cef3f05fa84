import numpy as np
import pytest
from oracles.models import differences, predictor_of, slopes

from calib import Flow, InputError
from calib._kernels import codes
from calib._predict.solvers import LinearSolve
from calib._trace import nodes
from calib._trace.program import Program


def steady_state(predictor, *theta):
    predictions = predictor(np.array(theta), ["y"])
    return predictions.quantities["y"][0], predictions.statuses[0]


def sir_with_births(y, p, t):
    people = y.S + y.I + y.R
    return [
        Flow(None, "S", p.mu * people),
        Flow("S", "I", p.beta * y.S * y.I / people, infection=True),
        Flow("I", "R", p.gamma * y.I),
        *(Flow(name, None, p.mu * y[name]) for name in "SIR"),
    ]


@pytest.mark.parametrize("integrate_first", [False, True])
@pytest.mark.parametrize(("beta", "mu"), [(0.05, 1e-2), (0.111, 1e-2), (0.3, 1e-2), (1.5, 4e-5)])
@pytest.mark.parametrize("people", [1.0, 1e8])
def test_endemic_sir_has_its_closed_form(people, beta, mu, integrate_first):
    def exact(theta):
        beta, gamma, mu, people = theta
        s = min(1, (gamma + mu) / beta)
        return people * np.array([s, (1 - s) * mu / (gamma + mu), (1 - s) * gamma / (gamma + mu)])

    values = {"beta": beta, "gamma": 0.1, "mu": mu, "people": people}
    predictor = predictor_of(
        sir_with_births,
        lambda p: {"S": p.people * (1 - 1e-6), "I": p.people * 1e-6, "R": 0},
        values,
        integrate_first=integrate_first,
    )
    theta = np.array(list(values.values()))
    np.testing.assert_allclose(
        steady_state(predictor, *theta)[0], exact(theta), rtol=1e-8, atol=1e-12 * people
    )
    scale = theta / people
    np.testing.assert_allclose(
        slopes(predictor, "y", theta) * scale, differences(exact, theta) * scale, rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("start", [0.01, 0.2, 0.29, 0.31, 0.5, 3.0])
def test_a_bistable_model_ends_where_its_path_leads(start):
    def flows(y, p, t):
        return [Flow(None, "x", y.x * (y.x - p.threshold) * (1 - y.x))]

    values = {"threshold": 0.3}
    careful, _ = steady_state(predictor_of(flows, {"x": start}, values, integrate_first=True), 0.3)
    assert careful[0] == pytest.approx(float(start > 0.3), abs=1e-10)
    quick, _ = steady_state(predictor_of(flows, {"x": start}, values), 0.3)
    assert min(abs(quick[0]), abs(quick[0] - 1)) < 1e-10


@pytest.mark.parametrize("integrate_first", [False, True])
def test_a_cycling_model_fails_and_a_damped_one_does_not(integrate_first):
    """The Brusselator's only root, (1, b), is stable for b < 2."""

    def flows(y, p, t):
        return [Flow(None, "u", 1 - y.u), Flow("u", "v", p.b * y.u - y.u**2 * y.v)]

    predictor = predictor_of(flows, {"u": 0.5, "v": 0.5}, {"b": 1.0}, integrate_first=integrate_first)
    for b in (1.0, 1.99):
        assert steady_state(predictor, b)[0] == pytest.approx([1, b], rel=1e-9)
    for b in (2.01, 3.0):
        y, status = steady_state(predictor, b)
        assert status in (codes.UNSTABLE, codes.NO_EQUILIBRIUM)
        assert np.isnan(y).all()


@pytest.mark.parametrize(
    "rate",
    [
        lambda x, a: a * x,
        lambda x, a: a + 0 * x,
        lambda x, a: a * x**2,
        lambda x, a: a / (1 + x),
        lambda x, a: a * np.exp(-x),
        lambda x, a: -a - x,
        lambda x, a: np.sqrt(a - 2 - x) - x,
    ],
    ids=["exponential", "steady", "explosive", "slowing", "logarithmic", "negative", "not a number"],
)
@pytest.mark.parametrize("integrate_first", [False, True])
def test_a_model_with_no_equilibrium_gives_nan_and_a_status(rate, integrate_first):
    predictor = predictor_of(
        lambda y, p, t: [Flow(None, "x", rate(y.x, p.a))],
        {"x": 1.0},
        {"a": 1.0},
        integrate_first=integrate_first,
    )
    y, status = steady_state(predictor, 1.0)
    assert status in codes.FAILURES
    assert np.isnan(y).all()


def test_a_start_with_no_infection_is_not_passed_off_as_the_equilibrium():
    predictor = predictor_of(
        sir_with_births, {"S": 1, "I": 0, "R": 0}, {"beta": 0.3, "gamma": 0.1, "mu": 0.01}
    )
    assert steady_state(predictor, 0.3, 0.1, 0.01)[1] == codes.UNSTABLE
    assert steady_state(predictor, 0.05, 0.1, 0.01)[0] == pytest.approx([1, 0, 0])


@pytest.mark.parametrize("integrate_first", [False, True])
def test_a_single_epidemic_has_a_line_of_roots_and_none_is_reported(integrate_first):
    values = {"beta": 0.3, "gamma": 0.1}
    predictor = predictor_of(sir, {"S": 0.99, "I": 0.01, "R": 0}, values, integrate_first=integrate_first)
    assert steady_state(predictor, 0.3, 0.1)[1] in codes.FAILURES


def test_forcing_has_no_equilibrium():
    predictor = predictor_of(lambda y, p, t: [Flow(None, "x", p.a + np.sin(t) - y.x)], {"x": 1}, {"a": 2.0})
    with pytest.raises(InputError, match="depend on time"):
        steady_state(predictor, 2.0)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 11, 33])
def test_linear_solves_agree_with_lapack(n):
    cells = nodes.variables(n * n + n)
    solve = LinearSolve([(k // n, k % n, cells[k]) for k in range(n * n)], cells[-n:])
    program = Program(cells, [solve.result(i) for i in range(n)])
    values = np.random.default_rng(n).normal(size=n * n + n)
    np.testing.assert_allclose(program(values)[0][0], np.linalg.solve(values[:-n].reshape(n, n), values[-n:]))
    assert program(0 * values)[1][0] == codes.SINGULAR


def sir(y, p, t):
    return [
        Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R), infection=True),
        Flow("I", "R", p.gamma * y.I),
    ]


def seir(y, p, t):
    return [
        Flow(None, "S", p.births),
        Flow("S", "E", p.beta * y.S * y.I, infection=True),
        Flow("E", "I", p.sigma * y.E),
        Flow("I", "R", p.gamma * y.I),
        *(Flow(name, None, p.mu * y[name]) for name in "SEIR"),
    ]


def vector_host(y, p, t):
    bites = p.a / (y.S + y.I)
    return [
        Flow("S", "I", bites * y.S * y.W, infection=True),
        Flow("I", "S", p.r * y.I),
        Flow("U", "V", bites * y.U * y.I, infection=True),
        Flow("V", "W", p.k * y.V),
        Flow("V", "U", p.g * y.V),
        Flow("W", "U", p.g * y.W),
    ]


def vaccinated(y, p, t):
    force = p.beta * y.I / (y.S + y.V + y.I)
    return [
        Flow("S", "I", force * y.S, infection=True),
        Flow("V", "I", p.leak * force * y.V, infection=True),
        Flow("S", "V", p.uptake * y.S),
        Flow("V", "S", 0.1 * y.V),
        Flow("I", "S", 0.2 * y.I),
    ]


def two_strains(y, p, t):
    return [
        *(Flow("S", name, p[name.lower()] * y.S * y[name], infection=True) for name in "AB"),
        *(Flow(name, "S", y[name]) for name in "AB"),
    ]


def vector_case(vectors):
    return (
        vector_host,
        {"S": 700, "I": 300, "U": 0.7 * vectors, "V": 0.2 * vectors, "W": 0.1 * vectors},
        "IVW",
        {"a": 0.3, "r": 0.01, "k": 0.08, "g": 0.1},
        lambda a, r, k, g: np.sqrt(vectors / 1000 * a**2 * k / (k + g) / (r * g)),
    )


R0_CASES = {
    "SIR": (sir, {"S": 900, "I": 100, "R": 0}, "I", {"beta": 0.3, "gamma": 0.1}, lambda b, g: b / g),
    "SEIR with births": (
        seir,
        {"S": 10, "E": 0, "I": 1, "R": 50},
        "EI",
        {"beta": 1e-4, "sigma": 0.2, "gamma": 0.1, "mu": 1e-4, "births": 2.0},
        lambda b, s, g, mu, births: b * births / mu * s / (s + mu) / (g + mu),
    ),
    "vector and host": vector_case(5e3),
    "very many vectors": vector_case(1e9),
    "leaky vaccine": (
        vaccinated,
        {"S": 90, "V": 0, "I": 10},
        "I",
        {"beta": 0.5, "leak": 0.3, "uptake": 0.05},
        lambda b, leak, u: b / 0.2 * (0.1 + leak * u) / (0.1 + u),
    ),
    "two close strains": (two_strains, {"S": 0.8, "A": 0.1, "B": 0.1}, "AB", {"a": 2.0, "b": 2.001}, max),
}


@pytest.mark.parametrize("case", R0_CASES)
def test_r0_and_its_gradient_match_the_textbook(case):
    flows, initial, infected, values, formula = R0_CASES[case]
    predictor, theta = predictor_of(flows, initial, values, infected=list(infected)), list(values.values())
    assert predictor(np.array(theta), ["R0"]).quantities["R0"][0] == pytest.approx(formula(*theta), rel=1e-9)
    expected = differences(lambda x: formula(*x), theta)
    np.testing.assert_allclose(slopes(predictor, "R0", theta), expected, rtol=1e-6, atol=1e-9)


def test_r0_with_no_transmission_is_zero_and_with_no_recovery_fails():
    predictor = predictor_of(sir, {"S": 9, "I": 1, "R": 0}, {"beta": 0.3, "gamma": 0.1}, infected="I")
    predictions = predictor(np.array([[0, 0.1], [0.3, 0]]), ["R0"])
    np.testing.assert_array_equal(predictions.quantities["R0"], [0, np.nan])
    assert list(predictions.statuses) == [codes.OK, codes.SINGULAR]
