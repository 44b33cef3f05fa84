"""The Kaokoland model with the extensions that Hazel (2012, chapter 4) calls for. At its defaults it is that model."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from calib.models import kaokoland as base

from calib import Flow, Parameter, Quantity


def initial(p: Any) -> dict[str, Any]:
    return base.initial(p) | {"immune": 0}


def at_risk(y: Any, p: Any) -> SimpleNamespace:
    """The compartments as the base model sees them: a partly immune person is part of a susceptible one."""
    return SimpleNamespace(**{**vars(y), "susceptible": y.susceptible + (1 - p.protection) * y.immune})


def unreported_too(p: Any) -> SimpleNamespace:
    contacts = np.stack([p.contacts[0], p.contacts[1] / p.women_reporting])
    return SimpleNamespace(**{**vars(p), "contacts": contacts})


def flows(y: Any, p: Any, t: Any) -> list[Flow]:
    anyone = SimpleNamespace(**{**vars(y), "susceptible": 1})
    from_high, from_low = base.new_infections(anyone, unreported_too(p))
    high, low = from_high + p.low_to_high * from_low, (1 - p.low_to_high) * from_low
    theta, cleared = p.asymptomatic[:, None], p.turnover + p.screening[:, None]
    forces = {"symptomatic": (1 - theta) * high, "high": theta * high} | ({"low": low} if p.low_level else {})
    exposed = {"susceptible": y.susceptible, "immune": (1 - p.protection) * y.immune}
    # Only an infection that runs its course leaves immunity. A treated one does not.
    common = [
        *(Flow(who, to, forces[to] * exposed[who], infection=True) for who in exposed for to in forces),
        Flow("symptomatic", "susceptible", (1 / p.symptomatic_days[:, None] + cleared) * y.symptomatic),
        Flow("high", "susceptible", cleared * y.high),
        Flow("high", "low" if p.low_level else "immune", y.high / p.high_days[:, None]),
        Flow("immune", "susceptible", (1 / p.immune_days + p.turnover) * y.immune),
    ]
    if not p.low_level:
        return common
    return [
        *common,
        Flow("low", "immune", y.low / p.low_days[:, None]),
        Flow("low", "susceptible", cleared * y.low),
    ]


def outputs(y: Any, p: Any) -> dict[str, Any]:
    # Symptoms are soon treated, so they are rarer among current cases than among new ones.
    among_high = y.symptomatic.sum(axis=1) / np.maximum((y.symptomatic + y.high).sum(axis=1), 1e-100)
    other = p.other_symptoms
    return base.outputs(at_risk(y, p), unreported_too(p)) | {
        "symptom_share": np.stack([other + (1 - other) * among_high, other, other], axis=1)
    }


def added(value: Any, description: str, most: float = 1, **more: Any) -> Parameter:
    return Parameter(value, bounds=(0, most), description=description, assumed=True, **more)


model = replace(
    base.model,
    source="Hazel 2012, chapter 4 and Appendix A, with our extensions",
    dims={**base.model.dims, "infection": ["high", "low", "none"]},
    initial=initial,
    flows=flows,
    outputs=outputs,
    parameters={
        **base.model.parameters,
        "low_to_high": added(0, "Infections caught from a low-level one that start at high level"),
        "protection": added(0, "Fall in the risk of infection while partly immune"),
        "immune_days": added(365, "Time partly immune after an untreated infection", np.inf, unit="days"),
        "women_reporting": added(1, "Share of their partnerships that women reported"),
        "other_symptoms": added(0, "Share with symptoms from other causes", dims="sex"),
    },
    quantities={
        **{name: quantity for name, quantity in base.model.quantities.items() if name != "R0"},
        "symptom_share": Quantity(dims=("sex", "infection"), description="Share who report symptoms"),
    },
    assumptions=[
        "Prevalence is at equilibrium, although the survey found more high-level infection in winter.",
        "Men's and women's partnerships do not balance, unless women_reporting is 0.49 or contact_factor does as much.",
        "A low-level infection can cause only another, unless low_to_high is above 0.",
        "Prevalence rises steeply with the number of partners, although the survey found no such association.",
        "Any immunity follows untreated infection only, and protects equally against both levels.",
        "Low-level infection causes no symptoms.",
    ],
)
