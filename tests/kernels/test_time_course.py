import numpy as np
import pytest
from oracles.models import differences, predictor_of, slopes
from scipy.integrate import odeint

from calib import Flow, InputError
from calib._kernels import codes


def trajectory(predictor, *theta):
    predictions = predictor(np.array(theta), ["y"])
    return predictions.quantities["y"][0], predictions.statuses[0]


def assert_matches(predictor, exact, theta, tolerance=1e-6):
    """Values to a part in a million, and sensitivities to 1e-4 of the compartment's size."""
    theta = np.array(theta)
    expected = exact(theta)
    floor = 1e-12 * expected.max()
    np.testing.assert_allclose(trajectory(predictor, *theta)[0], expected, rtol=tolerance, atol=floor)
    scale = theta / (np.abs(expected).reshape(-1, 1) + 1e4 * floor)
    np.testing.assert_allclose(
        slopes(predictor, "y", theta) * scale, differences(exact, theta) * scale, rtol=1e-4, atol=1e-4
    )


def by_scipy(rates, start, times, **options):
    def exact(theta):
        return odeint(
            rates, start, [0, *times], tuple(theta), rtol=1e-12, atol=1e-18, mxstep=10**5, **options
        )[1:]

    return exact


def test_logistic_growth_with_a_free_start():
    times = np.array([0, 0.5, 3, 10, 40, 1000])

    def exact(theta):
        beta, gamma, first = theta
        limit = 1 - gamma / beta
        infected = limit / (1 + (limit / first - 1) * np.exp((gamma - beta) * times))
        return np.stack([1 - infected, infected], axis=1)

    predictor = predictor_of(
        lambda y, p, t: [Flow("S", "I", p.beta * y.S * y.I), Flow("I", "S", p.gamma * y.I)],
        lambda p: {"S": 1 - p.first, "I": p.first},
        {"beta": 0.6, "gamma": 0.2, "first": 0.01},
        times,
    )
    assert_matches(predictor, exact, [0.6, 0.2, 0.01])


@pytest.mark.slow
def test_robertson():
    def flows(y, p, t):
        return [Flow("A", "B", p.a * y.A - p.b * y.B * y.C), Flow("B", "C", p.c * y.B**2)]

    def rates(y, t, a, b, c):
        first, second = a * y[0] - b * y[1] * y[2], c * y[1] ** 2
        return [-first, first - second, second]

    times, values = [0.4, 40, 4e3, 4e5, 4e7], {"a": 0.04, "b": 1e4, "c": 3e7}
    predictor = predictor_of(flows, {"A": 1, "B": 0, "C": 0}, values, times)
    assert_matches(predictor, by_scipy(rates, [1, 0, 0], times), list(values.values()))


@pytest.mark.slow
@pytest.mark.parametrize("onset", [0.5, 1e3, 1e7], ids=["not stiff", "stiff", "very stiff"])
def test_an_epidemic_from_one_case_in_a_million(onset):
    def flows(y, p, t):
        return [
            Flow("S", "E", p.beta * y.S * y.I / 1e6),
            Flow("E", "I", p.onset * y.E),
            Flow("I", "R", p.gamma * y.I),
            Flow("R", "S", 0.002 * y.R),
        ]

    def rates(y, t, beta, onset, gamma):
        moves = np.array([beta * y[0] * y[2] / 1e6, onset * y[1], gamma * y[2], 0.002 * y[3]])
        return moves[[3, 0, 1, 2]] - moves

    times, start = [1, 20, 60, 100, 365, 1000], [1e6 - 1, 0, 1, 0]
    predictor = predictor_of(
        flows, dict(zip("SEIR", start, strict=True)), {"beta": 0.3, "onset": onset, "gamma": 0.1}, times
    )
    assert_matches(predictor, by_scipy(rates, start, times), [0.3, onset, 0.1])


