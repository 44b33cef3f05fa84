"""Likelihoods for events and measurements, and validation counts, against SciPy."""

import numpy as np
import pytest
from scipy import stats

import calib
from calib._infer.density import Density
from calib._predict.choose import predictor_for
from calib._study.load import load

MODEL = calib.FunctionModel(
    dims={"site": ["a", "b", "c"]},
    parameters={"level": calib.Parameter(1.0, bounds=(0, np.inf))},
    quantities={"rate": calib.Quantity(dims="site"), "prevalence": calib.Quantity()},
    outputs=lambda p: {"rate": p.level * np.array([1, 20, 1e-30]), "prevalence": p.level},
)
RATES, COUNTS, EXPOSURE = np.array([1, 20, 1e-30]), np.array([0, 55, 1]), np.array([2, 0.5, 3])
WIDE = {"dist": "Exponential", "lam": 1}
ORACLES = {
    "poisson": (None, lambda mean, _: stats.poisson(mean * EXPOSURE)),
    "negative_binomial": ("dispersion", lambda mean, k: stats.nbinom(1 / k, 1 / (1 + k * mean * EXPOSURE))),
    "lognormal": ("sd", lambda median, sd: stats.lognorm(sd, scale=median)),
}


def study_of(likelihood, values=COUNTS, **keys):
    noise = ORACLES[likelihood][0]
    rows = [
        {"site": site, "value": value, "exposure": exposure}
        for site, value, exposure in zip("abc", values, EXPOSURE, strict=False)
    ]
    survey = {"rows": rows, "quantity": "rate", "likelihood": likelihood, **keys}
    priors = {"level": WIDE} | ({noise: WIDE} if noise and noise not in keys else {})
    return load({"model": MODEL, "priors": priors, "survey": [survey]})


def log_likelihoods(study, theta):
    density = Density(predictor_for(study))
    return density.log_likelihoods(density.unconstrain(np.array([theta])))


@pytest.mark.parametrize("likelihood", ORACLES)
def test_density_moments_and_draws(likelihood):
    values = np.array([1, 55]) if likelihood == "lognormal" else COUNTS[:2]
    study = study_of(likelihood, values)
    theta = [3.0, 0.4][: len(study.free)]
    oracle = ORACLES[likelihood][1](3 * np.array([1, 20, 1]), 0.4)
    expected = getattr(oracle, "logpmf", getattr(oracle, "logpdf", None))([*values, 1])[:2]
    assert log_likelihoods(study, theta)["survey"][0] == pytest.approx(expected, rel=1e-10)

    found = predictor_for(study)(np.tile(theta, (20_000, 1))).arguments["survey"]
    own = study.surveys[0].spec.family
    mean, variance = own.moments(**found)
    assert (*mean[0], *variance[0]) == pytest.approx((*oracle.mean()[:2], *oracle.var()[:2]))
    draws = own.draw(np.random.default_rng(0), **found)
    for level in (0.1, 0.5, 0.9):
        cut = oracle.ppf(level)
        probability = oracle.cdf(cut)[:2]
        error = 4 * np.sqrt(probability * (1 - probability) / len(draws))
        assert np.all(np.abs((draws <= cut[:2]).mean(axis=0) - probability) < error)
    assert abs((1.1 * draws[:, 1] <= oracle.median()[1]).mean() - oracle.cdf(oracle.median())[1]) > 0.02


def test_a_count_where_almost_none_is_expected_keeps_a_finite_density():
    found = log_likelihoods(study_of("negative_binomial", dispersion=0.4), [3.0])["survey"][0]
    assert found[2] == pytest.approx(np.log(9e-30))


def test_no_dispersion_is_a_poisson():
    found = log_likelihoods(study_of("negative_binomial", dispersion=0), [3.0])["survey"][0]
    assert found == pytest.approx(stats.poisson(3 * RATES * EXPOSURE).logpmf(COUNTS), abs=1e-4)


@pytest.mark.parametrize(
    ("likelihood", "keys", "message"),
    [
        ("lognormal", {}, "row 2, column 'value': 0 is not above 0"),
        ("poisson", {"values": [1.5]}, "not a whole number"),
        ("poisson", {"dispersion": 0.1}, 'set likelihood = "negative_binomial"'),
        ("poisson", {"exposure": "years"}, "there is no column 'years'"),
        ("negative_binomial", {"dispersion": -1}, "must be 0 or more"),
        ("negative_binomial", {"dispersion": "k"}, "give 'k' a prior"),
    ],
)
def test_what_a_likelihood_refuses(likelihood, keys, message):
    with pytest.raises(calib.InputError, match=message):
        study_of(likelihood, **keys)


def validated(correct=399, name="sensitivity"):
    surveys = [
        {"rows": [{"tested": 3330, "positive": 50}], "sensitivity": name},
        {"rows": [{"tested": 122, "positive": 103}], "quantity": name},
        {"rows": [{"tested": 401, "correct": correct}], "quantity": "specificity"},
    ]
    priors = {key: {"dist": "Beta", "alpha": 1, "beta": 1} for key in ("level", name, "specificity")}
    return load({"model": MODEL, "priors": priors, "survey": surveys})


@pytest.mark.parametrize("name", ["sensitivity", "rapid"])
def test_validation_counts_are_read_with_a_perfect_test(name):
    found = log_likelihoods(validated(name=name), [0.01, 0.8, 0.99])
    expected = stats.binom([3330, 122, 401], [0.008 + 0.0099, 0.8, 0.99]).logpmf([50, 103, 399])
    assert [rows.item() for rows in found.values()] == pytest.approx(expected)


def test_false_positives_are_not_taken_for_correct_results():
    with pytest.raises(calib.InputError, match="specificity below a half"):
        validated(correct=2)
