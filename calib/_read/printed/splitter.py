"""Split the cells of a column, and refuse those that cannot be true."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from calib._errors import InputError
from calib._read.cells import shorten
from calib._read.column import Heading
from calib._read.compound import (
    Fraction,
    count_in,
    is_blank,
    is_estimate,
    scan_fraction,
    scan_interval,
    share_fits,
    stated_level,
)
from calib._read.grid import Grid, cell_at
from calib._read.header import Source
from calib._read.header_labels import is_calendar
from calib._read.printed.body import data_rows, quoted
from calib._read.roles import RATE, Roles, names_fraction, without_interval

_NO_INTERVAL = re.compile(
    r"(?<![a-z])(?:range|iqr|interquartile|quartiles?|q1|min|sd|se)(?![a-z])", re.IGNORECASE
)
_MONTHS = frozenset(map(str, range(1, 13)))


class _NewColumn(NamedTuple):
    heading: Heading
    origin: int  # The position of the column that it comes from.
    cells: list[str]


class Splitter:
    def __init__(self, source: Source, roles: Roles, numeric: list[int]) -> None:
        self.source, self.roles, self.found = source, roles, roles.found_in(source.header)
        self.rows, self.notes = data_rows(source, numeric, roles)
        self.cells = [source.body.row(row) for row in self.rows]

    def _texts(self, position: int) -> list[str]:
        return [cell_at(cells, position) for cells in self.cells]

    def _shown(self, *positions: int) -> str:
        return quoted(
            dict.fromkeys(self.source.header_at(row, at) for at in positions for row in self.rows), 3
        )

    def _error(self, index: int, position: int, problem: str) -> InputError:
        text = shorten(cell_at(self.cells[index], position))
        return InputError(f"{self.source.place(self.rows[index], position)}: '{text}' {problem}")

    def _scanned[T](self, position: int, scan: Callable[[str], T | None], form: str) -> list[T | None]:
        texts = self._texts(position)
        scanned = {text: scan(text) for text in set(texts)}
        for index, text in enumerate(texts):
            if scanned[text] is None and not is_blank(text):
                raise self._error(
                    index,
                    position,
                    f"is not {form}, as other cells of the column are. Write it so, or NA if it is missing. If a "
                    "spreadsheet made a date of it, format the column as Text and type it again.",
                )
        return [scanned[text] for text in texts]

    def counts(self, chosen: dict[int, str], scan: Callable[[str], Fraction | None]) -> list[_NewColumn]:
        new, first = [], next(iter(chosen))
        has_tested = "tested" in self.found
        tested = self._texts(self.found["tested"][0]) if has_tested else [""] * len(self.rows)
        for at, role in chosen.items():
            fractions = self._scanned(
                at, scan, "two counts such as 12/80" if scan is scan_fraction else "like 12 (15%)"
            )
            self._refuse_months(at, fractions)
            if scan is scan_fraction and re.search(
                r"/ ?(?:sero)?neg|\+ ?/ ?-", self.source.header[at], re.IGNORECASE
            ):
                raise InputError(
                    f"{self.source.name}: {self._shown(at)} gives the positives over the negatives, not over the "
                    "number tested. Put the two in columns of their own."
                )
            for index, fraction in enumerate(fractions):
                if fraction:
                    tested[index] = self._checked_total(index, at, fraction, tested[index])
            name = next(name for name in self.roles.classes if role in (name, self.roles.share_of(name)))
            cells = [fraction.positive if fraction else "" for fraction in fractions]
            new.append(_NewColumn(Heading(name, self.roles.spelling(name)), at, cells))
        what = (
            "the number positive out of the number tested"
            if scan is scan_fraction
            else "a count and its share"
        )
        self.notes.append(f"Read each cell of {self._shown(*chosen)} as {what}.")
        heading = Heading("tested", self.roles.spelling("tested"))
        origin = self.found["tested"][0] if has_tested else first
        return new + [_NewColumn(heading, origin, tested)] * any(tested)

    def _checked_total(self, index: int, position: int, fraction: Fraction, stated: str) -> str:
        total = fraction.tested or stated
        if not is_blank(stated) and count_in(stated) != count_in(total):
            raise self._error(
                index,
                position,
                f"is out of {total}, but the row also gives {stated} as the number tested. Correct one of them, or "
                "remove a column that is not the number tested.",
            )
        positive, tested = count_in(fraction.positive) or 0, count_in(total) or 0
        if not share_fits(fraction.percent, positive, tested):
            raise self._error(
                index,
                position,
                f"contradicts itself: {positive:.0f} of {tested:.0f} is {positive / tested:.1%}. Correct the cell. "
                "If the percentage is weighted or adjusted, give it with its interval and without the counts.",
            )
        return total

    def _refuse_months(self, position: int, fractions: list[Fraction | None]) -> None:
        given = [(index, fraction) for index, fraction in enumerate(fractions) if fraction]
        if not given or names_fraction(self.source.header[position]):
            return
        if all(f.positive in _MONTHS and is_calendar(f.tested) and not f.percent for _, f in given):
            problem = "could be a month and a year. If the cells are counts, add n/N to the header."
            raise self._error(given[0][0], position, problem)

    def interval(self, position: int, has_value: bool) -> list[_NewColumn]:
        header, shown = self.source.header[position], self._shown(position)
        form = (
            "an estimate with its interval, such as 10.0 (7.5-13.2)"
            if has_value
            else "an interval such as 7.5-13.2"
        )
        intervals = self._scanned(
            position, lambda text: scan_interval(text) if is_estimate(text) == has_value else None, form
        )
        value = Heading(without_interval(header), self.roles.spelling("value"))
        new = [_NewColumn(value, position, [found.value if found else "" for found in intervals])] * has_value
        if "lower" not in self.roles.columns or {"lower", "upper"} <= self.found.keys():
            self.notes.append(
                f"Read the first number in each cell of {shown}. The interval after it is not used."
            )
            return new
        if spread := _NO_INTERVAL.search(header):
            raise InputError(
                f"{self.source.name}, row {self.source.header_row}: the header '{header}' says '{spread[0]}', which "
                "is not a confidence interval. Give the number tested and the percentage in columns of their own."
            )
        values = [""] * len(self.rows) if has_value else self._texts(self.found["value"][0])
        headers = header if has_value else f"{self.source.header[self.found['value'][0]]} {header}"
        is_percent = "%" in without_interval(headers) + "".join(
            values + [found.value for found in intervals if found]
        )
        if rate := RATE.search(headers if is_percent else f"{headers} {self.source.titles}"):
            raise InputError(
                f"{self.source.name}, column {shown}: its header or title says '{rate[0]}…', so it may not hold "
                "percentages. Write the numbers as percentages, with % in the header."
            )
        levels = ({found.level for found in intervals if found} | {stated_level(header)}) - {""}
        levels = levels or {stated_level(self.source.titles)} - {""}
        if len(levels) > 1:
            raise InputError(
                f"{self.source.name}, column {shown}: it has intervals at the levels {quoted(sorted(levels))}. "
                "Give each level a [[survey]] of its own, with its mass."
            )
        # An interval in a column of its own is in the unit of its estimate.
        for name in ("lower", "upper"):
            ends = [getattr(found, name) if found else "" for found in intervals]
            ends = [
                end + "%" * bool(end and "%" in v and "%" not in end)
                for end, v in zip(ends, values, strict=True)
            ]
            new.append(
                _NewColumn(Heading(" ".join([name, *levels]), self.roles.spelling(name)), position, ends)
            )
        self.notes.append(f"Read each cell of {shown} as {form.partition(' such')[0].rstrip(',')}.")
        return new

    def with_columns(self, new: list[_NewColumn]) -> Source:
        source, rows = self.source, self.rows
        names = {role.name for column in new if (role := self.roles.exact(column.heading))}
        replaced = {column.origin for column in new}
        replaced |= {
            at for at, cell in enumerate(source.header) if (r := self.roles.exact(cell)) and r.name in names
        }
        kept = [at for at in range(len(source.header)) if at not in replaced]
        origins = [*kept, *(column.origin for column in new)]
        body = [
            [*(cell_at(cells, at) for at in kept), *(column.cells[index] or "NA" for column in new)]
            for index, cells in enumerate(self.cells)
        ]
        return replace(
            source,
            header=[*(source.header[at] for at in kept), *(column.heading for column in new)],
            body=Grid(zip(source.body.numbers[rows].tolist(), body, strict=True), typed=True),
            notes=[*source.notes, *self.notes],
            printed_header=lambda index, position: source.header_at(rows[index], origins[position]),
        )
