"""A survey as understood: which cells of which quantity each row observed, and what it found."""

import csv
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib._declare.model import Model
from calib._declare.study_file import SurveySpec
from calib._errors import InputError, located, suggest
from calib._read.table import Column, Table, read_table
from calib._study.counts import count_columns, read_counts
from calib._study.strata import Stratum, fixed_stratum, read_strata

type Source = Path | Sequence[Mapping[str, Any]]

_OTHER_HEADERS = {"sex": ("gender",), "age": ("age group", "age band", "age range"), "time": ("t",)}
_TEXT_COLUMNS = ("source", "note")


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    spec: SurveySpec
    origin: str
    classes: tuple[str, ...]  # For a multinomial: the labels of its classes, without the negatives.
    strata: tuple[Mapping[str, Stratum], ...]  # For each row and dim, the model's labels that it pools.
    keys: Mapping[str, list[Any]]  # The columns that say which stratum a row is.
    numbers: Mapping[str, np.ndarray]
    texts: Mapping[str, list[str]]
    notes: tuple[str, ...]

    @property
    def row_labels(self) -> list[str]:
        plain = [
            ", ".join(str(column[i]) for column in self.keys.values()) or "all" for i in range(len(self))
        ]
        repeats, seen = Counter(plain), Counter[str]()
        labels = []
        for label in plain:
            seen[label] += 1
            labels.append(label if repeats[label] == 1 else f"{label} #{seen[label]}")
        return labels

    @property
    def observed(self) -> np.ndarray:
        """One number a row; for a multinomial, the classes and then the negatives."""
        if not self.classes:
            return self.numbers[self.spec.outcome]
        found = np.stack([self.numbers[label] for label in self.classes], axis=1)
        return np.column_stack([found, self.numbers["tested"] - found.sum(axis=1)])

    def rows(self, with_texts: bool = False) -> list[dict[str, Any]]:
        columns: dict[str, Any] = dict(self.keys)
        for name, values in self.numbers.items():
            columns[name] = [int(value) if value.is_integer() else value for value in values.tolist()]
        columns |= self.texts if with_texts else {}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def __len__(self) -> int:
        return len(self.strata)


def observed_dims(spec: SurveySpec, model: Model, parameters: Mapping[str, Any]) -> list[str]:
    """The dims that a row must settle. Also checks the keys of the survey that name dims."""
    targets = {**model.quantities, **parameters}
    if spec.quantity not in targets:
        raise InputError(f"quantity '{spec.quantity}' is not in the model. {suggest(spec.quantity, targets)}")
    dims = list(targets[spec.quantity].dims)
    if (spec.likelihood == "multinomial") != (spec.classes is not None):
        raise InputError('likelihood = "multinomial" and classes = "<the dim of the classes>" go together.')
    for dim in (*spec.where, *spec.labels, *([spec.classes] if spec.classes else [])):
        if dim not in dims:
            raise InputError(f"'{dim}' is not a dim of '{spec.quantity}'. {suggest(dim, dims)}")
    for dim, synonyms in spec.labels.items():
        known = [str(label) for label in model.dims.get(dim, ())]
        for label in set(synonyms) - set(known):
            raise InputError(
                f"labels.{dim} maps to '{label}', which the model lacks. {suggest(label, known)}"
            )
    if spec.classes and spec.classes not in model.dims:
        raise InputError(f"classes = '{spec.classes}' needs its labels listed in the model's dims.")
    return [dim for dim in dims if dim != spec.classes]


