"""Two hierarchical models, with their posterior means and SDs by quadrature. The binomial counts are simulated."""

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logsumexp, softmax

import calib

# Rubin (1981), Estimation in parallel randomized experiments.
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def _study(parameter, priors, survey):
    groups = [f"g{k}" for k in range(len(survey["rows"]))]
    model = calib.FunctionModel(
        outputs=lambda p: {"prevalence": p.level},
        dims={"group": groups},
        parameters={"level": parameter},
        quantities={"prevalence": calib.Quantity(dims="group")},
    )
    rows = [{"group": group, **row} for group, row in zip(groups, survey["rows"], strict=True)]
    return {"model": model, "priors": priors, "survey": [survey | {"rows": rows}]}


def _moments(centre, spread, log_weights, first, second):
    """From a grid of the hyperparameters, and each group's first two moments there."""
    weights = softmax(log_weights)
    pairs = {"centre": (centre, centre**2), "spread": (spread, spread**2)}
    pairs |= {f"level[g{k}]": pair for k, pair in enumerate(zip(first, second, strict=True))}
    means = {label: [np.sum(weights * power) for power in pair] for label, pair in pairs.items()}
    return {label: (mean, np.sqrt(square - mean**2)) for label, (mean, square) in means.items()}


def eight_schools(shrink=1.0):
    """`shrink` divides the standard errors, as more pupils would. Returns the study and the exact moments."""
    errors = ERRORS / shrink
    priors = {
        "level": {"dist": "Normal", "mu": "centre", "sigma": "spread"},
        "centre": {"dist": "Normal", "mu": 0, "sigma": 5},
        "spread": {"dist": "HalfCauchy", "beta": 5},
    }
    rows = [{"value": y, "sd": sd} for y, sd in zip(EFFECTS.tolist(), errors.tolist(), strict=True)]
    study = _study(calib.Parameter(0, dims="group"), priors, {"rows": rows, "likelihood": "normal"})
    centre, spread = np.meshgrid(np.linspace(-25, 30, 400), np.geomspace(1e-3, 1e3, 600))
    y, variance = EFFECTS[:, None, None], errors[:, None, None] ** 2
    logs = stats.norm(0, 5).logpdf(centre) + stats.halfcauchy(scale=5).logpdf(spread) + np.log(spread)
    logs += stats.norm(centre, np.sqrt(variance + spread**2)).logpdf(y).sum(axis=0)
    left = 1 / (1 / variance + 1 / spread**2)
    mean = left * (y / variance + centre / spread**2)
    return study, _moments(centre, spread, logs, mean, mean**2 + left)


def sites(people, true_spread, count=8, seed=0):
    rng = np.random.default_rng(seed)
    positive = rng.binomial(people, expit(rng.normal(-1.5, true_spread, count)))
    priors = {
        "level": {"dist": "LogitNormal", "mu": "centre", "sigma": "spread"},
        "centre": {"dist": "Normal", "mu": 0, "sigma": 2},
        "spread": {"dist": "HalfNormal", "sigma": 1},
    }
    rows = [{"tested": people, "positive": k} for k in positive.tolist()]
    study = _study(calib.Parameter(0.2, dims="group", bounds=(0, 1)), priors, {"rows": rows})
    seen = np.log((positive + 0.5) / (people - positive + 0.5))[:, None, None, None]
    noise = (1 / (positive + 0.5) + 1 / (people - positive + 0.5))[:, None, None, None]
    spread = np.geomspace(1e-5, 6, 150)[:, None]
    width = np.sqrt((spread**2 + noise.mean()) / count)
    centre = seen.mean() + width * np.linspace(-7, 7, 71)
    # Each site's logit on a grid that covers where its prior and its likelihood overlap.
    m, s, k = centre[..., None], spread[..., None], positive[:, None, None, None]
    left = 1 / (1 / noise + 1 / s**2)
    logits = left * (seen / noise + m / s**2) + np.sqrt(left) * np.linspace(-12, 12, 61)
    terms = k * log_expit(logits) + (people - k) * log_expit(-logits) + stats.norm(m, s).logpdf(logits)
    logs = logsumexp(terms + np.log(left) / 2, axis=-1).sum(axis=0) + np.log(width * spread)
    logs += stats.norm(0, 2).logpdf(centre) + stats.halfnorm.logpdf(spread)
    first, second = ((softmax(terms, axis=-1) * expit(logits) ** power).sum(axis=-1) for power in (1, 2))
    return study, _moments(centre, spread, logs, first, second)


def largest_errors(run, exact):
    """Of a mean and of an SD, in exact SDs."""
    found = [(np.array([run.draws(k).mean(), run.draws(k).std()]) - own) / own[1] for k, own in exact.items()]
    return np.abs(found).max(axis=0)
