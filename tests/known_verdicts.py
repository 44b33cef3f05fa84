"""Generated problems, on simulated data, for which the right verdicts are known from how they were made."""

from dataclasses import dataclass, field

import numpy as np
import two_modes
from scipy import stats
from scipy.special import expit, softmax
from two_modes import formula, midpoints, rows

import calib

AGES = np.array([2, 5, 10, 15, 20, 30, 45, 60])
UNOBJECTIONABLE = dict.fromkeys(("fit", "prior_conflict", "prior_bound"), False)
SOUND = UNOBJECTIONABLE | {"informed": False}  # The data also fix every parameter.


@dataclass(frozen=True)
class Problem:
    study: dict
    deserves: dict = field(default_factory=dict)  # Whether each check should object. Others are not scored.
    is_right: object = None  # Of a run's draws, where the posterior is known.


def log_normal(median, sigma):
    return {"dist": "LogNormal", "mu": float(np.log(median)), "sigma": float(sigma)}


def serosurvey(rng, force, prior, ceiling=1.0):
    tested = int(rng.choice([50, 100, 400]))
    positive = rng.binomial(tested, ceiling * -np.expm1(-force * AGES))
    data = rows(age=AGES, tested=tested, positive=positive)
    return formula(lambda p: 1 - np.exp(-p.force * p.age), {"force": prior}, data, "age")


def near(label, mean, sd, scale=lambda draws: draws):
    """Within a fifth of an SD and of the spread, which is four Monte Carlo errors at the fewest draws that pass."""

    def is_right(run):
        draws = scale(run.draws(label))
        return abs(draws.mean() - mean) < 0.2 * sd and abs(draws.std() / sd - 1) < 0.2

    return is_right


def one_rate(rng):
    sigma = rng.uniform(0.4, 1)
    return Problem(serosurvey(rng, rng.lognormal(np.log(0.03), sigma), log_normal(0.03, sigma)), SOUND)


def several_groups(rng):
    count, tested = int(rng.integers(2, 12)), int(rng.choice([60, 300]))
    positive = rng.binomial(tested, rng.beta(2, 5, count))
    data = rows(group=np.arange(count), tested=tested, positive=positive)
    study = formula(
        lambda p: p.level, {"level": {"dist": "Beta", "alpha": 2, "beta": 5}}, data, "group", count
    )
    a, b = 2 + positive[0], 5 + tested - positive[0]
    return Problem(study, SOUND, near("level[0]", stats.beta.mean(a, b), stats.beta.std(a, b)))


def time_course(rng):
    """An SIS epidemic's rise and plateau."""
    model = calib.CompartmentModel(
        parameters={name: calib.Parameter(1.0, bounds=(0, np.inf)) for name in ("beta", "gamma")},
        quantities={"prevalence": calib.Quantity(dims="time")},
        initial=lambda p: {"S": 0.98, "I": 0.02},
        flows=lambda y, p, t: [calib.Flow("S", "I", p.beta * y.S * y.I), calib.Flow("I", "S", p.gamma * y.I)],
        outputs=lambda y, p: {"prevalence": y.I},
    )
    times, (beta, gamma) = np.arange(1, 13), rng.lognormal(np.log([1.2, 0.4]), 0.2)
    plateau = 1 - gamma / beta
    curve = plateau / (1 + (plateau / 0.02 - 1) * np.exp((gamma - beta) * times))
    data = rows(time=times, tested=500, positive=rng.binomial(500, curve))
    priors = {"beta": log_normal(1.2, 0.2), "gamma": log_normal(0.4, 0.2)}
    return Problem({"model": model, "priors": priors, "survey": [{"rows": data}]}, UNOBJECTIONABLE)


def ridge(rng):
    """One count that depends on a product alone."""
    names, tested = ["a", "b", "c"][: rng.integers(2, 4)], int(rng.choice([300, 3000]))
    sigmas = rng.uniform(0.3, 1.2, len(names))
    priors = {name: log_normal(1, sigma) for name, sigma in zip(names, sigmas, strict=True)}
    product = rng.lognormal(0, sigmas).prod()

    def prevalence(p):
        return 1 / (1 + 1 / (p.a * p.b * (p.c if len(names) > 2 else 1)))

    data = rows(tested=tested, positive=[rng.binomial(tested, product / (1 + product))])
    return Problem(formula(prevalence, priors, data), SOUND | {"informed": True})


def funnel(rng):
    """Site effects that are a common spread times their own scores, measured loosely or very closely."""
    count, sd = int(rng.integers(4, 12)), float(rng.choice([0.02, 0.1, 0.5, 2]))
    values = rng.normal(0, np.hypot(rng.lognormal(-0.5, 1), sd), count)
    priors = {"spread": log_normal(np.exp(-0.5), 1), "level": {"dist": "Normal", "mu": 0, "sigma": 1}}
    study = formula(
        lambda p: p.spread * p.level,
        priors,
        rows(group=np.arange(count), value=values, sd=sd),
        "group",
        count,
    )
    study["survey"][0]["likelihood"] = "normal"
    x = midpoints(-7, 5, 4000)
    marginal = stats.norm.logpdf(values[:, None], 0, np.hypot(np.exp(x), sd)).sum(axis=0)
    weights = softmax(stats.norm.logpdf(x, -0.5) + marginal)
    mean = weights @ x
    return Problem(study, UNOBJECTIONABLE, near("spread", mean, np.sqrt(weights @ (x - mean) ** 2), np.log))


