"""A grid held column by column in Arrow arrays. Python strings are made only for the cells asked for."""

import gc
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib._read.cells import Labelled, StoredNumber
from calib._read.coding import encode, text_layout
from calib._read.grid import PADDING, Cells, Grid, renumber

# Fewer rows than one in this many are picked out of a column before it is coded.
_FEW = 20
_BLOCK_ROWS = 128
_USUAL_MISSING = ["", "NA", ".", "NaN", "nan", "N/A", "NULL"]


class StoredColumn(NamedTuple):
    values: pa.Array  # Trimmed text with no nulls, or numbers with a null for each missing one.
    labels: Mapping[str, str] = {}  # From a code's text to its value label.


class ColumnGrid(Grid):
    holds_only_data = True

    def __init__(self, load: Callable[[int], StoredColumn], width: int, numbers: np.ndarray) -> None:
        """`load` is called once for each column in use."""
        self.numbers = numbers
        self.lengths = np.full(len(numbers), width)
        self._width = width
        self._last_block: tuple[int, list[list[str]]] = (-1, [])
        self._load = cache(lambda at: load(at) if at < width else StoredColumn(pa.repeat("", len(numbers))))
        self._coded: dict[int, tuple[pa.Array, np.ndarray]] = {}

    def row(self, index: int) -> list[str]:
        # A call to Arrow costs as much as many cells, and rows are often asked for in turn.
        block, within = divmod(int(index) % len(self.numbers), _BLOCK_ROWS)
        if block != self._last_block[0]:
            rows = np.arange(block * _BLOCK_ROWS, min((block + 1) * _BLOCK_ROWS, len(self.numbers)))
            self._last_block = block, [self.texts_in_run(at, rows) for at in range(self._width)]
        return [texts[within] for texts in self._last_block[1][: self.lengths[index]]]

    def texts_in_run(self, position: int, run: np.ndarray) -> list[str]:
        """The cells of some consecutive rows."""
        values, labels = self._load(position)
        return _cells(values.take(run), labels)

    def column(self, position: int, rows: np.ndarray) -> Cells:
        distinct, codes = self._distinct(position, rows)
        return Cells(_cells(distinct, self._load(position).labels), codes)

    def codes(self, position: int, rows: np.ndarray) -> np.ndarray:
        return self._distinct(position, rows)[1]

    def floats(self, position: int, rows: np.ndarray) -> np.ndarray | None:
        values, labels = self._load(position)
        if labels or values.type == pa.float32():  # A 32-bit 0.1 must not become 0.10000000149.
            return None
        values = values.take(rows)
        if (
            pa.types.is_string(values.type)
            and pc.any(is_empty := pc.is_in(values, pa.array(_USUAL_MISSING))).as_py()
        ):
            values = pc.if_else(is_empty, None, values)
        try:
            values = values.cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        numbers = _as_numpy(values) + 0.0  # no negative zero
        return numbers if np.count_nonzero(~np.isfinite(numbers)) == values.null_count else None

    def search(self, position: int, rows: np.ndarray, pattern: str) -> np.ndarray:
        values, labels = self._load(position)
        if labels:
            return super().search(position, rows, pattern)
        # To code a column of identifiers costs more than to search it.
        if position not in self._coded and pa.types.is_string(values.type) and not self._are_few(rows):
            return _as_numpy(pc.match_substring_regex(values, pattern))[rows]
        distinct, codes = self._distinct(position, rows)
        return _as_numpy(pc.match_substring_regex(as_text(distinct), pattern))[codes]

    def _are_few(self, rows: np.ndarray) -> bool:
        return len(rows) * _FEW < len(self.numbers)

    def _distinct(self, position: int, rows: np.ndarray) -> tuple[pa.Array, np.ndarray]:
        values = self._load(position).values
        if self._are_few(rows):
            distinct, codes = encode(values.take(rows))
            return distinct, codes.astype(np.int64)
        if position not in self._coded:
            distinct, codes = encode(values)
            self._coded[position] = distinct, codes.astype(np.min_scalar_type(len(distinct)))
        distinct, codes = self._coded[position]
        if len(rows) == len(codes) and (rows[1:] > rows[:-1]).all():
            return distinct, codes.astype(np.int64)
        used, codes = renumber(codes.take(rows), len(distinct))
        return distinct.take(used), codes


def trimmed(texts: pa.Array) -> pa.Array:
    """As `trim`, for a whole column. A null becomes an empty text."""
    texts = texts.fill_null("") if texts.null_count else texts
    letters, offsets = text_layout(texts)
    if _may_be_padded(letters, offsets):
        texts = pc.utf8_trim(texts, PADDING)
    if (letters == ord("=")).any():
        is_formula = pc.and_(pc.starts_with(texts, '="'), pc.ends_with(texts, '"'))
        texts = pc.if_else(is_formula, pc.utf8_slice_codeunits(texts, 2, -1), texts)
    return texts


def _may_be_padded(letters: np.ndarray, offsets: np.ndarray) -> bool:
    # Bytes beyond ASCII are negative.
    if letters.min(initial=127) > ord(" "):
        return False
    return min(letters.take(at, mode="clip").min() for at in (offsets, offsets - 1)) <= ord(" ")


def as_text(values: pa.Array) -> pa.Array:
    """Each number in the fewest digits that give it back, and a whole number without an exponent."""
    texts = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 1e18))
        texts = pc.if_else(is_whole, values.cast(pa.int64(), safe=False).cast(pa.string()), texts)
    return texts.fill_null("") if texts.null_count else texts


def _as_numpy(values: pa.Array) -> np.ndarray:
    return values.to_numpy(zero_copy_only=False)


def _cells(values: pa.Array, labels: Mapping[str, str]) -> list[str]:
    texts: list[str] = as_text(values).to_pylist()
    if not pa.types.is_string(values.type):
        plain, texts = texts, _stored_numbers(texts)
        # A missing or infinite value stays plain text, which no reader takes for a number.
        for index in np.flatnonzero(~np.isfinite(_as_numpy(values))).tolist():
            texts[index] = plain[index]
    return [_labelled(text, labels[text]) if text in labels else text for text in texts] if labels else texts


def _stored_numbers(texts: list[str]) -> list[str]:
    """The garbage collector would pass over them again and again, and take four times as long."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return list(map(StoredNumber, texts))
    finally:
        if was_collecting:
            gc.enable()


def _labelled(code: str, label: str) -> Labelled:
    cell = Labelled(label)
    cell.code = code
    return cell
