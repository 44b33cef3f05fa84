"""Read a data frame from R's .rds and .RData files. rdata parses them, and runs none of their code."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from calib._errors import InputError, suggest
from calib._numbers import listed
from calib._read.columnar import StoredColumn
from calib._read.data_files import DataFile, dates_from_seconds, stored_column, unreadable_column
from calib._read.header import HeaderMatcher, Source

_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_DAY = 86_400


def split_r_file(file: DataFile, matcher: HeaderMatcher, sheet: str | None, encoding: str | None) -> Source:
    with file.refusing_damage(), warnings.catch_warnings(action="ignore"):
        parsed = parse_data(file.data)
        reader = _Reader(encoding or parsed.extra.encoding or "utf-8")
        frames = dict(reader.frames("", parsed.object))
        headers = {name: reader.attribute(frame, "names") for name, frame in frames.items()}
        name = _choose_frame(headers, file.name, matcher, sheet)
        frame, header, several = frames[name], headers[name], len(frames) > 1
        columns, row_names = list(frame.value), dict(reader.pairs(frame.attributes))["row.names"]
        # Plain row numbers are stored as NA and their count.
        rows = abs(int(row_names.value[1])) if np.ma.is_masked(row_names.value[:1]) else len(row_names.value)
        if row_names.info.type is RObjectType.STR:  # They may mark a total.
            columns, header = [row_names, *columns], ["", *header]
        zoneless = [
            f"'{title}'"
            for title, column in zip(header, columns, strict=True)
            if "POSIXct" in reader.attribute(column, "class") and matcher.score([title])
            if not any(reader.attribute(column, "tzone"))
        ]
    file = file._replace(name=f"{file.name}, data frame '{name}'") if several else file
    source = file.source(header, rows, lambda position: reader.column(columns[position], rows))
    if several and sheet is None:
        source.notes.append(f"Read the data frame '{name}'.")
    if zoneless:
        source.notes.append(
            f"The times in {listed(zoneless)} name no time zone, so they were read as UTC. Their dates may be a "
            "day off from those that R shows. To be sure, save them as dates, with as.Date(format(x))."
        )
    return source


def _choose_frame(headers: dict[str, list[str]], file: str, matcher: HeaderMatcher, sheet: str | None) -> str:
    if not headers:
        raise InputError(
            f"{file} is an R file that holds no data frame. Save one, as in saveRDS(as.data.frame(x), file)."
        )
    if sheet is not None:
        if sheet not in headers:
            known = suggest(sheet, filter(None, headers))
            raise InputError(
                f"{file} has no data frame '{sheet}'. Fix or remove sheet under [[survey]]. {known}"
            )
        return sheet
    matching = [
        name for name, header in headers.items() if matcher.score(header) and matcher.has_required(header)
    ]
    if len(choices := matching or list(headers)) > 1:
        raise InputError(
            f"{file}: the data frames {', '.join(map(repr, choices))} could each be the table. "
            f'Name one under [[survey]], such as sheet = "{choices[0]}".'
        )
    return choices[0]


class _Reader:
    """Walks the parsed objects, so that those of no use here, such as fitted models, are never converted."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def frames(self, name: str, found: RObject) -> Iterator[tuple[str, RObject]]:
        classes = self.attribute(found, "class")
        members: list[tuple[str, RObject]] = []
        if "data.frame" in classes:
            yield name, found
        elif found.info.type is RObjectType.LIST:
            members = list(self.pairs(found))
        elif found.info.type is RObjectType.VEC and not classes:
            names = self.attribute(found, "names") or [""] * len(found.value)
            members = [
                (key if key and names.count(key) == 1 else str(index + 1), member)
                for index, (key, member) in enumerate(zip(names, found.value, strict=True))
            ]
        for key, member in members:
            yield from self.frames(f"{name}${key}" if name else key, member)

    def pairs(self, pairlist: RObject | None) -> Iterator[tuple[str, RObject]]:
        while pairlist is not None and pairlist.info.type is RObjectType.LIST:
            if tag := pairlist.tag:
                yield self._text((tag.referenced_object or tag).value) or "", pairlist.value[0]
            pairlist = pairlist.value[1]

    def attribute(self, found: RObject, name: str) -> list[Any]:
        value = dict(self.pairs(found.attributes)).get(name)
        return [] if value is None else self._vector(value).to_pylist()

    def column(self, found: RObject, rows: int) -> StoredColumn:
        if found.info.type not in (*_NUMERIC, RObjectType.STR) or len(found.value) != rows:
            return unreadable_column(rows)
        classes, values = self.attribute(found, "class"), self._vector(found)
        if "factor" in classes:
            return self._factor(values, self.attribute(found, "levels"))
        if "integer64" in classes:
            whole = np.ma.getdata(found.value).astype(np.float64).view(np.int64)
            return stored_column(pa.array(whole, mask=whole == np.iinfo(np.int64).min))
        if "Date" in classes or "POSIXct" in classes:
            seconds = values.to_numpy(zero_copy_only=False) * (float(_DAY) if "Date" in classes else 1.0)
            zone = next(iter(self.attribute(found, "tzone")), None)
            return stored_column(dates_from_seconds(seconds, "1970-01-01", zone or None))
        labels = dict(self.pairs(found.attributes)).get("labels")
        pairs = (
            zip(self._vector(labels).to_pylist(), self.attribute(labels, "names"), strict=False)
            if labels
            else ()
        )
        return stored_column(
            self._without_declared_missing(found, values), [pair for pair in pairs if None not in pair]
        )

    def _factor(self, codes: pa.Array, levels: list[str | None]) -> StoredColumn:
        # R's own codes only number the levels, so the level is the value: factor(c(0, 1)) has the codes 1 and 2.
        return stored_column(pa.array([None, *levels], pa.string()).take(codes))

    def _without_declared_missing(self, found: RObject, values: pa.Array) -> pa.Array:
        """haven keeps the values that an SPSS file declares as missing, and lists them."""
        declared, span = self.attribute(found, "na_values"), self.attribute(found, "na_range")
        if not declared and not span:
            return values
        cells = values.to_numpy(zero_copy_only=False)
        is_missing = np.isin(cells, declared) | ((cells >= span[0]) & (cells <= span[1]) if span else False)
        return pa.array(cells, mask=is_missing)

    def _vector(self, found: RObject) -> pa.Array:
        if found.info.type is RObjectType.STR:
            return pa.array([self._text(text) for text in found.value], pa.string())
        if found.info.type not in _NUMERIC:
            return pa.array([])
        numbers = np.ma.getdata(found.value)
        return pa.array(numbers, mask=np.ma.getmaskarray(found.value) | np.isnan(numbers))

    def _text(self, text: RObject) -> str | None:
        if text.value is None:
            return None
        flags = text.info.gp
        return text.value.decode(
            "utf-8" if flags & CharFlags.UTF8 else "latin-1" if flags & CharFlags.LATIN1 else self._encoding
        )
