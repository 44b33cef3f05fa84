"""The numbers in a survey's rows: which columns hold them, and whether they can be true."""

from collections.abc import Sequence

import numpy as np

from calib._declare.study_file import SurveySpec
from calib._errors import InputError
from calib._read.table import Column, Table
from calib._study.accuracy import LIMITS

_TESTED = ("tested", "n tested", "number tested", "examined", "total", "tot", "sample size", "n")
_POSITIVE = ("positive", "positives", "pos", "n positive", "number positive", "correct")
_NEGATIVE = ("negative", "negatives", "neg", "n negative", "number negative")


def count_columns(spec: SurveySpec, classes: Sequence[str]) -> list[Column]:
    settings = [
        Column(setting, (source,), "number", required=False)
        for setting, source in spec.settings.items()
        if isinstance(source, str)
    ]
    if spec.counts_events:
        if spec.exposure is None:
            settings.append(Column("exposure", ("exposure", "person years"), "number", required=False))
        return [Column("count", ("count", "cases", "value", spec.quantity), "count"), *settings]
    if not spec.counts_people:
        return [Column("value", ("value", "estimate", spec.quantity), "number"), *settings]
    found = [Column(label, (label,), "count") for label in classes] or [
        Column("positive", _POSITIVE, "count")
    ]
    return [
        Column("tested", _TESTED, "count", required=False),
        *found,
        Column("negative", _NEGATIVE, "count", required=False),
        *settings,
    ]


def read_counts(
    table: Table, kept: np.ndarray, spec: SurveySpec, classes: Sequence[str]
) -> dict[str, np.ndarray]:
    values = {name: column[kept] for name, column in table.values.items() if column.dtype != object}

    def refuse(wrong: np.ndarray, column: str, problem: str, **shown: np.ndarray) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            filled = problem.format(**{name: f"{column[row]:.12g}" for name, column in shown.items()})
            raise InputError(f"{table.place(kept[row], column)}: {filled}")

    settings = {name: column for name, column in values.items() if name in LIMITS}
    for name, column in settings.items():
        refuse(LIMITS[name][0](column), name, "{value} " + LIMITS[name][1], value=column)
    if spec.likelihood == "lognormal":
        no_log = "{value} is not above 0, as a lognormal needs. Use a normal or a count likelihood."
        refuse(values["value"] <= 0, "value", no_log, value=values["value"])
    if not spec.counts_people:
        return values
    found = {name: values[name] for name in classes or ["positive"]}
    positive = np.sum(list(found.values()), axis=0)
    if "tested" not in values and "negative" not in values:
        raise InputError(
            f"{table.path.name}: there is no column 'tested' (nor 'negative'). Its other columns are: "
            f'{", ".join(table.other_headers) or "none"}. Rename one, or set columns.tested = "..." '
            "under [[survey]]."
        )
    tested = values["tested"] if "tested" in values else positive + values["negative"]
    too_many = "{positive} positive is more than the {tested} tested. Correct one of the counts."
    refuse(positive > tested, list(found)[-1], too_many, positive=positive, tested=tested)
    if "negative" in values:
        unequal = "positives and negatives make {both}, not the {tested} tested. Correct the counts."
        both = positive + values["negative"]
        refuse(both != tested, "negative", unequal, both=both, tested=tested)
    if not tested.any():
        raise InputError(f"{table.path.name}: nobody was tested in any row, so there is nothing to fit.")
    return {"tested": tested, **found, **settings}
