"""Beta-binomial and Dirichlet-multinomial surveys, against SciPy."""

import numpy as np
import pytest
from scipy import stats

import calib
from calib._infer.density import Density
from calib._predict.choose import at_fixed_values, predictor_for
from calib._run.repeat import study_record
from calib._study.load import load

MODEL = calib.FunctionModel(
    dims={"level": ["high", "low"]},
    parameters={"share": calib.Parameter([0.2, 0.3], dims="level", bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity(dims="level")},
    outputs=lambda p: {"prevalence": p.share},
)
N, HIGH, LOW = np.array([[40, 0, 1, 2], [11, 0, 1, 1], [9, 0, 0, 0]])
ROWS = [{"tested": n, "high": high, "low": low} for n, high, low in zip(N, HIGH, LOW, strict=True)]
ONE = {"rows": ROWS, "where": {"level": "high"}, "columns": {"positive": "high"}}
TWO = {"rows": ROWS, "likelihood": "multinomial", "classes": "level"}


def study(survey, priors=None, **settings):
    return load({"model": MODEL, "survey": [survey]}, priors=priors, set=settings)


def size(effect):
    return 1 / np.minimum((effect - 1) / np.maximum(N - 1, 1), 0.999) - 1


def beta_binomial(p, total):
    return stats.betabinom.logpmf(HIGH, N, p * total, (1 - p) * total).sum()


def dirichlet(p, effect):
    counts, a = np.column_stack([HIGH, LOW, N - HIGH - LOW]), np.outer(size(effect), [p, 0.3, 0.7 - p])
    return stats.dirichlet_multinomial.logpmf(counts[N > 0], a[N > 0], N[N > 0]).sum()


@pytest.mark.parametrize(
    ("survey", "value", "exact"),
    [
        (ONE | {"likelihood": "beta_binomial", "icc": "x"}, 0.1, lambda p, x: beta_binomial(p, 1 / x - 1)),
        (ONE | {"design_effect": "x"}, 2.5, lambda p, x: beta_binomial(p, size(x))),
        (TWO | {"design_effect": "x"}, 2.5, dirichlet),
    ],
)
def test_density_and_gradient(survey, value, exact):
    flat = {"dist": "Uniform", "lower": 0, "upper": 0.6}
    spread = flat if value < 1 else flat | {"lower": 1, "upper": 5}
    density = Density(predictor_for(study(survey, {"share[high]": flat, "x": spread})))
    point = density.unconstrain(np.array([[0.25, value]]))
    assert density.log_likelihood(point)[0] == pytest.approx(exact(0.25, value), abs=1e-9)
    steps = 1e-5 * np.eye(2)
    slopes = (density.log_posterior(point + steps) - density.log_posterior(point - steps)) / 2e-5
    assert density.with_gradient(point)[0][0, 1:] == pytest.approx(slopes, abs=1e-6)


def test_a_design_effect_of_one_is_the_plain_likelihood_even_with_a_share_of_zero():
    rows = [row | {"low": 0} for row in ROWS]
    priors = {"share[high]": {"dist": "Beta", "alpha": 1, "beta": 1}, "share[low]": {"value": 0}}
    density = Density(predictor_for(study(TWO | {"rows": rows, "design_effect": 1}, priors)))
    point = density.unconstrain(np.array([[0.25]]))
    assert density.log_likelihood(point)[0] == pytest.approx(
        stats.binom.logpmf(HIGH, N, 0.25).sum(), abs=1e-5
    )
    assert np.isfinite(density.with_gradient(point)[0]).all()


@pytest.mark.parametrize("survey", [ONE, TWO])
def test_draws_and_moments_have_the_design_effect(survey):
    loaded, count = study(survey | {"design_effect": 3}), 20_000
    found = at_fixed_values(loaded).arguments["survey"]
    likelihood = loaded.surveys[0].spec.family
    mean, variance = (np.reshape(m, (4, -1))[:, 0] for m in likelihood.moments(n=N, **found))
    assert mean == pytest.approx(0.2 * N)
    assert variance == pytest.approx(0.16 * N * [3, 1, 1, 1.999])
    many = {name: np.repeat(value, count, axis=0) for name, value in found.items()}
    draws = likelihood.draw(np.random.default_rng(1), n=N, **many).reshape(count, 4, -1)[:, 0, 0]
    shares = np.cumsum(np.bincount(draws, minlength=41)) / count
    total, limit = size(3)[0], 1.95 / np.sqrt(count)  # Kolmogorov's, at 0.1%.
    assert abs(shares - stats.betabinom.cdf(range(41), 40, 0.2 * total, 0.8 * total)).max() < limit
    assert abs(shares - stats.binom.cdf(range(41), 40, 0.2)).max() > limit


def test_a_column_survives_a_repeat():
    first = study(TWO | {"rows": [row | {"deff": 1.5} for row in ROWS], "design_effect": "deff"})
    again = load(study_record(first) | {"model": MODEL})
    assert again.surveys[0].numbers["design_effect"].tolist() == [1.5] * 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design_effect": 0.5}, "1 or more"),
        ({"design_effect": "deff"}, "no column 'deff'"),
        ({"design_effect": "deff", "rows": [ROWS[0] | {"deff": 0.2}]}, "1 or more"),
        ({"icc": 0.1}, "beta_binomial"),
        ({"likelihood": "beta_binomial"}, "no column 'icc'"),
        ({"likelihood": "beta_binomial", "icc": 5}, "0.05"),
        ({"likelihood": "beta_binomial", "icc": 0.1, "design_effect": 2}, "no meaning"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(calib.InputError, match=message):
        study(ONE | keys)
