"""What the survey of Yap says under each plausible reading of the model's paper, and how the model fares by age."""

import json
import tomllib
from functools import cache
from typing import Any

import numpy as np
from common import REPORTS, draws, estimate, fitted, probability, table

import calib

# The plausible readings, each with its own fitted inputs. The default's are the model's own.
READINGS: dict[str, dict[str, Any]] = json.loads((REPORTS / "yap-readings.json").read_text(encoding="utf-8"))
READINGS["Default"] = {}
# Each label's heading, and the format of its numbers.
ESTIMATES = {
    "beta[male]": ("Man to woman, per act", ".2f"),
    "beta[female]": ("Woman to man, per act", ".2f"),
    "infectious_days[male]": ("Men's days", ".0f"),
    "infectious_days[female]": ("Women's days", ".0f"),
    "migration_effect[female]": ("Migration adds to women's prevalence", ".3f"),
}
EFFECT = "migration_effect[female]"
PARAMETERS = [label for label in ESTIMATES if label != EFFECT]
ANY_AGE_PATTERN = {"dist": "Normal", "mu": 0, "sigma": 0.5, "lower": -1, "upper": 2, "ours": True}


@cache
def by_reading() -> dict[str, calib.Run]:
    return {
        title: fitted(f"yap-reading-{n}", "yap", set=own) for n, (title, own) in enumerate(READINGS.items())
    }


@cache
def by_priors() -> dict[str, calib.Run]:
    """A set that was tuned to this survey is no evidence, so it is left out."""
    sets = calib.catalogue()["yap"]
    names = [name for name in sets["literature_priors"] if name not in sets["tuned_priors"]]
    return {f"Priors `{name}`": fitted(f"yap-{name}", "yap", priors=name) for name in names}


def default() -> calib.Run:
    return by_reading()["Default"]


def with_ages(name: str, totals: bool, **priors: Any) -> calib.Run:
    study = tomllib.loads((REPORTS / "yap.toml").read_text(encoding="utf-8"))
    study["model"] = str(REPORTS / study["model"])
    for survey in study["survey"]:
        survey["file"] = str(REPORTS / survey["file"])
        survey["held_out"] = not (totals or survey.get("held_out"))
    return fitted(name, study | {"priors": {"about": {"extends": "yap-broad"}, **priors}})


@cache
def by_ages() -> dict[str, calib.Run]:
    return {
        "Fitted to the figures by age alone": with_ages("yap-ages-alone", False),
        "Fitted to both, with `age_risk` free": with_ages("yap-ages-free", True, age_risk=ANY_AGE_PATTERN),
    }


def doubts(run: calib.Run) -> str:
    found = [f"`{check}` {verdict}s" for check, verdict in run.verdicts.items() if verdict != "pass"]
    return ", ".join(found) or "none"


def estimates(runs: dict[str, calib.Run]) -> str:
    rows = [
        [title, *(estimate(draws(run, label), form) for label, (_, form) in ESTIMATES.items()), doubts(run)]
        for title, run in runs.items()
    ]
    return table(["Fit", *(heading for heading, _ in ESTIMATES.values()), "Checks that did not pass"], rows)


def medians(runs: dict[str, calib.Run], label: str) -> str:
    values, form = [np.median(draws(run, label)) for run in runs.values()], ESTIMATES[label][1]
    return f"{min(values):{form}} to {max(values):{form}}"


def in_conflict(run: calib.Run) -> bool:
    return run.verdicts["prior_conflict"] != "pass" or run.verdicts["fit"] != "pass"


def compatible() -> dict[str, calib.Run]:
    return {title: run for title, run in (by_reading() | by_priors()).items() if not in_conflict(run)}


def claims() -> list[tuple[str, str, str]]:
    """Each claim, its estimate under the default, and the range of its medians over readings and priors."""
    rows, every = [], by_reading() | by_priors()
    for claim, label in (
        ("Rise in women's prevalence on Yap from migration, as the model assumes it works", EFFECT),
        ("Days that a woman's infection lasts on Yap", "infectious_days[female]"),
        ("Transmission per act from man to woman on Yap", "beta[male]"),
    ):
        span = medians(every, label)
        if compatible() and (narrower := medians(compatible(), label)) != span:
            span += f"; {narrower} without the priors that conflict with the survey"
        rests = (
            "" if default().identifiability.loc[label, "verdict"] == "informed" else " (rests on the priors)"
        )
        rows.append((claim + rests, estimate(draws(default(), label), ESTIMATES[label][1]), span))
    return rows


