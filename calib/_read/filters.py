"""The rows of a table that a survey's `filter` keeps."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from calib._errors import Doubt, InputError, suggest
from calib._read.cells import fold, is_missing_label, shorten, spellings
from calib._read.dates import YEAR, DateFormat, looks_like_a_date, read_dates
from calib._read.grid import Cells, alike
from calib._read.header import Source, header_key
from calib._read.labels import (
    match_label,
    means_all,
    means_not_known,
    parse_band,
    parse_outcome,
    plain_number,
)

type Value = str | float | bool | date

_EXAMPLE = '{ pathogen = "NG", round = [1, 2], age = { min = 15, max = 49 } }'
# A row takes the least of its cells' verdicts.
_OUT, _BLANK, _UNCLEAR, _IN = range(4)


def check_filter(wanted: Mapping[str, Any]) -> None:
    for name, rule in wanted.items():
        if isinstance(rule, Mapping):
            ends = [_end(end) for end in rule.values()]
            is_valid = bool(rule) and rule.keys() <= {"min", "max"} and None not in ends
            is_valid = is_valid and len({isinstance(end, date) for end in ends}) == 1
        else:
            values = rule if isinstance(rule, list | tuple) else [rule]
            is_valid = bool(values) and all(isinstance(value, str | int | float | date) for value in values)
        if not is_valid:
            raise InputError(
                f"filter.{name} takes a value, a list of values, or a range of numbers or dates with min and max, "
                f"as in filter = {_EXAMPLE}."
            )


def _end(end: object) -> float | date | None:
    try:
        found = date.fromisoformat(end) if isinstance(end, str) and "-" in end else end
    except ValueError:
        return None
    return found if isinstance(found, int | float | date) and not isinstance(found, bool) else None


class RowFilter:
    """`roles` gives the position of each column that the survey knows by a name of its own."""

    def __init__(
        self, source: Source, wanted: Mapping[str, Any], roles: Mapping[str, int], dates: DateFormat | None
    ) -> None:
        self._source, self._wanted, self._dates = source, wanted, dates
        self._positions = {name: self._find(name, roles) for name in wanted}
        every, self._verdicts, self._doubts = np.arange(len(source.body.numbers)), {}, list[str]()
        for name, rule in wanted.items():
            is_range, (position, *others) = isinstance(rule, Mapping), self._positions[name]
            numbers = source.body.floats(position, every) if is_range and not others else None
            if numbers is not None and (quick := _between(numbers, rule)) is not None:
                self._verdicts[name], top = quick, numbers[quick == _IN].max(initial=0)
                self._doubt_codes(name, [top, numbers[(quick == _IN) & (numbers < top)].max(initial=0)])
            else:
                cells = self._cells(name, every)
                judge = self._in_range if is_range else self._listed
                self._verdicts[name] = judge(name, cells)[cells.codes]
        self._least = np.min([np.full(len(every), _IN, np.int8), *self._verdicts.values()], axis=0)

    def _cells(self, name: str, rows: np.ndarray) -> Cells:
        first, *others = (self._source.body.column(at, rows) for at in self._positions[name])
        if not others:
            return first
        pairs, codes = alike([first.codes, others[0].codes], len(rows))
        return Cells(
            ["-".join(own.texts[own.codes[row]] for own in (first, *others)) for row in pairs], codes
        )

    def _header(self, name: str) -> str:
        return " ".join(self._source.header[at] for at in self._positions[name])

    def _find(self, name: str, roles: Mapping[str, int]) -> list[int]:
        """Its column, or for a time the two that give a year and its week, month or quarter."""
        header = self._source.header
        found = [at for at, own in enumerate(header) if own == name]
        found = found or [at for at, own in enumerate(header) if header_key(own) == header_key(name)]
        if len(found) > 1:
            raise InputError(
                f"{self._source.name}: filter names '{name}', which heads two columns. Rename one."
            )
        for year, part in [("1", "2"), *(("year", part) for part in ("week", "month", "quarter"))]:
            pair = [roles.get(f"{name}_{each}", -1) for each in (year, part)]
            is_part = name not in roles or roles[name] in pair
            if (
                not found
                and is_part
                and -1 not in pair
                and self._holds_years(pair[0])
                and not self._holds_years(pair[1])
            ):
                return pair
        if not found and name not in roles:
            raise InputError(
                f"{self._source.name}: filter names '{name}', but there is no such column. "
                f"{suggest(name, filter(None, header))}"
            )
        return found or [roles[name]]

    def _holds_years(self, position: int) -> bool:
        return bool(re.match(YEAR, self._source.body.column(position, np.arange(1)).texts[0]))

    @property
    def passing(self) -> np.ndarray:
        """The rows of the body that pass, before notes and damaged rows are known."""
        return np.flatnonzero(self._least == _IN) if _IN in self._least else np.arange(len(self._least))

    def kept(self, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Of these rows of the body, and notes."""
        if not self._wanted:
            return rows, []
        least = self._least[rows]
        # A cell that cannot be judged matters only in a row that the other columns keep.
        for name, verdicts in self._verdicts.items():
            if (unclear := rows[(least == _UNCLEAR) & (verdicts[rows] == _UNCLEAR)]).size:
                text = self._cells(name, unclear[:1]).texts[0]
                raise InputError(
                    f"{self._place(name, unclear[0])}: '{shorten(text)}' is neither wholly "
                    f"inside the range of filter.{name} nor wholly outside it. Move the range's ends, or list the "
                    "values to keep."
                )
        if not (least == _IN).any():
            raise InputError(
                f"{self._source.name}: no row passes the whole filter. Check it under [[survey]]."
            )
        note = f"The filter kept {(least == _IN).sum():,} of {len(rows):,} rows."
        if blank := (least == _BLANK).sum():
            note += f" Of the others, {blank:,} would pass but for a missing value in a column of the filter."
        return rows[least == _IN], [note, *self._doubts]

    def _place(self, name: str, row: int) -> str:
        source = self._source
        return f"{source.name}, row {source.body.numbers[row]}, column '{self._header(name)}'"

    def _listed(self, name: str, cells: Cells) -> np.ndarray:
        rule, verdicts = self._wanted[name], _out_or_blank(cells)
        for value in rule if isinstance(rule, list | tuple) else [rule]:
            if not (found := self._equal(name, value, cells)):
                present = [shorten(text) for text in cells.texts[:31] if text]
                raise InputError(
                    f"{self._source.name}: no row has '{value}' in the column "
                    f"'{self._header(name)}', so check filter.{name}. "
                    f"{suggest(str(value), present)}"
                )
            verdicts[found] = _IN
        return verdicts

    def _equal(self, name: str, value: Value, cells: Cells) -> list[int]:
        texts = dict(enumerate(cells.texts))
        if isinstance(value, bool):
            return [code for code, text in texts.items() if parse_outcome(text) is value]
        if isinstance(value, date):
            periods = self._periods(name, cells, value)
            return [code for code, (start, _) in periods.items() if start // 1 == value.toordinal()]
        if not isinstance(value, str):
            return [code for code, text in texts.items() if value in map(plain_number, spellings(text))]
        # Codes such as 1.1 and 1.10 differ, so the looser match of labels is only a second try.
        same = [code for code, text in texts.items() if fold(value) in map(fold, spellings(text))]
        if same and (plain_number(value) is not None or len(texts) > 1000):
            return same
        similar = [code for code, text in texts.items() if match_label(text, [value]) is not None]
        return sorted({*same, *similar}) if len(value) > 1 or not same else same

    def _periods(self, name: str, cells: Cells, near: date) -> dict[int, tuple[float, float]]:
        codes = [code for code, text in enumerate(cells.texts) if looks_like_a_date(text)]
        periods, _ = read_dates(
            [cells.texts[code] for code in codes],
            self._header(name),
            self._dates,
            near,
            lambda i: self._place(name, cells.first_row(codes[i])),
        )
        return dict(zip(codes, periods, strict=True))

    def _in_range(self, name: str, cells: Cells) -> np.ndarray:
        """Both ends are included: a date as a whole day, and for a band a whole number as a completed year."""
        ends: dict[str, Any] = {key: _end(end) for key, end in self._wanted[name].items()}
        if isinstance(near := next(iter(ends.values())), date):
            spans = self._periods(name, cells, near)
            ends = {key: end.toordinal() + (key == "max") * (1 - 1e-6) for key, end in ends.items()}
        else:
            spans = {code: span for code, text in enumerate(cells.texts) if (span := _span(text))}
        low, high = ends.get("min", -math.inf), ends.get("max", math.inf)
        after = high // 1 + 1 if math.isfinite(high) and (high % 1 == 0 or isinstance(near, date)) else high
        verdicts = _out_or_blank(cells)
        for code, text in enumerate(cells.texts):
            if code not in spans:
                verdicts[code] = verdicts[code] if verdicts[code] == _BLANK or means_all(text) else _UNCLEAR
            elif (start := spans[code][0]) == (end := spans[code][1]):
                verdicts[code] = _IN if low <= start <= high else _OUT
            elif start < after and low < end:
                verdicts[code] = _IN if low <= max(start, 0) and end <= after else _UNCLEAR
        if not isinstance(near, date):
            self._refuse_codes_or_labels(name, cells, verdicts == _IN, low, high)
            self._doubt_codes(name, [spans[code][0] for code in np.flatnonzero(verdicts == _IN).tolist()])
        return verdicts

    def _refuse_codes_or_labels(
        self, name: str, cells: Cells, kept: np.ndarray, low: float, high: float
    ) -> None:
        bands = [
            code for code, text in enumerate(cells.texts) if len(spellings(text)) > 1 and parse_band(text)
        ]
        by_code = [low <= (plain_number(spellings(cells.texts[code])[1]) or 0) <= high for code in bands]
        if any(by_code) and by_code != kept[bands].tolist():
            raise InputError(
                f"{self._source.name}: the range of filter.{name} could mean the codes, or their labels such as "
                f"'{cells.texts[bands[0]]}'. List the labels to keep."
            )

    def _doubt_codes(self, name: str, kept: Iterable[float]) -> None:
        *others, last = [-math.inf, *sorted(kept)[-2:]]
        if last in (888, 997, 998, 999, 9998, 9999) and 0 < 3 * others[-1] < last:
            self._doubts.append(
                Doubt(f"filter.{name} keeps {last:g}. If that is a code for not known, give the range a max.")
            )


def _between(numbers: np.ndarray | None, rule: Mapping[str, Any]) -> np.ndarray | None:
    """The verdicts on a long column of plain numbers, if the range is one of numbers too."""
    low, high = rule.get("min", -math.inf), rule.get("max", math.inf)
    if numbers is None or not (isinstance(low, int | float) and isinstance(high, int | float)):
        return None
    return np.select([np.isnan(numbers), (low <= numbers) & (numbers <= high)], [_BLANK, _IN], _OUT).astype(
        np.int8
    )


def _is_blank(text: str) -> bool:
    return is_missing_label(text) or means_not_known(text)


def _out_or_blank(cells: Cells) -> np.ndarray:
    return np.array([_BLANK if _is_blank(text) else _OUT for text in cells.texts], np.int8)


def _span(text: str) -> tuple[float, float] | None:
    for spelling in [] if _is_blank(text) else spellings(text):
        if (number := plain_number(spelling)) is not None:
            return number, number
        if band := parse_band(spelling):
            return band
    return None
