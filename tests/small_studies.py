"""Studies small enough to have answers in closed form."""

import numpy as np

import calib

SHARE = calib.FunctionModel(
    dims={"group": ["a", "b"]},
    parameters={"share": calib.Parameter([0.3, 0.6], dims="group", bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity(dims="group")},
    outputs=lambda p: {"prevalence": p.share},
)
ROWS = [{"group": "a", "tested": 40, "positive": 3}, {"group": "b", "tested": 25, "positive": 16}]
# The posterior of `conjugate()` is Beta with these arguments.
ALPHA, BETA = np.array([2 + 3, 2 + 16]), np.array([3 + 37, 3 + 9])


def conjugate(rows=ROWS, **survey):
    priors = {"share": {"dist": "Beta", "alpha": 2, "beta": 3}}
    return {"model": SHARE, "priors": priors, "survey": [{"rows": rows, **survey}]}


def errors_in_mcse(run, means):
    """How far each posterior mean is from the expected one, in Monte Carlo errors."""
    rows = run.summary.loc[list(means)]
    return np.abs(rows["mean"] - list(means.values())).to_numpy() / rows["mcse_mean"].to_numpy()
