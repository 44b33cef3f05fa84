"""A survey as understood: which cells of which quantity each row observed, and what it found."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib._declare.model import Label, Model, Parameter, Quantity
from calib._declare.study_file import SurveySpec
from calib._errors import InputError, suggest
from calib._likelihoods.base import Moments
from calib._read.dates import looks_like_a_date
from calib._read.labels import parse_band, plain_number
from calib._study.calendar import Calendar
from calib._study.strata import Stratum, place_of, totalled_dim
from calib._study.suppressed import Ranges, range_text


class Dated(NamedTuple):
    calendar: Calendar
    key: str  # The column that holds the time.
    dim: str  # The same, unless a joint study has renamed it.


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
    suppressed: Ranges  # `numbers` holds the least that each of these counts can be.
    estimates: Mapping[
        str, np.ndarray
    ]  # Of a survey with a design: what its effective counts were made from.
    dated: Dated | None
    account: tuple[str, ...]  # Which column served for what, and the totals read.

    @cached_property
    def dates(self) -> list[str]:
        """Each row's date, or its band of dates, if the table's time has a calendar."""
        if self.dated is None or self.dated.key not in self.keys:
            return []
        return [self.dated.calendar.label(*place_of(row[self.dated.dim])) for row in self.strata]

    @property
    def row_labels(self) -> list[str]:
        keys: dict[str, Sequence[Label]] = {
            **self.keys,
            **({self.dated.key: dates} if self.dated and (dates := self.dates) else {}),
        }
        plain = [", ".join(str(column[i]) for column in keys.values()) or "all" for i in range(len(self))]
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
        return np.column_stack([found, (self.numbers["tested"] - found.sum(axis=1)).round(9) + 0.0])

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each observed number can be. They differ only where it is suppressed."""
        high = self.observed.astype(float)
        for row, (_, most) in self.suppressed.items():
            high[row] = most
        return self.observed, high

    def as_reported(self, simulated: np.ndarray) -> np.ndarray:
        """Simulated data, suppressed where these data are."""
        low, high = self.ranges
        return np.where((low <= simulated) & (simulated <= high), low, simulated)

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
        if not self.spec.counts_people:
            return {}
        return {"n": self.numbers["tested"].astype(float if self.spec.effective else np.int64)}

    def moments(self, arguments: Mapping[str, np.ndarray]) -> Moments:
        return self.spec.family.moments(**arguments, **self.known_arguments)

    def rows(self) -> list[dict[str, Any]]:
        """For people to read."""
        shown = {"date": self.dates} if self.dates else {}
        shown |= self._counts(for_storing=False) | {
            name: _listed(own) for name, own in self.estimates.items()
        }
        return _as_rows({**self.keys, **{name: own for name, own in shown.items() if name not in self.keys}})

    def stored_rows(self) -> list[dict[str, Any]]:
        """Read again, they give this survey."""
        return _as_rows({**self.keys, **self._counts(for_storing=True), **self.texts})

    def _counts(self, for_storing: bool) -> dict[str, list[Any]]:
        columns = {name: _listed(values) for name, values in self.numbers.items()}
        for row, (low, high) in self.suppressed.items():
            columns[self.spec.family.outcome][row] = f"{low}-{high}" if for_storing else range_text(low, high)
        return columns

    def __len__(self) -> int:
        return len(self.strata)


def _listed(values: np.ndarray) -> list[Any]:
    return [int(value) if value.is_integer() else value for value in values.astype(float).tolist()]


def _as_rows(columns: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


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
            rows = f" To keep only some rows, write filter = {{ {dim} = ... }}." * (dim in spec.where)
            raise InputError(f"'{dim}' is not a dim of '{spec.quantity}'. {suggest(dim, dims)}{rows}")
    for dim, ends in spec.span.items():
        if not (len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf):
            raise InputError(f"span.{dim} needs two numbers, the smaller first, as in [15, 70].")
    for dim, synonyms in spec.labels.items():
        known = [str(label) for label in model.dims.get(dim, ())]
        if dim in ("result", spec.classes):
            known = [*map(str, model.dims.get(spec.classes or "", ["positive"])), "negative", "missing"]
        for label in set(synonyms) - {*known, "missing"}:
            if known:
                raise InputError(
                    f"labels.{dim} maps to '{label}', which the model lacks. {suggest(label, known)}"
                )
            if plain_number(label) is None and not parse_band(label) and not looks_like_a_date(label):
                raise InputError(f"labels.{dim} maps to '{label}', which is not a number, a band or missing.")
    totalled_dim(model, spec)
    if spec.classes and spec.classes not in model.dims:
        raise InputError(f"classes = '{spec.classes}' needs its labels listed in the model's dims.")
    return [dim for dim in dims if dim != spec.classes]
