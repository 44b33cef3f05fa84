"""Prior families against SciPy and PyMC, intervals, and prior sets."""

import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import calib
from calib._declare.families import FAMILIES
from calib._declare.prior import make_prior
from calib._study.load import load

LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.8, 0.999])


class LogitNormal:
    def __init__(self, mu, sigma):
        self.normal = stats.norm(mu, sigma)

    def ppf(self, q):
        return special.expit(self.normal.ppf(q))


class HalfT:
    def __init__(self, nu, sigma):
        self.t = stats.t(nu, scale=sigma)

    def ppf(self, q):
        return self.t.isf((1 - q) / 2)


class Kumaraswamy:
    def __init__(self, a, b):
        self.a, self.beta = a, stats.beta(1, b)

    def ppf(self, q):
        return self.beta.ppf(q) ** (1 / self.a)


CASES = [
    ("Beta", {"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ("Beta", {"mu": 0.2, "sigma": 0.1}, stats.beta(3, 12)),
    ("Beta", {"mu": 0.2, "nu": 20}, stats.beta(4, 16)),
    ("Cauchy", {"alpha": 1, "beta": 2}, stats.cauchy(1, 2)),
    ("Exponential", {"lam": 4}, stats.expon(scale=0.25)),
    ("Exponential", {"scale": 4}, stats.expon(scale=4)),
    ("Gamma", {"alpha": 3, "beta": 0.2}, stats.gamma(3, scale=5)),
    ("Gamma", {"mu": 6, "sigma": 3}, stats.gamma(4, scale=1.5)),
    ("HalfCauchy", {"beta": 3}, stats.halfcauchy(scale=3)),
    ("HalfNormal", {"sigma": 3}, stats.halfnorm(scale=3)),
    ("HalfNormal", {"tau": 4}, stats.halfnorm(scale=0.5)),
    ("HalfStudentT", {"nu": 4, "sigma": 3}, HalfT(4, 3)),
    ("HalfStudentT", {"nu": 3, "lam": 4}, HalfT(3, 0.5)),
    ("InverseGamma", {"alpha": 3, "beta": 5}, stats.invgamma(3, scale=5)),
    ("InverseGamma", {"mu": 6, "sigma": 3}, stats.invgamma(6, scale=30)),
    ("Kumaraswamy", {"a": 2, "b": 5}, Kumaraswamy(2, 5)),
    ("Laplace", {"mu": 1, "b": 2}, stats.laplace(1, 2)),
    ("Logistic", {"mu": 1, "s": 2}, stats.logistic(1, 2)),
    ("LogitNormal", {"mu": -1, "sigma": 0.7}, LogitNormal(-1, 0.7)),
    ("LogitNormal", {"mu": -1, "tau": 4}, LogitNormal(-1, 0.5)),
    ("LogNormal", {"mu": 2, "sigma": 0.7}, stats.lognorm(0.7, scale=math.exp(2))),
    ("LogNormal", {"mu": 2, "tau": 4}, stats.lognorm(0.5, scale=math.exp(2))),
    ("Normal", {"mu": -1, "sigma": 2}, stats.norm(-1, 2)),
    ("Normal", {"mu": -1, "tau": 4}, stats.norm(-1, 0.5)),
    ("Pareto", {"alpha": 3, "m": 2}, stats.pareto(3, scale=2)),
    ("StudentT", {"nu": 4, "mu": 1, "sigma": 2}, stats.t(4, 1, 2)),
    ("StudentT", {"nu": 3, "mu": 1, "lam": 4}, stats.t(3, 1, 0.5)),
    ("Triangular", {"lower": 1, "c": 2, "upper": 5}, stats.triang(0.25, 1, 4)),
    ("Triangular", {"lower": 1, "c": 1, "upper": 5}, stats.triang(0, 1, 4)),
    ("Triangular", {"lower": 1, "c": 5, "upper": 5}, stats.triang(1, 1, 4)),
    ("TruncatedNormal", {"mu": 1, "sigma": 2, "lower": 0, "upper": 4}, stats.truncnorm(-0.5, 1.5, 1, 2)),
    ("TruncatedNormal", {"mu": 1, "tau": 4, "lower": 0}, stats.truncnorm(-2, np.inf, 1, 0.5)),
    ("Uniform", {"lower": 1, "upper": 5}, stats.uniform(1, 4)),
    ("Weibull", {"alpha": 2, "beta": 5}, stats.weibull_min(2, scale=5)),
]
each_case = pytest.mark.parametrize(
    ("dist", "arguments", "reference"), CASES, ids=["-".join([dist, *names]) for dist, names, _ in CASES]
)


def kaokoland(text):
    return calib.load_study("kaokoland", priors=tomllib.loads(text))


def priors_by_label(study):
    return dict(zip(study.free, load(study).priors.values(), strict=True))


def test_every_form_of_every_family_has_a_case():
    for dist, family in FAMILIES.items():
        for form in (family.arguments, *family.alternatives):
            assert any(name == dist and set(form) <= set(arguments) for name, arguments, _ in CASES)


@each_case
def test_cdf_and_quantile_match_scipy(dist, arguments, reference):
    prior, points = make_prior(dist, arguments, None, 0), reference.ppf(LEVELS)
    np.testing.assert_allclose(prior.quantile(LEVELS), points, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(prior.cdf(points), LEVELS, rtol=1e-9)


@each_case
def test_density_matches_pymc_under_the_same_argument_names(dist, arguments, reference):
    import pymc as pm
    from pytensor.compile.mode import Mode

    prior, points = make_prior(dist, arguments, None, 0), reference.ppf(LEVELS[1:-1:3])
    step = 1e-6 * np.ptp(points)
    slope = (prior.cdf(points + step) - prior.cdf(points - step)) / (2 * step)
    theirs = getattr(pm, dist).dist(**{name: np.float64(value) for name, value in arguments.items()})
    logp = pm.logp(theirs, points).eval(mode=Mode("py", None))
    np.testing.assert_allclose(slope, np.exp(logp), rtol=1e-6)


def test_a_cut_prior_is_renormalised():
    prior, whole = (
        make_prior("Gamma", {"alpha": 3, "beta": 2, "lower": 1, "upper": 2}, None, 0),
        stats.gamma(3),
    )
    masses = [integrate.quad(whole.pdf, 2, 2 * x)[0] for x in (1.4, 2)]
    np.testing.assert_allclose(prior.cdf([0, 1.4, 9]), [0, masses[0] / masses[1], 1])
    np.testing.assert_allclose(prior.quantile([0, masses[0] / masses[1], 1]), [1, 1.4, 2])


@pytest.mark.parametrize(
    ("dist", "arguments", "reference"), [case for case in CASES if case[0] != "Triangular"]
)
def test_an_interval_gives_back_the_distribution_that_it_came_from(dist, arguments, reference):
    one_sided = dist.startswith("Half") or dist == "Exponential"
    interval = (0, reference.ppf(0.9)) if one_sided else tuple(reference.ppf(np.array([0.05, 0.95])))
    kept = {"nu"} if "Student" in dist else {"lower", "upper"} if dist == "TruncatedNormal" else set()
    prior = make_prior(dist, {name: arguments[name] for name in kept & set(arguments)}, interval, 0.9)
    np.testing.assert_allclose(prior.cdf(reference.ppf(LEVELS)), LEVELS, atol=1e-6)


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.floats(-7, -0.1), st.floats(0.01, 0.95), st.sampled_from([0.5, 0.9, 0.95]), st.floats(-3, 6))
def test_intervals_are_met_at_any_scale(power, ratio, mass, scale):
    share = np.array([ratio, 1]) * 10**power
    for dist, ends, reference in (
        ("Beta", share, stats.beta),
        ("Gamma", share * 10**scale, lambda a, b: stats.gamma(a, scale=1 / b)),
        ("LogNormal", share * 10**scale, lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
    ):
        arguments = make_prior(dist, {}, tuple(ends.tolist()), mass).arguments
        np.testing.assert_allclose(
            reference(*arguments).cdf(ends), [0.5 - mass / 2, 0.5 + mass / 2], atol=1e-6
        )


def test_the_manuals_example_means_what_it_says():
    manual = (Path(__file__).parents[2] / "docs/priors.md").read_text(encoding="utf-8")
    study = kaokoland(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    priors = priors_by_label(study)
    assert list(priors)[:4] == [
        "beta_high[male]",
        "high_days[male]",
        "high_days[female]",
        "contacts[male, 1]",
    ]
    assert priors["preference[3]"].arguments == (5, 12)
    assert priors["high_days[male]"].arguments == pytest.approx(
        (math.log(90 * 365) / 2, math.log(365 / 90) / 2 / stats.norm.ppf(0.95))
    )
    assert load(study).values["asymptomatic"].tolist() == [0.78, 0.9]
    assert all(f"`{dist}`" in manual for dist in FAMILIES)


@pytest.mark.parametrize("order", [1, -1])
def test_an_element_overrides_its_parameter_wherever_it_stands(order):
    entries = [
        "[preference.2]\nvalue = 0.4\n",
        '[preference]\ndist = "Beta"\nalpha = [1, 2, 3, 4]\nbeta = 9\n',
    ]
    study = kaokoland("".join(entries[::order]))
    alphas = {label: prior.arguments[0] for label, prior in priors_by_label(study).items()}
    assert alphas == {"preference[1]": 1, "preference[3]": 3, "preference[4]": 4}
    assert load(study).values["preference"][1] == 0.4


@pytest.mark.slow
def test_every_built_in_prior_loads_and_has_a_source():
    sets = [(study, name) for study, entry in calib.catalogue().items() for name in entry["priors"]]
    assert {("kaokoland", "broad"), ("kaokoland", "reference")} <= set(sets)
    for study, name in sets:
        assert all(prior.source for prior in load(study, priors=name).priors.values())


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            'beta_hgih = { dist = "Beta" }',
            "[beta_hgih]: 'beta_hgih' is not a parameter. Did you mean 'beta_high'?",
        ),
        (
            "beta_high.mail = { value = 1 }",
            "[beta_high.mail]: 'mail' is not a sex of 'beta_high'. Did you mean",
        ),
        ("turnover.male = { value = 1 }", "has no elements"),
        ('beta_high.male.value = 1\n"beta_high[male]".value = 0', "given twice"),
        ("beta_high = 0.5", "write this as a table"),
        ("beta_high = { alpha = 1, beta = 2 }", 'give either dist = "..."'),
        ("beta_high = { value = 0.5, mass = 0.9 }", "value = ... alone"),
        ("beta_high = { value = 1.5 }", "between 0 and 1"),
        ("beta_high = { value = nan }", "finite"),
        ("beta_high = { value = [0.5, true] }", "takes a number"),
        ("about = { title = 'x' }", "[about]: 'title' is not a known key"),
        *(
            (f"beta_high = {{ dist = {body} }}", message)
            for body, message in [
                ('"beta", alpha = 1, beta = 2', "Did you mean 'Beta'?"),
                ("3", "dist = 3 is not allowed"),
                ('"Normal", mu = 0.5, sigma = 0.1', "outside the bounds of 'beta_high', which are 0 to 1"),
                ('"Gamma", alpha = 1, beta = 9', "Set upper = 1,"),
                ('"Uniform", lower = 0.1, upper = 2', "outside the bounds"),
                ('"Uniform", lower = 0.9, upper = 0.1', "allows no value"),
                ('"Triangular", lower = 0, c = 2, upper = 1', "allows no value"),
                ('"Normal", mu = 50, sigma = 1, lower = 0, upper = 1', "almost none of its mass"),
                ('"Beta", alpha = 1', "Beta takes alpha and beta"),
                ('"Beta", alpha = 1, beta = 1, sigma = 1', "It was given alpha, beta, sigma"),
                ('"Beta", alpha = -1, beta = 2', "alpha = -1 is not allowed"),
                ('"Beta", alpha = inf, beta = 2', "alpha = inf is not allowed"),
                ('"Beta", alpha = nan, beta = 2', "'alpha' must be a finite number"),
                ('"Beta", alpha = "1", beta = 2', "without quotes"),
                ('"Beta", alpha = true, beta = 2', "'alpha' takes a number"),
                ('"Beta", alpha = [1, 2, 3], beta = 2', "one number or 2 of them, not 3"),
                ('"Beta", mu = 0.5, sigma = 0.6', "No Beta has mu = 0.5 and sigma = 0.6"),
                ('"Beta", mu = 0.5, sigma = 1e-200', "No Beta has"),
                ('"Beta", alpha = 1, beta = 2, value = 0.5', "both a dist and a value"),
                ('"Beta", alpha = 1, beta = 2, sorce = "x"', "Did you mean 'source'?"),
                ('"Beta", interval = [0.1, 0.5]', "with its mass"),
                ('"Beta", interval = "0.1-0.5", mass = 0.9', "two numbers"),
                ('"Beta", interval = [0.1, 0.5], mass = 90', "0.9 for 90%"),
                ('"Beta", interval = [0.5, 0.1], mass = 0.9', "[low, high]"),
                ('"Beta", interval = [0.1, inf], mass = 0.9', "[low, high]"),
                ('"Beta", interval = [10, 50], mass = 0.9', "No Beta has 90% of its mass in [10, 50]"),
                ('"Beta", interval = [0.1, 0.5], mass = 0.9, nu = 4', "not both"),
                ('"Exponential", interval = [0.1, 0.5], mass = 0.9', "Start the interval at 0"),
            ]
        ),
        ("[beta_high]\ndist = Beta", "line 2"),
        ("[beta_high]\nvalue =\xa01", r"in 'value =\xa01'"),
    ],
)
def test_a_bad_prior_is_refused_with_its_file_and_mend(tmp_path, entry, message):
    path = tmp_path / "mine.toml"
    path.write_text(entry, encoding="utf-8")
    with pytest.raises(calib.InputError) as caught:
        calib.load_study("kaokoland", priors=path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)
