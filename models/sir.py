"""An SIR epidemic whose prevalence is sampled over time: the task in sbibm (Lueckmann et al. 2021)."""

from typing import Any

import numpy as np

from calib import CompartmentModel, Flow, Parameter, Quantity


def initial(p: Any) -> dict[str, Any]:
    return {"S": p.people - p.first_cases, "I": p.first_cases, "R": 0}


def flows(y: Any, p: Any, t: Any) -> list[Flow]:
    return [Flow("S", "I", p.beta * y.S * y.I / p.people, infection=True), Flow("I", "R", p.gamma * y.I)]


def outputs(y: Any, p: Any) -> dict[str, Any]:
    return {"prevalence": y.I / p.people}


def positive(value: float, unit: str, description: str, assumed: bool = False) -> Parameter:
    return Parameter(value, bounds=(0, np.inf), unit=unit, description=description, assumed=assumed)


model = CompartmentModel(
    source="The SIR task of sbibm (Lueckmann et al. 2021)",
    infected="I",
    initial=initial,
    flows=flows,
    outputs=outputs,
    parameters={
        "beta": positive(0.4, "per day", "Transmission rate", assumed=True),
        "gamma": positive(0.125, "per day", "Recovery rate", assumed=True),
        "people": positive(1_000_000, "people", "Size of the population"),
        "first_cases": positive(1, "people", "Infected at time 0"),
    },
    quantities={"prevalence": Quantity(dims="time", description="Share infected, by day")},
    assumptions=["The default rates are the medians of the task's priors."],
)
