"""An SIS model, whose equilibrium and time course are known in closed form."""

import numpy as np

import calib


def sis(lower=1.5, upper=2.5, timed=False):
    model = calib.CompartmentModel(
        parameters={
            "beta": calib.Parameter(2.0, bounds=(0, 10)),
            "gamma": calib.Parameter(1.0, bounds=(0, 10)),
        },
        quantities={"prevalence": calib.Quantity(dims=("time",) * timed)},
        initial=lambda p: {"s": 0.9, "i": 0.1},
        flows=lambda y, p, t: [calib.Flow("s", "i", p.beta * y.s * y.i), calib.Flow("i", "s", p.gamma * y.i)],
        outputs=lambda y, p: {"prevalence": y.i},
    )
    rows = [{"tested": 100, "positive": 45} | ({"time": 4} if timed else {})]
    priors = {"beta": {"dist": "Uniform", "lower": lower, "upper": upper}}
    return {"model": model, "priors": priors, "survey": [{"rows": rows}]}


def logistic(start, beta, gamma, time):
    level = 1 - gamma / beta
    return level / (1 + (level / start - 1) * np.exp((gamma - beta) * time))
