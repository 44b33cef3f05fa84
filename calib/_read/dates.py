"""Dates, weeks and months as people write them. A column is judged whole, as one cell seldom shows its form."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial
from typing import Literal, NamedTuple

from calib._errors import Doubt, InputError
from calib._read.cells import fold, shorten, without_footnote

type DateFormat = Literal["dmy", "mdy", "ymd", "iso_week", "mmwr_week", "month", "year", "excel", "number"]

YEAR = r"(?:1[89]|2[01])[0-9]{2}"
EXCEL_ZERO = date(1899, 12, 30).toordinal()
# In English, German, French, Spanish and Portuguese.
_MONTHS = (
    "jan|ene", "f[eé][bv]", "m[aä]r|mrz", "a[pbv]r", "ma[iy]", "jun|juin", "jul|juil", "aug|ago|ao[uû]", "se[pt]",
    "o[cku]t", "nov", "d[eéi][cz]",
)  # fmt: skip
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}})"
_YEAR, _ANY_YEAR = rf"(?P<year>{YEAR})", r"(?P<year>\d{4}|\d\d)"
_DAY, _NUMBER, _GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<number>\d\d?)", r"(?:[-/.,_ ]| de | of )*"
_WEEK = r"(?P<week>(?:iso|mmwr|epi|cdc)? ?(?:weeks?|wk|w)|ew|kw|se?)"
# They are compiled when first used, as most studies have no dates.
_FORMS = (
    rf"{_YEAR}[-/. ](?P<month>\d\d?)[-/. ]{_DAY}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<first>\d\d?)[-/. ]+(?P<second>\d\d?)[-/. ]+{_ANY_YEAR}",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
    rf"{_NAME}[-' ]+(?P<year>\d\d)",
    rf"{_YEAR}{_GAP}m(?P<month>\d\d?)",
    rf"{_YEAR}{_GAP}{_WEEK}{_GAP}{_NUMBER}(?:-(?P<weekday>[1-7]))?",
    rf"{_WEEK}{_GAP}{_NUMBER}[-/.,_ ]+(?:of )?{_YEAR}",
    rf"{_YEAR}{_GAP}q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4]){_GAP}{_YEAR}",
    rf"{_YEAR}(?P<gap>[-/_ ]){_NUMBER}",
    rf"{_YEAR}-(?P<day_of_year>[1-3]\d\d)",
    rf"{_NUMBER}(?P<gap>[-/_ ]){_YEAR}",
    rf"{_YEAR}(?P<number>\d\d)",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?<=\d)[t ,:]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[+-][\d:]{2,5})?$"
)
_RANGE = re.compile(r" (?:to|-) |(?<=\d{4}-\d\d-\d\d)/")
_SAYS_MMWR, _SAYS_WEEK = re.compile(r"mmwr|cdc|epi"), re.compile(r"week|wk|woche|sema|(?<![a-z])[ek]?w+\b")
_SET = "under [[survey]]"


class Period(NamedTuple):
    """In days, as `date.toordinal` counts them. A date with no more said has no length."""

    start: float
    end: float


class _Parts(NamedTuple):
    text: str
    place: Callable[[], str]
    fields: dict[str, str]
    clock: float  # The share of the day that has passed.


def _scan(text: str) -> tuple[dict[str, str], float] | None:
    text, clock = _WEEKDAY.sub("", fold(without_footnote(text))), 0.0
    if time := _CLOCK.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        text, clock = text[: time.start()], (hour + int(time[2]) / 60 + float(time[3] or 0) / 3600) / 24
    found = next(filter(None, (re.fullmatch(form, text) for form in _FORMS)), None)
    return found and ({name: value for name, value in found.groupdict().items() if value}, clock)


def looks_like_a_date(text: str) -> bool:
    """Or like a week or month, or a range of them."""
    ends = _RANGE.split(fold(text))
    return len(ends) <= 2 and all(map(_scan, ends))


def read_dates(
    texts: Sequence[str], header: str, form: DateFormat | None, near: date, place: Callable[[int], str]
) -> tuple[list[Period], list[str]]:
    """The period of each text, and notes. A year of two digits falls in the century about `near`."""
    cells: list[list[_Parts]] = []
    for code, text in enumerate(texts):
        scanned = [_scan(end) for end in _RANGE.split(fold(text))]
        if len(scanned) > 2 or not all(scanned):
            raise InputError(
                f"{place(code)}: '{shorten(text)}' is not a date, a week or a month with its year. Write it as "
                "2022-03-01, 2022-W09 or 2022-03, or as NA if it is missing."
            )
        cells.append([_Parts(text, partial(place, code), *end) for end in scanned if end])
    reader = _Reader([end for ends in cells for end in ends], fold(header.replace("_", " ")), form, near)
    periods = []
    for ends in cells:
        first, last = reader.period(ends[0]), reader.period(ends[-1])
        if last.start < first.start:
            raise InputError(f"{ends[0].place()}: '{ends[0].text}' ends before it begins. Correct it.")
        # A range includes the whole of its last day.
        periods.append(Period(first.start, max(last.end, last.start // 1 + 1)) if len(ends) == 2 else first)
    return periods, reader.notes


def month_start(year: int, month: int) -> int:
    return date(year + (month - 1) // 12, (month - 1) % 12 + 1, 1).toordinal()


def _week_start(year: int, week: int, system: str) -> int:
    """Week 1 holds 4 January. ISO weeks begin on Monday, and MMWR weeks on Sunday."""
    first, following = (
        day - timedelta(day.weekday() if system == "iso_week" else day.isoweekday() % 7)
        for day in (date(year, 1, 4), date(year + 1, 1, 4))
    )
    if not 1 <= week <= (following - first).days // 7:
        raise ValueError(f"{year} has no {'ISO' if system == 'iso_week' else 'MMWR'} week {week}")
    return first.toordinal() + 7 * (week - 1)


class _Reader:
    def __init__(self, cells: list[_Parts], header: str, form: DateFormat | None, near: date) -> None:
        self._header, self._form, self._near = header, form, near
        self.notes: list[str] = []
        self._name_other_periods(
            [cell for cell in cells if "number" in cell.fields and "week" not in cell.fields]
        )
        numbered = [cell for cell in cells if "number" in cell.fields]
        bare = [cell for cell in numbered if "week" not in cell.fields]
        self._order = self._day_and_month([cell for cell in cells if "first" in cell.fields])
        if self._order and any(cell.fields.keys() >= {"month", "day"} for cell in cells):
            mixed = "The column mixes two forms of date. Check that no spreadsheet has swapped day and month."
            self.notes.append(Doubt(mixed))
        self._bare_are_weeks = bool(bare) and self._are_weeks(bare)
        self._system = self._week_system([c for c in numbered if self._bare_are_weeks or "week" in c.fields])
        short = [
            c for c in cells if "name" in c.fields and "day" not in c.fields and len(c.fields["year"]) == 2
        ]
        if short and form != "month":
            # No month comes twice running in a series of months, unless they are a year apart.
            if len({cell.fields["name"] for cell in short}) <= len({cell.fields["year"] for cell in short}):
                raise InputError(
                    f"{short[0].place()}: '{short[0].text}' could be a month of a year, or a day with no year. "
                    f'Write the year in full, or for months set date_format = "month" {_SET}.'
                )
            self.notes.append(f"Read '{short[0].text}' as a month and its year.")

    def _name_other_periods(self, cells: list[_Parts]) -> None:
        """A number beside a year is a week or a month, unless the header says otherwise."""
        if not cells or self._form:
            return
        if other := re.search(r"bi-?week|fortnight|half|semester|trimester|dekad|\bperiod\b", self._header):
            raise InputError(
                f"{cells[0].place()}: the dates of a '{other[0]}' are not known. Give the first and last day of each, "
                'with columns.time = ["from", "to"].'
            )
        name = "quarter" if re.search(r"quarter|\bq(?:tr)?\b", self._header) else None
        name = "day_of_year" if re.search(r"\b(?:y?day|doy)\b", self._header) else name
        for cell in cells if name else ():
            cell.fields[str(name)] = cell.fields.pop("number")

    def _year(self, digits: str) -> int:
        year = int(digits)
        return year if len(digits) == 4 else year + round((self._near.year - year) / 100) * 100

    def _ordered(self, cell: _Parts, order: str) -> int:
        given = dict(zip(order, (cell.fields[name] for name in ("first", "second", "year")), strict=True))
        return date(self._year(given["y"]), int(given["m"]), int(given["d"])).toordinal()

    def _day_and_month(self, cells: list[_Parts]) -> str:
        if not cells or self._form in ("dmy", "mdy", "ymd"):
            return self._form or ""
        readings = {}
        for order in ("dmy", "mdy", "ymd"):
            with suppress(ValueError):
                readings[order] = [self._ordered(cell, order) for cell in cells]
        reach = {
            order: max(abs(day - self._near.toordinal()) for day in days) for order, days in readings.items()
        }
        # Most dates with a short year are valid with it first. That is a rival only if it lies as near the origin.
        if reach.get("ymd", 0) > 366 + min(reach.values(), default=0):
            del readings["ymd"]
        if not readings:  # The first cell that fails under the likelier order is then named.
            return (
                "dmy" if sum(int(c.fields["first"]) - int(c.fields["second"]) for c in cells) > 0 else "mdy"
            )
        (order, days), *others = readings.items()
        for other, rivals in others:
            for cell, *pair in zip(cells, days, rivals, strict=True):
                if pair[0] != pair[1]:
                    one, two = (f"{day.day} {day:%B %Y}" for day in map(date.fromordinal, pair))
                    raise InputError(
                        f"{cell.place()}: '{cell.text}' could be {one} or {two}. Set date_format = "
                        f'"{order}" for the first, or "{other}" for the second, {_SET}.'
                    )
        if not others:
            self.notes.append(
                f"Read '{cells[0].text}' as {date.fromordinal(days[0])}, as no other order fits."
            )
        return order

    def _are_weeks(self, cells: list[_Parts]) -> bool:
        """For a year and a number, such as 202203."""
        if self._form in ("iso_week", "mmwr_week", "month"):
            return self._form != "month"
        if (weeks := bool(_SAYS_WEEK.search(self._header))) != ("month" in self._header):
            return weeks
        first, pairs = cells[0], {(int(c.fields["year"]), int(c.fields["number"])) for c in cells}
        if all((year + 1) % 100 == number for year, number in pairs):
            raise InputError(
                f"{first.place()}: '{first.text}' looks like a season over two years, and its dates are not known. "
                "Write them, as in 2021-07-01 to 2022-06-30."
            )
        if any(number > 12 for _, number in pairs):
            return True
        if "gap" not in first.fields and not any(n == 12 and (year + 1, 1) in pairs for year, n in pairs):
            raise InputError(
                f"{first.place()}: '{first.text}' could be a month or a week. Set date_format = \"month\", "
                f'"iso_week" or "mmwr_week" {_SET}.'
            )
        self.notes.append(f"Read '{first.text}' as a month.")
        return False

    def _week_system(self, cells: list[_Parts]) -> str:
        if not cells or self._form in ("iso_week", "mmwr_week"):
            return self._form or ""
        first = cells[0]
        said = f"{self._header} {first.fields.get('week', '')}"
        if "iso" in said:
            return "iso_week"
        if re.search("mmwr|cdc", said):
            return "mmwr_week"
        system = (
            "mmwr_week" if _SAYS_MMWR.search(said) or first.fields.get("week") in ("ew", "se") else "iso_week"
        )
        is_standard = system == "iso_week" and re.fullmatch(r"\d{4}-?w\d\d(-\d)?", fold(first.text))
        for cell in [] if is_standard else cells:
            starts = []
            for each in ("iso_week", "mmwr_week"):
                with suppress(ValueError):
                    starts.append(_week_start(int(cell.fields["year"]), int(cell.fields["number"]), each))
            if len(starts) == 1 or (starts and abs(starts[0] - starts[1]) > 1):
                raise InputError(
                    f"{cell.place()}: ISO and MMWR number the weeks of {cell.fields['year']} differently. Set "
                    f'date_format = "iso_week" (from Monday) or "mmwr_week" (from Sunday) {_SET}.'
                )
        this, other = ("ISO weeks, from Monday", "mmwr_week") if system == "iso_week" else (
            "MMWR weeks, from Sunday", "iso_week")  # fmt: skip
        self.notes.append(
            f'Read the weeks as {this}. For the other kind, set date_format = "{other}" {_SET}.'
        )
        return system

    def period(self, cell: _Parts) -> Period:
        try:
            return self._period(cell)
        except ValueError as error:
            raise InputError(
                f"{cell.place()}: '{cell.text}' is not in the calendar, when read like the other cells ({error}). "
                f"Correct it, or set date_format {_SET}."
            ) from None

    def _period(self, cell: _Parts) -> Period:
        fields, year = cell.fields, self._year(cell.fields["year"])
        if "first" in fields:
            day = self._ordered(cell, self._order if len(self._order) == 3 else "dmy") + cell.clock
            return Period(day, day)
        if "week" in fields or ("number" in fields and self._bare_are_weeks):
            start = _week_start(year, int(fields["number"]), self._system)
            day = start + int(fields.get("weekday", 1)) - 1
            return Period(day, day if "weekday" in fields else day + 7)
        if "day_of_year" in fields:
            day = datetime.strptime(f"{year} {fields['day_of_year']}", "%Y %j").toordinal()
            return Period(day, day)
        if "quarter" in fields:
            if not 1 <= int(fields["quarter"]) <= 4:
                raise ValueError("a year has four quarters")
            month = 3 * int(fields["quarter"]) - 2
            return Period(month_start(year, month), month_start(year, month + 3))
        named = (number for number, name in enumerate(_MONTHS, 1) if re.match(name, fields.get("name", "")))
        month = next(named, None) or int(fields.get("month") or fields["number"])
        day = date(year, month, int(fields.get("day", 1))).toordinal() + cell.clock
        return Period(day, day if "day" in fields else month_start(year, month + 1))
