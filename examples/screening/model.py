"""Gonorrhoea in two risk groups: at equilibrium until 2010, and then under more and more screening."""

from pathlib import Path

import numpy as np
import pandas as pd

from calib import CompartmentModel, Flow, Parameter, Quantity

TESTS = pd.read_csv(Path(__file__).parent / "screening.csv")


def initial(p):
    return {"U": 0.99 * p.size, "A": 0.01 * p.size, "S": 0}  # Uninfected, asymptomatic and symptomatic.


def flows(y, p, t):
    force = p.beta * p.partners * (p.partners @ (y.A + y.S)) / (p.partners @ p.size)
    screening = np.interp(t, TESTS["year"], TESTS["tests_per_person"])
    return [
        Flow("U", "A", (1 - p.symptoms) * force * y.U, infection=True),
        Flow("U", "S", p.symptoms * force * y.U, infection=True),
        Flow("A", "U", y.A / p.duration),
        Flow("A", "U", screening * y.A, name="diagnosed"),
        Flow("S", "U", 12 * y.S, name="diagnosed"),  # Treated within a month, on average.
    ]


def outputs(y, p):
    return {"prevalence": (y.A + y.S) / p.size, "diagnoses": y.diagnosed.sum()}


model = CompartmentModel(
    dims={"risk": ["low", "high"]},
    strata="risk",
    infected=["A", "S"],
    start=2010,
    from_equilibrium=True,
    initial=initial,
    flows=flows,
    outputs=outputs,
    parameters={
        "beta": Parameter(0.5, bounds=(0, 1), unit="per partnership"),
        "duration": Parameter(0.8, bounds=(0, np.inf), unit="years", description="With no symptoms or test"),
        "symptoms": Parameter(0.3, bounds=(0, 1), description="Share of infections that cause symptoms"),
        "partners": Parameter([1, 12], dims="risk", unit="per year"),
        "size": Parameter([85_000, 15_000], dims="risk", unit="people"),
    },
    quantities={
        "prevalence": Quantity(dims=("time", "risk"), weights="size"),
        "diagnoses": Quantity(dims="time", unit="per year"),
    },
)
