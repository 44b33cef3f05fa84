"""Recognise the row names of R's write.table, which have no header above them."""

import re
from itertools import pairwise

import numpy as np

from calib._read.cells import is_missing_number, scan_count
from calib._read.grid import Grid
from calib._read.header import Column, HeaderMatcher
from calib._read.labels import parse_outcome

_SAMPLE = 200


def has_row_names(
    header: list[str], body: Grid, lines: list[str], delimiter: str, matcher: HeaderMatcher
) -> bool:
    """`lines` are the header and the first rows as written.

    A header that lacks its last name, or a number split at a separator, also makes every row one cell longer. So
    the quotation marks must be as R writes them, or the cells must fit the headers better once they are moved.
    """
    every = np.arange(len(body.numbers))
    if not len(every) or (body.lengths != len(header) + 1).any() or body.codes(0, every)[-1] != every[-1]:
        return False
    rows = [body.row(row) for row in every[:_SAMPLE]]
    if not any(cells[-1] for cells in rows):
        return False
    names = [cells[0] for cells in rows]
    is_quoted = lines[0].count('"') == 2 * len(header) and all(line.startswith('"') for line in lines)
    has_bare_cells = any(line.count('"') < 2 * (len(header) + 1) for line in lines[1:])
    # A column of numbers would be bare, as the other numbers are.
    if is_quoted and has_bare_cells and all(name.isdigit() for name in names):
        return True
    if not is_quoted and names != [str(number) for number in range(1, len(names) + 1)]:
        return False
    if delimiter in ", " and all(_may_be_split_number(cells, delimiter) for cells in rows):
        return False
    found = matcher.first_positions(header)
    positions = {column: found[column.name] for column in matcher.columns if column.name in found}
    return sum(_misfits(cells[1:], positions) - _misfits(cells, positions) for cells in rows) < 0


def _may_be_split_number(cells: list[str], delimiter: str) -> bool:
    """Thousands such as 1,252, or a midpoint such as 2,5 in the first column."""
    has_thousands = any(re.fullmatch("[1-9][0-9]{0,2} [0-9]{3}", " ".join(pair)) for pair in pairwise(cells))
    return has_thousands or (delimiter == "," and cells[1] == "5")


def _misfits(cells: list[str], positions: dict[Column, int]) -> int:
    """How many of the cells could not stand under their headers."""
    misfits, counts = 0, {}
    for column, position in positions.items():
        cell = cells[position]
        if is_missing_number(cell):
            continue
        if column.name in ("tested", "positive") and (number := scan_count(cell)):
            counts[column.name] = max(number.by_mark.values())
        elif column.holds:
            misfits += not column.holds(cell)
        elif column.name in ("result", "tested", "positive"):
            misfits += parse_outcome(cell) is None
        elif column.kind != "label":
            misfits += not scan_count(cell)
    return misfits + (counts.get("positive", 0) > counts.get("tested", np.inf))