def _bounded(rng, least, most):
    """A Uniform prior that ends so many standard errors beyond the estimate, on either side."""
    study = serosurvey(rng, 0.03, None)
    table, forces = study["survey"][0]["rows"], midpoints(0.005, 0.08, 3000)
    terms = [stats.binom.logpmf(r["positive"], r["tested"], -np.expm1(-forces * r["age"])) for r in table]
    weights = softmax(np.sum(terms, axis=0))
    mean = weights @ forces
    gap = rng.uniform(least, most) * np.sqrt(weights @ (forces - mean) ** 2)
    low, high = (0.001, mean + gap) if rng.random() < 0.5 else (mean - gap, 0.2)
    return study | {"priors": {"force": {"dist": "Uniform", "lower": low, "upper": high}}}


def binding_bound(rng):
    return Problem(_bounded(rng, -3, 0.7), {"prior_bound": True})


def distant_bound(rng):
    return Problem(_bounded(rng, 2.5, 6), SOUND)


def vague_prior(rng):
    priors = [
        {"dist": "Gamma", "alpha": 0.001, "beta": 0.001},
        {"dist": "Gamma", "alpha": 0.1, "beta": 0.1},
        {"dist": "Uniform", "lower": 0, "upper": 10 ** rng.uniform(0, 2)},
        {"dist": "HalfNormal", "sigma": 10 ** rng.uniform(0, 2)},
        {"dist": "Exponential", "scale": 10 ** rng.uniform(0, 2)},
        log_normal(1, rng.uniform(5, 10)),
    ]
    return Problem(serosurvey(rng, rng.uniform(0.005, 0.08), priors[rng.integers(len(priors))]), SOUND)


def vague_log_odds(rng):
    """A wide prior on the log odds expects nobody or everybody to test positive."""
    data = rows(tested=500, positive=[rng.binomial(500, rng.uniform(0.05, 0.95))])
    priors = {"x": {"dist": "Normal", "mu": 0, "sigma": 10 ** rng.uniform(1, 2)}}
    return Problem(formula(lambda p: expit(p.x), priors, data), SOUND)


def conflicting_prior(rng):
    """The truth lies 3.5 to 6 SDs out, counting the survey's own error."""
    sigma = rng.uniform(0.15, 0.5)
    median = 0.03 * np.exp(rng.choice([-1, 1]) * rng.uniform(3.5, 6) * np.hypot(sigma, 0.08))
    return Problem(serosurvey(rng, 0.03, log_normal(median, sigma)), {"prior_conflict": True})


def wrong_model(rng):
    """Two people in five are never at risk, which the model does not allow."""
    return Problem(serosurvey(rng, rng.uniform(0.08, 0.2), log_normal(0.05, 1), 0.6), {"fit": True})


def rare_outcome(rng):
    tested, positive, shape = (
        int(10 ** rng.uniform(1.5, 4)),
        int(rng.integers(3)),
        float(rng.choice([0.5, 1])),
    )
    priors = {"x": {"dist": "Beta", "alpha": shape, "beta": shape}}
    a, b = shape + positive, shape + tested - positive
    study = formula(lambda p: p.x, priors, rows(tested=tested, positive=[positive]))
    return Problem(study, UNOBJECTIONABLE, near("x", stats.beta.mean(a, b), stats.beta.std(a, b)))


def separate_modes(rng):
    problem = two_modes.generated(int(rng.integers(10**6)))

    def is_right(run):
        found = run.record["evidence"]
        evidence = found["problem"] or abs(found["log_evidence"] - problem.log_evidence) < 0.2
        return bool(evidence) and abs(problem.share_in(run) - problem.above) < min(
            0.05, problem.above / 2, 0.5 - problem.above / 2
        )

    return Problem(problem.study, {}, is_right)


WELL_POSED = one_rate, several_groups, time_course
KINDS = (
    *WELL_POSED,
    ridge,
    funnel,
    binding_bound,
    distant_bound,
    vague_prior,
    conflicting_prior,
    wrong_model,
)
KINDS += rare_outcome, separate_modes, vague_log_odds


def scored(kind, seed, **settings):
    """For each check that can be scored: whether it should have objected, and whether it did."""
    problem = kind(np.random.default_rng([KINDS.index(kind), seed]))
    run = calib.fit(problem.study, seed=seed, progress=False, **settings)
    objects = {check: verdict != "pass" for check, verdict in run.verdicts.items()}
    words = run.identifiability.loc[run.summary["kind"] == "parameter", "verdict"]
    informed = words[words != "conflict"] == "informed"  # Conflict is scored as a check of its own.
    # One parameter wrongly called informed is false comfort, and one wrongly denied is a false alarm.
    objects["informed"] = not (informed.any() if problem.deserves.get("informed") else informed.all())
    deserves = problem.deserves if run.converged else {}
    if problem.is_right or kind in WELL_POSED:
        deserves = deserves | {"convergence": bool(problem.is_right) and not problem.is_right(run)}
    return {check: (deserved, objects[check]) for check, deserved in deserves.items()}