def read_survey(
    name: str, place: str, spec: SurveySpec, source: Source, dims: Sequence[str], model: Model
) -> Survey:
    classes = tuple(str(label) for label in model.dims[spec.classes]) if spec.classes else ()
    columns = [
        Column(dim, (dim, *_OTHER_HEADERS.get(dim, ())), "label") for dim in dims if dim not in spec.where
    ]
    key_names = [column.name for column in columns]
    columns += count_columns(spec, classes)
    columns += [Column(text, (text,), "label", required=False) for text in _TEXT_COLUMNS]
    with located(place):
        columns = _as_mapped(columns, spec)
        fixed = {dim: fixed_stratum(dim, label, model) for dim, label in spec.where.items()}
    table = _read(name, source, columns, spec)

    kept, notes = _complete_rows(table, spec)
    keys, strata = read_strata(table, kept, key_names, model, spec)
    numbers = read_counts(table, kept, spec, classes)
    texts = {text: table.values[text][kept].tolist() for text in _TEXT_COLUMNS if text in table.values}
    if key_names and len(set(zip(*keys.values(), strict=True))) < len(kept):
        notes.append("Some rows are of the same stratum. They count as separate samples of different people.")
    for setting, named in spec.settings.items() if spec.counts_people else ():
        # A misspelt column would otherwise pass for a perfect test.
        known = (setting, *model.parameters, *model.quantities)
        if isinstance(named, str) and named not in known and setting not in (*numbers, spec.clustering):
            notes.append(
                f"There is no column '{named}', so it is a parameter: 1 unless set or given a prior."
            )
    notes += _clustering_notes(spec, numbers)
    return Survey(
        name=name,
        spec=spec,
        origin=str(source) if isinstance(source, Path) else "rows given in the study",
        classes=classes,
        strata=tuple(row | fixed for row in strata),
        keys=keys,
        numbers=numbers,
        texts=texts,
        notes=(*table.notes, *notes),
    )


def _clustering_notes(spec: SurveySpec, numbers: Mapping[str, np.ndarray]) -> list[str]:
    if spec.clustering != "design_effect":
        return []
    notes = [f"The counts vary more than in a random sample, by design_effect = {spec.design_effect}."]
    effect, tested = numbers.get("design_effect", spec.design_effect), numbers["tested"]
    if not isinstance(effect, str) and (capped := np.sum((tested > 1) & (tested <= effect))):
        notes.append(
            f"The design effect reaches the number tested in {capped} of the rows. No count can vary more "
            "than that, so each such row counts as one cluster of people who are almost all alike."
        )
    return notes


def _as_mapped(columns: list[Column], spec: SurveySpec) -> list[Column]:
    names = [column.name for column in columns]
    for name in set(spec.columns) - set(names):
        raise InputError(f"columns.{name} is not a column that this survey uses. {suggest(name, names)}")
    taken = {header.casefold() for header in spec.columns.values()}
    return [
        Column(c.name, (spec.columns[c.name],), c.kind)
        if c.name in spec.columns
        else Column(c.name, tuple(h for h in c.headers if h.casefold() not in taken), c.kind, c.required)
        for c in columns
    ]


def _read(name: str, source: Source, columns: list[Column], spec: SurveySpec) -> Table:
    if isinstance(source, Path):
        return read_table(source, columns, sheet=spec.sheet, decimal=spec.decimal, encoding=spec.encoding)
    # Rows given directly pass through the same reader, and so the same checks.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"the rows of {name} (the header is row 1)")
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in source for key in row)))
            writer.writeheader()
            writer.writerows(source)
        return read_table(path, columns, decimal=".")


def _complete_rows(table: Table, spec: SurveySpec) -> tuple[np.ndarray, list[str]]:
    gaps = {
        name: values == "" if values.dtype == object else np.isnan(values)
        for name, values in table.values.items()
        if name not in _TEXT_COLUMNS
    }
    incomplete = np.logical_or.reduce(list(gaps.values()))
    if not incomplete.any():
        return np.arange(len(incomplete)), []
    first = int(incomplete.argmax())
    place = table.place(first, next(name for name, gap in gaps.items() if gap[first]))
    if incomplete.all() or not spec.skip_missing:
        raise InputError(
            f"{place}: the value is missing. Fill it in (0 if there were none), delete the row, "
            "or set skip_missing = true under [[survey]]."
        )
    return np.flatnonzero(~incomplete), [
        f"Left out {incomplete.sum()} rows with a missing value; first {place}."
    ]
