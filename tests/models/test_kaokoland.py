import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from oracles.kaokoland import SIZES, Equations, by_generations, log_likelihood, prevalence, values_of
from oracles.models import differences, freed, slopes_program
from scipy.special import ndtr, softmax
from scipy.stats import multivariate_normal

from calib._predict.choose import at_fixed_values, predictor_for
from calib._study.load import load
from calib._trace import nodes
from calib._trace.program import Program

TABLE_INPUTS = {
    "contacts": [[0.0743, 0.0382, 0.0179, 0.0047], [0.0312, 0.0167, 0.0111, 0.0048]],
    "symptomatic_days": [1 / 0.0855, 1 / 0.0707],
    "high_days": [1 / 0.0055] * 2,
    "low_days": [1 / 0.0055] * 2,
    "beta_high": [0.8, 0.6],
    "beta_low": [0.2, 0.1],
}
# The table's names. It raises rates by 1%, which shortens our durations.
TABLE_ROWS = {
    "m": ("turnover", 0),
    **{f"r{i + 1}": ("preference", i) for i in range(4)},
    **{f"c{i // 4 + 1}{i % 4 + 1}": ("contacts", i) for i in range(8)},
    **{
        f"{short}{i + 1}": (name, i)
        for short, name in {
            "s": "symptomatic_days",
            "g": "low_days",
            "psi": "high_days",
            "bh": "beta_high",
            "bl": "beta_low",
            "th": "asymptomatic",
        }.items()
        for i in range(2)
    },
}


def table():
    lines = (Path(__file__).parents[1] / "oracles/hazel_table_4_1.csv").read_text().splitlines()[2:]
    return {name: np.array(row, float) for name, *row in csv.reader(lines)}


def states_program(predictor):
    theta = nodes.variables(len(predictor.space.free))
    return Program(theta, predictor.solution(theta).equilibrium)


def our_table(mixing):
    study = load("kaokoland", set={"mixing": mixing, **TABLE_INPUTS})
    free = list(TABLE_ROWS.values())
    base = np.array([study.values[name].flat[i] for name, i in free])
    raised = np.diag([1 / 1.01 - 1 if name.endswith("days") else 0.01 for name, _ in free])
    states, _ = states_program(freed(study, free, base[None]))([base, *(base * (1 + raised))])
    people = states.reshape(-1, 8, 4).sum(axis=2)
    return people[0], dict(zip(TABLE_ROWS, people[1:] / people[0] - 1, strict=True))


def test_as_run_reproduces_table_4_1():
    printed, (baseline, changes) = table(), our_table("as_run")
    assert baseline == pytest.approx(printed.pop("baseline"), abs=0.02)
    assert printed.keys() == changes.keys()
    misses = [
        (name, i) for name in printed for i in np.flatnonzero(abs(changes[name] - printed[name]) > 5e-5)
    ]
    assert misses == [("th2", 0)]  # A misprint: that row's men sum to 1,000.41.


def test_the_printed_equation_does_not_give_table_4_1():
    susceptible_men = our_table("preferred")[0][0]
    assert susceptible_men == pytest.approx(1000 - Equations(**TABLE_INPUTS).by_time_stepping()[:, :4].sum())
    assert susceptible_men > table()["baseline"][0] + 50


def quantities(**settings):
    predictions = at_fixed_values(load("kaokoland", set=settings))
    return {name: values[0] for name, values in predictions.quantities.items()}


@pytest.mark.parametrize(
    ("mixing", "expected"),
    [
        ("preferred", [[0.15177, 0.31695], [0.14743, 0.40154]]),
        ("as_run", [[0.16725, 0.34928], [0.15538, 0.42321]]),
    ],
)
def test_published_values(mixing, expected):
    assert quantities(mixing=mixing)["prevalence"] == pytest.approx(np.array(expected), abs=5e-6)


@pytest.mark.parametrize("low_level", [True, False])
@pytest.mark.parametrize("mixing", ["preferred", "as_run", "random"])
def test_every_quantity_in_every_form(mixing, low_level):
    equations = Equations(mixing, low_level)
    y = equations.by_time_stepping()
    new_high = equations.susceptible(y.ravel()) * (equations.force_high @ (y[0] + y[1]))
    new_low = equations.susceptible(y.ravel()) * (equations.force_low @ y[2])
    expected = {
        "prevalence": prevalence(y),
        "total_prevalence": prevalence(y).sum(axis=1),
        "symptomatic_prevalence": y[0].reshape(2, 4).sum(axis=1) / 1000,
        "incidence": (new_high + new_low).reshape(2, 4).sum(axis=1) * 365 / 1000,
        "untreated_days": [486.75, 639] if low_level else [212.75, 274],
        "low_level_share": new_low.sum() / (new_high + new_low).sum(),
        "people": [1000, 1000],
        "R0": equations.reproduction_number(),
    }
    found = quantities(mixing=mixing, low_level=low_level)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8, err_msg=name)


