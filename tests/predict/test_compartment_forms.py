"""Incidence, switches, events, cycles and moves between strata, against closed forms and SciPy."""

import numpy as np
import pytest
from generated_models import Generated
from oracles.models import differences, predictor_of, slopes
from scipy import integrate, optimize

import calib
from calib import CompartmentModel, Event, Flow, InputError, Parameter, Quantity


def simulated(flows, initial, outputs, quantities, surveys=(), **declared):
    model = CompartmentModel(
        initial=lambda p: initial,
        flows=flows,
        outputs=outputs,
        quantities={name: Quantity(dims=dims) for name, dims in quantities.items()},
        **{"parameters": {}} | declared,
    )
    return calib.simulate({"model": model, "survey": list(surveys)})["value"]


def values(predictor, theta):
    found = predictor(np.array([theta], float))
    assert found.statuses[0] == 0
    return found.quantities["y"][0]


def assert_exact_slopes(predictor, theta):
    expected = differences(lambda theta: values(predictor, theta), theta, 1e-4)
    assert np.abs(expected).max(axis=0).min() > 1e-4
    np.testing.assert_allclose(slopes(predictor, "y", theta), expected, atol=2e-5 * np.abs(expected).max())


def sis(y, p, t):
    return [Flow("S", "I", p.beta * y.S * y.I), Flow("I", "S", y.I)]


def logistic(start, time, beta, clearance=1):
    growth = beta - clearance
    return start * np.exp(growth * time) / (1 + start * beta * np.expm1(growth * time) / growth)


@pytest.mark.parametrize("r0", [1.3, 2.0, 8.0])
def test_a_years_total_is_the_final_size_however_sharp_the_epidemic(r0):
    def flows(y, p, t):
        return [Flow("S", "I", 300 * r0 * y.S * y.I / 1e5, name="new"), Flow("I", "R", 300 * y.I)]

    rows = {"rows": [{"time": "0-<1", "count": 5}], "quantity": "cases", "likelihood": "poisson"}
    start, outputs = {"S": 99_990, "I": 10, "R": 0}, lambda y, p: {"cases": y.new}
    found = simulated(flows, start, outputs, {"cases": "time"}, [rows | {"total": True}])
    left = optimize.brentq(lambda s: np.log(s / 99_990) + r0 * (1 - s / 1e5), 1, 99_989, xtol=1e-10)
    assert found["survey[0-<1]"] == pytest.approx(99_990 - left, rel=1e-6)


def test_a_total_needs_a_band():
    survey = {"rows": [{"time": 3, "count": 5}], "quantity": "I", "likelihood": "poisson", "total": True}
    with pytest.raises(InputError, match=r"needs a band of time.*\[3, 4\)"):
        simulated(
            lambda y, p, t: [Flow("I", None, y.I)], {"I": 1}, lambda y, p: {"I": y.I}, {"I": "time"}, [survey]
        )


@pytest.mark.parametrize("start", [0, -50, -5000])
@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_no_pulse_is_missed_at_any_burn_in(start, width):
    def flows(y, p, t):
        return [
            *sis(y, p, t),
            Flow("I", "S", ((t >= 0) & (t < 3) & (t % 1 >= 0.5) & (t % 1 < 0.5 + width)) / width * y.I),
        ]

    predictor = predictor_of(flows, {"S": 0.5, "I": 0.5}, {"beta": 2.0}, [1, 2, 3], start=start)
    expected = [0.5]
    for _ in range(3):
        treated = logistic(logistic(expected[-1], 0.5, 2), width, 2, 1 + 1 / width)
        expected.append(logistic(treated, 0.5 - width, 2))
    np.testing.assert_allclose(values(predictor, [2.0])[:, 1], expected[1:], rtol=1e-6)


def test_an_observation_at_an_events_time_comes_before_it():
    def events(y, p):
        return [Event(time, "I", "S", p.cured * y.I) for time in (0, 1)]

    theta, settings = {"beta": 2.0, "cured": 0.8}, {"events": events, "from_equilibrium": True}
    predictor = predictor_of(sis, {"S": 0.99, "I": 0.01}, theta, [0, 1, 1.5], **settings)
    before = logistic(0.1, 1, 2)
    np.testing.assert_allclose(
        values(predictor, [2, 0.8])[:, 1], [0.5, before, logistic(0.2 * before, 0.5, 2)], 1e-7
    )
    assert_exact_slopes(predictor, [2, 0.8])


