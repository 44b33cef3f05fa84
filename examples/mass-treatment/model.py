"""Trachoma in children: endemic until 2015, and then treated in the whole district once a year for five years."""

import numpy as np

from calib import CompartmentModel, Event, Flow, Parameter, Quantity


def initial(p):
    return {"S": 0.9, "I": 0.1}


def flows(y, p, t):
    return [
        Flow("S", "I", p.beta * y.S * y.I, infection=True),
        Flow("I", "S", y.I / p.duration),
    ]


def events(y, p):
    return [Event(year, "I", "S", p.cured * y.I) for year in range(2015, 2020)]


def outputs(y, p):
    return {"prevalence": y.I}


model = CompartmentModel(
    infected="I",
    start=2014,
    from_equilibrium=True,
    initial=initial,
    flows=flows,
    events=events,
    outputs=outputs,
    parameters={
        "beta": Parameter(3, bounds=(0, np.inf), unit="per year"),
        "duration": Parameter(0.5, bounds=(0, np.inf), unit="years"),
        "cured": Parameter(0.7, bounds=(0, 1), description="Share of infected children that one round cures"),
    },
    quantities={"prevalence": Quantity(dims="time")},
)
