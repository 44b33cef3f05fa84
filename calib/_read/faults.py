"""What to do with the cells of a workbook that have no value of their own, such as #REF!."""

import numpy as np

from calib._errors import InputError
from calib._numbers import listed
from calib._read.cells import is_missing_label
from calib._read.header import Column, Source
from calib._read.labels import means_all

_NOT_AVAILABLE = "#N/A"
# The other errors come of an input that is missing or zero. These come of a broken formula.
_MISSING_INPUT = (_NOT_AVAILABLE, "#DIV/0!", "#VALUE!", "#NUM!")


class Faulty(str):
    """A cell with no value. Its text reads as missing."""

    cause: str  # follows "the cell"
    fix: str
    may_be_missing: bool


def _faulty(text: str, cause: str, fix: str, may_be_missing: bool = False) -> Faulty:
    cell = Faulty(text if is_missing_label(text) else _NOT_AVAILABLE)
    cell.cause, cell.fix, cell.may_be_missing = cause, fix, may_be_missing
    return cell


def error_cell(error: str) -> Faulty:
    fix = "Repair the formula, or type its value."
    return _faulty(error, f"holds the error {error}", fix, error in _MISSING_INPUT)


UNSAVED_FORMULA = _faulty(
    _NOT_AVAILABLE,
    "holds a formula with no saved value",
    "Open the workbook in Excel or LibreOffice, recalculate it and save it.",
)
MERGED_NUMBER = _faulty(
    _NOT_AVAILABLE,
    "is merged with the one above, so one number stands for several rows",
    "Unmerge the cells and give each row its own number, or join the rows into one.",
)


def drop_faulty_rows(
    source: Source, positions: dict[Column, int], rows: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Refuse a row of the table that has only faulty cells. Skip one beyond it, or of formulas dragged too far."""
    if source.delimiter is not None or source.body.holds_only_data:
        return rows, []
    body, used = source.body, sorted(set(positions.values()))
    has_value = np.zeros(len(rows), bool)
    for position in range(len(source.header)):
        has_value |= body.column(position, rows).each(
            lambda cell: bool(cell) and not isinstance(cell, Faulty)
        )
    # The table runs to its last value, and on to the next empty row.
    end = int(body.numbers[rows[has_value]].max(initial=source.header_row))
    skipped = []
    for row in rows[~has_value].tolist():
        cells, number = body.row(row), int(body.numbers[row])
        end += number == end + 1
        faults = [(at, cell) for at in used if at < len(cells) and isinstance(cell := cells[at], Faulty)]
        grave = [(at, cell) for at, cell in faults if cell.cause != f"holds the error {_NOT_AVAILABLE}"]
        is_lost = len(faults) == len(used) or 2 * sum(not cell.may_be_missing for _, cell in grave) > len(
            used
        )
        if grave and is_lost and (number <= end or not has_value.any()):
            raise _refusal(source, row, *grave[0])
        if faults:
            skipped.append(f"row {number}")
    notes = [f"Skipped {listed(skipped)}, where there are only errors or formulas with no saved value."]
    return rows[has_value], notes if skipped else []


def check_faults(source: Source, positions: dict[Column, int], rows: np.ndarray) -> list[str]:
    """Refuse a faulty cell in a column that is read, or note it if it can stand for a missing value."""
    if source.delimiter is not None or source.body.holds_only_data:
        return []
    found = []
    for position in set(positions.values()):
        cells = source.body.column(position, rows)
        for index in np.flatnonzero(cells.each(lambda cell: isinstance(cell, Faulty))).tolist():
            found.append((int(rows[index]), position))
    missing = []
    for row, position in sorted(found):
        texts = source.body.row(row)
        cell = texts[position]
        assert isinstance(cell, Faulty)
        # A total is skipped later. If it is kept instead, its cell is missing.
        if not cell.may_be_missing and (cell is MERGED_NUMBER or not any(map(means_all, texts))):
            raise _refusal(source, row, position, cell)
        missing.append(f"row {source.body.numbers[row]} ('{source.header_at(row, position)}' {cell.cause})")
    return [f"Read cells with no value as missing: {listed(missing)}."] if missing else []


def _refusal(source: Source, row: int, position: int, cell: Faulty) -> InputError:
    return InputError(f"{source.place(row, position)}: the cell {cell.cause}. {cell.fix}")
