"""A childhood infection with lifelong immunity, in a population that ages. Babies can be vaccinated."""

from pathlib import Path

import numpy as np
import pandas as pd

from calib import CompartmentModel, Flow, Parameter, Quantity

CONTACTS = pd.read_csv(Path(__file__).parent / "contacts.csv", index_col="age").drop(columns="source")
YEARS = np.array([1, 4, 5, 5, 5, 20, 40])  # Spent in each age group.
SIZE = YEARS / YEARS.sum()


def initial(p):
    return {"S": 0.99 * SIZE, "I": 0.01 * SIZE, "R": 0}


def flows(y, p, t):
    force = 365 * p.q * (CONTACTS.to_numpy() @ (y.I / SIZE))
    births = 1 / YEARS.sum()
    return [
        Flow("S", "I", force * y.S, infection=True, name="infections"),
        Flow("I", "R", 365 / p.days * y.I),
        Flow(None, "S", (1 - p.vaccinated) * births, to={"age": "0"}),
        Flow(None, "R", p.vaccinated * births, to={"age": "0"}),
        *(Flow(name, name, y[name] / YEARS, along="age") for name in "SIR"),
    ]


def outputs(y, p):
    return {"prevalence": y.R / SIZE, "incidence": 100_000 * y.infections / SIZE}


model = CompartmentModel(
    dims={"age": list(CONTACTS.index)},
    strata="age",
    infected="I",
    initial=initial,
    flows=flows,
    outputs=outputs,
    parameters={
        "q": Parameter(0.06, bounds=(0, 1), description="Probability of infection in one contact"),
        "days": Parameter(7, bounds=(0, np.inf), unit="days", description="Infectious period"),
        "vaccinated": Parameter(0, bounds=(0, 1), description="Share of babies who are made immune"),
    },
    quantities={
        "prevalence": Quantity(dims="age", description="Share who have antibodies"),
        "incidence": Quantity(dims="age", unit="per 100,000 a year"),
    },
)
