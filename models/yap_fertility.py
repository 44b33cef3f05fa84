"""Gonorrhoea, sterility and population decline on Yap (Cassels 2004). The defaults are the paper's model 1.

A married woman waits to conceive. A live birth then takes her out for 9 + s2 months, and a loss for s1. Once
in each age band she may die, or become sterile with the risk `sterility` × that band's prevalence.
"""

from typing import Any

import numpy as np
from calib.models._fertility_expectation import expectation
from calib.models._fertility_life import LAST_AGE, LONGEST_BIRTH_PAUSE, LONGEST_LOSS_PAUSE, MARRIED_BY
from calib.models._fertility_simulator import simulate

from calib import FunctionModel, Option, Parameter, Quantity


def probability(value: Any, description: str, **more: Any) -> Parameter:
    return Parameter(value, bounds=(0, 1), description=description, **more)


def months(value: float, longest: int, description: str) -> Parameter:
    return Parameter(value, unit="months", bounds=(0, longest), description=description)


def per_1000(description: str) -> Quantity:
    return Quantity(unit="per 1,000 women", description=description)


# 63% and 51% are printed. The girls' figures lie on a line from 0 at age 8 to 63% at 17.5.
PREVALENCE_BY_AGE = np.array([0.63 * 1 / 9.5, 0.63 * 4.5 / 9.5, 0.63, 0.51, 0.43])

model = FunctionModel(
    source="Cassels 2004",
    dims={
        "band": ["0-1", "1-5", "5-8", "8-10", "10-15", "15-20", "20-25", "25-30", "30-35", "35-40"],
        "age": ["8-10", "10-15", "15-20", "20-25", "25-up"],
        "birthday": [20, 25],
    },
    outputs=expectation,
    simulator=simulate,
    parameters={
        "sterility": probability(0.12, "Risk of sterility in an age band, as a multiple of its prevalence"),
        "conception": probability(0.2, "Probability of conceiving (p)", unit="per month"),
        "miscarriage": probability(0, "Conceptions that end in miscarriage or stillbirth (θ)"),
        "miscarriage_months": months(3, LONGEST_LOSS_PAUSE, "Pause after a conception that is lost (s1)"),
        "postpartum_months": months(0, LONGEST_BIRTH_PAUSE, "Pause after a live birth (s2)"),
        "menopause_age": Parameter(
            40, unit="years", bounds=(15, LAST_AGE), description="Age at which childbearing ends (b)"
        ),
        "married_by": probability(1, "Share married by this age, if `marriage` is as_given", dims="birthday"),
        "prevalence": probability(0.43, "Share of women infected, all ages together"),
        "relative_prevalence": Parameter(
            PREVALENCE_BY_AGE / 0.43,
            dims="age",
            bounds=(0, np.inf),
            description="Prevalence at this age over that of all women; printed only for ages 15 to 25",
            assumed=True,
        ),
        "mortality": probability(
            [0.1396, 0.1317, 0.0058, 0.0038, 0.0286, 0.0594, 0.0612, 0.0714, 0.0714, 0.0714],
            "Risk of death in this age band",
            dims="band",
        ),
        "late_mortality": probability(0.0714, "Risk of death in each five years after 40", assumed=True),
        "mortality_scale": Parameter(
            1, bounds=(0, np.inf), description="Multiplies the force of mortality at every age", assumed=True
        ),
        "other_sterility": probability(0, "Women who could never conceive, for other reasons", assumed=True),
        "loss_recording": probability(1, "Share of lost pregnancies that the survey recorded", assumed=True),
        "girl_share": probability(0.4886, "Share of births that are girls, from Table 3's NRR over births"),
        "women": Parameter(
            1000, unit="women", bounds=(100, 1e6), description="Cohort size; it sets the simulator's noise"
        ),
    },
    options={
        # A prior set cannot choose an option, so the default leaves the ages to a parameter.
        "marriage": Option(
            ["as_given", *MARRIED_BY], description="As `married_by` says, all at 15, or at Yap's ages in 1930"
        )
    },
    quantities={
        "births": per_1000("Live births to a cohort of newborn girls"),
        "nrr": Quantity(description="Net reproduction rate: daughters per newborn girl"),
        "nrr_fall": Quantity(description="Share of the NRR lost to sterility from gonorrhoea"),
        "growth": Quantity(unit="per year", description="Growth of the stable population"),
        "births_without_sterility": per_1000("Births if gonorrhoea caused no sterility"),
        "nrr_without_sterility": Quantity(description="NRR if gonorrhoea caused no sterility"),
        "growth_without_sterility": Quantity(
            unit="per year", description="Growth if gonorrhoea caused no sterility"
        ),
        "never_conceived": Quantity(description="Share of married women at menopause who never conceived"),
        "pregnancy_loss": Quantity(description="Share of recorded conceptions that were lost"),
        "sterile_share": Quantity(description="Share of women at menopause made sterile by gonorrhoea"),
        "sterile": per_1000("Made sterile by gonorrhoea before menopause"),
        "deaths": per_1000("Deaths before menopause"),
        "deaths_not_sterile": per_1000("Deaths before menopause, leaving out women made sterile"),
        "mother_age": Quantity(unit="years", description="Mean age at childbirth: about one generation"),
        "renewal_rate": Quantity(unit="per month", description="Births to a fertile wife, in the long run"),
    },
    assumptions=[
        "Sterility strikes once in each age band, in proportion to prevalence. So `sterility` is not a risk "
        "per infection: a woman may be infected many times in a band.",
        "Women's prevalence is printed only for ages 15 to 25. We take a straight rise from 0 at age 8, and "
        "the all-ages figure from age 25.",
        "All women have the same probability of conceiving, at every age, and marriages do not end.",
        "Women who marry within an age band do so at its start. Mortality after 40 is that of ages 35 to 40.",
        "Growth is that of a closed population whose birth and death rates have been steady for generations. "
        "Five years of counts can differ from it through age structure, epidemics, migration and miscounts.",
        "Childlessness is put down to gonorrhoea unless `other_sterility` or a low probability of conceiving "
        "explains it. The data cannot tell these causes apart.",
    ],
)