@pytest.mark.parametrize("form", ["event", "switch", "table", "if"])
def test_a_free_time_has_its_gradient(form):
    def flows(y, p, t):
        extra = {
            "event": lambda: 0,
            "switch": lambda: np.where(t > p.when, 2, 0),
            "table": lambda: np.interp(t - p.when, [0, 0.1, 1], [0, 3, 1]),
            "if": lambda: 2 * (p.when < t) * (t < 2 * p.when),
        }[form]()
        return [*sis(y, p, t), Flow("I", "S", extra * y.I)]

    events = (lambda y, p: [Event(p.when, "I", "S", 0.7 * y.I)]) if form == "event" else None
    predictor = predictor_of(
        flows, {"S": 0.9, "I": 0.1}, {"beta": 2.0, "when": 1.2}, [1, 2, 4], events=events
    )
    assert_exact_slopes(predictor, [2.0, 1.2])
    if form == "switch":
        assert values(predictor, [2.0, 1.2])[1, 1] == pytest.approx(
            logistic(logistic(0.1, 1.2, 2), 0.8, 2, 3), 1e-7
        )


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda y, p: [Event(-1, "I", "S", y.I)], "the model starts at 0"),
        (lambda y, p: [Event(np.arange(3), "I", "S", y.I)], "an event has one time"),
        (lambda y, p: [Event(y.I, "I", "S", y.I)], "cannot depend on the compartments"),
        (lambda y, p: [Event(1, "I", "R", y.I)], "'R' is not a compartment"),
        (lambda y, p: [Event(1, "I", "S", 2 * y.I)], "negative"),
        (lambda y, p: Event(1, "I", "S", y.I), "return a list"),
    ],
)
def test_a_faulty_event_is_refused(events, message):
    declared = {"events": events, "dims": {"time": [2]}, "parameters": {"beta": Parameter(2)}}
    with pytest.raises(InputError, match=message):
        simulated(sis, {"S": 0.5, "I": 0.5}, lambda y, p: {"I": y.I}, {"I": "time"}, **declared)


def test_an_endemic_model_that_then_changes_has_r0_and_an_equilibrium():
    def flows(y, p, t):
        return [Flow("S", "I", 4 * y.S * y.I, infection=True), Flow("I", "S", np.where(t > 2010, 2, 1) * y.I)]

    def outputs(y, p, t):
        return {"before": y.I, "after": y.I, "year": t}

    quantities = {"before": (), "after": "time", "year": "time"}
    declared = {"dims": {"time": [2005, 2011]}, "start": 2000, "from_equilibrium": True, "infected": "I"}
    found = simulated(flows, {"S": 0.999, "I": 0.001}, outputs, quantities, **declared)
    np.testing.assert_allclose(found, [0.75, 0.75, logistic(0.75, 1, 4, 2), 2005, 2011, 4], rtol=1e-7)


def test_a_periodic_steady_state_is_the_closed_form():
    def flows(y, p, t):
        return [Flow(None, "x", 1 + p.swing * np.cos(2 * np.pi * t)), Flow("x", None, p.loss * y.x)]

    times, turn = np.array([0, 0.3, 7.6]), 2 * np.pi
    predictor = predictor_of(flows, {"x": 0.1}, {"swing": 0.8, "loss": 0.05}, times, period=1)
    wave = (0.05 * np.cos(turn * times) + turn * np.sin(turn * times)) / (0.05**2 + turn**2)
    np.testing.assert_allclose(values(predictor, [0.8, 0.05])[:, 0], 20 + 0.8 * wave, rtol=1e-6)
    by_loss = slopes(predictor, "y", [0.8, 0.05])
    np.testing.assert_allclose(by_loss[:, 0], wave, atol=1e-6)
    np.testing.assert_allclose(by_loss[:, 1], -400, rtol=1e-4)


