"""Whether the numbers in a survey's rows can be true."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._likelihoods import SETTINGS
from calib._numbers import listed
from calib._read.table import Table

_UNCLEAR = re.compile(
    r"equivocal|indetermin|inconclusive|borderline|invalid|doubtful|gr[ae]y.?zone", re.IGNORECASE
)


def refuse(
    table: Table, rows: np.ndarray, wrong: np.ndarray, column: str, problem: str, **shown: np.ndarray
) -> None:
    """Stops at the first wrong one of these rows."""
    if wrong.any():
        row = int(wrong.argmax())
        filled = problem.format(**{name: f"{values[row]:.12g}" for name, values in shown.items()})
        raise InputError(f"{table.place(rows[row], column)}: {filled}")


def without_equivocal(
    table: Table, rows: np.ndarray, labels: Sequence[str], spec: SurveySpec
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The number with a result, where the table shows that the number tested includes others."""
    if (
        "equivocal" not in table.values
        or not (unclear := np.nan_to_num(table.values["equivocal"][rows])).any()
    ):
        return {}, []
    header, values = table.headers["equivocal"], table.values
    said = f"Left out the {unclear.sum():,.0f} results in '{header}'."
    if "tested" not in values:
        return {}, [said]
    tested = values["tested"][rows]
    if "negative" in values and labels[0] in values:
        is_included = (tested != sum(values[name][rows] for name in (*labels, "negative"))).any()
        return {"tested": tested - unclear * is_included}, [said]
    if "equivocal" in spec.columns or "negative" in values:
        return {"tested": tested - unclear}, [said]
    return {}, [
        Doubt(
            f"'{header}' is not used. If '{table.headers['tested']}' includes those {unclear.sum():,.0f} results, they "
            f'now count as negative. To leave them out, set columns.equivocal = "{header}" under [[survey]].'
        )
    ]


def unused_equivocal(table: Table, spec: SurveySpec) -> list[str]:
    """Unless both the positives and the negatives are counted, results that are neither pass for one of them."""
    unclear = [f"'{header}'" for header in table.other_headers if _UNCLEAR.search(header)]
    if spec.columns.get("equivocal") and "equivocal" not in table.values:
        raise InputError(
            f"{table.path.name}: columns.equivocal needs a table of counts, as it is not known what a percentage "
            "is out of. Give the number with a clear result as the number tested."
        )
    if not unclear or ("negative" in table.values and (spec.classes or "positive" in table.values)):
        return []
    return [
        Doubt(
            f"Results in {listed(unclear)} were not left out. If the number tested includes them, they now count as "
            f"{'positive' if 'negative' in table.values else 'negative'}. Give the number with a clear result, or "
            "for a table of counts name one column of all the unclear ones with columns.equivocal under [[survey]]."
        )
    ]


def checked_numbers(
    table: Table,
    rows: np.ndarray,
    counts: Mapping[str, np.ndarray],
    spec: SurveySpec,
    labels: Sequence[str],
    pooled: bool = False,
) -> dict[str, np.ndarray]:
    """`counts` are those that were worked out from other columns, if any. `pooled` ones sum several rows."""
    values = {name: column[rows] for name, column in table.values.items() if column.dtype != object}
    check = partial(refuse, table, rows)
    settings = {name: column for name, column in values.items() if name in SETTINGS}
    for name, column in settings.items():
        check(~SETTINGS[name].allows(column), name, "{value} " + SETTINGS[name].refusal, value=column)
    if spec.family.above_zero:
        no_log = (
            f"{{value}} is not above 0, as a {spec.likelihood} needs. Use a normal or a count likelihood."
        )
        check(values["value"] <= 0, "value", no_log, value=values["value"])
    if not spec.counts_people:
        return values
    values = ({} if pooled else values) | dict(counts)
    for name in values.keys() & {"tested", "negative", *labels} & table.headers.keys():
        check(values[name] < 0, name, "this leaves fewer than 0 people. Correct the counts.")
    if "tested" not in values and "negative" not in values:
        raise InputError(
            f"{table.path.name}: there is no column 'tested' (nor 'negative'). Its other columns are: "
            f'{", ".join(table.other_headers) or "none"}. Rename one, or set columns.tested = "..." '
            "under [[survey]]."
        )
    if labels[0] not in values:
        too_many = "{negative} negative is more than the {tested} tested. Correct one of the counts."
        check(values["negative"] > values["tested"], "negative", too_many, **values)
        values[labels[0]] = values["tested"] - values["negative"]
    found = {name: values[name] for name in labels}
    positive = np.sum(list(found.values()), axis=0)
    tested = values["tested"] if "tested" in values else positive + values["negative"]
    too_many = "{positive} positive is more than the {tested} tested. Correct one of the counts."
    at_fault = labels[-1] if labels[-1] in table.headers else "tested"
    check(positive > tested + 1e-6, at_fault, too_many, positive=positive, tested=tested)
    if "negative" in values:
        unequal = (
            "positives and negatives make {both}, not the {tested} tested. Correct the counts. If the rest had no "
            "clear result, name their column with columns.equivocal under [[survey]]."
        )
        both = positive + values["negative"]
        check(np.abs(both - tested) > 1e-6, "negative", unequal, both=both, tested=tested)
    if not tested.any():
        raise InputError(f"{table.path.name}: nobody was tested in any row, so there is nothing to fit.")
    return {"tested": tested, **found, **settings}
