"""Read Stata, SPSS and SAS files with pyreadstat."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from calib._errors import InputError
from calib._read.columnar import StoredColumn
from calib._read.data_files import DataFile, dates_from_seconds, stored_column
from calib._read.header import HeaderMatcher, Source
from calib._read.text import read_bytes

_READERS: dict[str, Any] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": pyreadstat.read_por,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
# Each reading passes over the whole file, and holds its cells as Python objects.
CELLS_AT_ONCE = 10_000_000
_DAY = 86_400
_RECORD = 80  # bytes, in a transport file
# For each package, the display formats that mark a date, and the seconds in one unit of it.
# pyreadstat knows only some spellings of them, and leaves the others as plain numbers.
_DATE_FORMATS = {
    "Stata": ((r"%-?t?d.*", _DAY), (r"%-?t[cC].*", 0.001)),
    "SPSS": ((r"(?:[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[0-9.]*", 1),),
    "SAS": (
        (r"(?:DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|(?:[BE]|IS)8601D[TNZX])[0-9.]*", 1),
        (
            r"(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN|YEAR|W(?:EEK|ORD)DAT[EX]"
            r"|WEEK[UVW]|NLDATE[A-Z]*|EURDF(?:DD|DE|MY|WDX|WKX)|(?:[BE]|IS)8601DA)[0-9.]*",
            _DAY,
        ),
    ),
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year


def split_stats_file(file: DataFile, path: Path, matcher: HeaderMatcher, encoding: str | None) -> Source:
    with file.refusing_damage():
        reader = _Reader(file, encoding)
        if file.kind == "SAS transport":
            _check_transport(file, sum(reader.about.variable_storage_width.values()))
        elif file.kind == "SPSS portable" and not file.data.rstrip(b" \r\n\x1a\0").endswith(b"Z"):
            raise ValueError("its end is missing")
        names = reader.about.column_names
        if file.kind == "SAS" and (catalog := _catalog_beside(path)):
            reader.add_catalog(catalog)
        reader.read([name for name in names if matcher.score([name])] or names[:1])
    return file.source(names, reader.rows, reader.load)


def _check_transport(file: DataFile, row_bytes: int) -> None:
    """The format does not say how many rows there are, so a reader takes whatever follows for rows."""
    if file.data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(
            f"{file.name} is a SAS transport file with several tables. Export the survey by itself."
        )
    start = file.data.index(b"HEADER RECORD*******OBS") + _RECORD
    left_over = (len(file.data) - start) % row_bytes
    if len(file.data) % _RECORD or file.data[len(file.data) - left_over :].strip(b" \0"):
        raise ValueError("it ends in the middle of a row")


def _catalog_beside(path: Path) -> Path | None:
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((catalog for catalog in beside if catalog.is_file()), None)


class _Reader:
    def __init__(self, file: DataFile, encoding: str | None) -> None:
        self._file = file
        self._options = {"encoding": encoding} if encoding and file.kind != "SPSS portable" else {}
        self.about = self._call(metadataonly=True)[1]
        self.rows = 0
        self._labels = dict(self.about.variable_value_labels)
        self._columns: dict[str, StoredColumn] = {}

    def add_catalog(self, path: Path) -> None:
        catalog = DataFile(read_bytes(path), path.name, "SAS catalog")
        with catalog.refusing_damage():
            formats = pyreadstat.read_sas7bcat(io.BytesIO(catalog.data), self._options.get("encoding"))[
                1
            ].value_labels
        for name, shown in self.about.variable_to_label.items():
            self._labels[name] = formats.get(shown) or formats.get(shown.rstrip("0123456789."), {})

    def load(self, position: int) -> StoredColumn:
        names = self.about.column_names
        if names[position] not in self._columns:
            # Whoever asks for an unforeseen column is likely to scan the next ones too.
            unread = [name for name in names[position:] if name not in self._columns]
            self.read(unread[: max(1, CELLS_AT_ONCE // self.rows)])
        return self._columns[names[position]]

    def read(self, names: Sequence[str]) -> None:
        found = self._call(usecols=list(names))[0]
        self.rows = len(found[names[0]])
        if self.rows < (self.about.number_rows or 0):
            raise ValueError(f"it ends after {self.rows:,} of its {self.about.number_rows:,} rows")
        for name in names:
            self._columns[name] = stored_column(
                self._values(name, found.pop(name)), self._labels.get(name, {}).items()
            )

    def _call(self, **options: object) -> tuple[dict[str, Any], Any]:
        with warnings.catch_warnings(action="ignore"):
            return _READERS[self._file.kind](
                io.BytesIO(self._file.data),
                output_format="dict",
                disable_datetime_conversion=True,
                **self._options,
                **options,
            )

    def _values(self, name: str, cells: Sequence[object]) -> pa.Array:
        storage = self.about.readstat_variable_types[name]
        if storage == "string":
            return pa.array(cells, pa.string(), from_pandas=True)
        values = pa.array(cells, pa.float64(), from_pandas=True)
        package, shown = self._file.kind.split()[0], self.about.original_variable_types[name] or ""
        for pattern, seconds in _DATE_FORMATS[package]:
            if re.fullmatch(pattern, shown, re.IGNORECASE):
                origin = "1582-10-14" if package == "SPSS" else "1960-01-01"
                return dates_from_seconds(values.to_numpy(zero_copy_only=False) * seconds, origin)
        if period := re.match("%-?t([wmqh])", shown):
            coded = values.dictionary_encode()
            texts = [_stata_period(int(number), period[1]) for number in coded.dictionary.to_pylist()]
            return pa.array(texts, pa.string()).take(coded.indices)
        narrow = {"float": pa.float32(), "int8": pa.int8(), "int16": pa.int16(), "int32": pa.int32()}
        return values.cast(narrow.get(storage, pa.float64()))


def _stata_period(number: int, unit: str) -> str:
    years, index = divmod(number, _STATA_PERIODS[unit])
    year = 1960 + years
    if unit != "w":
        return f"{year}-{index + 1:02}" if unit == "m" else f"{year}-{unit.upper()}{index + 1}"
    # Stata's weeks begin on 1 January, so they are neither ISO nor MMWR weeks.
    first = np.datetime64(f"{year:04}-01-01") + np.timedelta64(7 * index, "D")
    return f"{first}/{f'{year}-12-31' if index == 51 else first + np.timedelta64(6, 'D')}"