def test_yearly_treatment_settles_into_a_cycle_with_its_mean():
    def events(y, p):
        return [Event(0, "I", "S", p.cured * y.I)]

    predictor = predictor_of(sis, {"S": 0.9, "I": 0.1}, {"beta": 3.0, "cured": 0.6}, events=events, period=1)
    # Infection must regrow by what each round removes, so its mean growth rate is known.
    assert values(predictor, [3, 0.6])[1] == pytest.approx((2 + np.log(0.4)) / 3, rel=1e-6)
    assert_exact_slopes(predictor, [3, 0.6])


def test_a_cycle_that_takes_two_periods_is_refused():
    def flows(y, p, t):
        new = 1250 * (1 + 0.15 * np.cos(2 * np.pi * t)) * y.S * y.I
        return [
            Flow(None, "S", 0.02),
            Flow("S", "I", new),
            Flow("S", None, 0.02 * y.S),
            Flow("I", None, 73 * y.I),
        ]

    with pytest.raises(InputError, match="period"):
        simulated(flows, {"S": 0.06, "I": 3e-4}, lambda y, p: {"I": y.I}, {"I": ()}, period=1)


def test_ageing_gives_poisson_terms_and_the_oldest_leave():
    def flows(y, p, t):
        return [Flow("S", "S", 0.2 * y.S, along="age")]

    declared = {"dims": {"age": [0, 5, 10], "time": [10]}, "strata": "age"}
    found = simulated(flows, {"S": [100, 0, 0]}, lambda y, p: {"S": y.S}, {"S": ("time", "age")}, **declared)
    np.testing.assert_allclose(found, 100 * np.exp(-2) * np.array([1, 2, 2]), rtol=1e-7)


def test_people_move_to_a_named_group_within_their_other_strata():
    def flows(y, p, t):
        return [Flow("S", "S", np.array([[1], [2]]) * y.S * [1, 0], to={"risk": "high"})]

    declared = {"dims": {"sex": ["m", "f"], "risk": ["low", "high"], "time": [1]}, "strata": ("sex", "risk")}
    found = simulated(
        flows, {"S": [[1, 0], [1, 0]]}, lambda y, p: {"S": y.S}, {"S": ("time", "sex", "risk")}, **declared
    )
    np.testing.assert_allclose(found, [np.exp(-1), -np.expm1(-1), np.exp(-2), -np.expm1(-2)], rtol=1e-7)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (lambda y: Flow("S", "S", y.S), 'does nothing.*along="age"'),
        (lambda y: Flow(None, None, y.S), "does nothing"),
        (lambda y: Flow("S", "S", y.S, along="aeg"), "'aeg', which is not in strata"),
        (lambda y: Flow("S", "S", y.S, to={"age": 7}), "7 is not a label of 'age'"),
        (lambda y: Flow("S", None, y.S, along="age"), "leaves the population"),
    ],
)
def test_a_flow_that_goes_nowhere_is_refused(flow, message):
    declared = {"dims": {"age": [0, 5], "time": [1]}, "strata": "age"}
    with pytest.raises(InputError, match=message):
        simulated(
            lambda y, p, t: [flow(y)], {"S": 1}, lambda y, p: {"S": y.S}, {"S": ("time", "age")}, **declared
        )


def measles(y, p, t):
    deaths = [Flow(name, None, y[name] / 70) for name in "SIR"]
    return [Flow("S", "I", p.beta * y.S * y.I), Flow("I", "R", 26 * y.I), Flow(None, "S", 1 / 70), *deaths]


@pytest.mark.parametrize("integrate_first", [False, True])
@pytest.mark.parametrize("beta", [60.0, 442.0, 900.0])
def test_the_measles_equilibrium_is_found_from_a_small_seed(beta, integrate_first):
    predictor = predictor_of(measles, {"S": 0.99, "I": 0.01, "R": 0}, {"beta": beta}, None, integrate_first)
    r0 = beta / (26 + 1 / 70)
    assert values(predictor, [beta])[2] == pytest.approx((1 - 1 / r0) * 26 / (26 + 1 / 70), rel=1e-8)


