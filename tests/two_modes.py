"""Generated problems with two modes, on simulated data. Each mode's share and the evidence come from quadrature."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats
from scipy.special import expit, logit, logsumexp

import calib


@dataclass(frozen=True)
class TwoModes:
    study: dict
    label: str
    cut: float  # A value of that parameter between the modes.
    above: float  # The posterior probability of lying above it.
    log_evidence: float

    def share_in(self, run):
        return np.mean(run.draws(self.label) > self.cut)


def rows(**columns):
    table = np.broadcast_arrays(*columns.values())
    return [
        dict(zip(columns, row, strict=True)) for row in zip(*(c.ravel().tolist() for c in table), strict=True)
    ]


def formula(outputs, priors, data, dims=(), groups=0):
    parameters = {name: calib.Parameter(0.5, dims=["group"] * (name == "level")) for name in priors}
    model = calib.FunctionModel(
        dims={"group": list(range(groups))} if groups else {},
        parameters=parameters,
        quantities={"prevalence": calib.Quantity(dims=dims)},
        outputs=lambda p: {"prevalence": outputs(p)},
    )
    return {"model": model, "priors": priors, "survey": [{"rows": data}]}


def midpoints(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def solved(study, label, grid, log_masses):
    """None unless the marginal has a deep valley with 5% or more on each side."""
    total = logsumexp(log_masses)
    masses = np.exp(log_masses - total)
    above = 1 - masses.cumsum()
    valley = np.where((above > 0.05) & (above < 0.95), masses, np.inf).argmin()
    if not 0.05 < above[valley] < 0.95 or masses[valley] > 1e-3 * min(
        masses[:valley].max(), masses[valley:].max()
    ):
        return None
    return TwoModes(study, label, grid[valley], above[valley], total)


def seasonal(rng):
    """A peak near New Year, in up to twelve districts that each have a level."""
    count, tested, times = rng.integers(1, 13), rng.choice([100, 200, 400]), np.array([45, 135, 225, 315])

    def prevalence(level, swing, peak, time):
        return expit(logit(level) + swing * np.cos(2 * np.pi * (time - peak) / 365))

    found = rng.binomial(tested, prevalence(rng.uniform(0.1, 0.4, (count, 1)), 0.7, rng.normal(0, 4), times))
    priors = {
        "level": {"dist": "Beta", "alpha": 1, "beta": 1},
        "swing": {"dist": "HalfNormal", "sigma": 1},
        "peak": {"dist": "Uniform", "lower": 0, "upper": 365},
    }
    data = rows(group=np.arange(count)[:, None], time=times, tested=tested, positive=found)
    study = formula(
        lambda p: prevalence(p.level[:, None], p.swing, p.peak, p.time),
        priors,
        data,
        ("group", "time"),
        count,
    )
    peaks = midpoints(0, 365, 365)
    level, swing, peak = np.meshgrid(
        midpoints(0, 0.7, 120), midpoints(0, 1.6, 64), peaks, indexing="ij", sparse=True
    )
    p = np.stack([prevalence(level, swing, peak, time) for time in times], axis=-1)
    odds, rest = logit(p), tested * np.log1p(-p).sum(axis=-1)
    log_mass = stats.halfnorm.logpdf(swing[0]) + np.log(1.6 / 64 / 365)
    for y in found:
        orders = (stats.binom.logpmf(y, tested, 0.5) + tested * np.log(2)).sum()
        log_mass = log_mass + logsumexp(odds @ y + rest, axis=0) + orders + np.log(0.7 / 120)
    return solved(study, "peak", peaks, logsumexp(log_mass, axis=0))


def flip_flop(rng):
    """Infection that is gained at one rate and lost at another looks much the same with the two swapped."""
    ages, tested = np.array([1, 2, 4, 8, 16, 32]), rng.choice([1000, 4000])

    def prevalence(gain, loss, age):
        return 2 * np.sqrt(gain * loss) * (np.exp(-loss * age) - np.exp(-gain * age)) / (gain - loss)

    found = rng.binomial(tested, prevalence(rng.uniform(0.4, 0.9), rng.uniform(0.03, 0.08), ages))
    centres = rng.normal(-1.7, 0.4, 2)
    priors = {
        k: {"dist": "LogNormal", "mu": mu, "sigma": 1}
        for k, mu in zip(("gain", "loss"), centres, strict=True)
    }
    study = formula(
        lambda p: prevalence(p.gain, p.loss, p.age),
        priors,
        rows(age=ages, tested=tested, positive=found),
        "age",
    )
    a, b = midpoints(-4.5, 1, 700)[:, None], midpoints(-4.501, 0.999, 700)
    log_mass = stats.norm.logpdf(a, centres[0]) + stats.norm.logpdf(b, centres[1]) + 2 * np.log(5.5 / 700)
    for age, y in zip(ages, found, strict=True):
        log_mass += stats.binom.logpmf(y, tested, prevalence(np.exp(a), np.exp(b), age))
    return solved(study, "gain", np.exp(a[:, 0]), logsumexp(log_mass, axis=1))


def lopsided(rng):
    """A broad mode, and one up to a hundred times as narrow. Other parameters are each measured on their own."""
    count, steep, centre = rng.integers(1, 20), 10 ** rng.uniform(0.5, 2), rng.uniform(0.3, 1.2)

    def prevalence(x):
        return expit(np.where(x > 0, x, -steep * x) * 4 - 9)

    found = rng.binomial(400, 0.5, count + 1)
    priors = {
        "x": {"dist": "Normal", "mu": -centre, "sigma": 1.3},
        "level": {"dist": "Beta", "alpha": 1, "beta": 1},
    }
    study = formula(
        lambda p: np.where(p.group == 0, prevalence(p.x), p.level),
        priors,
        rows(group=np.arange(count + 1), tested=400, positive=found),
        "group",
        count + 1,
    )
    x = midpoints(-2, 4, 200_000)
    log_mass = stats.norm.logpdf(x, -centre, 1.3) + stats.binom.logpmf(found[0], 400, prevalence(x))
    return solved(study, "x", x, log_mass + np.log(3e-5) - count * np.log(401))


def early_or_late(rng):
    """One survey of an SIR epidemic, which may be on its way up or on its way down."""
    day, tested, centre = int(rng.integers(25, 45)), int(rng.choice([500, 2000])), rng.uniform(-1.2, -0.3)
    found = int(rng.binomial(tested, rng.uniform(0.02, 0.08)))
    model = calib.CompartmentModel(
        parameters={"beta": calib.Parameter(0.5, bounds=(0, np.inf))},
        quantities={"prevalence": calib.Quantity(dims="time")},
        initial=lambda p: {"S": 0.999, "I": 0.001},
        flows=lambda y, p, t: [calib.Flow("S", "I", p.beta * y.S * y.I), calib.Flow("I", None, 0.15 * y.I)],
        outputs=lambda y, p: {"prevalence": y.I},
    )
    priors = {"beta": {"dist": "LogNormal", "mu": centre, "sigma": 0.6}}
    study = {
        "model": model,
        "priors": priors,
        "survey": [{"rows": rows(time=day, tested=tested, positive=[found])}],
    }
    x = midpoints(-3, 2.5, 2000)

    def rates(t, y):
        susceptible, infected = y.reshape(2, -1)
        caught = np.exp(x) * susceptible * infected
        return np.concatenate([-caught, caught - 0.15 * infected])

    end = integrate.solve_ivp(rates, (0, day), np.repeat([0.999, 0.001], len(x)), rtol=1e-8, atol=1e-11).y[
        len(x) :, -1
    ]
    log_mass = stats.norm.logpdf(x, centre, 0.6) + stats.binom.logpmf(found, tested, end) + np.log(5.5 / 2000)
    return solved(study, "beta", np.exp(x), log_mass)


def twin_ridges(rng):
    """Only a² × b is measured, so each sign of `a` has a curved ridge."""
    centre, tested = rng.uniform(-0.7, 0.7), int(rng.choice([100, 400, 1000]))
    found = int(rng.binomial(tested, 0.5))
    priors = {
        "a": {"dist": "Normal", "mu": centre, "sigma": 1},
        "b": {"dist": "LogNormal", "mu": 0, "sigma": 0.8},
    }
    study = formula(lambda p: 1 - np.exp(-(p.a**2) * p.b), priors, rows(tested=tested, positive=[found]))
    a, b = midpoints(-5, 5, 1200)[:, None], midpoints(-4, 4, 600)
    log_mass = stats.norm.logpdf(a, centre) + stats.norm.logpdf(b, 0, 0.8) + np.log(10 / 1200 * 8 / 600)
    log_mass = log_mass + stats.binom.logpmf(found, tested, -np.expm1(-(a**2) * np.exp(b)))
    return solved(study, "a", a[:, 0], logsumexp(log_mass, axis=1))


KINDS = (seasonal, flip_flop, lopsided, early_or_late, twin_ridges)


def generated(index):
    rng = np.random.default_rng(index)
    while not (problem := KINDS[index % len(KINDS)](rng)):
        pass
    return problem
