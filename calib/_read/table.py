"""Read the columns asked for from a survey table, as text or as a workbook."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from calib._read.cells import scan_number
from calib._read.delimited import split_text
from calib._read.files import open_table
from calib._read.grid import Cells
from calib._read.header import Column, HeaderMatcher, Source, describe_rows_above
from calib._read.rows import find_data_rows
from calib._read.totals import drop_totals
from calib._read.values import DecimalClues, decimal_mark, read_labels, read_numbers

_DECIMAL_BY_DELIMITER: dict[str | None, str] = {",": ".", ";": ","}
# Numbers that mean the same under either decimal mark, or show that it is a point.
_PLAIN = re.compile(r"[0-9]{1,15}(?:\.[0-9]{1,2}|\.[0-9]{4,30})?|(?:0|[0-9]{4,15})\.[0-9]{3}")
_BOUND = re.compile(r"(<=|>=|[<>≤≥])?\s*(.*)", re.DOTALL)


class Glance(NamedTuple):
    """A column before it is read: every row below the header, notes and totals included."""

    header: str
    cells: Cells


@dataclass(frozen=True, repr=False)
class Table:
    path: Path
    headers: dict[str, str]  # Column.name -> header as found, only for columns found
    values: dict[str, np.ndarray]  # labels: str, "" when missing; the rest: float64, NaN when missing
    rows: np.ndarray  # the row number that the user sees, for each data row
    other_headers: tuple[str, ...]
    notes: tuple[str, ...]  # what was skipped or assumed
    hides_percent_format: bool  # A cell that shows 15% then gives 0.15, with no sign.
    cells: dict[str, Cells]  # The texts behind the values.
    _source: Source
    _body_rows: np.ndarray
    _positions: dict[str, int]
    _clues: DecimalClues

    def place(self, index: int, name: str) -> str:
        header = self._source.header_at(int(self._body_rows[index]), self._positions[name])
        return f"{self._source.name}, row {self.rows[index]}, column '{header}'"

    def missing(self, name: str) -> np.ndarray:
        values = self.values[name]
        return values == "" if values.dtype == object else np.isnan(values)


def read_table(
    path: Path,
    columns: Sequence[Column],
    *,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    choose: Callable[[Mapping[str, Glance]], Sequence[Column]] | None = None,
    reshape: Callable[[Source], Source] | None = None,
    text: str | None = None,
) -> Table:
    """`choose` is shown the columns that are there, and returns those to read. `text` stands for the file."""
    matcher = HeaderMatcher(columns)
    if text is None:
        source = open_table(path, matcher, sheet, encoding)
    else:
        source, decimal = split_text(re.sub(r"\r\n?|\0", "\n", text), path.name, matcher), "."
    source = reshape(source) if reshape else source
    if choose:
        every, seen = np.arange(len(source.body.numbers)), matcher.first_positions(source.header)
        glances = {
            name: Glance(source.header[at], source.body.column(at, every)) for name, at in seen.items()
        }
        matcher = HeaderMatcher(choose(glances))
    positions = matcher.locate(source)
    notes = source.notes + describe_rows_above(source, positions)
    rows, skipped = find_data_rows(source, positions)
    rows, totals = drop_totals(source, positions, rows)
    notes += skipped + totals
    cells = {column: source.body.column(position, rows) for column, position in positions.items()}
    clues = DecimalClues(
        declared=decimal,
        from_cells=decimal_mark(scan_number(text) for found in cells.values() for text in found.texts[:1000]),
        from_delimiter=_DECIMAL_BY_DELIMITER.get(source.delimiter),
    )
    table = Table(
        path=path,
        headers={column.name: str(source.header[position]) for column, position in positions.items()},
        values={},
        rows=source.body.numbers[rows],
        other_headers=tuple(
            str(h) for at, h in enumerate(source.header) if h and at not in positions.values()
        ),
        notes=(),
        hides_percent_format=source.hides_percent_format,
        cells={column.name: found for column, found in cells.items()},
        _source=source,
        _body_rows=rows,
        _positions={column.name: position for column, position in positions.items()},
        _clues=clues,
    )
    for column, found in cells.items():
        name, place = column.name, partial(table.place, name=column.name)
        if column.kind == "label":
            table.values[name] = read_labels(found, f"{name} {table.headers[name]}", place)
        else:
            table.values[name], note = read_numbers(found, column.kind, clues, place)
            notes += filter(None, [note])
    return replace(table, notes=tuple(notes))


def parse_numbers(table: Table, name: str) -> np.ndarray:
    """A label column as numbers: NaN for a band, "all" or a missing cell. Other text is refused."""
    place = partial(table.place, name=name)
    return read_numbers(table.cells[name], "number", table._clues, place, bands_allowed=True)[0]


def parse_measures(
    table: Table, name: str, skip: Collection[int]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """For each distinct text of a label column, the least and the most it can be: `<75` is below 75."""
    cells = table.cells[name]
    values, signs = np.full(len(cells.texts), np.nan), np.zeros(len(cells.texts), "U2")
    slow: dict[int, str] = {}
    points = 0
    for code, text in enumerate(cells.texts):
        if code in skip:
            continue
        # A few plain decimals go the slow way too, as evidence of the column's decimal mark.
        if _PLAIN.fullmatch(text) and ("." not in text or (points := points + 1) > 10):
            values[code] = float(text)
        elif (bound := _BOUND.fullmatch(text)) and bound[1]:
            signs[code], slow[code] = bound[1], bound[2]
        else:
            slow[code] = text
    codes = np.array(list(slow), int)
    values[codes], note = read_numbers(
        Cells(list(slow.values()), np.arange(len(slow))),
        "number",
        table._clues,
        lambda i: table.place(cells.first_row(codes[i]), name),
    )
    least = np.where(signs == ">", np.nextafter(values, np.inf), values)
    most = np.where(signs == "<", np.nextafter(values, -np.inf), values)
    least[np.isin(signs, ("<", "<=", "≤"))], most[np.isin(signs, (">", ">=", "≥"))] = -np.inf, np.inf
    return least, most, [note] if note else []
