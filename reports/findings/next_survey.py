"""Which further survey in Kaokoland would teach most."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from calib.models import kaokoland
from common import SEED, SEXES, table
from kaokoland_fits import UNCERTAINTIES, VALIDATED_NAAT, entries, headline_fit

import calib

RETEST_DAYS = 90
COUNTED_WITHIN = 0.1  # Ours: the SD of the log of a direct count of new partnerships.
KNOWN_SAMPLES = 100  # Ours: of each kind, in a validation.
VISITS = ["first", "second"]
RETEST = f"Treat, and test again after {RETEST_DAYS} days"
BOTH = f"A random sample with an accurate test, treated and tested again after {RETEST_DAYS} days"
SHOWN = ("beta_high", "beta_low", "high_days", "low_days")


def after_cure(y: Any, p: Any) -> Any:
    """Prevalence by sex and level among people cured RETEST_DAYS before, while their partners stay as they were."""
    high, low = (new / y.susceptible for new in kaokoland.new_infections(y, p))
    theta, steps = p.asymptomatic[:, None], 3 * RETEST_DAYS
    symptomatic, silent, faint = 0 * high, 0 * high, 0 * high
    # Each leaves its state at a constant rate, so a step is exact but for the inflow.
    leaving = [
        -np.expm1(-RETEST_DAYS / steps / d[:, None]) for d in (p.symptomatic_days, p.high_days, p.low_days)
    ]
    for _ in range(steps):
        exposed = (1 - symptomatic - silent - faint) * RETEST_DAYS / steps
        faint = faint * (1 - leaving[2]) + silent * leaving[1] + exposed * low
        silent = silent * (1 - leaving[1]) + exposed * theta * high
        symptomatic = symptomatic * (1 - leaving[0]) + exposed * (1 - theta) * high
    shares = p.group_size / p.group_size.sum(axis=1, keepdims=True)
    return np.stack([((symptomatic + silent) * shares).sum(axis=1), (faint * shares).sum(axis=1)], axis=1)


def proposal(quantity: calib.Quantity, compute: Any, survey: dict[str, Any]) -> dict[str, Any]:
    model = replace(
        kaokoland.model,
        quantities={"proposed": quantity},
        outputs=lambda y, p: {"proposed": compute(y, p)},
    )
    return {"model": model, "survey": [survey | {"quantity": "proposed"}]}


def swabs(quantity: calib.Quantity, compute: Any, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """With the test and the design effect of 2009."""
    rows = [row | {"high": 0, "low": 0} for row in rows]
    survey = {"rows": rows, "likelihood": "multinomial", "classes": "level"}
    return proposal(quantity, compute, survey) | {"priors": "kaokoland-full"}


def survey_then_retest(rows: list[dict[str, Any]]) -> dict[str, Any]:
    study = swabs(
        calib.Quantity(dims=("visit", "sex", "level")),
        lambda y, p: np.stack([kaokoland.outputs(y, p)["prevalence"], after_cure(y, p)]),
        [row | {"visit": visit} for visit in VISITS for row in rows],
    )
    return study | {"model": replace(study["model"], dims={**kaokoland.model.dims, "visit": VISITS})}


def validation() -> dict[str, Any]:
    rows = [{"tested": KNOWN_SAMPLES, "correct": KNOWN_SAMPLES}]
    surveys = [{"quantity": name, "rows": rows} for name in UNCERTAINTIES["qpcr"]]
    priors = {name: entries("full")[name] for name in UNCERTAINTIES["qpcr"]}
    return {"model": "kaokoland", "survey": surveys, "priors": priors}


def proposals() -> dict[str, dict[str, Any]]:
    tested = {row["sex"]: row["tested"] for row in calib.load_study("kaokoland").rows()}
    sizes = np.array(kaokoland.model.parameters["group_size"].value)
    by_group = [
        {"sex": sex, "activity": group, "tested": round(people * size / own.sum())}
        for (sex, people), own in zip(tested.items(), sizes, strict=True)
        for group, size in enumerate(own, 1)
    ]
    by_level = calib.Quantity(dims=("sex", "level"))
    by_sex = [{"sex": sex, "tested": people} for sex, people in tested.items()]
    retest = swabs(by_level, after_cure, by_sex)
    again = swabs(by_level, lambda y, p: kaokoland.outputs(y, p)["prevalence"], by_sex)
    ideal = {"set": {"design_effect": 1, **VALIDATED_NAAT}}
    counted = {
        "rows": [{"sex": sex, "value": 1} for sex in SEXES],
        "likelihood": "lognormal",
        "sd": COUNTED_WITHIN,
    }
    return {
        "A random sample, with an accurate test": again | ideal,
        RETEST: retest,
        BOTH: survey_then_retest(by_sex) | ideal,
        "By activity group": swabs(
            calib.Quantity(dims=("sex", "activity", "level")),
            lambda y, p: np.stack([y.symptomatic + y.high, y.low], axis=2) / p.group_size[:, :, None],
            by_group,
        ),
        "Count new partnerships": proposal(
            calib.Quantity(dims="sex"),
            lambda y, p: (kaokoland.new_partnerships(p) * p.group_size).sum(axis=1),
            counted,
        ),
        "Validate the qPCR": validation(),
    }


@cache
def planned() -> pd.DataFrame:
    found = calib.plan(headline_fit(), proposals(), larger=[1, 10], seed=SEED)
    return found[found["label"].str.startswith(SHOWN)]


def narrowing() -> pd.DataFrame:
    found = planned()
    shares = found.pivot(index="proposal", columns="label", values="narrowing")
    return shares.loc[found["proposal"].unique(), found["label"].unique()].clip(lower=0)


def conclusion() -> str:
    means = narrowing().mean(axis=1)
    best = means.idxmax()
    return (
        f'Of {len(means)} further studies in Kaokoland, the most useful is "{best}". It would cut the '
        f"posterior SDs of the transmission probabilities and durations by {means[best]:.0%} on average. A re-test "
        "with 2009's sampling and "
        f"qPCR would give {means[RETEST]:.0%}, and the survey of 2009 with ten times the people {means.iloc[1]:.0%}."
    )


def page() -> str:
    shares = narrowing()
    rows = [[name, *(f"{x:.0%}" for x in row), f"**{row.mean():.0%}**"] for name, row in shares.iterrows()]
    return f"""# Kaokoland: what to measure next

{conclusion()}

The table gives [the expected fall in each parameter's uncertainty](../docs/plan.md) after one more study, from
simulated results under the prior set `full`. The Monte Carlo error is at most {planned()["narrowing_se"].max():.1%}.

{table(["Study", *(f"`{label}`" for label in shares.columns), "Mean"], rows)}

- Unless a row says otherwise, a survey has as many people as in 2009, the same test and the same design effect. So ten
  times the people means ten times the places. An accurate test is a qPCR as good as validated swab tests.
- The re-test assumes that those treated are too few to change their partners' prevalence.
- The count of new partnerships has a standard error of {COUNTED_WITHIN:.0%} in each sex, and the validation has
  {KNOWN_SAMPLES} known positives and as many known negatives. Those sizes are ours.
- The model is taken to be right. The counts of 2009 by activity group, and by region and season together, would test it
  with no new fieldwork, and that value is not in the table.
"""
