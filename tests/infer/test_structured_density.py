"""Each structured prior against SciPy's density, and its draws, scores and coordinates against that density."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import calib
from calib._infer.centring import centred_form, fitted_coordinates
from calib._infer.density import Density
from calib._predict.choose import trusted_predictor
from calib._study.load import load

MODEL = calib.FunctionModel(
    outputs=lambda p: {"level": p.x + 0.3 * p.x[::-1] + p.w},
    dims={"site": list("abcd")},
    parameters={"x": calib.Parameter(0.25, dims="site"), "w": calib.Parameter(0.0)},
    quantities={"level": calib.Quantity(dims="site")},
)
ROWS = [{"site": site, "value": value} for site, value in zip("abcd", (0.2, 0.5, 0.3, 0.4), strict=True)]
SURVEY = {"rows": ROWS, "likelihood": "normal", "quantity": "level", "sd": 0.1}
HYPER = {"m": {"dist": "Beta", "alpha": 4, "beta": 4}, "s": {"dist": "LogNormal", "mu": -0.5, "sigma": 0.4}}
CORR = np.array([[1, 0.5, -0.3, 0], [0.5, 1, 0.1, 0.2], [-0.3, 0.1, 1, 0.6], [0, 0.2, 0.6, 1]])
START = {"dist": "Beta", "alpha": 2, "beta": 3}


def cut(whole, x, low, high):
    return whole.logpdf(x) - np.log(whole.cdf(high) - whole.cdf(low))


def walk(x, link, slope, drift, s):
    steps = stats.norm(drift, s).logpdf(np.diff(link(x))) + np.log(slope(x[1:]))
    return steps.sum() + stats.beta(2, 3).logpdf(x[0])


CASES = {
    "Normal": ({"mu": "m", "sigma": "s"}, lambda x, m, s: stats.norm(m, s).logpdf(x)),
    "Normal with tau": (
        {"mu": [0, "m", 1, "m"], "tau": "s"},
        lambda x, m, s: stats.norm([0, m, 1, m], s**-0.5).logpdf(x),
    ),
    "Normal in its tail": (
        {"mu": "m", "sigma": "s", "lower": 9},
        lambda x, m, s: stats.truncnorm((9 - m) / s, np.inf, m, s).logpdf(x),
    ),
    "LogNormal": (
        {"mu": "m", "sigma": "s", "upper": 3},
        lambda x, m, s: cut(stats.lognorm(s, scale=np.exp(m)), x, 0, 3),
    ),
    "LogitNormal": (
        {"mu": "m", "sigma": "s", "lower": 0.1, "upper": 0.8},
        lambda x, m, s: cut(stats.norm(m, s), logit(x), logit(0.1), logit(0.8)) - np.log(x * (1 - x)),
    ),
    "Beta": ({"mu": "m", "nu": 9}, lambda x, m, s: stats.beta(9 * m, 9 * (1 - m)).logpdf(x)),
    "Gamma": ({"mu": "s", "sigma": 0.2}, lambda x, m, s: stats.gamma(25 * s**2, scale=0.04 / s).logpdf(x)),
    "InverseGamma": ({"alpha": 3, "beta": "s"}, lambda x, m, s: stats.invgamma(3, scale=s).logpdf(x)),
    "Exponential": ({"lam": "s", "upper": 2}, lambda x, m, s: cut(stats.expon(scale=1 / s), x, 0, 2)),
    "HalfNormal": ({"sigma": "s", "upper": 1}, lambda x, m, s: cut(stats.halfnorm(scale=s), x, 0, 1)),
    "HalfCauchy": ({"beta": "s", "upper": 4}, lambda x, m, s: cut(stats.halfcauchy(scale=s), x, 0, 4)),
    "HalfStudentT": ({"nu": 3, "sigma": "s"}, lambda x, m, s: stats.t(3, 0, s).logpdf(x) + np.log(2)),
    "StudentT": ({"nu": 4, "mu": "m", "sigma": "s"}, lambda x, m, s: stats.t(4, m, s).logpdf(x)),
    "Cauchy": (
        {"alpha": "m", "beta": "s", "lower": 0},
        lambda x, m, s: cut(stats.cauchy(m, s), x, 0, np.inf),
    ),
    "Laplace": ({"mu": "m", "b": "s", "upper": 1}, lambda x, m, s: cut(stats.laplace(m, s), x, -np.inf, 1)),
    "Logistic": (
        {"mu": "m", "s": "s", "lower": -1},
        lambda x, m, s: cut(stats.logistic(m, s), x, -1, np.inf),
    ),
    "Weibull": (
        {"alpha": 2, "beta": "s", "upper": 1},
        lambda x, m, s: cut(stats.weibull_min(2, scale=s), x, 0, 1),
    ),
    "Kumaraswamy": ({"a": 2, "b": "s"}, lambda x, m, s: np.log(2 * s * x) + (s - 1) * np.log1p(-(x**2))),
    "Pareto": ({"alpha": 3, "m": "s"}, lambda x, m, s: stats.pareto(3, scale=s).logpdf(x)),
    "Uniform": ({"lower": -1, "upper": "s"}, lambda x, m, s: stats.uniform(-1, s + 1).logpdf(x)),
    "Triangular": ({"lower": 0, "c": "m", "upper": 1}, lambda x, m, s: stats.triang(m).logpdf(x)),
    "Dirichlet": ({"a": [1, 2, "s", 0.7]}, lambda x, m, s: stats.dirichlet([1, 2, s, 0.7]).logpdf(x)),
    "GaussianRandomWalk": (
        {"sigma": "s", "mu": "m", "init_dist": START},
        lambda x, m, s: walk(x, np.positive, np.ones_like, m, s),
    ),
    "GaussianRandomWalk of logits": (
        {"sigma": "s", "link": "logit", "init_dist": START},
        lambda x, m, s: walk(x, logit, lambda x: 1 / (x * (1 - x)), 0, s),
    ),
    "MvNormal": (
        {"mu": [0, 1, 2, 3], "cov": (4 * CORR).tolist()},
        lambda x, m, s: stats.multivariate_normal([0, 1, 2, 3], 4 * CORR).logpdf(x),
    ),
    "MvNormal of logs": (
        {"mu": "m", "sigma": "s", "corr": CORR.tolist(), "link": "log"},
        lambda x, m, s: stats.multivariate_normal([m] * 4, s**2 * CORR).logpdf(np.log(x)) - np.log(x).sum(),
    ),
}


def study_with(case):
    entry = {"dist": case.split()[0], **CASES[case][0]}
    named = {name: prior for name, prior in HYPER.items() if repr(name) in repr(list(entry.values()))}
    priors = {"x": entry, "w": {"dist": "Normal", "mu": 0, "sigma": 1}, **named}
    return load({"model": MODEL, "priors": priors, "survey": [SURVEY]})


def scipys(case, study, theta):
    given = dict(zip(study.free, theta, strict=True))
    total = np.sum(CASES[case][1](theta[:4], given.get("m"), given.get("s"))) + stats.norm.logpdf(given["w"])
    total += stats.beta(4, 4).logpdf(given["m"]) if "m" in given else 0
    return total + (stats.lognorm(0.4, scale=np.exp(-0.5)).logpdf(given["s"]) if "s" in given else 0)


def log_volume(function, point, columns, step=1e-6):
    steps = step * np.eye(len(point))
    return np.linalg.slogdet((function(point + steps) - function(point - steps))[:, columns] / (2 * step))[1]


@pytest.mark.parametrize("case", CASES)
def test_a_structured_prior_has_scipys_density_in_its_draws_and_in_every_coordinates(case):
    study, rng = study_with(case), np.random.default_rng(1)
    levels, varying = rng.uniform(0.1, 0.9, (30, len(study.free))), study.prior.varying
    thetas = study.prior.quantiles(levels)
    expected = np.array([scipys(case, study, theta) for theta in thetas[:3]])

    def quantiles(own):
        whole = np.full((len(own), len(study.free)), 0.5)
        whole[:, varying] = own
        return study.prior.quantiles(whole)

    # A map from uniform variables has the density one over its Jacobian.
    drawn = [-log_volume(quantiles, own[varying], varying) for own in levels[:3]]
    assert drawn == pytest.approx(expected, abs=1e-5)
    assert study.prior.scores(thetas)[:, varying] == pytest.approx(
        stats.norm.ppf(levels[:, varying]), abs=1e-7
    )

    plain = Density(trusted_predictor(study, thetas))
    fitted = fitted_coordinates(centred := centred_form(plain), thetas)
    assert fitted.pulls
    for density in (plain, centred, plain.in_coordinates(fitted)):
        points = density.unconstrain(thetas[:3])
        assert density.constrain(points) == pytest.approx(thetas[:3], rel=1e-8)
        assert density.log_priors(points).sum(axis=1) == pytest.approx(expected, abs=1e-7)
        volumes = [log_volume(density.constrain, point, varying) for point in points]
        assert density.log_prior(points) == pytest.approx(expected + volumes, abs=1e-4)
        steps = 1e-6 * np.eye(density.size)
        slopes = (density.log_posterior(points[0] + steps) - density.log_posterior(points[0] - steps)) / 2e-6
        assert density.with_gradient(points[0])[0][0, 1:] == pytest.approx(slopes, rel=1e-4, abs=1e-3)
