"""Simulators small enough for their exact posterior to be found on a grid, or by brute force."""

import numpy as np
from scipy import stats
from scipy.special import expit

import calib
from calib._study.load import load

SHARE = {"prevalence": calib.Quantity()}
STANDARD = {"dist": "Normal", "mu": 0, "sigma": 1}


def one_share(simulator, tested=400, positive=120, prior=STANDARD):
    model = calib.SimulatorModel(
        parameters={"a": calib.Parameter(0.5)}, quantities=SHARE, simulator=simulator
    )
    rows = [{"tested": tested, "positive": positive}]
    return load({"model": model, "priors": {"a": prior}, "survey": [{"rows": rows}]})


def smooth(p, rng):
    return {"prevalence": expit(p.a + 0.1 * rng.normal())}


def moments(grid, weights):
    """The mean and SD of each column."""
    mean = np.average(grid, axis=0, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))


# Two outputs with a curved mean, a noise that grows with `b`, and a correlation of 0.9.
PAIR_POSITIVE, PAIR_TESTED = np.array([700, 1000]), 2000


def pair_shares(a, b, first, second):
    noise = 0.25 * np.exp(0.3 * b)
    logits = a + 0.2 * b**2 + noise * first, a + b + noise * (0.9 * first + np.sqrt(0.19) * second)
    return expit(np.stack(np.broadcast_arrays(*logits), axis=-1))


def _pair(p, rng):
    shares = pair_shares(p.a, p.b, *rng.normal(size=2))
    return {"prevalence": shares, "cases": 500 * shares.sum()}


def pair():
    model = calib.SimulatorModel(
        dims={"group": ["x", "y"]},
        parameters={"a": calib.Parameter(0.0), "b": calib.Parameter(0.0)},
        quantities={"prevalence": calib.Quantity(dims="group"), "cases": calib.Quantity()},
        simulator=_pair,
    )
    rows = [
        {"group": g, "tested": PAIR_TESTED, "positive": int(k)}
        for g, k in zip("xy", PAIR_POSITIVE, strict=True)
    ]
    return load({"model": model, "priors": {"a": STANDARD, "b": STANDARD}, "survey": [{"rows": rows}]})


def pair_posterior():
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(1_000_000, 4))
    weights = stats.binom.pmf(PAIR_POSITIVE, PAIR_TESTED, pair_shares(*draws.T)).prod(axis=1)
    return moments(draws[:, :2], weights)


# An SIS epidemic in a village, from one case. It often dies out at the start.
VILLAGE, STEPS, RECOVERY = 200, 40, 0.4


def _infection(a, infected):
    return -np.expm1(-a * infected / VILLAGE)


def sis(p, rng):
    infected = 1
    for _ in range(STEPS):
        infected += rng.binomial(VILLAGE - infected, _infection(p.a, infected)) - rng.binomial(
            infected, RECOVERY
        )
    return {"prevalence": infected / VILLAGE}


def sis_law(a):
    """The exact probability of each number infected at the end."""
    counts = np.arange(VILLAGE + 1)
    staying = stats.binom.pmf(counts, counts[:, None], 1 - RECOVERY)
    new = stats.binom.pmf(counts, VILLAGE - counts[:, None], _infection(a, counts)[:, None])
    step = np.array([np.convolve(s, n)[: VILLAGE + 1] for s, n in zip(staying, new, strict=True)])
    return np.linalg.matrix_power(step, STEPS)[1]


# An SIR epidemic, surveyed on twelve days.
TOWN, DAYS, SIR_TESTED = 2000, np.arange(3, 39, 3), 150
SIR_POSITIVE = [2, 4, 8, 17, 27, 31, 26, 20, 12, 8, 4, 2]


def sir_course(beta, gamma, rng):
    infected = np.full(np.shape(beta), 10)[()]
    susceptible, course = TOWN - infected, []
    for day in range(1, DAYS[-1] + 1):
        new = rng.binomial(susceptible, -np.expm1(-beta * infected / TOWN))
        susceptible, infected = susceptible - new, infected + new - rng.binomial(infected, -np.expm1(-gamma))
        if day % 3 == 0:
            course.append(infected / TOWN)
    return np.array(course).T


def sir():
    model = calib.SimulatorModel(
        parameters={name: calib.Parameter(0.3, bounds=(0, np.inf)) for name in ("beta", "gamma")},
        quantities={"prevalence": calib.Quantity(dims="time")},
        simulator=lambda p, rng: {"prevalence": sir_course(p.beta, p.gamma, rng)},
    )
    priors = {
        "beta": {"dist": "LogNormal", "mu": -0.7, "sigma": 0.5},
        "gamma": {"dist": "LogNormal", "mu": -1.5, "sigma": 0.5},
    }
    rows = [
        {"time": int(t), "tested": SIR_TESTED, "positive": k} for t, k in zip(DAYS, SIR_POSITIVE, strict=True)
    ]
    return load({"model": model, "priors": priors, "survey": [{"rows": rows}]})


def sir_posterior():
    """Runs weighted by their likelihood. They start from a box that holds all of the posterior."""
    rng = np.random.default_rng(1)
    logs = rng.uniform(np.log([0.43, 0.2]), np.log([0.83, 0.43]), (300_000, 2))
    likelihoods = stats.binom.pmf(SIR_POSITIVE, SIR_TESTED, sir_course(*np.exp(logs.T), rng)).prod(axis=1)
    return moments(np.exp(logs), likelihoods * stats.norm.pdf(logs, [-0.7, -1.5], 0.5).prod(axis=1))


def sis_posterior():
    """After 12 of 40 tested positive, from a LogNormal(-0.5, 0.5) prior."""
    a, survey = np.linspace(0.3, 1.7, 36), stats.binom.pmf(12, 40, np.arange(VILLAGE + 1) / VILLAGE)
    return moments(a, [sis_law(x) @ survey for x in a] * stats.lognorm.pdf(a, 0.5, scale=np.exp(-0.5)))


def smooth_likelihood(a, tested, positive):
    z, weights = np.polynomial.hermite_e.hermegauss(41)
    return stats.binom.pmf(positive, tested, expit(a[:, None] + 0.1 * z)) @ weights


def fragile(p, rng):
    if p.a < -0.6:
        raise ValueError("too low")
    return {"prevalence": np.nan} if rng.random() < expit(2 * p.a - 1) else smooth(p, rng)


def fragile_posterior():
    """After 8 of 20 tested positive."""
    a = np.linspace(-0.6, 3, 1000)
    return moments(a, stats.norm.pdf(a) * expit(1 - 2 * a) * smooth_likelihood(a, 20, 8))
