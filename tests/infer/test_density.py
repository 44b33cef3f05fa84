"""The fast density is the PyMC model's, and both are what SciPy says."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from small_studies import ROWS, conjugate

import calib
from calib._declare.families import FAMILIES
from calib._study.load import load

ARGUMENTS = {"lower": 0.5, "c": 1.2, "upper": 3.0, "mu": 0.4, "m": 0.3}


def every_family(cut):
    priors = {}
    for name, family in FAMILIES.items():
        arguments = {key: ARGUMENTS.get(key, 1.5 + 0.5 * i) for i, key in enumerate(family.arguments)}
        priors[name] = {"dist": name, **({} if "lower" in arguments else cut), **arguments}
    model = calib.FunctionModel(
        parameters={name: calib.Parameter(0.6) for name in priors}, quantities={}, outputs=lambda p: {}
    )
    return load({"model": model, "priors": priors})


@pytest.mark.slow
@pytest.mark.parametrize("cut", [{}, {"lower": 0.4}, {"upper": 0.9}, {"lower": 0.4, "upper": 0.9}], ids=str)
def test_each_prior_and_its_jacobian_count_once(cut):
    study = every_family(cut)
    density, priors = calib.log_density(study), list(study.priors.values())
    point, step = density.unconstrain([prior.quantile(0.35) for prior in priors]), 1e-5

    def cdfs(at):
        return np.array([prior.cdf(x) for prior, x in zip(priors, density.constrain(at), strict=True)])

    assert cdfs(point) == pytest.approx(0.35)
    assert density(point) == pytest.approx(
        np.log(abs(cdfs(point + step) - cdfs(point - step)) / 2 / step).sum()
    )
    shifts = step * np.eye(len(point))
    slopes = (density(point + shifts) - density(point - shifts)) / 2 / step
    assert density.with_gradient(point)[1] == pytest.approx(slopes, abs=1e-6)


def test_a_binomial_posterior_is_scipys():
    density, shares = calib.log_density(conjugate()), np.array([0.1, 0.7])
    likelihood = stats.binom.logpmf(
        [row["positive"] for row in ROWS], [row["tested"] for row in ROWS], shares
    )
    expected = likelihood + stats.beta.logpdf(shares, 2, 3) + np.log(shares * (1 - shares))
    assert density(density.unconstrain(shares)) == pytest.approx(expected.sum(), abs=1e-10)


def test_fixing_one_element_leaves_the_other_in_its_place():
    density = calib.log_density(conjugate(), set={"share[a]": 0.2})
    expected = (
        stats.binom.logpmf([3, 16], [40, 25], [0.2, 0.7]).sum() + stats.beta.logpdf(0.7, 2, 3) + np.log(0.21)
    )
    assert density.labels == ["share[b]"]
    assert density(density.unconstrain([0.7])) == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
def test_pymc_and_the_fast_density_agree_on_kaokoland():
    priors = {
        "beta_high": {
            "male": {"dist": "Beta", "alpha": 6, "beta": 3},
            "female": {"dist": "Uniform", "lower": 0.2, "upper": 0.9},
        },
        "high_days": {"dist": "LogNormal", "mu": 6, "sigma": 0.5},
        "low_days": {"female": {"dist": "Gamma", "mu": 600, "sigma": 200}},
    }  # fmt: skip
    density, model = (
        calib.log_density("kaokoland", priors=priors),
        calib.pymc_model("kaokoland", priors=priors),
    )
    compiled = model.logp_dlogp_function(ravel_inputs=True)
    compiled.set_extra_values({})
    for point in density.starts(3, seed=0):
        value, gradient = density.with_gradient(point)
        assert compiled(point)[0] == pytest.approx(value, abs=1e-8)
        assert compiled(point)[1] == pytest.approx(gradient, rel=1e-7)


def test_the_pymc_model_can_be_extended():
    with calib.pymc_model(conjugate()) as model:
        pm.Normal("reading", model["prevalence"][0], 0.1, observed=0.25)
    density, point = calib.log_density(conjugate()), np.array([-1.0, 0.5])
    extra = stats.norm.logpdf(0.25, density.constrain(point)[0], 0.1)
    assert model.compile_logp(mode="FAST_COMPILE")({"share_logodds__": point}) == pytest.approx(
        density(point) + extra
    )


@pytest.mark.slow
def test_a_value_outside_its_prior_is_refused():
    with pytest.raises(ValueError, match=r"share\[b\] lies outside"):
        calib.log_density(conjugate()).unconstrain([0.5, 1.5])


# PyMC's own start for each is outside its limits, or on one of them.
TRUNCATED = {
    "LogNormal": ({"mu": 5, "sigma": 0.5, "lower": 200, "upper": 365}, stats.lognorm(0.5, scale=np.exp(5))),
    "Gamma": ({"alpha": 2, "beta": 1, "lower": 2}, stats.gamma(2)),
    "Beta": ({"alpha": 2, "beta": 5, "lower": 0.6}, stats.beta(2, 5)),
    "Exponential": ({"lam": 1, "upper": 1}, stats.expon()),
    "HalfNormal": ({"sigma": 1, "lower": 2, "upper": 2.5}, stats.halfnorm()),
}


@pytest.mark.slow
@pytest.mark.parametrize("dist", TRUNCATED)
def test_the_pymc_model_starts_at_the_median_of_a_truncated_prior(dist):
    arguments, whole = TRUNCATED[dist]
    declared = calib.FunctionModel(
        dims={"group": ["a", "b"]},
        parameters={"x": calib.Parameter([1.0, 1.0], dims="group")},
        quantities={"prevalence": calib.Quantity(dims="group")},
        outputs=lambda p: {"prevalence": p.x / (1 + p.x)},
    )
    study = conjugate() | {"model": declared, "priors": {"x": {"dist": dist, **arguments}}}
    model, density = calib.pymc_model(study), calib.log_density(study)
    low, high = whole.cdf([arguments.get("lower", -np.inf), arguments.get("upper", np.inf)])
    (start,) = (point := model.initial_point()).values()
    assert density.constrain(start) == pytest.approx([whole.ppf((low + high) / 2)] * 2)
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(density(start))
    assert "x" in pm.do(model, {"x": np.ones(2)}).named_vars
