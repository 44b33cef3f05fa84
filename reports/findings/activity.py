"""Whether prevalence rises with the number of partners, as the model says and the survey did not find."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from calib.models import kaokoland
from common import SEED, SEXES, draws, estimate, fitted, probability, table
from kaokoland_fits import by_sex_survey, equal_contacts, fit, headline_fit, years_cells
from scipy.stats import chi2_contingency

import calib

PRINTED_P = 0.9  # Hazel 2012, chapter 3, to one decimal.
LEVEL = 0.05
BY_GROUP = [
    "Activity group",
    "Men: partners in six months",
    "Expected positive",
    "Women: partners",
    "Expected positive",
]
SIMULATED = [
    "Activity groups",
    f"Surveys with p under {LEVEL}",
    f"With p of {PRINTED_P} or more",
    "Years untreated: men",
    "Women",
]
GROUPS = kaokoland.model.dims["activity"]


def group_fit(equal: bool) -> calib.Run:
    def outputs(y: Any, p: Any) -> dict[str, Any]:
        found = kaokoland.outputs(y, p)
        return {name: found[name] for name in ("prevalence", "people")} | {
            "infected": 1 - y.susceptible / p.group_size
        }

    quantities = {name: kaokoland.model.quantities[name] for name in ("prevalence", "people")}
    quantities["infected"] = calib.Quantity(dims=("sex", "activity"))
    model = replace(kaokoland.model, outputs=outputs, quantities=quantities)
    study = {"model": model, "priors": "kaokoland-full", "survey": [by_sex_survey()]}
    return fitted(
        "kaokoland-groups" + "-equal" * equal, study, set={"contacts": equal_contacts()} if equal else {}
    )


def tested() -> np.ndarray:
    """By sex and group. The model's group sizes are the survey's own shares."""
    sizes = np.array(kaokoland.model.parameters["group_size"].value)
    people = np.array([[row["tested"]] for row in by_sex_survey()["rows"]])
    return np.round(people * sizes / sizes.sum(axis=1, keepdims=True)).astype(int)


@cache
def positive(equal: bool) -> np.ndarray:
    """The share expected to test positive, by draw, sex and group."""
    run = group_fit(equal)
    infected = np.array([[draws(run, f"infected[{sex}, {group}]") for group in GROUPS] for sex in SEXES])
    found = draws(run, "sensitivity") * infected + (1 - draws(run, "specificity")) * (1 - infected)
    return found.transpose(2, 0, 1)


@cache
def p_values(equal: bool) -> np.ndarray:
    """Of the association between activity group and a positive result, in a survey simulated at each draw."""
    counts, people = (
        np.random.default_rng(SEED).binomial(tested(), positive(equal)).sum(axis=1),
        tested().sum(axis=0),
    )
    return np.array([chi2_contingency([own, people - own]).pvalue for own in counts])


def as_flat(equal: bool = False) -> np.ndarray:
    return p_values(equal).round(1) >= PRINTED_P


def fails() -> bool:
    return bool(as_flat().mean() < LEVEL * as_flat(equal=True).mean())


def conclusion() -> str:
    most, *_, least = np.median(
        np.average(positive(False), axis=1, weights=np.broadcast_to(tested(), positive(False).shape)), axis=0
    )
    return (
        f"The model {'fails' if fails() else 'passes'} a check on activity groups. It expects {most:.0%} positive "
        f"among those with most partners and {least:.0%} among those with fewest; the survey found no association "
        f"(p = {PRINTED_P})."
    )


def section() -> str:
    rates = kaokoland.model.parameters["contacts"].value
    rows = [
        [
            f"{group}",
            *(
                cell
                for k in range(2)
                for cell in (f"{rates[k][i] * 365 / 2:.1f}", estimate(positive(False)[:, k, i], ".0%"))
            ),
        ]
        for i, group in enumerate(GROUPS)
    ]
    simulated = [
        [title, probability(p_values(equal) < LEVEL), probability(as_flat(equal)), *years_cells(run)]
        for title, equal, run in (
            ("As published", False, headline_fit()),
            ("Equal risk in all groups", True, fit(variant="equal")),
        )
    ]
    meaning = (
        """So reported partners do not set a person's risk as the model has it. The counts may be too noisy, or lasting
partners may carry much of the risk. The second row shows how far the durations move if the groups are dropped and
each sex's mean is kept. But that mean is the survey's only clock, and it comes from the same reports, so every
duration and transmission probability is conditional on a link that this check does not support. Do not quote the
model's prevalence by group, its R0, or
its effect of mixing."""
        if fails()
        else "So the finding of no association does not count clearly against the model."
    )
    return f"""## Prevalence by number of partners

{conclusion()} That result was not fitted, so it is a real test.

{table(BY_GROUP, rows)}

The partners are the model's rates, and the survey's counts by group are not published. We simulated a survey of the
same people at each posterior draw, with the test's errors, and tested group against result by chi-square. The
dissertation used Fisher's test, and does not print its grouping.

{table(SIMULATED, simulated)}

{meaning}
"""
