"""The Kaokoland model with partnerships that rise and fall over the year, at its periodic steady state."""

from dataclasses import replace
from typing import Any

import numpy as np
from calib.models import kaokoland as base

from calib import Flow, Option, Parameter, Quantity

YEAR = 365
# The survey ran from April to November. Which months fell in which season is our assumption.
MONTHS = {"rainy": (4, 4), "winter": (5, 8), "dry": (9, 11)}


def flows(y: Any, p: Any, t: Any) -> list[Flow]:
    # The mean of so smooth a periodic curve at 24 even points is exact to rounding.
    mean = np.exp(p.seasonality * np.cos(2 * np.pi * np.arange(24) / 24)).mean()
    relative = np.exp(p.seasonality * np.cos(2 * np.pi * (t - p.peak_day) / YEAR)) / mean
    return [
        replace(flow, rate=relative * flow.rate) if flow.infection else flow for flow in base.flows(y, p, t)
    ]


def outputs(y: Any, p: Any, t: Any) -> dict[str, Any]:
    """Each quantity is averaged over the year, so a season's weight is one over its share of the year."""
    month = 1 + np.floor(12 * t / YEAR) % 12
    weights = np.stack(
        [((first <= month) & (month <= last)) * 12 / (last - first + 1) for first, last in MONTHS.values()]
    )
    levels = np.stack([(y.symptomatic + y.high).sum(), y.low.sum()]) / p.group_size.sum()
    return {"prevalence": weights[:, None] * levels, "drift": 0.0}


model = replace(
    base.model,
    source="Hazel 2012, chapter 4 and Appendix A, with our seasons",
    dims={**base.model.dims, "season": list(MONTHS)},
    infected=(),
    flows=flows,
    outputs=outputs,
    period=YEAR,
    parameters={
        **base.model.parameters,
        "seasonality": Parameter(
            0,
            bounds=(0, 4),
            description="Half the log of the ratio of the busiest day's partnerships to the quietest's",
            assumed=True,
        ),
        "peak_day": Parameter(
            182, bounds=(0, 365), description="The busiest day, counted from 1 January", assumed=True
        ),
    },
    options={
        **base.model.options,
        "low_level": Option([True], description="The season rows need both levels"),
    },
    quantities={
        "prevalence": Quantity(dims=("season", "level"), description="Share infected, of both sexes"),
        "drift": Quantity(
            description="Change in prevalence over a year, which is 0 in a periodic steady state"
        ),
    },
    assumptions=[
        "Every year is alike, and the reported partnerships are the year's mean.",
        "The seasons were sampled in April (rainy), May to August (winter) and September to November (dry).",
        "Each season's sample is of the same population, although different regions were visited in each.",
        *base.model.assumptions[1:],
    ],
)
