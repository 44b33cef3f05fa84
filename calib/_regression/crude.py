"""Odds ratios of one factor at a time, straight from the counts."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from calib._regression.records import Records

MASS = 0.95


def odds_ratio(cases: int, others: int, base_cases: int, base_others: int) -> tuple[float, float, float, str]:
    """The ratio, its limits and their method: Woolf's (1955), or Fisher's exact one if a cell is zero."""
    above, below = cases * base_others, others * base_cases
    if above and below:
        error = math.sqrt(1 / cases + 1 / others + 1 / base_cases + 1 / base_others)
        ratio, reach = above / below, math.exp(NormalDist().inv_cdf((1 + MASS) / 2) * error)
        return ratio, ratio / reach, ratio * reach, "Woolf"
    if not above and not below:
        return math.nan, math.nan, math.nan, "undefined"
    from scipy.stats import contingency

    exact = contingency.odds_ratio([[cases, others], [base_cases, base_others]]).confidence_interval(MASS)
    return math.inf if above else 0.0, float(exact.low), float(exact.high), "exact"


def crude_rows(records: Records) -> list[dict[str, Any]]:
    """A row for each term and outcome, in the regression's order. Each outcome is set against the reference."""
    rows = []
    for factor in records.factors:
        counts = np.zeros((len(factor.levels), len(records.outcomes)), np.int64)
        np.add.at(counts, factor.codes, records.counts)
        base, *others = counts.tolist()
        for level, own in zip(factor.levels[1:], others, strict=True):
            for k, outcome in enumerate(records.outcomes[1:], 1):
                cells = own[k], own[0], base[k], base[0]
                rows.append(
                    {"factor": factor.name, "level": level, "reference": factor.levels[0], "outcome": outcome}
                    | dict(
                        zip(("cases", "others", "reference_cases", "reference_others"), cells, strict=True)
                    )
                    | dict(zip(("crude", "crude_lb", "crude_ub", "method"), odds_ratio(*cells), strict=True))
                )
    return rows