@pytest.mark.slow
def test_the_mixing_error_leaves_r0_alone():
    """It multiplies the matrix by diag(1 − r) on the left, and by the inverse of that on the right."""
    preferred, as_run, random = (quantities(mixing=m)["R0"] for m in ("preferred", "as_run", "random"))
    assert as_run == pytest.approx(preferred, rel=1e-12)
    assert random < 0.95 * preferred


@cache
def broad():
    return predictor_for(load("kaokoland", priors="broad"))


@cache
def draws(kind):
    """From the broad priors, or from their posterior with its spread tripled."""
    study, rng = broad().study, np.random.default_rng(1)
    if kind == "prior":
        return study.prior.draws(2000, rng)
    # Importance sampling on normal scores, where the prior is a standard normal. It closes in by stages.
    mean, covariance = np.zeros(len(study.free)), np.eye(len(study.free))
    for power in (0.03, 0.15, 0.5, 1):
        proposal = multivariate_normal(mean, 1.3 * covariance, seed=rng)
        z = proposal.rvs(4000)
        found = broad()(study.prior.quantiles(ndtr(z)), ["prevalence"]).quantities["prevalence"]
        weights = softmax(power * log_likelihood(found) - (z**2).sum(axis=1) / 2 - proposal.logpdf(z))
        mean, covariance = weights @ z, np.cov(z.T, aweights=weights)
    assert 1 / (weights**2).sum() > 50
    widened = mean + 3 * (rng.choice(z, 2000, p=weights) - mean) + rng.normal(0, 0.3, (2000, len(mean)))
    return study.prior.quantiles(ndtr(widened.clip(-5, 5)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["prior", "widened posterior"])
def test_equilibria_agree_with_independent_solutions(kind):
    thetas = draws(kind)
    systems = [Equations(**values_of(broad().study, theta)) for theta in thetas]
    expected = by_generations(systems)
    states, statuses = states_program(broad())(thetas)
    assert not statuses.any()
    found = states.reshape(-1, 4, 8)[:, 1:]
    assert np.abs((found - expected) / SIZES).max() < 1e-6
    has_high, has_low = (expected[:, 1:].sum(axis=2) > 1e-6).T
    assert has_high.sum() > 100
    assert (has_low & ~has_high).sum() > 10
    assert (~has_low).sum() > 10 or kind != "prior"

    # Time stepping is a hundred times slower, so it gets some of each kind, and those nearest to a threshold.
    kinds = (has_high, has_low & ~has_high, ~has_low)
    nearest = np.argsort(np.where(has_high, expected[:, 1].sum(axis=1), np.inf))
    for i in [*nearest[:8], *(i for kind in kinds for i in np.flatnonzero(kind)[:10])]:
        assert np.abs((found[i] - systems[i].by_time_stepping()) / SIZES).max() < 1e-6


@pytest.mark.slow
def test_integrating_to_steady_state_finds_the_same_equilibria():
    thetas = draws("prior")[:200]
    careful = states_program(broad().integrating_first())
    np.testing.assert_allclose(careful(thetas)[0], states_program(broad())(thetas)[0], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["prevalence", "incidence", "R0"])
def test_gradients_agree_with_finite_differences(name):
    program = slopes_program(broad(), name)
    for theta in [*draws("prior")[:30], *draws("widened posterior")[:10]]:
        expected = differences(lambda x: broad()(x, [name]).quantities[name], theta, 1e-6)
        found = program(theta)[0].reshape(expected.shape)
        np.testing.assert_allclose(found * theta, expected * theta, rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_results_do_not_depend_on_call_order_or_on_failures_before():
    thetas = draws("prior")[:200].copy()
    thetas[::7, 0] = np.nan
    program = slopes_program(broad(), "prevalence")
    together, statuses = program(thetas)
    assert np.array_equal(statuses != 0, np.isnan(thetas[:, 0]))
    assert np.isnan(together[::7]).all()
    np.testing.assert_array_equal(program(thetas[::-1])[0][::-1], together)
    np.testing.assert_array_equal([program(theta)[0][0] for theta in thetas], together)
