"""What the files of statistics packages share: typed columns, with no titles or notes around them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib._errors import InputError
from calib._read.columnar import ColumnGrid, StoredColumn, as_text, trimmed
from calib._read.grid import trim
from calib._read.header import Source

# Libraries turn the zero of SAS transport files into 5.4e-79, and other files then inherit it.
_SAS_ZERO = 2.0**-260
_NOT_A_VALUE = "(not a single value)"


class DataFile(NamedTuple):
    data: bytes
    name: str  # as messages give it
    kind: str  # such as "Stata"

    @contextmanager
    def refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # Each library has errors of its own, and lets others through.
            cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
            fix = (
                'Name its encoding under [[survey]], such as encoding = "cp1250".'
                if re.search("encoding|codec", cause)
                else "It may be incomplete or damaged. Get a new copy, or export the table as CSV."
            )
            raise InputError(
                f"{self.name} cannot be read in the {self.kind} format ({cause}). {fix}"
            ) from None

    def source(self, header: Sequence[str], rows: int, load: Callable[[int], StoredColumn]) -> Source:
        """The rows count from 1, as the packages show them, and the header is in none."""

        def load_or_refuse(position: int) -> StoredColumn:
            with self.refusing_damage():
                column = load(position)
                if len(column.values) != rows:
                    raise ValueError(f"'{header[position]}' has {len(column.values):,} rows of {rows:,}")
                return column

        if not rows or not header:
            raise InputError(f"{self.name} has no rows of data. Save the table again with its rows.")
        body = ColumnGrid(load_or_refuse, len(header), np.arange(1, rows + 1))
        return Source(self.name, [], 0, [trim(text) for text in header], body, None, [])


def stored_column(values: pa.Array, labels: Iterable[tuple[object, str]] = ()) -> StoredColumn:
    """A column of any Arrow type as numbers or text. `labels` pairs each code with its value label."""
    values = _plain(values)
    is_text = pa.types.is_string(values.type)
    named = [
        (code, trim(label)) for code, label in labels if isinstance(code, str) == is_text and trim(label)
    ]
    if not named:
        return StoredColumn(values)
    codes = as_text(_plain(pa.array([code for code, _ in named]))).to_pylist()
    return StoredColumn(values, {code: label for code, (_, label) in zip(codes, named, strict=True) if code})


def unreadable_column(rows: int) -> StoredColumn:
    """A list or matrix in a column matters only if that column is used."""
    return StoredColumn(pa.repeat(_NOT_A_VALUE, rows))


def dates_from_seconds(seconds: np.ndarray, origin: str, zone: str | None = None) -> pa.Array:
    is_missing = ~(np.abs(seconds) < 1e12)
    whole = np.floor(np.where(is_missing, 0, seconds)).astype(np.int64) + np.datetime64(origin, "s").astype(
        np.int64
    )
    return pa.array(whole, pa.timestamp("s", zone), mask=is_missing)


def _plain(values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _plain(values.dictionary_decode())
    if isinstance(kind, pa.BaseExtensionType):  # Such as a UUID. What it stores is not what it shows.
        return trimmed(
            pa.array([cell if cell is None else str(cell) for cell in values.to_pylist()], pa.string())
        )
    if pa.types.is_integer(kind):
        return values
    if pa.types.is_decimal(kind):
        return _plain(values.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_floating(kind):
        numbers = values.to_numpy(zero_copy_only=False)
        numbers = np.where(np.abs(numbers) <= _SAS_ZERO, 0, numbers)
        return pa.array(numbers.astype(np.promote_types(numbers.dtype, np.float32)), mask=np.isnan(numbers))
    if pa.types.is_timestamp(kind):
        local = _local_times(values) if kind.tz else values
        texts = pc.floor_temporal(local, unit="second").cast(pa.timestamp("s")).cast(pa.string())
        return trimmed(pc.replace_substring(texts, " 00:00:00", ""))
    if pa.types.is_duration(kind):
        return trimmed(pc.binary_join_element_wise(values.cast(pa.int64()).cast(pa.string()), kind.unit, " "))
    try:
        return trimmed(values.cast(pa.string()))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return unreadable_column(len(values)).values


def _local_times(values: pa.Array) -> pa.Array:
    try:
        return pc.local_timestamp(values)
    except pa.ArrowInvalid:  # On Windows, Arrow has no table of time zones, and pandas has one.
        import pandas as pd

        universal = pd.DatetimeIndex(values.to_numpy(zero_copy_only=False)).tz_localize("UTC")
        return pa.array(universal.tz_convert(values.type.tz).tz_localize(None))
