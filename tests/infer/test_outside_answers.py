"""Posteriors that others have computed, through the public API alone."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import calib

pytestmark = pytest.mark.slow

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
FLAT = {"dist": "Uniform", "lower": 0, "upper": 1}


def assert_matches(study, answers):
    run = calib.fit(study, seed=1, progress=False)
    found, (mean, sd) = run.summary.loc[list(answers)], np.array(list(answers.values())).T
    assert run.converged
    assert np.abs((found["mean"] - mean) / sd).max() < 0.1
    assert np.abs(found["sd"] / sd - 1).max() < 0.1


def test_sbibms_sir():
    assert_matches("sir", {"beta": (0.6325, 0.0126), "gamma": (0.1695, 0.0122)})


def test_influenza_in_a_boarding_school():
    model = calib.CompartmentModel(
        parameters={name: calib.Parameter(1.0, bounds=(0, np.inf)) for name in ("beta", "gamma")},
        quantities={"in_bed": calib.Quantity(dims="time")},
        infected="I",
        initial=lambda p: {"S": 762, "I": 1, "R": 0},
        flows=lambda y, p, t: [
            calib.Flow("S", "I", p.beta * y.S * y.I / 763, infection=True),
            calib.Flow("I", "R", p.gamma * y.I),
        ],
        outputs=lambda y, p: {"in_bed": y.I},
    )
    priors = {
        "beta": {"dist": "TruncatedNormal", "mu": 2, "sigma": 1, "lower": 0},
        "gamma": {"dist": "TruncatedNormal", "mu": 0.4, "sigma": 0.5, "lower": 0},
        "dispersion": {"dist": "Exponential", "lam": 5},
    }
    rows = [{"time": day, "count": count} for day, count in enumerate(IN_BED, 1)]
    survey = {"rows": rows, "quantity": "in_bed", "likelihood": "negative_binomial"}
    answers = {"beta": (1.735, 0.053), "gamma": (0.542, 0.045), "R0": (3.22, 0.28)}
    assert_matches({"model": model, "priors": priors, "survey": [survey]}, answers)


def test_gelman_and_carpenters_imperfect_test():
    model = calib.FunctionModel(
        parameters={"share": calib.Parameter(0.01, bounds=(0, 1))},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": p.share},
    )
    counts = {"prevalence": (3330, 50), "specificity": (401, 399), "sensitivity": (122, 103)}
    surveys = [{"quantity": name, "rows": [{"tested": n, "positive": k}]} for name, (n, k) in counts.items()]
    priors = dict.fromkeys(("share", "sensitivity", "specificity"), FLAT)
    assert_matches({"model": model, "priors": priors, "survey": surveys}, {"prevalence": (0.0104, 0.0046)})


def infected_share(beta, gamma, days):
    """By fixed-step Runge–Kutta on the logarithms, for whole grids at once."""

    def slope(y):
        return np.array([-beta * np.exp(y[1]), beta * np.exp(y[0]) - gamma])

    y, step, found = np.log([1 - 1e-6, 1e-6]).reshape(2, 1, 1) + np.zeros(beta.shape), 0.25, []
    for k in range(int(days[-1] / step) + 1):
        if k * step in days:
            found.append(np.exp(y[1]))
        a = slope(y)
        b = slope(y + step / 2 * a)
        c = slope(y + step / 2 * b)
        y = y + step / 6 * (a + 2 * b + 2 * c + slope(y + step * c))
    return np.stack(found, axis=-1)


@cache
def prior_grid(days):
    a, b = np.meshgrid(np.linspace(-4.5, 3.5, 700), np.linspace(-3.5, 3.5, 100))
    betas, gammas = 0.4 * np.exp(0.5 * a), 0.125 * np.exp(0.2 * b)
    return betas, gammas, -(a**2 + b**2) / 2, infected_share(betas, gammas, days)


@pytest.mark.parametrize(("beta", "gamma"), [(1.15, 0.11), (0.75, 0.17), (0.21, 0.13), (0.15, 0.14)])
def test_sir_finds_the_mode_of_fast_and_slow_epidemics(beta, gamma):
    days = list(range(0, 154, 17))
    positive = np.random.default_rng(1).binomial(1000, infected_share(np.array([[beta]]), gamma, days)[0, 0])
    rows = [
        {"time": day, "tested": 1000, "positive": k} for day, k in zip(days, positive.tolist(), strict=True)
    ]
    run = calib.fit("sir", data=rows, seed=1, progress=False)

    betas, gammas, log_prior, shares = prior_grid(tuple(days))
    log_weight = stats.binom.logpmf(positive, 1000, shares).sum(axis=-1)
    weight = np.exp(log_weight + log_prior - log_weight.max())
    assert run.converged
    for name, grid in (("beta", betas), ("gamma", gammas)):
        found = run.summary.loc[name]
        assert found["mean"] == pytest.approx(np.average(grid, weights=weight), abs=4 * found["mcse_mean"])
