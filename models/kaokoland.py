"""Gonorrhoea in Kaokoland, Namibia, with high- and low-level infection (Hazel 2012, Appendix A).

Arrays run over sex, then activity group. `[::-1]` is the other sex.
"""

from typing import Any

import numpy as np

from calib import CompartmentModel, Flow, Option, Parameter, Quantity


def initial(p: Any) -> dict[str, Any]:
    infected = {"symptomatic": 0.01, "high": 0.2} | ({"low": 0.3} if p.low_level else {})
    shares = {"susceptible": 1 - sum(infected.values()), **infected}
    return {name: share * p.group_size for name, share in shares.items()}


def mixing(p: Any) -> Any:
    """The share of a group's contacts that are with each group of the other sex: ρ[sex, own, partner's]."""
    r = p.preference * (p.mixing != "random")
    offered = (p.contacts * p.group_size)[::-1, None, :]
    unreserved = ((1 - r) * offered).sum(axis=2, keepdims=True)
    partner = 1 - r[:, None] if p.mixing == "as_run" else 1 - r
    return np.diag(r) + (1 - r[:, None]) * partner * offered / np.maximum(unreserved, 1e-300)


def new_partnerships(p: Any) -> Any:
    """A day, by sex and group. A model that borrows these functions need not declare the two factors."""
    factor = getattr(p, "contact_factor", np.ones(2)) * getattr(p, "new_per_partner", 1)
    return p.contacts * factor[:, None]


def new_infections(y: Any, p: Any) -> tuple[Any, Any]:
    """A day, high-level and low-level. Each level passes on its own kind."""
    with_each_group = new_partnerships(p)[:, :, None] * mixing(p)

    def caught_from(infected: Any, beta: Any) -> Any:
        risk = (beta[:, None] * infected / p.group_size)[::-1]
        return y.susceptible * (with_each_group * risk[:, None, :]).sum(axis=2)

    high = caught_from(y.symptomatic + y.high, p.beta_high)
    return high, caught_from(y.low, p.beta_low) if p.low_level else 0 * high


def flows(y: Any, p: Any, t: Any) -> list[Flow]:
    high, low = new_infections(y, p)
    theta = p.asymptomatic[:, None]
    # Everyone who leaves is replaced by a susceptible, so turnover acts as one more way to recover.
    cleared = p.turnover + p.screening[:, None]
    common = [
        Flow("susceptible", "symptomatic", (1 - theta) * high, infection=True),
        Flow("susceptible", "high", theta * high, infection=True),
        Flow("symptomatic", "susceptible", (1 / p.symptomatic_days[:, None] + cleared) * y.symptomatic),
        Flow("high", "susceptible", cleared * y.high),
        Flow("high", "low" if p.low_level else "susceptible", 1 / p.high_days[:, None] * y.high),
    ]
    if not p.low_level:
        return common
    return [
        *common,
        Flow("susceptible", "low", low, infection=True),
        Flow("low", "susceptible", (1 / p.low_days[:, None] + cleared) * y.low),
    ]


def outputs(y: Any, p: Any) -> dict[str, Any]:
    people = p.group_size.sum(axis=1)
    high = (y.symptomatic + y.high).sum(axis=1) / people
    low = y.low.sum(axis=1) / people if p.low_level else 0 * high
    new_high, new_low = new_infections(y, p)
    return {
        "prevalence": np.stack([high, low], axis=1),
        "total_prevalence": high + low,
        "symptomatic_prevalence": y.symptomatic.sum(axis=1) / people,
        "incidence": 365 * (new_high + new_low).sum(axis=1) / people,
        "untreated_days": p.high_days + p.low_days * p.low_level,
        "low_level_share": new_low.sum() / (new_high + new_low).sum(),
        "people": people,
    }


def probability(value: Any, description: str, dims: str = "sex", unit: str = "") -> Parameter:
    return Parameter(value, dims=dims, unit=unit, bounds=(0, 1), description=description)


