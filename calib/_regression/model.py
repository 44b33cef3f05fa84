"""Logistic and multinomial regression. `calib risk` copies this text into a model file, with one call below it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calib import FunctionModel, Parameter, Quantity


def regression(
    terms: Sequence[str],
    design: Sequence[Sequence[float]],
    centre: Sequence[float],
    outcomes: Sequence[str],
    rows: Sequence[str],
    groups: Sequence[str],
    group_of_row: Sequence[int],
    assumptions: Sequence[str],
) -> FunctionModel:
    """`outcomes` is empty for a yes-or-no result, `rows` when they go by number, `groups` when there are none."""
    count, by_outcome = max(len(outcomes), 1), ("outcome",) * bool(outcomes)
    predictors, means = np.array(design, float), np.array(centre, float)

    def outputs(p: Any) -> dict[str, Any]:
        slopes = np.reshape(p.log_odds_ratio, (-1, count))
        # Centring makes the intercept's prior one about the average person, whatever the reference levels.
        log_odds = predictors @ slopes + (p.intercept - means @ slopes)
        found = {"odds_ratio": np.exp(p.log_odds_ratio)}
        if groups:
            effects = p.group_sd * p.group_z
            found["group_odds_ratio"] = np.exp(effects)
            log_odds = log_odds + np.reshape(effects, (-1, count))[np.array(group_of_row)]
        log_total = 0.0
        for outcome in range(count):
            log_total = np.logaddexp(log_total, log_odds[:, outcome : outcome + 1])
        shares = np.exp(log_odds - log_total)
        return found | {"share": shares if outcomes else shares[:, 0]}

    def unknown(description: str, *dims: str, least: float = -np.inf) -> Parameter:
        return Parameter(
            0, dims=dims + by_outcome, bounds=(least, np.inf), description=description, assumed=True
        )

    parameters = {
        "log_odds_ratio": unknown("Log of the odds ratio", "term"),
        "intercept": unknown("Log odds with every term at its mean"),
    }
    quantities = {
        "odds_ratio": Quantity(dims=("term", *by_outcome), description="With the other terms held equal")
    }
    if groups:
        parameters["group_sd"] = unknown("Spread of the groups' log odds", least=0)
        parameters["group_z"] = unknown("A group's effect, in units of that spread", "group")
        quantities["group_odds_ratio"] = Quantity(
            dims=("group", *by_outcome), description="Against a typical group"
        )
    quantities["share"] = Quantity(dims=("row", *by_outcome), description="Share with the outcome")
    dims = {"term": terms, "outcome": outcomes, "row": rows, "group": groups}
    return FunctionModel(
        dims={name: labels for name, labels in dims.items() if labels},
        parameters=parameters,
        quantities=quantities,
        outputs=outputs,
        assumptions=assumptions,
    )
