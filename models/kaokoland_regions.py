"""The Kaokoland model as the mean of six regions, each of which may differ from it in two ways."""

from dataclasses import replace
from typing import Any

import numpy as np
from calib.models import kaokoland as base

from calib import Parameter, Quantity

REGIONS = ["Omaanda", "Ehama", "Others", "Marianflus", "Ozosemo", "Omunjandu"]


def with_odds_times(share: Any, ratio: Any) -> Any:
    return share * ratio / (1 + share * (ratio - 1))


def outputs(y: Any, p: Any) -> dict[str, Any]:
    found = base.outputs(y, p)
    high, low = found["prevalence"].mean(axis=0)
    infected = with_odds_times(high + low, p.infection_odds_ratio)
    at_high = with_odds_times(high / np.maximum(high + low, 1e-100), p.high_odds_ratio)
    return {
        "prevalence": np.stack([infected * at_high, infected * (1 - at_high)], axis=1),
        "typical_prevalence": np.stack([high, low]),
        "untreated_days": found["untreated_days"],
    }


def odds_ratio(description: str) -> Parameter:
    return Parameter(1, dims="region", bounds=(0, np.inf), description=description, assumed=True)


model = replace(
    base.model,
    source="Hazel 2012, chapter 4 and Appendix A, with our regions",
    dims={**base.model.dims, "region": REGIONS},
    outputs=outputs,
    parameters={
        **base.model.parameters,
        "infection_odds_ratio": odds_ratio("Odds of being infected, over those in a typical region"),
        "high_odds_ratio": odds_ratio(
            "Odds that an infection is at high level, over those in a typical region"
        ),
    },
    quantities={
        "prevalence": Quantity(dims=("region", "level"), description="Share infected, of both sexes"),
        "typical_prevalence": Quantity(dims="level", description="Share infected at the model's equilibrium"),
        "untreated_days": base.model.quantities["untreated_days"],
    },
    assumptions=[
        "A typical region is at equilibrium. The model measures how the others differ from it, and not why.",
        "Regions were sampled in different seasons, so a region's odds ratios include its season's.",
        "Each region's sample is half men, as the counts by region and sex are not published.",
        *base.model.assumptions[1:],
    ],
)
