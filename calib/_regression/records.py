"""Counts or individual records, read and pooled into one row for each combination of predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib._errors import InputError, suggest
from calib._read.cells import fold, scan_number
from calib._read.grid import alike
from calib._read.header import header_key
from calib._read.labels import parse_outcome
from calib._read.table import Column, Table, read_table
from calib._regression.factors import Factor, as_factor, coded, label_meaning, level_named

MOST_LEVELS, MOST_OUTCOMES = 50, 10
_LIKE_A_COUNT = {"tested", "n", "count", "freq", "frequency", "total", "examined", "weight"}


@dataclass(frozen=True)
class Question:
    """Which column plays which part."""

    outcome: Sequence[str]
    tested: str | None
    by: Sequence[str]
    numeric: Sequence[str]
    group: str | None
    reference: Mapping[str, str]
    where: Mapping[str, str]


@dataclass(frozen=True)
class Records:
    origin: str
    outcomes: list[str]  # The reference comes first.
    counts: np.ndarray  # By row and outcome.
    factors: list[Factor]
    numbers: dict[str, np.ndarray]
    group: Factor | None
    notes: list[str]
    unused: tuple[str, ...]  # The headers of the other columns.


def read_records(source: Path | str, asked: Question, **options: Any) -> Records:
    """`source` is a file, or a table as CSV text."""
    table = _read(source, _columns(asked), options)
    origin = table.path.name
    kept, notes = _usable_rows(table, asked)
    outcomes, counts = _counted(table, kept, asked) if asked.tested else _one_each(table, kept, asked)
    people = counts.sum(axis=1) > 0
    kept, counts = kept[people], counts[people]
    if (counts.sum(axis=0) > 0).sum() < 2:
        raise InputError(f"{origin}: the people in the rows used do not differ in outcome. Check `outcome`.")
    factors = [_factor(table, kept, name, asked, notes) for name in asked.by]
    group = _factor(table, kept, asked.group, asked, notes) if asked.group else None
    numbers = {name: table.values[name][kept] for name in asked.numeric}
    for name, values in numbers.items():
        if values.min() == values.max():
            raise InputError(f"{origin}: '{name}' is {values[0]:g} in every row used. Leave it out.")
    if not asked.tested and (sizes := [h for h in table.other_headers if fold(h) in _LIKE_A_COUNT]):
        notes.append(f"Each row counts as one person; '{sizes[0]}' is not used. For counts, give `tested`.")

    first, groups = alike([f.codes for f in (*factors, group) if f] + list(numbers.values()), len(counts))
    pooled = np.column_stack([np.bincount(groups, column) for column in counts.T]).astype(np.int64)
    notes.append(f"Used {counts.sum():,} people, in {len(first):,} combinations of the predictors.")
    return Records(
        origin=origin,
        outcomes=outcomes,
        counts=pooled,
        factors=[factor.at(first) for factor in factors],
        numbers={name: values[first] for name, values in numbers.items()},
        group=group and group.at(first),
        notes=[*table.notes, *notes],
        unused=table.other_headers,
    )


def _columns(asked: Question) -> list[Column]:
    if not asked.by and not asked.numeric:
        raise InputError("Name at least one predictor, with `by` for categories or `numeric` for numbers.")
    if not asked.outcome or (len(asked.outcome) > 1 and not asked.tested):
        raise InputError("`outcome` takes one column, or with `tested` one column of counts for each class.")
    kinds: list[tuple[Any, Sequence[str | None]]] = [
        ("count" if asked.tested else "label", asked.outcome),
        ("count", [asked.tested]),
        ("label", [*asked.by, asked.group, *asked.where]),
        ("number", asked.numeric),
    ]
    columns = [Column(name, (name,), kind) for kind, names in kinds for name in names if name is not None]
    keys = [header_key(column.name) for column in columns]
    for column, key in zip(columns, keys, strict=True):
        if not key or keys.count(key) > 1:
            raise InputError(f"The column name '{column.name}' is empty or is given twice. Name each once.")
    with_levels = [*asked.by, *([] if asked.tested else asked.outcome)]
    for name in asked.reference.keys() - set(with_levels):
        raise InputError(f"`reference`: '{name}' is not a column with levels. {suggest(name, with_levels)}")
    return columns


def _read(source: Path | str, columns: list[Column], options: Mapping[str, Any]) -> Table:
    try:
        if isinstance(source, Path):
            return read_table(source, columns, **options)
        return read_table(Path("the data"), columns, text=source)
    except InputError as error:  # The reader's fixes speak of a study file, and there is none here.
        raise InputError(str(error).replace("under [[survey]]", "among this command's options")) from None


def _usable_rows(table: Table, asked: Question) -> tuple[np.ndarray, list[str]]:
    chosen = np.ones(len(table.rows), bool)
    for name, wanted in asked.where.items():
        levels, codes = coded(table.values[name], label_meaning)
        chosen &= codes == level_named(wanted, levels, f"`where` {name}")
    notes, kept = [], chosen.copy()
    for name in table.values:
        missing = table.missing(name)
        if (gaps := missing if name in asked.where else missing & chosen).any():
            place = table.place(int(gaps.argmax()), name)
            notes.append(f"Left out {gaps.sum():,} of {len(gaps):,} rows for a missing value; first {place}.")
            kept &= ~gaps
    if not kept.any():
        raise InputError(
            f"{table.path.name}: no row is left. Check `where`, and leave out any column that is mostly empty."
        )
    return np.flatnonzero(kept), notes


def _counted(table: Table, kept: np.ndarray, asked: Question) -> tuple[list[str], np.ndarray]:
    found = np.column_stack([table.values[name][kept] for name in asked.outcome]).astype(np.int64)
    tested = table.values[str(asked.tested)][kept].astype(np.int64)
    rest = tested - found.sum(axis=1)
    if rest.min() < 0:
        row = int(rest.argmin())
        raise InputError(
            f"{table.place(kept[row], asked.outcome[-1])}: {found[row].sum()} with the outcome is more than "
            f"the {tested[row]} tested. Correct one of the counts."
        )
    if not rest.any():
        raise InputError(
            f"{table.path.name}: nobody is left to compare with. Leave one class out of `outcome`."
        )
    return ["none", *asked.outcome], np.column_stack([rest, found])


def _one_each(table: Table, kept: np.ndarray, asked: Question) -> tuple[list[str], np.ndarray]:
    name = asked.outcome[0]
    levels, codes = coded(
        table.values[name][kept], lambda t: fold(t) if parse_outcome(t) is None else parse_outcome(t)
    )
    reference = asked.reference.get(name)
    negative = [level for level in levels if parse_outcome(level) is False]
    # Numbers other than 0 and 1 may be counts, or codes in which 1 means no.
    numbered = any(scan_number(level) and parse_outcome(level) is None for level in levels)
    if len(levels) > MOST_OUTCOMES or (len(levels) > 1 and reference is None and (numbered or not negative)):
        raise InputError(
            f"{table.path.name}, column '{name}': its values ({', '.join(levels[:6])}) are not yes or no. If they "
            f"are counts, name the column of people tested with `tested`. If they are up to {MOST_OUTCOMES} "
            f'classes, name the one to compare with, as in `reference={{"{name}": "{levels[0]}"}}`.'
        )
    if negative and (reference is None or parse_outcome(reference) is False):
        reference = negative[0]
    outcome = as_factor(name, levels, codes, reference)
    return outcome.levels, np.eye(len(levels), dtype=np.int8)[outcome.codes]


def _factor(table: Table, kept: np.ndarray, name: str, asked: Question, notes: list[str]) -> Factor:
    levels, codes = coded(table.values[name][kept], label_meaning)
    place = f"{table.path.name}, column '{name}'"
    if len(levels) < 2:
        raise InputError(
            f"{place}: every row used has '{levels[0]}', so nothing can be compared. Leave it out."
        )
    if name != asked.group and len(levels) > MOST_LEVELS:
        raise InputError(
            f"{place}: its {len(levels):,} levels are more than the {MOST_LEVELS} that `by` takes. "
            "Use `numeric` for a measurement, or `group` for places."
        )
    if name != asked.group and len(levels) > 5 and all(map(scan_number, levels)):
        notes.append(
            f"Each of the {len(levels)} numbers in '{name}' is a category. For a slope, use `numeric`."
        )
    return as_factor(name, levels, codes, asked.reference.get(name))
