"""What the survey of Yap says under each plausible reading of the model's paper."""

from typing import NamedTuple

import numpy as np
from common import SEXES, draws, estimate, probability, table
from yap_ages import age_section
from yap_fits import EFFECT, ESTIMATES, READINGS, by_priors, by_reading, default, estimates, medians

import calib

PRINTED_EFFECT = 0.03  # Cassels 2005, section 5.


def in_conflict(run: calib.Run) -> bool:
    return run.verdicts["prior_conflict"] != "pass" or run.verdicts["fit"] != "pass"


def compatible() -> dict[str, calib.Run]:
    return {title: run for title, run in (by_reading() | by_priors()).items() if not in_conflict(run)}


class Claim(NamedTuple):
    row: list[str]
    is_informed: bool


def claim(title: str, name: str, form: str, otherwise: str, scale: float = 1) -> Claim:
    """For men, then women. The range is over the readings and priors that do not conflict with the survey."""
    labels = [f"{name}[{sex}]" for sex in SEXES]
    informed = bool((default().identifiability.loc[labels, "verdict"] == "informed").all())
    found = "; ".join(estimate(scale * draws(default(), label), form) for label in labels)
    ranges = "; ".join(medians(compatible(), label, form, scale) for label in labels)
    # The survey has no comparison without migrants, however narrow the estimate of their effect.
    informed &= name != "migration_effect"
    return Claim([f"Yap: {title}", found, ranges, "The survey" if informed else otherwise], informed)


def claims() -> list[Claim]:
    return [
        claim("infected, if the examination missed none", "prevalence", ".0%", "The priors"),
        claim(
            "days that an infection lasts",
            "infectious_days",
            ".0f",
            "The priors for transmission and duration",
        ),
        claim("transmission per act", "beta", ".2f", "The priors for transmission and duration"),
        claim(
            "points that migration adds to prevalence",
            "migration_effect",
            ".1f",
            "The priors, and our rules for migrants",
            100,
        ),
    ]


def against_the_paper() -> str:
    ours = calib.simulate("yap")["value"][EFFECT]
    return (
        f"At the paper's own values, our Yap model has migration adding {100 * ours:.0f} points to women's "
        f"prevalence, where the paper has {100 * PRINTED_EFFECT:.0f}."
    )


def resting() -> str:
    runs, rows = by_reading(), []
    for label, (heading, _) in ESTIMATES.items():
        found = [run.identifiability.loc[label] for run in runs.values()]
        rows.append([heading, *(f"{own['verdict']}, {own['prior_share']:.2f}" for own in found)])
    informed = [
        f"`{label}`"
        for label in ESTIMATES
        if all(run.identifiability.loc[label, "verdict"] == "informed" for run in runs.values())
    ]
    return f"""Each cell has the [verdict and the priors' share of the variance](../docs/influence.md).
The share is approximate, and can exceed 1 when parameters trade off.
{" and ".join(informed) or "No estimate"} is informed by the survey under every reading.

{table(["Estimate", *runs], rows)}"""


def page() -> str:
    every = by_reading() | by_priors()
    conflicts = [title for title, run in every.items() if in_conflict(run)]
    raised = min((draws(run, EFFECT) > 0 for run in every.values()), key=np.mean)
    spans = [
        [heading, medians(by_reading(), label), medians(by_priors(), label)]
        for label, (heading, _) in ESTIMATES.items()
    ]
    return f"""# Yap: estimates and checks

The [migration model](../docs/yap.md) of Cassels (2005), fitted to the examination of 1930: one prevalence for men and
one for women.

The paper allows several [readings](../docs/yap.md#readings). The default was chosen with the paper's own results, and
each reading's unprinted inputs were fitted to them. The paper's author aimed at this survey's prevalence, so the
model's agreement with it is no test.

## Estimates

The first {len(READINGS)} rows are the readings that remain plausible, under the priors `broad`. The others are
the default reading under each published set of priors that was not tuned to this survey.

{estimates(every)}

The fits that conflict with the survey, or do not fit it, are: {", ".join(conflicts) or "none"}.

{table(["Range of the medians", "Across readings", "Across published priors"], spans)}

The probability that migration raises women's prevalence is {probability(draws(default(), EFFECT) > 0)} under
the default, and {probability(raised)} in the fit where it is lowest.
The survey has no comparison without migrants, so this effect comes from the model's
assumptions about them, such as the share who land infected and that their partners do not abstain.
Its size also turns on the priors. {against_the_paper()}

## What rests on the priors

{resting()}

## The check by age

{age_section()}
"""
