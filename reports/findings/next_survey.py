"""Which further survey in Kaokoland would teach most."""

from dataclasses import replace
from typing import Any

import numpy as np
from calib.models import kaokoland
from common import SEED, fitted, table

import calib

RETEST_DAYS = 90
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


def proposal(quantity: calib.Quantity, compute: Any, rows: list[dict[str, Any]]) -> dict[str, Any]:
    model = replace(
        kaokoland.model,
        quantities={"proposed": quantity},
        outputs=lambda y, p: {"proposed": compute(y, p)},
    )
    rows = [row | {"high": 0, "low": 0} for row in rows]
    survey = {"rows": rows, "quantity": "proposed", "likelihood": "multinomial", "classes": "level"}
    return {"model": model, "survey": [survey]}


def proposals() -> dict[str, dict[str, Any]]:
    tested = {row["sex"]: row["tested"] for row in calib.load_study("kaokoland").rows()}
    sizes = np.array(kaokoland.model.parameters["group_size"].value)
    by_group = [
        {"sex": sex, "activity": group, "tested": round(people * size / own.sum())}
        for (sex, people), own in zip(tested.items(), sizes, strict=True)
        for group, size in enumerate(own, 1)
    ]
    return {
        f"Treat, and test again after {RETEST_DAYS} days": proposal(
            calib.Quantity(dims=("sex", "level")),
            after_cure,
            [{"sex": s, "tested": n} for s, n in tested.items()],
        ),
        "By activity group": proposal(
            calib.Quantity(dims=("sex", "activity", "level")),
            lambda y, p: np.stack([y.symptomatic + y.high, y.low], axis=2) / p.group_size[:, :, None],
            by_group,
        ),
    }


def section() -> str:
    found = calib.plan(fitted("kaokoland", "kaokoland"), proposals(), larger=[1, 10], seed=SEED)
    found = found[found["label"].str.startswith(SHOWN)]
    shares = found.pivot(index="label", columns="proposal", values="narrowing")
    shares = shares.loc[found["label"].unique(), found["proposal"].unique()]
    rows = [[f"`{label}`", *(f"{max(share, 0):.0%}" for share in row)] for label, row in shares.iterrows()]
    best, means = shares.mean().idxmax(), shares.mean()
    return f"""## What to measure next

The table gives the expected fall in each parameter's uncertainty after one more survey in Kaokoland, from simulated
results. All but the second column test as many people as in 2009. The Monte Carlo error is at most
{found["narrowing_se"].max():.1%}.

{table(["", *shares.columns], rows)}

The most useful is "{best}", at {means[best]:.0%} on average. The same survey with ten times the people gives
{means.iloc[1]:.0%}. The re-test assumes that those
treated are too few to change their partners' prevalence.
"""
