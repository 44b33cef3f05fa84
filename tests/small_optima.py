"""Small studies whose optima are known, for the tests of `calib.optimize`. Their counts are made up."""

import numpy as np

import calib

POSITIVE, SHARE, ANY = (0, np.inf), (0, 1), (-np.inf, np.inf)
LOG_NORMAL, FLAT = {"dist": "LogNormal", "mu": -1, "sigma": 1}, {"dist": "Uniform", "lower": 0, "upper": 1}
AGES, TESTED, SEROPOSITIVE = np.array([2.5, 5.5, 10.5, 20.5, 40.5]), 100, np.array([9, 22, 38, 55, 66])


def study(prevalence, tested, positive, **parameters):
    """Each parameter is its bounds and its prior. With a count for each of `AGES`, the prevalence is by age."""
    by_age = np.ndim(positive) == 1
    model = calib.FunctionModel(
        outputs=lambda p: {"prevalence": prevalence(p)},
        parameters={name: calib.Parameter(0.1, bounds=bounds) for name, (bounds, _) in parameters.items()},
        quantities={"prevalence": calib.Quantity(dims="age" if by_age else ())},
    )
    rows = [{"tested": tested, "positive": int(count)} for count in np.atleast_1d(positive)]
    rows = [row | {"age": float(age)} for row, age in zip(rows, AGES, strict=True)] if by_age else rows
    priors = {name: prior for name, (_, prior) in parameters.items()}
    return {"model": model, "priors": priors, "survey": [{"rows": rows}]}


def catalytic(p):
    return 1 - np.exp(-p.force)


def reversible(force, reversion, age):
    return force / (force + reversion) * (1 - np.exp(-(force + reversion) * age))


def serosurvey(positive=SEROPOSITIVE, prevalence=lambda p: reversible(p.force, p.reversion, p.age)):
    return study(prevalence, TESTED, positive, force=(POSITIVE, LOG_NORMAL), reversion=(POSITIVE, LOG_NORMAL))


def optimize(study, **arguments):
    return calib.optimize(study, progress=False, **arguments)


def said(messages, text):
    return sum(text in message for message in messages) == 1
