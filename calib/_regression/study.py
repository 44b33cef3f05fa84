"""Pooled records as a study: a model file, its priors and its rows."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from calib._errors import InputError
from calib._regression.crude import MASS
from calib._regression.records import Records

PRIOR_SD, GROUP_PRIOR_SD = 2.5, 1.0
MOST_SHARES, MOST_GROUPS = 3000, 500
_MOST_NAMED_ROWS = 60
# In the label of an element, commas part the dims and quotation marks are dropped.
_LABEL_SAFE = str.maketrans({",": ";", "'": "’", '"': "”"})
# The table reader takes a row with one of these words for a possible total.
_LIKE_A_TOTAL = re.compile(r"total|\b(?:all|both|overall)\b", re.IGNORECASE)


class Term(NamedTuple):
    factor: str
    level: str
    reference: str
    column: np.ndarray
    prior_sd: float

    @property
    def label(self) -> str:
        return f"{self.factor}: {self.level}" + f" vs {self.reference}" * bool(self.reference)


def terms_of(records: Records) -> list[Term]:
    terms = [
        Term(factor.name, level, factor.levels[0], (factor.codes == code).astype(float), PRIOR_SD)
        for factor in records.factors
        for code, level in enumerate(factor.levels[1:], 1)
    ]
    people = records.counts.sum(axis=1)
    for name, values in records.numbers.items():
        sd = math.sqrt(np.average((values - np.average(values, weights=people)) ** 2, weights=people))
        # Far from the column's own scale, a ratio for one unit would print as 1.00 or overflow.
        step = 1.0 if 0.2 <= sd <= 50 else 10.0 ** round(math.log10(sd))
        terms.append(Term(name, f"per {step:g}", "", values / step, PRIOR_SD * step / (2 * sd)))
    return terms


def check_fittable(records: Records) -> None:
    shares = len(records.counts) * (len(records.outcomes) - 1)
    if shares > MOST_SHARES:
        raise InputError(
            f"{records.origin}: the predictors and outcomes make {shares:,} combinations, and a fit takes up to "
            f"{MOST_SHARES:,}. Round the numeric columns, use fewer predictors, or ask for `crude_only=True`."
        )
    if records.group and len(records.group.levels) > MOST_GROUPS:
        raise InputError(
            f"{records.origin}: '{records.group.name}' has over {MOST_GROUPS} groups. Merge some."
        )
    terms = terms_of(records)
    design = np.column_stack([term.column - term.column.mean() for term in terms])
    left = np.abs(np.diag(np.linalg.qr(design / np.linalg.norm(design, axis=0), mode="r")))
    if (repeated := np.flatnonzero(left < 1e-8)).size:
        raise InputError(
            f"{records.origin}: '{terms[repeated[0]].label}' follows from the predictors before it, so the data "
            "cannot part their effects. Leave one out, give places as `group`, or ask for `crude_only=True`."
        )


def as_study(records: Records, folder: Path) -> dict[str, Any]:
    """The keys of a study. Its model is written into `folder`, so that run.json can hold the text."""
    terms, people = terms_of(records), records.counts.sum(axis=1)
    base, *found = records.outcomes
    # The prefix keeps a class called "total" or "negative" apart from the survey's own columns.
    outcomes = _labels(f"class {outcome}" for outcome in found) if len(found) > 1 else []
    described = _described_rows(records)
    is_named = len(described) <= _MOST_NAMED_ROWS and not any(map(_LIKE_A_TOTAL.search, described))
    design = np.column_stack([term.column for term in terms])
    arguments = {
        "terms": _labels(term.label for term in terms),
        "design": design.tolist(),
        "centre": np.average(design, axis=0, weights=people).tolist(),
        "outcomes": outcomes,
        "rows": _labels(described) if is_named else [],
        "groups": _labels(records.group.levels) if records.group else [],
        "group_of_row": records.group.codes.tolist() if records.group else [],
        "assumptions": _assumptions(records),
    }
    call = "".join(f"    {name}={value!a},\n" for name, value in arguments.items())
    code = files("calib._regression").joinpath("model.py").read_text(encoding="utf-8")
    (folder / "regression.py").write_text(f"{code}\n\nmodel = regression(\n{call})\n", encoding="utf-8")

    keys = [{"row": name} for name in arguments["rows"]] or [
        {"row": number, "note": text} for number, text in enumerate(described, 1)
    ]
    rows = [
        key | {"tested": sum(counts)} | dict(zip(outcomes or ["positive"], counts[1:], strict=True))
        for key, counts in zip(keys, records.counts.tolist(), strict=True)
    ]
    kind = {"likelihood": "multinomial", "classes": "outcome"} if outcomes else {}
    return {
        "title": f"Risk factors in {records.origin}",
        "description": f"{'Multinomial' if outcomes else 'Logistic'} regression. The odds are those of "
        f"{', and of '.join(map(repr, found))} against {base!r}, which the tables call negative. "
        + " ".join(records.notes),
        "model": folder / "regression.py",
        "priors": _priors(terms, len(outcomes), records.group is not None),
        "survey": [{"rows": rows, "quantity": "share", "sensitivity": 1, "specificity": 1, **kind}],
    }


def _labels(texts: Iterable[str]) -> list[str]:
    labels, seen = [], Counter[str]()
    for text in texts:
        label = " ".join(text.translate(_LABEL_SAFE).split())
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return labels


def _described_rows(records: Records) -> list[str]:
    columns = [
        [f"{factor.name} {factor.levels[code]}" for code in factor.codes]
        for factor in (*records.factors, records.group)
        if factor
    ]
    columns += [[f"{name} {value:.10g}" for value in values] for name, values in records.numbers.items()]
    return ["; ".join(parts) for parts in zip(*columns, strict=True)]


def _assumptions(records: Records) -> list[str]:
    return [
        "Effects add up on the scale of log odds, with no interactions. A numeric predictor's is a straight line.",
        f"Each {records.group.name} shifts the log odds by a draw from one normal distribution, and odds ratios "
        "compare people of the same one."
        if records.group
        else "People are independent of each other, and each is counted once.",
        "The outcome is taken as recorded, with no allowance for a test's errors.",
        "An odds ratio is an association. It does not show a cause.",
    ]


def _priors(terms: list[Term], outcomes: int, grouped: bool) -> dict[str, Any]:
    def normal(sigma: Any, source: str) -> dict[str, Any]:
        return {"dist": "Normal", "mu": 0, "sigma": sigma, "source": source}

    widths = [[term.prior_sd] * outcomes if outcomes else term.prior_sd for term in terms]
    priors = {
        "about": {"description": "The weakly informative priors of calib risk"},
        "log_odds_ratio": normal(widths, f"Ours: SD {PRIOR_SD} for a category, or for two SDs of a number"),
        "intercept": normal(PRIOR_SD, "Ours: 95% of it lies between shares of 0.7% and 99.3%"),
    }
    if grouped:
        source = "Ours: one SD between groups multiplies the odds by less than 7, with 95% probability"
        priors["group_sd"] = {"dist": "HalfNormal", "sigma": GROUP_PRIOR_SD, "source": source}
        priors["group_z"] = normal(1, "Standard normal by construction")
    return priors


def with_adjusted(crude: list[dict[str, Any]], records: Records, draws: np.ndarray) -> list[dict[str, Any]]:
    """The rows of crude ratios, with the regression's from its `draws` of the odds ratios."""
    named = [
        {"factor": term.factor, "level": term.level, "reference": term.reference, "outcome": outcome}
        for term in terms_of(records)
        for outcome in records.outcomes[1:]
    ]
    limits = np.quantile(
        draws.reshape(-1, len(named)), [0.5, (1 - MASS) / 2, (1 + MASS) / 2], axis=0
    ).T.tolist()
    # Numeric terms come last, and have no crude ratio.
    return [
        row | dict(zip(("adjusted", "adjusted_lb", "adjusted_ub"), three, strict=True))
        for row, three in zip(crude + named[len(crude) :], limits, strict=True)
    ]
