"""The correction by a simulator's own runs, against a particle filter. The counts are simulated."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from small_simulators import moments

import calib
from calib._infer.density import Density
from calib._predict.choose import predictor_for
from calib._study.load import load
from calib._surrogate.correction import Corrector
from calib._surrogate.weighed import WeighedRuns

PEOPLE, WEEKS, PRIOR = 1000, 16, stats.norm([-0.2, -1.0], 0.4)


def week(susceptible, infected, beta, gamma, rng):
    new = rng.binomial(susceptible, -np.expm1(-beta * infected / PEOPLE))
    return susceptible - new, infected + new - rng.binomial(infected, -np.expm1(-gamma)), new


def outbreak(beta, gamma, rng):
    state, counts = (PEOPLE - 20, 20), []
    for _ in range(WEEKS):
        *state, new = week(*state, beta, gamma, rng)
        counts.append(new)
    return np.array(counts)


def particle_filter(thetas, counts, rng, size=100):
    state, total = [np.full((len(thetas), size), start) for start in (PEOPLE - 20, 20)], 0
    offsets = np.arange(len(thetas))[:, None]
    for count in counts:
        *state, new = week(*state, thetas[:, :1], thetas[:, 1:], rng)
        logs = stats.poisson.logpmf(count, new + 1e-12)
        total = total + logsumexp(logs, axis=1)
        levels = offsets + (np.arange(size) + rng.random(offsets.shape)) / size
        chosen = np.searchsorted((offsets + softmax(logs, axis=1).cumsum(axis=1)).ravel(), levels)
        state = [values.ravel()[chosen.clip(max=values.size - 1)] for values in state]
    return total


@pytest.mark.slow
def test_an_epidemic_curve_is_corrected_from_a_start_that_is_an_sd_off():
    rng = np.random.default_rng(1)
    counts = rng.poisson(outbreak(0.9, 0.4, rng))
    logs = PRIOR.rvs((12_000, 2), rng)
    mean, sd = moments(logs, softmax(particle_filter(np.exp(logs), counts, rng)))
    model = calib.FunctionModel(
        dims={"time": list(range(WEEKS))},
        parameters={name: calib.Parameter(0.5) for name in ("beta", "gamma")},
        quantities={"cases": calib.Quantity(dims="time")},
        outputs=lambda p: {"cases": p.beta * np.ones(WEEKS)},  # The correction never reads these.
        simulator=lambda p, rng: {"cases": outbreak(p.beta, p.gamma, rng)},
    )
    priors = {k: {"dist": "LogNormal", "mu": mu, "sigma": 0.4} for k, mu in (("beta", -0.2), ("gamma", -1.0))}
    rows = [{"time": time, "count": int(count)} for time, count in enumerate(counts)]
    survey = {"rows": rows, "quantity": "cases", "likelihood": "poisson"}
    density = Density(predictor_for(load({"model": model, "priors": priors, "survey": [survey]})))
    start = rng.normal(mean + sd, 0.8 * sd, (2000, 2))
    found = Corrector(density, start, rng)(seconds=np.inf, progress=False)
    assert found.best is found.smoothed and found.best.suffice(1000)
    own_mean, own_sd = moments(found.best.points, found.best.weights)
    assert np.abs((own_mean - mean) / sd).max() < 0.15
    assert np.abs(own_sd / sd - 1).max() < 0.12


@pytest.mark.parametrize(("width", "trusted"), [(1.3, True), (0.3, False)])
def test_weights_with_a_heavy_tail_do_not_suffice(width, trusted):
    points = np.random.default_rng(0).normal(0, width, (20_000, 1))
    log_weights = stats.norm.logpdf(points[:, 0]) - stats.norm.logpdf(points[:, 0], 0, width)
    assert WeighedRuns(points, points, log_weights).suffice(10) == trusted
