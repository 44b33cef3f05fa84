"""A stochastic infection in a village. Any Python may go here; draw random numbers from `rng`."""

import numpy as np

from calib import Parameter, Quantity, SimulatorModel

PEOPLE = 2000


def one_run(p, rng):
    infected = 200
    for _ in range(200):
        caught = rng.binomial(PEOPLE - infected, 1 - np.exp(-p.beta * infected / PEOPLE))
        infected += caught - rng.binomial(infected, p.recovery)
    return {"prevalence": infected / PEOPLE}


model = SimulatorModel(
    simulator=one_run,
    parameters={
        "beta": Parameter(0.15, bounds=(0, np.inf), unit="per day"),
        "recovery": Parameter(0.1, bounds=(0, 1), unit="per day"),
    },
    quantities={"prevalence": Quantity(description="Share infected after 200 days")},
)