def test_an_epidemic_comes_back_on_time_from_a_deep_trough():
    def on_logs(t, z):
        return [(1 - z[0]) / 70 - 442 * z[0] * np.exp(z[1]), 442 * z[0] - 26 - 1 / 70]

    times = [3, 10, 15]
    expected = integrate.solve_ivp(
        on_logs, (0, 15), [0.99, np.log(0.01)], "DOP853", times, rtol=1e-12, atol=1e-14
    ).y
    assert expected[1].min() < np.log(1e-20)
    predictor = predictor_of(measles, {"S": 0.99, "I": 0.01, "R": 0}, {"beta": 442.0}, times)
    np.testing.assert_allclose(values(predictor, [442.0])[:, 0], expected[0], rtol=1e-5)


def test_a_trough_too_deep_for_any_tolerance_is_reported():
    def flows(y, p, t):
        return [Flow("I", None, 800 * (t < 1) * y.I), Flow(None, "I", 800 * (t >= 1) * y.I)]

    with pytest.raises(InputError, match="trough"):
        simulated(flows, {"I": 1}, lambda y, p: {"I": y.I}, {"I": "time"}, dims={"time": [2]})


def test_a_closed_epidemic_is_sent_to_a_time_course():
    def flows(y, p, t):
        return [Flow("S", "I", 2 * y.S * y.I), Flow("I", "R", y.I)]

    with pytest.raises(InputError, match="final size"):
        simulated(flows, {"S": 0.99, "I": 0.01, "R": 0}, lambda y, p: {"R": y.R}, {"R": ()})


def test_a_growing_population_is_told_that_it_has_no_equilibrium():
    def flows(y, p, t):
        people = y.S + y.I
        return [Flow(None, "S", 0.03 * people), Flow("S", "I", 2 * y.S * y.I / people), Flow("I", "S", y.I)]

    with pytest.raises(InputError, match="a compartment may grow"):
        simulated(flows, {"S": 0.9, "I": 0.1}, lambda y, p: {"share": y.I / (y.S + y.I)}, {"share": ()})


@pytest.mark.parametrize("route", [{"along": "risk"}, {"to": {"risk": "high"}}])
def test_one_number_is_not_taken_from_every_stratum(route):
    with pytest.raises(InputError, match="one number for every risk"):
        simulated(
            lambda y, p, t: [Flow("S", "S", 0.2 * y.S[0], **route)],
            {"S": 100},
            lambda y, p: {"people": y.S},
            {"people": ("time", "risk")},
            dims={"time": [1], "risk": ["low", "middle", "high"]},
            strata="risk",
        )


def test_a_compartment_that_is_negative_only_between_observations_is_refused():
    def flows(y, p, t):
        return [Flow("S", "V", 3 * (t < 1)), Flow("V", "S", 3 * (t >= 1))]

    with pytest.raises(InputError, match="negative"):
        simulated(flows, {"S": 1, "V": 0}, lambda y, p: {"S": y.S}, {"S": "time"}, dims={"time": [1.9]})


def test_tolerances_can_be_set():
    def error(rtol):
        predictor = predictor_of(sis, {"S": 0.999, "I": 0.001}, {"beta": 2.0}, [6], rtol=rtol)
        return abs(values(predictor, [2.0])[0, 1] / logistic(0.001, 6, 2) - 1)

    assert error(1e-12) < 1e-11 < 1e-8 < error(1e-4) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_generated_model_agrees_with_scipy_and_with_differences(seed):
    model = Generated(seed)
    assert model.error() < 1e-6
    if seed < 8 and "if" not in model.features:
        assert model.gradient_error() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [25, 302])
def test_the_gradient_by_the_time_of_a_brief_bell_or_pulse_in_a_stiff_model(seed):
    model = Generated(seed)
    assert "stiff" in model.features and model.features & {"bell", "pulse"}
    assert model.gradient_error() < 1e-4


def test_a_generated_model_with_its_switch_moved_a_little_does_not_agree():
    model = next(model for model in map(Generated, range(99)) if "step" in model.features)
    theirs = model.by_scipy()
    model.values["delay"] += 1e-3
    assert not np.allclose(model.by_calib(), theirs, rtol=1e-6, atol=1e-12 * model.people)
