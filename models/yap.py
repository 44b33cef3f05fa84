"""Gonorrhoea and men's labour migration on Yap, about 1930 (Cassels 2005).

`run` is the microsimulation. `outputs` is its mean-field limit, which is what a fit uses.
"""

from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np
from calib.models import _yap_inputs as given
from calib.models._yap_course import course
from calib.models._yap_limits import check_settled, check_weights
from calib.models._yap_mean_field import MeanField, by_age
from calib.models._yap_simulator import Series, simulate

import calib
from calib import FunctionModel, InputError, Option, Parameter, Quantity


def outputs(p: Any) -> dict[str, Any]:
    check_weights(p)
    field, isolated = MeanField(p, p.migrant_share, pool_ages=True), MeanField(p, 0.0, pool_ages=True)
    start = np.array([0.8, 0.5])
    women = calib.fixed_point(field.step, start)
    check_settled(field, women)
    ages = by_age(p, p.migrant_share, women)
    prevalence = ages @ given.shares(p.age_share)
    without = by_age(p, 0.0, calib.fixed_point(isolated.step, start)) @ given.shares(p.age_share)
    return {
        "prevalence": prevalence,
        "age_prevalence": ages,
        "prevalence_without_migration": without,
        "migration_effect": prevalence - without,
    }


def simulator(p: Any, rng: np.random.Generator) -> dict[str, Any]:
    check_weights(p)
    series = simulate(p, rng, given.PEOPLE, given.YEARS, person=None, risk_at_start=given.holds_risk(p))
    return {
        "prevalence": series.prevalence[-given.AVERAGED_DAYS :].mean(axis=0),
        "age_prevalence": series.by_age[-given.AVERAGED_DAYS :].mean(axis=0),
    }


def values(**settings: Any) -> SimpleNamespace:
    """The published values as changed by `settings`, in the form that the model's functions take."""
    found: dict[str, Any] = {}
    for name, option in model.options.items():
        found[name] = settings.pop(name, option.choices[0])
        if found[name] not in option.choices:
            raise InputError(f"'{name}' must be one of {option.choices}, not {found[name]!r}.")
    for name, parameter in model.parameters.items():
        value, shape = settings.pop(name, parameter.value), model.shape(parameter.dims)
        low, high = parameter.bounds
        try:
            found[name] = array = np.broadcast_to(value, shape).astype(float)[()]
        except (TypeError, ValueError):
            raise InputError(f"'{name}' takes a number, or numbers like {parameter.value}.") from None
        if not np.all(np.isfinite(array) & (array >= low) & (array <= high)):
            raise InputError(f"'{name}' must be finite and between {low:g} and {high:g}, not {value}.")
    if settings:
        raise InputError(f"The Yap model has no '{next(iter(settings))}'. Choose from {', '.join(found)}.")
    check_weights(p := SimpleNamespace(**found))
    return p


def run(
    seed: int,
    *,
    people: int = given.PEOPLE,
    years: int = given.YEARS,
    person: int | None = None,
    risk_at_start: bool = False,
    **settings: Any,
) -> Series:
    """One run's daily series. `settings` are parameters and options, as in `run(1, migrant_share=0)`.

    `person` adds that person's `history`. People are numbered from 0: women, men who stay, then the two
    crews, each with its core first. Following someone changes the random draws, but not their distribution.
    `risk_at_start=True` is the same as `partner_risk="at_start"`. Otherwise that option decides.
    """
    for name, count, least in (("seed", seed, 0), ("people", people, 2), ("years", years, 1)):
        if not isinstance(count, Integral) or count < least:
            raise InputError(f"'{name}' must be a whole number of at least {least}, not {count!r}.")
    p = values(**settings)
    held = risk_at_start or given.holds_risk(p)
    return simulate(p, np.random.default_rng(seed), people, years, person, held)


def share(value: Any, description: str, **more: Any) -> Parameter:
    return Parameter(value, bounds=(0, 1), description=description, **more)


def amount(value: Any, description: str, **more: Any) -> Parameter:
    return Parameter(value, bounds=(0, np.inf), description=description, **more)


