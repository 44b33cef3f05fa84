"""Split a large delimited text with Arrow, wherever that gives the same cells as Python's csv module."""

import csv
import re
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from calib._read.coding import encode
from calib._read.columnar import ColumnGrid, StoredColumn, trimmed
from calib._read.grid import PADDING, renumber, trim

_MOST_ODD_ROWS = 2000
BLOCK_BYTES = 1 << 20


def split_columns(
    data: bytes, start: int, first_number: int, delimiter: str, width: int
) -> ColumnGrid | None:
    """The rows from the byte `start` on. None if any has over `width` cells or runs over several lines."""
    has_quotes = data.find(b'"', start) >= 0
    if start >= len(data) or not delimiter.isascii() or _may_have_huge_cell(data, start):
        return None
    if has_quotes and _quotes_may_differ(data, start, delimiter):
        return None
    parsed = _parse(memoryview(data)[start:], delimiter, width, has_quotes)
    if parsed is None:
        return None
    table, odd_rows = parsed
    count = table.num_rows + len(odd_rows)
    if has_quotes and count != _count_lines(data, start):
        return None
    lengths = np.full(count, width)
    lengths[list(odd_rows)] = [len(cells) for cells in odd_rows.values()]
    return _TextGrid(_with_odd_rows(table, odd_rows).columns, first_number, lengths)


class _TextGrid(ColumnGrid):
    holds_only_data = False

    def __init__(self, columns: list[pa.ChunkedArray], first_number: int, lengths: np.ndarray) -> None:
        filled = np.flatnonzero(_is_filled(columns, len(lengths)))
        waiting = dict(enumerate(columns))
        super().__init__(
            lambda at: StoredColumn(_joined(waiting.pop(at), filled)), len(columns), first_number + filled
        )
        self.lengths, self._filled, self._waiting = lengths[filled], filled, waiting
        self._scanned: dict[int, np.ndarray] = {}

    def codes(self, position: int, rows: np.ndarray) -> np.ndarray:
        """A column that is only scanned is not loaded, or a wide table would end up in memory twice."""
        if position not in self._waiting or self._are_few(rows):
            return super().codes(position, rows)
        if position not in self._scanned:
            distinct, codes = encode(_joined(self._waiting[position], self._filled))
            self._scanned[position] = codes.astype(np.min_scalar_type(len(distinct)))
        codes = self._scanned[position]
        return renumber(codes.take(rows), int(codes.max(initial=0)) + 1)[1]

    def texts_in_run(self, position: int, run: np.ndarray) -> list[str]:
        """Without loading a column that nobody has asked for."""
        if position not in self._waiting:
            return super().texts_in_run(position, run)
        lines = self._filled[run]
        texts = self._waiting[position][lines[0] : lines[-1] + 1].to_pylist()
        return [trim(texts[line]) for line in (lines - lines[0]).tolist()]


def _joined(column: pa.ChunkedArray, rows: np.ndarray) -> pa.Array:
    texts = column.combine_chunks()
    return trimmed(texts if len(rows) == len(texts) else texts.take(rows))


def _may_have_huge_cell(data: bytes, start: int) -> bool:
    step = csv.field_size_limit() // 2
    return any(data.find(b"\n", at, at + step) < 0 for at in range(start, len(data) - step, step))


def _quotes_may_differ(data: bytes, start: int, delimiter: str) -> bool:
    """Arrow does not see a quotation mark after spaces, and closes one that is open at the end."""
    last = data[data.rfind(b"\n", 0, -1) + 1 :].decode()
    if len(list(csv.reader([last, "end"], delimiter=delimiter))) != 2:
        return True
    if data.find(b" ", start) < 0:
        return False
    whole = pa.LargeBinaryArray.from_buffers(
        pa.large_binary(), 1, [None, pa.py_buffer(np.array([start - 1, len(data)])), pa.py_buffer(data)]
    )
    return pc.match_substring_regex(whole, f'[\n{re.escape(delimiter)}] +"')[0].as_py()


def _count_lines(data: bytes, start: int) -> int:
    letters = np.frombuffer(data, np.uint8)[start:-1]
    blocks = (letters[at : at + BLOCK_BYTES] for at in range(0, len(letters), BLOCK_BYTES))
    return 1 + sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _parse(
    body: memoryview, delimiter: str, width: int, has_quotes: bool
) -> tuple[pa.Table, dict[int, list[str]]] | None:
    """The rows of full width, and the shorter ones, such as notes, by their index."""
    odd_rows: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        if row.actual_columns > width or len(odd_rows) >= _MOST_ODD_ROWS:
            return "error"
        odd_rows[row.number - 1] = next(csv.reader([row.text], delimiter=delimiter))
        return "skip"

    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            # With threads, the numbers of the rows are not known.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return table, odd_rows


def _with_odd_rows(table: pa.Table, odd_rows: dict[int, list[str]]) -> pa.Table:
    padded = [dict(zip_longest(table.column_names, cells, fillvalue="")) for cells in odd_rows.values()]
    odd, pieces, taken = pa.Table.from_pylist(padded, table.schema), [], 0
    for earlier, index in enumerate(odd_rows):
        pieces += [table.slice(taken, index - earlier - taken), odd.slice(earlier, 1)]
        taken = index - earlier
    return pa.concat_tables([*pieces, table.slice(taken)])


def _is_filled(columns: list[pa.ChunkedArray], count: int) -> np.ndarray:
    """Whether each row has any text."""
    is_filled = np.zeros(count, bool)
    for column in columns:
        blank = np.flatnonzero(~is_filled)
        if not len(blank):
            break
        texts = column if len(blank) == count else column.take(blank)
        is_filled[blank] = pc.not_equal(pc.utf8_ltrim(texts, PADDING), "").to_numpy()
    return is_filled
