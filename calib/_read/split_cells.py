"""Give each number of a compound cell, such as 12/80 or 10.0 (7.5–13.2), a column of its own."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from calib._errors import InputError
from calib._read.body import Sample, cell_at, data_rows, listed, place
from calib._read.cells import shorten
from calib._read.column import Heading, parts_of
from calib._read.compound import (
    Fraction,
    count_in,
    is_blank,
    is_compound,
    scan_count_and_share,
    scan_fraction,
    scan_interval,
    share_fits,
    stated_level,
)
from calib._read.grid import Grid
from calib._read.header import Source
from calib._read.header_labels import is_calendar
from calib._read.roles import INTERVAL, Roles, names_fraction, without_interval

_NO_INTERVAL = re.compile(
    r"(?<![a-z])(?:range|iqr|interquartile|quartiles?|q1|min|sd|se)(?![a-z])", re.IGNORECASE
)
_MONTHS = frozenset(map(str, range(1, 13)))


class _NewColumn(NamedTuple):
    heading: Heading
    origin: int  # The position of the column that it comes from.
    cells: list[str]


def split_cells(source: Source, roles: Roles) -> Source:
    found, sample = roles.found_in(source.header), Sample(source)
    names = ("value", *roles.classes, *map(roles.share_of, roles.classes))
    plain = {
        name
        for name, places in found.items()
        if name not in names or not any(map(_must_split, sample.texts(places[0])))
    }
    asked = {name for name in found if roles.columns[name].is_named}
    is_readable = roles.suffice(plain) or plain & {"result", "measure"}
    if is_readable and asked <= plain:
        return source
    candidates: dict[str, list[int]] = {}
    for at, cell in enumerate(source.header):
        role = roles.exact(cell) or roles.stacked(parts_of(cell)) or roles.under_title(parts_of(cell))
        if (
            role
            and role.name in (*names, INTERVAL)
            and not (role.name in asked and at not in found[role.name])
        ):
            candidates.setdefault(role.name, []).append(at)

    def holding(scan: Callable[[str], object], *names: str) -> dict[int, str]:
        places = [(at, name) for name in names for at in candidates.get(name, ())]
        return {at: name for at, name in places if any(map(scan, sample.texts(at)))}

    fractions = holding(scan_fraction, *roles.classes) or holding(
        scan_fraction, *names if roles.classes else ()
    )
    counts = holding(_is_count_with_interval, *roles.classes)
    estimates = holding(_is_estimate, "value", "positive")
    estimates = {
        at: name for at, name in estimates.items() if name == "value" or _is_percent(source, at, sample)
    }
    ends = holding(scan_interval, INTERVAL) if "value" in found and "lower" in roles.columns else {}
    if not (chosen := fractions or counts or estimates or ends):
        for at in holding(lambda text: "±" in text or scan_count_and_share(text), "value"):
            raise InputError(
                f"{source.name}, row {source.header_row}: the cells of '{source.header[at]}' hold a second number, "
                "which could be a standard error, a margin or a count. Give each number a column of its own, or "
                "write both ends of an interval, as in 10.0 (7.5-13.2)."
            )
        return source
    if len(chosen) > (len(set(chosen.values())) if fractions or counts else 1):
        raise InputError(
            f"{source.name}, row {source.header_row}: {listed([source.header[at] for at in chosen])} could each "
            "give the result. Rename or remove all but one."
        )
    splitter = _Splitter(source, roles, [*chosen, *(found["value"] if chosen is ends else ())])
    if fractions or counts:
        return splitter.with_columns(
            splitter.counts(chosen, scan_fraction if fractions else scan_count_and_share)
        )
    return splitter.with_columns(splitter.interval(next(iter(chosen)), has_value=bool(estimates)))


def _is_estimate(text: str) -> bool:
    interval = scan_interval(text)
    return bool(interval and interval.value)


def _is_count_with_interval(text: str) -> bool:
    return bool(scan_count_and_share(text)) and count_in(text) is None and not scan_interval(text)


def _must_split(text: str) -> bool:
    return not text.isdecimal() and is_compound(text) and count_in(text) is None


def _is_percent(source: Source, position: int, sample: Sample) -> bool:
    intervals = filter(None, map(scan_interval, sample.texts(position)))
    return "%" in without_interval(source.header[position]) or all("%" in found.value for found in intervals)


class _Splitter:
    def __init__(self, source: Source, roles: Roles, numeric: list[int]) -> None:
        self.source, self.roles, self.found = source, roles, roles.found_in(source.header)
        self.rows, self.notes = data_rows(source, numeric, roles)
        self.cells = [source.body.row(row) for row in self.rows]

    def _texts(self, position: int) -> list[str]:
        return [cell_at(cells, position) for cells in self.cells]

    def _error(self, index: int, position: int, problem: str) -> InputError:
        text = shorten(cell_at(self.cells[index], position))
        return InputError(f"{place(self.source, self.rows[index], position)}: '{text}' {problem}")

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
        self.notes.append(f"Read each cell of {listed([self.source.header[at] for at in chosen])} as {what}.")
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
        header = self.source.header[position]
        form = (
            "an estimate with its interval, such as 10.0 (7.5-13.2)"
            if has_value
            else "an interval such as 7.5-13.2"
        )
        intervals = self._scanned(
            position, lambda text: scan_interval(text) if _is_estimate(text) == has_value else None, form
        )
        value = Heading(without_interval(header), self.roles.spelling("value"))
        new = [_NewColumn(value, position, [found.value if found else "" for found in intervals])] * has_value
        if "lower" not in self.roles.columns or {"lower", "upper"} <= self.found.keys():
            self.notes.append(
                f"Read the first number in each cell of '{header}'. The interval after it is not used."
            )
            return new
        if spread := _NO_INTERVAL.search(header):
            raise InputError(
                f"{self.source.name}, row {self.source.header_row}: the header '{header}' says '{spread[0]}', which "
                "is not a confidence interval. Give the number tested and the percentage in columns of their own."
            )
        levels = ({found.level for found in intervals if found} | {stated_level(header)}) - {""}
        if len(levels) > 1:
            raise InputError(
                f"{self.source.name}, column '{header}': it has intervals at the levels {listed(sorted(levels))}. "
                "Give each level a [[survey]] of its own, with its mass."
            )
        # An interval in a column of its own is in the unit of its estimate.
        values = [""] * len(self.rows) if has_value else self._texts(self.found["value"][0])
        for name in ("lower", "upper"):
            ends = [getattr(found, name) if found else "" for found in intervals]
            ends = [
                end + "%" * bool(end and "%" in v and "%" not in end)
                for end, v in zip(ends, values, strict=True)
            ]
            new.append(
                _NewColumn(Heading(" ".join([name, *levels]), self.roles.spelling(name)), position, ends)
            )
        self.notes.append(f"Read each cell of '{header}' as {form.partition(' such')[0].rstrip(',')}.")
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