def days(value: Any, description: str) -> Parameter:
    return Parameter(value, dims="sex", unit="days", bounds=(0, np.inf), description=description)


model = CompartmentModel(
    source="Hazel 2012, chapter 4 and Appendix A",
    dims={"sex": ["male", "female"], "activity": [1, 2, 3, 4], "level": ["high", "low"]},
    strata=("sex", "activity"),
    infected=("symptomatic", "high", "low"),
    initial=initial,
    flows=flows,
    outputs=outputs,
    parameters={
        "beta_high": probability(
            [0.8, 0.5], "Transmission from a high-level infection in this sex", unit="per partnership"
        ),
        "beta_low": probability(
            [0.4, 0.1], "Transmission from a low-level infection in this sex", unit="per partnership"
        ),
        "high_days": days([212.75, 274], "Time at high level without symptoms (1/ψ)"),
        "low_days": days([274, 365], "Time at low level (1/γ)"),
        "symptomatic_days": days([21, 24], "Time from symptoms to cure (1/σ)"),
        "asymptomatic": probability([0.78, 0.95], "New high-level infections without symptoms (θ)"),
        "contacts": Parameter(
            [[0.0743, 0.0382, 0.0179, 0.0047], [0.0343, 0.0183, 0.0122, 0.0053]],
            dims=("sex", "activity"),
            unit="per day",
            bounds=(0, np.inf),
            description="Partners reported for six months, as a rate; group 1 is the most active",
        ),
        "contact_factor": Parameter(
            1, dims="sex", bounds=(0, np.inf), description="True over reported partners", assumed=True
        ),
        "new_per_partner": Parameter(
            1,
            bounds=(0, np.inf),
            description="New partnerships that one partner of the last six months counts as",
            assumed=True,
        ),
        "preference": probability([0.71, 0.17, 0.27, 0.5], "Contacts kept within the group (r)", "activity"),
        "turnover": Parameter(0.0001, unit="per day", bounds=(0, np.inf), description="Entry and exit (μ)"),
        "screening": Parameter(
            0,
            dims="sex",
            unit="per day",
            bounds=(0, np.inf),
            description="Rate at which screening finds and cures an infection at either level; for scenarios",
            assumed=True,
        ),
        "group_size": Parameter(
            [[150, 220, 390, 240], [150, 150, 280, 420]],
            dims=("sex", "activity"),
            unit="people",
            bounds=(0, np.inf),
            description="Size of each group",
        ),
    },
    options={
        "mixing": Option(
            ["preferred", "as_run", "random"],
            description="As printed, as it gives the dissertation's Table 4.1, or with no preference",
        ),
        "low_level": Option([True, False], description="Whether infections pass through a low level"),
    },
    quantities={
        "prevalence": Quantity(dims=("sex", "level"), weights="people", description="Share infected"),
        "total_prevalence": Quantity(
            dims="sex", weights="people", description="Share infected at either level"
        ),
        "symptomatic_prevalence": Quantity(dims="sex", weights="people", description="Share with symptoms"),
        "incidence": Quantity(
            dims="sex", unit="per person-year", weights="people", description="New infections"
        ),
        "untreated_days": Quantity(
            dims="sex", unit="days", description="High level, then low, if never treated"
        ),
        "low_level_share": Quantity(description="Share of new infections caught from a low-level one"),
        "people": Quantity(dims="sex", unit="people", description="Size of the modelled population"),
    },
    assumptions=[
        "Prevalence is at equilibrium, although the survey found more high-level infection in winter.",
        "Men report about twice as many partnerships as women, and the model does not balance them.",
        "A low-level infection can cause only another low-level infection.",
        "Prevalence rises steeply with the number of partners, although the survey found no such association.",
        "The share without symptoms was measured among current high-level cases, but is applied to new ones.",
    ],
)
