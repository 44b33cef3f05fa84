"""Rows of cells, held compactly: each distinct text is stored, and later parsed, once."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from calib._read.cells import StoredNumber

_PADDING = " \t\n\f\v\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u2060\u3000"


def trim(cell: str) -> str:
    if isinstance(cell, StoredNumber):
        return cell
    cell = cell.strip(_PADDING)
    # Exports write ="5-9" to stop Excel from making a date of it.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


class Cells(NamedTuple):
    """One column: its distinct texts, and for each row the index of its text."""

    texts: list[str]
    codes: np.ndarray

    def each(self, function: Callable[[str], object], dtype: type = bool) -> np.ndarray:
        return np.array([function(text) for text in self.texts], dtype=dtype)[self.codes]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


class Grid:
    """Rows that may differ in length. Rows with no text in them are left out."""

    def __init__(self, records: Iterable[tuple[int, Sequence[str]]], *, typed: bool = False) -> None:
        code_of: defaultdict[object, int] = defaultdict(count().__next__)
        code_of[""]
        flat, numbers, lengths = array("i", [0]), array("i"), array("i")
        for number, cells in records:
            if "".join(cells).strip(_PADDING):
                # A stored number equals its text, so it needs a key of its own.
                keys = [(c,) if isinstance(c, StoredNumber) else c for c in cells] if typed else cells
                flat.fromlist([code_of[key] for key in keys])
                numbers.append(number)
                lengths.append(len(cells))
        self._texts = [key[0] if isinstance(key, tuple) else trim(str(key)) for key in code_of]
        self._flat = np.asarray(flat)
        self.numbers = np.asarray(numbers, dtype=np.int64)
        self.lengths = np.asarray(lengths, dtype=np.int64)
        self._starts = 1 + np.cumsum(self.lengths) - self.lengths

    def row(self, index: int) -> list[str]:
        start = self._starts[index]
        return [self._texts[code] for code in self._flat[start : start + self.lengths[index]]]

    def column(self, position: int, rows: np.ndarray) -> Cells:
        """The cells of these rows; a row that is too short gives an empty one."""
        codes = self._flat[np.where(self.lengths[rows] > position, self._starts[rows] + position, 0)]
        used = np.zeros(len(self._texts), dtype=bool)
        used[codes] = True
        return Cells([self._texts[code] for code in np.flatnonzero(used)], (np.cumsum(used) - 1)[codes])


def alike(columns: Iterable[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Groups the rows that agree in every column. Returns each group's first row, and each row's group."""
    first, groups = np.zeros(1, np.int64), np.zeros(rows, np.int64)
    for values, codes in (np.unique(column, return_inverse=True) for column in columns):
        _, first, groups = np.unique(groups * len(values) + codes, return_index=True, return_inverse=True)
    return first, groups
