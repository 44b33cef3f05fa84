"""A survey as understood: which cells of which quantity each row observed, and what it found."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calib._declare.model import Label, Model, Parameter, Quantity
from calib._declare.study_file import SurveySpec
from calib._errors import InputError, located, suggest
from calib._likelihoods.base import Moments
from calib._read.header import header_key
from calib._read.reshape import as_long
from calib._read.table import Table, read_table
from calib._study.accuracy import ACCURACY
from calib._study.counts import checked_numbers
from calib._study.forms import DAY_HEADERS, TEXT_COLUMNS, Layout
from calib._study.people import add_up, classify, refuse_frequencies
from calib._study.shares import from_intervals, from_percentages
from calib._study.strata import (
    MOST_ROWS,
    Stratum,
    band_notes,
    fixed_stratum,
    read_strata,
    refuse_overlaps,
    totalled_dim,
)

type Source = Path | str | Sequence[Mapping[str, Any]]  # A file, the text of a CSV file, or rows.


@dataclass(frozen=True, eq=False)
class Survey:
    name: str
    spec: SurveySpec
    origin: str
    classes: tuple[str, ...]  # For a multinomial: the labels of its classes, without the negatives.
    strata: tuple[Mapping[str, Stratum], ...]  # For each row and dim, the model's labels that it pools.
    keys: Mapping[str, list[Label]]  # The columns that say which stratum a row is.
    numbers: Mapping[str, np.ndarray]
    texts: Mapping[str, list[str]]
    notes: tuple[str, ...]
    totalled: str | None  # The dim over whose bands a row observes an integral.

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
            return self.numbers[self.spec.family.outcome]
        found = np.stack([self.numbers[label] for label in self.classes], axis=1)
        return np.column_stack([found, self.numbers["tested"] - found.sum(axis=1)])

    @property
    def cells(self) -> list[tuple[str, str]]:
        """The row's label and the class of each observed number."""
        return cells_in(self.row_labels, self.classes)

    @property
    def coords(self) -> dict[str, list[str]]:
        classes = {f"{self.name}_class": [*self.classes, "negative"]} if self.classes else {}
        return {f"{self.name}_row": self.row_labels, **classes}

    @property
    def known_arguments(self) -> dict[str, np.ndarray]:
        """Those of its likelihood that the table gives, rather than the model."""
        return {"n": self.numbers["tested"].astype(np.int64)} if self.spec.counts_people else {}

    def moments(self, arguments: Mapping[str, np.ndarray]) -> Moments:
        return self.spec.family.moments(**arguments, **self.known_arguments)

    def rows(self, with_texts: bool = False) -> list[dict[str, Any]]:
        columns: dict[str, Any] = dict(self.keys)
        for name, values in self.numbers.items():
            columns[name] = [int(value) if value.is_integer() else value for value in values.tolist()]
        columns |= self.texts if with_texts else {}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def __len__(self) -> int:
        return len(self.strata)


def cells_in(rows: Sequence[str], classes: Sequence[str]) -> list[tuple[str, str]]:
    return [(row, name) for row in rows for name in ([*classes, "negative"] if classes else [""])]


def observed_dims(spec: SurveySpec, model: Model, parameters: Mapping[str, Parameter]) -> list[str]:
    """The dims that a row must give. Also checks the keys of the survey that name dims."""
    targets: dict[str, Quantity | Parameter] = {**model.quantities, **parameters}
    if spec.quantity not in targets:
        raise InputError(f"quantity '{spec.quantity}' is not in the model. {suggest(spec.quantity, targets)}")
    dims = list(targets[spec.quantity].dims)
    if spec.family.has_classes != (spec.classes is not None):
        raise InputError('likelihood = "multinomial" and classes = "<the dim of the classes>" go together.')
    for dim in (*spec.where, *spec.span, *spec.labels.keys() - {"result"}, *filter(None, [spec.classes])):
        if dim not in dims:
            raise InputError(f"'{dim}' is not a dim of '{spec.quantity}'. {suggest(dim, dims)}")
    for dim, ends in spec.span.items():
        if not (len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf):
            raise InputError(f"span.{dim} needs two numbers, the smaller first, as in [15, 70].")
    for dim, synonyms in spec.labels.items():
        known = [str(label) for label in model.dims.get(dim, ())]
        if dim in ("result", spec.classes):
            known = [*map(str, model.dims.get(spec.classes or "", ["positive"])), "negative", "missing"]
        for label in set(synonyms) - set(known):
            raise InputError(
                f"labels.{dim} maps to '{label}', which the model lacks. {suggest(label, known)}"
            )
    totalled_dim(model, spec)
    if spec.classes and spec.classes not in model.dims:
        raise InputError(f"classes = '{spec.classes}' needs its labels listed in the model's dims.")
    return [dim for dim in dims if dim != spec.classes]


def _check_classes(spec: SurveySpec, labels: Sequence[str]) -> None:
    for key in spec.model_fields_set & {"cuts", "percent", "mass"} if not spec.counts_people else ():
        raise InputError(f"{key} has no meaning for a {spec.likelihood} likelihood. Remove it.")
    cuts = np.array(list(spec.cuts.values()))
    if spec.cuts and (set(spec.cuts) != set(labels) or len(set(cuts[np.isfinite(cuts)])) < len(labels)):
        raise InputError(f"cuts needs the least value of each of {', '.join(labels)}, and no two the same.")


