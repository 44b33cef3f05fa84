"""HSV-2 by age and sex: a catalytic model, in which antibodies last for life."""

from typing import Any

import numpy as np

from calib import FunctionModel, Parameter, Quantity

AGES = np.arange(16, 71)  # In completed years.
OLDER_FROM = 26


def outputs(p: Any) -> dict[str, Any]:
    age = AGES + 0.5
    years_young = np.maximum(np.minimum(age, OLDER_FROM) - p.first_exposure[:, None], 0)
    years_older = np.maximum(age - OLDER_FROM, 0)
    prevalence = -np.expm1(-p.force[:, :1] * years_young - p.force[:, 1:] * years_older)
    sampled = np.where(p.youngest[:, None] <= AGES, np.exp(-p.thinning * (AGES - AGES[0])), 0)
    return {
        "force_ratio": p.force[1] / p.force[0],
        "infected_by_26": -np.expm1(-p.force[:, 0] * (OLDER_FROM - p.first_exposure)),
        "prevalence": prevalence,
        "age_weight": sampled,
    }


model = FunctionModel(
    source="ours, for the survey in Hazel 2012, chapter 2",
    assumptions=[
        "Infection and its antibodies last for life, and do not change who survives or takes part.",
        "The force of infection has not changed over the years. One survey cannot tell age from year of birth.",
        "For each sex it takes one value up to age 25 and another from 26.",
        "Ages within a band are not published. Each year of age is taken to hold fewer people, up to 70.",
        "People are independent, although they were recruited in 28 villages.",
    ],
    dims={"sex": ["male", "female"], "stage": ["young", "older"], "age": AGES.tolist()},
    outputs=outputs,
    parameters={
        "force": Parameter(
            0.05,
            dims=("sex", "stage"),
            bounds=(0, np.inf),
            unit="per year",
            description="Rate at which uninfected people are infected, up to age 25 and from 26",
            assumed=True,
        ),
        "first_exposure": Parameter(
            15,
            dims="sex",
            bounds=(0, OLDER_FROM),
            unit="years",
            description="Age at which the risk begins",
            assumed=True,
        ),
        "youngest": Parameter(
            [18, 16], dims="sex", bounds=(16, 25), unit="years", description="Youngest age recruited"
        ),
        "thinning": Parameter(
            0.03,
            bounds=(0, 1),
            unit="per year",
            description="How fast the number of people falls with age, within a band",
            assumed=True,
        ),
    },
    quantities={
        "force_ratio": Quantity(dims="stage", description="Women's force of infection over men's"),
        "infected_by_26": Quantity(dims="sex", description="Share infected by their 26th birthday"),
        "prevalence": Quantity(dims=("sex", "age"), weights="age_weight", description="Share truly infected"),
        "age_weight": Quantity(dims=("sex", "age"), description="Assumed weight of each age within its band"),
    },
)
