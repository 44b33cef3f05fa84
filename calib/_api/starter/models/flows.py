"""An infection that passes between men and women, and clears without immunity."""

import numpy as np

from calib import CompartmentModel, Flow, Parameter, Quantity


def initial(p):
    return {"S": 0.99, "I": 0.01}


def flows(y, p, t):
    risk = (p.beta * y.I)[::-1]  # Arrays run over sex, so [::-1] is the other sex.
    return [
        Flow("S", "I", p.partners / 365 * risk * y.S, infection=True),
        Flow("I", "S", y.I / p.days),
    ]


def outputs(y, p):
    return {"prevalence": y.I}


model = CompartmentModel(
    dims={"sex": ["male", "female"]},
    strata="sex",
    infected="I",
    initial=initial,
    flows=flows,
    outputs=outputs,
    parameters={
        "beta": Parameter([0.6, 0.4], dims="sex", bounds=(0, 1), unit="per partnership"),
        "days": Parameter([150, 250], dims="sex", bounds=(0, np.inf), unit="days"),
        "partners": Parameter(6, bounds=(0, np.inf), unit="per year"),
    },
    quantities={"prevalence": Quantity(dims="sex", description="Share infected")},
)