model = FunctionModel(
    source="Cassels 2005",
    dims={
        "sex": ["male", "female"],
        "group": ["core", "non-core"],
        "age": ["15-19", "20-24", "25-29", "30-34", "35-39", "40-44"],
        "a_month": given.PARTNERS_A_MONTH.tolist(),
    },
    outputs=outputs,
    simulator=simulator,
    course=course,
    parameters={
        "beta": share(
            [0.5, 0.2], "Transmission from an infected partner of this sex", dims="sex", unit="per act"
        ),
        "infectious_days": amount([30, 60], "Mean length of an infection", dims="sex", unit="days"),
        "migrant_share": share(0.3, "Men at home who are back from the mines; as many again are away"),
        "turnover_days": amount(120, "Time between changes of crew", unit="days"),
        "returnee_core_share": share(0.5, "Returnees who behave as the core group does"),
        "visits_per_week": amount(1, "A migrant's visits to sex workers while away", unit="per week"),
        "away_prevalence": share(given.AWAY_PREVALENCE, "Share of those sex workers who are infected"),
        "returnee_prevalence": share(
            0.5, "Migrants who land infected after weekly visits, if migrants=category"
        ),
        "mixing": share(0.6, "From 0, like with like, to 1, in proportion to activity (e)"),
        "acts_per_day": share([0.314, 0.15], "Mean acts in a partnership", dims="group", unit="per day"),
        "partners": share(
            [[0.18, 0.21, 0.21, 0.18, 0.14, 0.09], [0.52, 0.45, 0.03, 0, 0, 0]],
            "Share of each group with this many partners a month",
            dims=("group", "a_month"),
            assumed=True,
        ),
        "age_share": share(
            [0.2, 0.19, 0.17, 0.16, 0.15, 0.13], "Share of each sex", dims="age", assumed=True
        ),
        "age_risk": Parameter(
            [[-0.58, 0.13, 0.2, 0.56, -0.21, -0.52], [0.47, 0.19, -0.38, -0.45, -0.49, -0.48]],
            dims=("sex", "age"),
            bounds=(-1, 2),
            description="How far a partner's probability of infection lies above the group's, as a share of it",
            assumed=True,
        ),
    },
    options={
        "women_left": Option(
            ["switch_to_returnee", "switch", "abstain"],
            description="What a woman does when her partner migrates",
        ),
        "migrants": Option(
            ["category", "crews"],
            description="Whether migrants follow the paper's Figure 2, or are simulated while away",
        ),
        "returnee_choice": Option(
            ["by_activity", "by_number"],
            description="What sets the share of women's new partners who are migrants",
        ),
        "partner_risk": Option(
            ["at_start", "daily"],
            description="Whether a partner's probability of infection is that of the day of choosing, or of each day",
        ),
    },
    quantities={
        "prevalence": Quantity(dims="sex", description="Share infected at home, mean of years 15 to 20"),
        "age_prevalence": Quantity(dims=("sex", "age"), description="The same, by age"),
        "prevalence_without_migration": Quantity(
            dims="sex", description="Steady-state prevalence if no man migrated"
        ),
        "migration_effect": Quantity(dims="sex", description="Prevalence, less that without migration"),
    },
    assumptions=[
        "The survey covers ages 8 and up, and rests on a clinical examination. The model covers 15 to 45.",
        "The paper's text allows several readings. The default options were chosen with its printed results, "
        "so agreement with those is no test of the model.",
        "The numbers of partners are not printed. The defaults were fitted to the paper's results, and are not "
        "measurements of anyone's behaviour. The age structure is our guess.",
        "A partner's risk by age uses the survey's four figures by age, and is fitted to the paper's results at "
        "the other ages. So those figures are not fitted, but nor are they a wholly independent check.",
        "With migrants=category, the share of them who land infected is the paper's, whatever the transmission "
        "and the length of an infection.",
        "Migration is as in the paper's likely scenario, which is its author's estimate and not a count.",
    ],
)