def read_survey(
    name: str, place: str, spec: SurveySpec, source: Source, dims: Sequence[str], model: Model
) -> Survey:
    classes = tuple(str(label) for label in model.dims[spec.classes]) if spec.classes else ()
    labels, key_names = classes or ("positive",), [dim for dim in dims if dim not in spec.where]
    fixed = {}
    with located(place):
        _check_classes(spec, labels)
        layout = Layout(spec, key_names, classes, model)
        for dim, label in spec.where.items():
            with located(f"where.{dim}"):
                fixed[dim] = fixed_stratum(dim, label, model, spec)
    table = _read(name, source, layout, spec)

    is_people = layout.form == "people"
    results, gaps, notes = classify(table, spec, labels) if is_people else (np.empty(0), {}, [])
    rows, left_out = _complete_rows(
        table, gaps, is_people if spec.skip_missing is None else spec.skip_missing
    )
    columns = {dim: read_strata(table, rows, dim, model, spec) for dim in key_names}
    shown, counts, converted = np.arange(len(rows)), dict[str, np.ndarray](), list[str]()
    if is_people:
        shown, counts, converted = add_up(table, rows, results, labels, columns)
    elif layout.form == "percentages":
        counts, converted = from_percentages(table, rows, spec, labels)
    elif layout.form == "intervals":
        counts, converted = from_intervals(table, rows, spec)
    rows = rows[shown]
    if len(rows) > MOST_ROWS:
        raise InputError(
            f"{table.path.name}: it makes {len(rows):,} rows, and a survey may have {MOST_ROWS:,}. Add up the "
            "rows of each stratum, or round their times or ages."
        )
    codes = {dim: column.codes[shown].tolist() for dim, column in columns.items()}
    keys = {dim: [columns[dim].keys[code] for code in codes[dim]] for dim in columns}
    refuse_overlaps(table, rows, keys, model)
    if layout.form == "counts":
        refuse_frequencies(table, rows, keys)
    numbers = checked_numbers(table, rows, counts, spec, labels)
    texts = {text: table.values[text][rows].tolist() for text in TEXT_COLUMNS if text in table.values}
    if "cluster" in table.values:
        texts["note"] = [f"cluster {cluster}" for cluster in table.values["cluster"][rows]]
    notes += converted + left_out
    notes += [note for dim, column in columns.items() for note in band_notes(dim, column, model, spec)]
    if header_key(table.headers.get("time", "")) in DAY_HEADERS and "time" not in spec.columns:
        notes.append(f"Read '{table.headers['time']}' as the model's time, with no change of unit.")
    if key_names and not is_people and len(set(zip(*keys.values(), strict=True))) < len(rows):
        notes.append("Some rows are of the same stratum. They count as separate samples of different people.")
    notes += _accuracy_notes(spec, numbers, model) + _clustering_notes(spec, numbers)
    return Survey(
        name=name,
        spec=spec,
        origin=str(source) if isinstance(source, Path) else "rows given in the study",
        classes=classes,
        strata=tuple(
            {dim: columns[dim].meanings[codes[dim][i]] for dim in columns} | fixed for i in range(len(rows))
        ),
        keys=keys,
        numbers=numbers,
        texts=texts,
        notes=(*table.notes, *notes),
        totalled=totalled_dim(model, spec),
    )


def _accuracy_notes(spec: SurveySpec, numbers: Mapping[str, np.ndarray], model: Model) -> list[str]:
    """A misspelt column would otherwise pass for a perfect test."""
    return [
        f"There is no column '{named}', so it is a parameter: 1 unless set or given a prior."
        for setting in ACCURACY
        if isinstance(named := spec.settings.get(setting), str)
        and named not in (setting, *model.parameters, *model.quantities)
        and setting not in numbers
    ]


def _clustering_notes(spec: SurveySpec, numbers: Mapping[str, np.ndarray]) -> list[str]:
    if spec.clustering != "design_effect":
        return []
    notes = [
        f"The counts vary more than in a random sample, by design_effect = {spec.settings['design_effect']}."
    ]
    effect, tested = numbers.get("design_effect", spec.settings["design_effect"]), numbers["tested"]
    if not isinstance(effect, str) and (capped := np.sum((tested > 1) & (tested <= effect))):
        notes.append(
            f"The design effect reaches the number tested in {capped} of the rows. No count can vary more "
            "than that, so each such row counts as one cluster of people who are almost all alike."
        )
    return notes


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows given directly pass through the same reader as a file, and so the same checks."""
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _read(name: str, source: Source, layout: Layout, spec: SurveySpec) -> Table:
    reshape = partial(as_long, columns=layout.columns, across=spec.across)
    read = partial(read_table, columns=layout.columns, choose=layout.choose, reshape=reshape)
    if isinstance(source, Path):
        return read(source, sheet=spec.sheet, decimal=spec.decimal, encoding=spec.encoding)
    text = source if isinstance(source, str) else as_csv(source)
    return read(Path(f"the rows of {name} (the header is row 1)"), text=text)


def _complete_rows(table: Table, known: Mapping[str, np.ndarray], skip: bool) -> tuple[np.ndarray, list[str]]:
    gaps = {name: table.missing(name) for name in table.values if name not in (*TEXT_COLUMNS, *known)}
    gaps |= known
    incomplete = np.logical_or.reduce(list(gaps.values()))
    if not incomplete.any():
        return np.arange(len(incomplete)), []
    first = int(incomplete.argmax())
    place = table.place(first, next(name for name, gap in gaps.items() if gap[first]))
    if incomplete.all() or not skip:
        raise InputError(
            f"{place}: the value is missing. Fill it in (0 if there were none), delete the row, "
            "or set skip_missing = true under [[survey]]."
        )
    by_column = ", ".join(
        f"{gap.sum():,} in '{table.headers[name]}'" for name, gap in gaps.items() if gap.any()
    )
    return np.flatnonzero(~incomplete), [
        f"Left out {incomplete.sum():,} of {len(incomplete):,} rows with a missing value ({by_column}); "
        f"first {place}."
    ]
