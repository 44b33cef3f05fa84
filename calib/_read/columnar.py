"""A grid held column by column in Arrow arrays. Python strings are made only for the cells asked for."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib._read.cells import Labelled, StoredNumber
from calib._read.grid import PADDING, Cells, Grid, renumber

# Fewer rows than one in this many are picked out of a column before it is coded.
_FEW = 20


class StoredColumn(NamedTuple):
    values: pa.Array  # Trimmed text with no nulls, or numbers with a null for each missing one.
    labels: Mapping[str, str] = {}  # From a code's text to its value label.


class ColumnGrid(Grid):
    def __init__(
        self,
        load: Callable[[int], StoredColumn],
        width: int,
        numbers: np.ndarray,
        lengths: np.ndarray | None = None,
    ) -> None:
        """`load` is called once for each column in use. Only the rows of a text file have `lengths`."""
        self.holds_only_data = lengths is None
        self.numbers = numbers
        self.lengths = np.full(len(numbers), width) if lengths is None else lengths
        self._load = cache(lambda at: load(at) if at < width else StoredColumn(pa.repeat("", len(numbers))))
        self._coded: dict[int, tuple[pa.Array, np.ndarray]] = {}

    def row(self, index: int) -> list[str]:
        columns = map(self._load, range(self.lengths[index]))
        return [
            _cells(column.values.take([index % len(self.numbers)]), column.labels)[0] for column in columns
        ]

    def column(self, position: int, rows: np.ndarray) -> Cells:
        distinct, codes = self._distinct(position, rows)
        return Cells(_cells(distinct, self._load(position).labels), codes)

    def codes(self, position: int, rows: np.ndarray) -> np.ndarray:
        return self._distinct(position, rows)[1]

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
            distinct, codes = _encode(values.take(rows))
            return distinct, codes.astype(np.int64)
        if position not in self._coded:
            self._coded[position] = _encode(values)
        distinct, codes = self._coded[position]
        if len(rows) == len(codes) and (rows[1:] > rows[:-1]).all():
            return distinct, codes.astype(np.int64)
        used, codes = renumber(codes.take(rows), len(distinct))
        return distinct.take(used), codes


def trimmed(texts: pa.Array) -> pa.Array:
    """As `trim`, for a whole column. A null becomes an empty text."""
    texts = texts.fill_null("") if texts.null_count else texts
    letters = np.frombuffer(texts.buffers()[2] or b"", np.int8)
    if _may_be_padded(texts, letters):
        texts = pc.utf8_trim(texts, PADDING)
    if (letters == ord("=")).any():
        is_formula = pc.and_(pc.starts_with(texts, '="'), pc.ends_with(texts, '"'))
        texts = pc.if_else(is_formula, pc.utf8_slice_codeunits(texts, 2, -1), texts)
    return texts


def _may_be_padded(texts: pa.Array, letters: np.ndarray) -> bool:
    # Bytes beyond ASCII are negative.
    if letters.min(initial=127) > ord(" "):
        return False
    ends = np.frombuffer(texts.buffers()[1], np.int32)[texts.offset :][: len(texts) + 1]
    return min(letters.take(at, mode="clip").min() for at in (ends, ends - 1)) <= ord(" ")


def as_text(values: pa.Array) -> pa.Array:
    """Each number in the fewest digits that give it back, and a whole number without an exponent."""
    texts = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 1e18))
        texts = pc.if_else(is_whole, values.cast(pa.int64(), safe=False).cast(pa.string()), texts)
    return texts.fill_null("") if texts.null_count else texts


def _encode(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    coded = values.dictionary_encode(null_encoding="encode")
    codes = coded.indices.to_numpy()
    # They are kept, so they are made narrow.
    return coded.dictionary, codes.astype(np.min_scalar_type(len(coded.dictionary)))


def _as_numpy(values: pa.Array) -> np.ndarray:
    return values.to_numpy(zero_copy_only=False)


def _cells(values: pa.Array, labels: Mapping[str, str]) -> list[str]:
    texts: list[str] = _as_numpy(as_text(values)).tolist()
    if not pa.types.is_string(values.type):
        plain, texts = texts, list(map(StoredNumber, texts))
        # A missing or infinite value stays plain text, which no reader takes for a number.
        for index in np.flatnonzero(~np.isfinite(_as_numpy(values))).tolist():
            texts[index] = plain[index]
    return [_labelled(text, labels[text]) if text in labels else text for text in texts] if labels else texts


def _labelled(code: str, label: str) -> Labelled:
    cell = Labelled(label)
    cell.code = code
    return cell