@pytest.mark.slow
def test_seasonal_forcing():
    def infections(s, i, t, beta, swing, peak):
        return beta * (1 + swing * np.cos(2 * np.pi * (t - peak) / 365)) * s * i

    def flows(y, p, t):
        new = infections(y.S, y.I, t, p.beta, p.swing, p.peak)
        return [Flow("S", "I", new), Flow("I", "R", 0.1 * y.I), Flow("R", "S", 0.01 * y.R)]

    def rates(y, t, *theta):
        new = infections(y[0], y[1], t, *theta)
        return [0.01 * y[2] - new, new - 0.1 * y[1], 0.1 * y[1] - 0.01 * y[2]]

    times, values = [100, 500, 1500, 3650], {"beta": 0.25, "swing": 0.3, "peak": 30.0}
    predictor = predictor_of(flows, {"S": 0.99, "I": 0.01, "R": 0}, values, times)
    assert_matches(predictor, by_scipy(rates, [0.99, 0.01, 0], times), list(values.values()))


@pytest.mark.parametrize(("start", "rate"), [(0, 2.0), (2000, 2.0), (2000, 50.0)])
def test_a_short_campaign_is_not_stepped_over(start, rate):
    def flows(y, p, t):
        return [Flow("S", "V", np.where((t > start + 7) & (t < start + 7.05), p.rate, 0) * y.S)]

    def exact(theta):
        left = np.exp(-0.05 * theta[0])
        return np.array([[1, 0], [left, 1 - left]])

    predictor = predictor_of(flows, {"S": 1, "V": 0}, {"rate": rate}, [start + 5, start + 20], start=start)
    assert_matches(predictor, exact, [rate])


def test_a_switch_at_a_free_time_has_its_gradient():
    def decay(switch):
        return predictor_of(
            lambda y, p, t: [Flow("x", None, switch(t - p.when) * y.x)], {"x": 1}, {"when": 1.0}, [3]
        )

    assert_matches(decay(lambda t: t > 0), lambda theta: np.exp(theta[None] - 3), [1.0])
    assert_matches(decay(lambda t: np.clip(t, 0, 1)), lambda theta: np.exp(theta[None] - 2.5), [1.0])


@pytest.mark.parametrize(
    ("rate", "status"),
    [
        (lambda x, a, t: a * x**2, codes.NOT_FINITE),
        (lambda x, a, t: a * np.sqrt(2 - t), codes.NOT_FINITE),
        (lambda x, a, t: -a, codes.NEGATIVE),
        (lambda x, a, t: a * np.cos(1e6 * t) * 1e5, codes.STEP_LIMIT),
    ],
)
def test_a_failed_course_gives_nan_and_leaves_the_next_alone(rate, status):
    predictor = predictor_of(
        lambda y, p, t: [Flow(None, "x", rate(y.x, p.a, t))], {"x": 1}, {"a": 1.0}, [0.5, 5]
    )
    predictions = predictor(np.array([[0.0], [1.0], [0.0]]), ["y"])
    assert predictions.statuses[1] == status
    assert np.isnan(predictions.quantities["y"][1]).all()
    np.testing.assert_array_equal(predictions.quantities["y"][0], predictions.quantities["y"][2])


def test_a_compartment_that_empties_is_never_negative():
    predictor = predictor_of(
        lambda y, p, t: [Flow("x", None, p.a * y.x)], {"x": 1}, {"a": 1.0}, range(1, 400)
    )
    assert trajectory(predictor, 5.0)[0].min() >= 0


def test_times_must_rise():
    predictor = predictor_of(lambda y, p, t: [Flow("x", None, p.a * y.x)], {"x": 1}, {"a": 1.0}, [2, 1])
    with pytest.raises(InputError, match="rising order"):
        trajectory(predictor, 1.0)


@pytest.mark.parametrize(
    "inside", [lambda t, p: abs(t - p.day) < p.half, lambda t, p: (t - p.day) ** 2 < p.half**2]
)
def test_a_pulse_that_is_written_by_its_distance_from_a_day(inside):
    def exact(theta):
        left = np.exp(-200 * theta[0] * theta[1])
        return np.array([[left, 1 - left]])

    predictor = predictor_of(
        lambda y, p, t: [Flow("A", "B", 100 * t * inside(t, p) * y.A)],
        {"A": 1, "B": 0},
        {"day": 3, "half": 1e-3},
        [10],
    )
    assert_matches(predictor, exact, [3, 1e-3])