def age_rows(run: calib.Run) -> list[tuple[str, float, np.ndarray, bool]]:
    """Each group, its observed share, the shares that the fit predicts for it, and whether they miss it."""
    predicted, rows = run.tree["posterior_predictive"]["by_age"], []
    for n, seen in enumerate(run.tree["observed_data"]["by_age"].values):
        sex, age = str(predicted["by_age_row"].values[n]).split(", ")
        group = f"{'women' if sex == 'female' else 'men'} aged {age.replace('-', ' to ')}"
        low, high = np.quantile(shares := predicted.values[:, :, n].ravel(), [0.055, 0.945])
        rows.append((group, float(seen), shares, not low <= seen <= high))
    return rows


def largest_move() -> tuple[str, float]:
    """The estimate whose median moves most when the ages are fitted, and by what factor."""
    factors = [
        (np.exp(abs(np.log(np.median(draws(run, label)) / np.median(draws(default(), label))))), label)
        for run in by_ages().values()
        for label in ESTIMATES
    ]
    return max(factors)[::-1]


def ages() -> str:
    misses = [
        f"{np.median(shares):.0%} for {group}, against {seen:.0%} observed"
        for group, seen, shares, missed in age_rows(default())
        if missed
    ]
    outcome = "passes" if default().verdicts["held_out"] == "pass" else "fails"
    detail = f": it predicts {', and '.join(misses)}" if misses else ""
    label, factor = largest_move()
    return (
        f"The Yap model {outcome} its check against the survey's figures by age{detail}. Fitting those figures "
        f"moves its estimates by a factor of up to {factor:.1f} (`{label}`), and puts migration's effect on "
        f"women's prevalence at {medians(by_ages(), EFFECT)}."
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
A curved ridge takes that share a little over 1.
Under every reading, the survey by itself informs {", ".join(informed) or "none of these"}.

{table(["Estimate", *runs], rows)}"""


def age_section() -> str:
    runs = {"Default, with the ages held out": default()} | by_ages()
    columns = [age_rows(run) for run in runs.values()]
    rows = [
        [
            group.capitalize(),
            f"{seen:.2f}",
            *(estimate(own[n][2]) + " **miss**" * own[n][3] for own in columns),
        ]
        for n, (group, seen, _, _) in enumerate(columns[0])
    ]
    held = by_reading() | by_priors()
    failing = sum(run.verdicts["held_out"] != "pass" for run in held.values())
    above = [seen > np.median(shares) for _, seen, shares, missed in columns[0] if missed]
    alone, free = by_ages().values()
    mended = any(run.verdicts["fit"] == "pass" for run in (alone, free))
    lesson = (
        ""
        if mended
        else "Neither accounts for the miss by itself, so do not quote the model's prevalences by age."
    )
    women = [estimate(draws(run, "prevalence[female]"), ".0%") for run in (alone, default())]
    reached = [
        "fits the data" if run.verdicts["fit"] == "pass" else "still does not fit the data well"
        for run in (alone, free)
    ]
    return f"""{ages()} The check warns in {failing} of the {len(held)} fits above.

{table(["Group", "Observed", *runs], rows)}

The predictions include sampling error, whose size is assumed, as no denominators by age are printed. In the default
fit, {sum(above)} of the {len(above)} missed figures lie above the prediction. There are two possible causes:

- **The survey covers ages 8 and up, and the model 15 to 45.** If children and older people were less often infected,
  the totals understate prevalence at the model's ages. Fitted to the figures by age alone, the model has
  {women[0]} of women infected, against {women[1]}, and it {reached[0]}. The printed
  figures include each sex's peak, so that fit probably overstates prevalence.
- **Age changes only a partner's chance of infection in the model**, and not a person's own behaviour. A group's
  prevalence therefore mirrors the ages of its partners. With that pattern, `age_risk`, set free, the model
  {reached[1]}. That fit counts some people twice, and its pattern need not be the survey's own.

{lesson}

{estimates(runs)}"""


def page() -> str:
    every = by_reading() | by_priors()
    conflicts = [title for title, run in every.items() if in_conflict(run)]
    raised = min((draws(run, EFFECT) > 0 for run in every.values()), key=np.mean)
    spans = [
        [heading, medians(by_reading(), label), medians(by_priors(), label)]
        for label, (heading, _) in ESTIMATES.items()
    ]
    return f"""# Findings: Yap

The [migration model](../docs/yap.md) of Cassels (2005), fitted to the examination of 1930: one prevalence for men and
one for women. `python reports/findings` writes this page. Estimates are medians with 89% intervals.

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

## What rests on the priors

{resting()}

## The check by age

{age_section()}
"""
