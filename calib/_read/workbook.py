"""Read the sheet of a workbook that holds the table."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from calib._errors import InputError, suggest
from calib._numbers import listed
from calib._read.cells import StoredNumber, fold, scan_count
from calib._read.faults import MERGED_NUMBER
from calib._read.grid import Grid, trim
from calib._read.header import HEADER_SEARCH_ROWS, HeaderMatcher, Source
from calib._read.rows import is_suppressed
from calib._read.xlsx import Markup, Place, read_markup

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OUTCOMES = ("result", "measure", "positive")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def split_workbook(data: bytes, name: str, matcher: HeaderMatcher, sheet: str | None) -> Source:
    from python_calamine import CalamineWorkbook

    with _refusing_damage(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names if sheet is None else [_named_sheet(book.sheet_names, sheet, name)]
        heads = {title: _cells(book.get_sheet_by_name(title), HEADER_SEARCH_ROWS) for title in titles}
    best = {title: max(rows, key=matcher.score, default=[]) for title, rows in heads.items()}
    title = _choose_sheet(best, name, matcher)
    if not matcher.score(best[title]):
        first = next((" ".join(row) for row in heads[title] if any(row)), None)
        raise matcher.no_header(name if sheet is None else f"{name}, sheet '{title}'", first)
    with _refusing_damage(name):
        whole = book.get_sheet_by_name(title)
        rows, merged = _cells(whole, None), whole.merged_cell_ranges or []
        markup = read_markup(data, title)
    at = heads[title].index(best[title])
    if markup:
        _apply_markup(rows, markup, at)
    _fill_merged(rows, merged, at, matcher)
    several = len(book.sheet_names) > 1
    notes = [f"Read the sheet '{title}'."] if several and sheet is None else []
    return Source(
        name=f"{name}, sheet '{title}'" if several else name,
        above=list(enumerate(rows[:at], 1)),
        header_row=at + 1,
        header=rows[at],
        body=Grid(enumerate(rows[at + 1 :], at + 2), typed=True),
        delimiter=None,
        notes=notes if markup else notes + _describe_empty_rows(rows, at),
        hides_percent_format=markup is None,
    )


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged, locked with a password, "
            "or another kind of file. Save it again as .xlsx or CSV."
        ) from None


def _named_sheet(titles: list[str], sheet: str, name: str) -> str:
    found = [title for title in titles if title == sheet] or [t for t in titles if fold(t) == fold(sheet)]
    if not found:
        raise InputError(
            f"{name} has no sheet '{sheet}'. Fix sheet under [[survey]]. {suggest(sheet, titles)}"
        )
    return found[0]


def _choose_sheet(headers: dict[str, list[str]], name: str, matcher: HeaderMatcher) -> str:
    if not headers:
        raise matcher.no_header(name, None)
    scores = {title: matcher.score(header) for title, header in headers.items()}
    # One stray word on a sheet of notes does not make it a rival.
    enough = 2 if max(scores.values()) > 1 else 1
    matching = [
        title for title in headers if scores[title] >= enough and matcher.has_required(headers[title])
    ]
    if len(matching) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, matching))} could each be the table. "
            f'Name one under [[survey]], such as sheet = "{matching[0]}".'
        )
    return matching[0] if matching else max(headers, key=lambda title: (scores[title], len(headers[title])))


def _cells(sheet: Any, limit: int | None) -> list[list[str]]:
    rows = sheet.to_python(skip_empty_area=False, nrows=limit) if sheet.height else []
    return [[_text(value) for value in row] for row in rows]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Excel shows 15 digits; those beyond are rounding left by formulas.
        return StoredNumber(f"{value:.15g}")
    return trim(str(value))


def _apply_markup(rows: list[list[str]], markup: Markup, header_at: int) -> None:
    for row, position in markup.percentages:
        if row < len(rows) and position < len(rows[row]) and isinstance(rows[row][position], StoredNumber):
            rows[row][position] = StoredNumber(f"{float(rows[row][position]) * 100:.15g}%")
    width = len(rows[header_at])
    for (row, position), cell in markup.faults.items():
        if row > header_at and position < width:
            rows += [[""] * width for _ in range(row + 1 - len(rows))]
            rows[row][position] = cell


def _fill_merged(
    rows: list[list[str]], merged: list[tuple[Place, Place]], header_at: int, matcher: HeaderMatcher
) -> None:
    """A label that is merged down stands for each of its rows. A count or a result must not be counted again."""
    found = matcher.first_positions(rows[header_at])
    strata = {found[c.name] for c in matcher.columns if c.name in found and c.kind == "label"}
    strata -= {
        found[c.name]
        for c in matcher.columns
        if c.name in found and (c.kind != "label" or c.name in _OUTCOMES)
    }
    outcomes = {found[name] for name in _OUTCOMES if name in found}
    # A row that is covered in every column is only the lower half of a tall one.
    has_own_cells = [any(row) for row in rows]
    for (top, position), (bottom, _) in merged:
        if not header_at < top < len(rows) or position >= len(rows[top]) or position in outcomes:
            continue
        cell = rows[top][position]
        is_number = scan_count(cell) or is_suppressed(cell)
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if has_own_cells[row] and not rows[row][position]:
                rows[row][position] = MERGED_NUMBER if is_number and position not in strata else cell


def _describe_empty_rows(rows: list[list[str]], header_at: int) -> list[str]:
    """Outside .xlsx, calamine gives an error as an empty cell, so a row of them cannot be told from a gap."""
    is_data = [any(isinstance(cell, StoredNumber) for cell in row) for row in rows]
    empty = [
        f"row {at + 1}"
        for at in range(header_at + 1, len(rows))
        if not any(rows[at]) and (any(is_data[at : at + 20]) or at == len(rows) - 1)
    ]
    note = (
        f"Skipped {listed(empty)} as empty. In this kind of workbook, errors such as #REF! look empty too. "
        "Save it as .xlsx to have them found."
    )
    return [note] if empty else []
