"""Matching a table's labels to the model's strata."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calib._declare.model import Label, Model
from calib._declare.study_file import SurveySpec
from calib._errors import InputError, located, suggest
from calib._read.labels import match_label, means_all
from calib._read.table import Table, parse_numbers

type Stratum = tuple[Label, ...]


def tidy(number: float) -> int | float:
    return int(number) if float(number).is_integer() else float(number)


def read_strata(
    table: Table, kept: np.ndarray, dims: Sequence[str], model: Model, spec: SurveySpec
) -> tuple[dict[str, list[Any]], list[dict[str, Stratum]]]:
    """The key columns as understood, and the model's labels that each kept row covers."""
    keys: dict[str, list[Any]] = {}
    strata: list[dict[str, Stratum]] = [{} for _ in kept]
    for dim in dims:
        numbers = None if dim in model.dims else parse_numbers(table, dim)
        meanings: dict[str, Stratum] = {}
        keys[dim] = []
        for row, index in zip(strata, kept, strict=True):
            text = table.values[dim][index]
            if text not in meanings:
                with located(table.place(index, dim)):
                    if numbers is None:
                        meanings[text] = _declared(dim, text, model.dims[dim], spec.labels.get(dim, {}))
                    else:
                        meanings[text] = _measured(dim, text, numbers[index], model)
            row[dim] = meanings[text]
            keys[dim].append(row[dim][0] if len(row[dim]) == 1 else text)
    return keys, strata


def fixed_stratum(dim: str, label: Label, model: Model) -> Stratum:
    with located(f"where.{dim}"):
        if dim in model.dims:
            return _declared(dim, str(label), model.dims[dim], {})
        return _measured(dim, str(label), math.nan if isinstance(label, str) else label, model)


def _declared(dim: str, text: str, labels: Sequence[Label], synonyms: Mapping[str, list[str]]) -> Stratum:
    by_text = {str(label): label for label in labels}
    listed = [by_text[name] for name, texts in synonyms.items() if match_label(text, texts) is not None]
    if listed:
        return tuple(listed)
    if (match := match_label(text, list(by_text))) is not None:
        return (by_text[match],)
    if means_all(text):
        return tuple(labels)
    raise InputError(
        f"'{text}' is not a {dim} of the model. {suggest(text, labels)} Correct it, or map it "
        f'under [[survey]] with labels.{dim} = {{ "{labels[0]}" = ["{text}"] }}.'
    )


def _measured(dim: str, text: str, number: float, model: Model) -> Stratum:
    if not math.isfinite(number):
        raise InputError(f"'{text}' is not a single {dim}. Give one number.")
    if dim == getattr(model, "time", None) and number < (start := getattr(model, "start", 0)):
        raise InputError(f"{dim} {text} is before the model starts, at {start:g}. Count {dim} from then.")
    return (tidy(number),)
