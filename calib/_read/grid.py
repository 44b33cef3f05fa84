"""Rows of cells, held compactly: each distinct text is stored, and later parsed, once."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from calib._read.cells import StoredNumber

PADDING = " \t\n\f\v\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u2060\u3000"


def trim(cell: str) -> str:
    if isinstance(cell, StoredNumber):
        return cell
    cell = cell.strip(PADDING)
    # Exports write ="5-9" to stop Excel from making a date of it.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def cell_at(cells: Sequence[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


class Cells(NamedTuple):
    """One column: its distinct texts, and for each row the index of its text."""

    texts: list[str]
    codes: np.ndarray

    def each(self, function: Callable[[str], object], dtype: type = bool) -> np.ndarray:
        return np.array([function(text) for text in self.texts], dtype=dtype)[self.codes]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


class Grid:
    """Rows that may differ in length. Rows with no text in them are left out.

    With `typed`, a cell of a subclass of str, such as StoredNumber or Labelled, keeps its class and attributes.
    """

    holds_only_data = False  # True of a statistics package's file, which has no room for titles and notes.

    def __init__(self, records: Iterable[tuple[int, Sequence[str]]], *, typed: bool = False) -> None:
        code_of: defaultdict[object, int] = defaultdict(count().__next__)
        code_of[""]
        flat, numbers, lengths = array("i", [0]), array("i"), array("i")
        for number, cells in records:
            if "".join(cells).strip(PADDING):
                keys = map(_typed_key, cells) if typed else cells
                flat.fromlist([code_of[key] for key in keys])
                numbers.append(number)
                lengths.append(len(cells))
        trimmed: defaultdict[object, int] = defaultdict(count().__next__)
        merged = [trimmed[key if isinstance(key, tuple) else trim(str(key))] for key in code_of]
        self._texts: list[str] = [key[0] if isinstance(key, tuple) else str(key) for key in trimmed]
        self._flat = np.array(merged, np.int32)[np.asarray(flat)]
        self.numbers = np.asarray(numbers, dtype=np.int64)
        self.lengths = np.asarray(lengths, dtype=np.int64)
        self._starts = 1 + np.cumsum(self.lengths) - self.lengths

    def row(self, index: int) -> list[str]:
        start = self._starts[index]
        return [self._texts[code] for code in self._flat[start : start + self.lengths[index]]]

    def column(self, position: int, rows: np.ndarray) -> Cells:
        """The cells of these rows, with texts in the order of their first row. A short row gives an empty one."""
        used, codes = renumber(self._stored_codes(position, rows), len(self._texts))
        return Cells([self._texts[code] for code in used.tolist()], codes)

    def codes(self, position: int, rows: np.ndarray) -> np.ndarray:
        """The codes that `column` gives, without the cost of its texts."""
        return renumber(self._stored_codes(position, rows), len(self._texts))[1]

    def floats(self, position: int, rows: np.ndarray) -> np.ndarray | None:
        """A short cut for a large column of finite numbers, with a point as the decimal mark and NaN if missing.

        None if there is any other cell, or if `column` is as quick.
        """
        return None

    def search(self, position: int, rows: np.ndarray, pattern: str) -> np.ndarray:
        """For each of these rows, whether the pattern is found in its cell.

        The pattern must mean the same to `re` and to RE2, so it cannot use \\b, \\d, \\s, \\w or a look-around.
        """
        return self.column(position, rows).each(re.compile(pattern).search)

    def _stored_codes(self, position: int, rows: np.ndarray) -> np.ndarray:
        return self._flat[np.where(self.lengths[rows] > position, self._starts[rows] + position, 0)]


def _typed_key(cell: str) -> object:
    """A cell of a subclass equals its text, so it needs a key of its own."""
    if type(cell) is str:
        return cell
    return (
        (cell,) if type(cell) is StoredNumber else (cell, type(cell), *getattr(cell, "__dict__", {}).values())
    )


def renumber(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The codes in use, in the order of their first row, and each row's index among them."""
    if len(codes) * 20 < size:  # A few rows should not cost a pass over every text of the table.
        distinct, codes = np.unique(codes, return_inverse=True)
        used, codes = renumber(codes, len(distinct))
        return distinct[used], codes
    first = first_rows(codes, size)
    used = np.flatnonzero(first < len(codes))
    used = used[np.argsort(first[used], kind="stable")]
    first[used] = np.arange(len(used))
    return used, first.take(codes)


def first_rows(codes: np.ndarray, size: int) -> np.ndarray:
    """For each code below `size`, its first row, or the number of rows if it has none."""
    first = np.full(size, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def alike(columns: Iterable[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Groups the rows that agree in every column. Returns each group's first row, and each row's group."""
    groups, size = np.zeros(rows, np.int64), 1
    for column in columns:
        codes, distinct = _ranks(column)
        if size * distinct > rows:
            groups, size = _ranks(groups)
        groups *= distinct
        groups += codes
        size *= distinct
    groups, size = _ranks(groups)
    return first_rows(groups, size), groups


def _ranks(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Each value's place among the distinct ones, and their number. Counting is quicker than sorting."""
    if len(values) and values.dtype.kind in "biuf":
        low, high = values.min().item(), values.max().item()
        if abs(low) < 2**52 and high - low <= 8 * len(values):
            whole = values.astype(np.int64, copy=False)
            if values.dtype.kind != "f" or (whole == values).all():
                whole = whole - int(low) if low else whole
                present = np.zeros(int(high - low) + 1, bool)
                present[whole] = True
                ranks = whole if present.all() else (np.cumsum(present) - 1).take(whole)
                return ranks, int(np.count_nonzero(present))
    distinct, codes = np.unique(values, return_inverse=True)
    return codes, len(distinct)
