"""Turn a column of cells into labels or numbers, deciding what its points and commas mean."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calib._errors import InputError
from calib._read.cells import (
    Number,
    is_missing_label,
    is_missing_number,
    scan_bounds,
    scan_count,
    scan_number,
    shorten,
)
from calib._read.grid import Cells
from calib._read.labels import means_all, parse_band

Place = Callable[[int], str]

_MONTH = r"(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DAY_AND_MONTH = re.compile(
    rf"[0-9]{{1,2}}[-./ ]+{_MONTH}(?:[-/ ][0-9]{{2,4}})?|{_MONTH}[-/ ][0-9]{{1,2}}", re.I
)
_DATE = re.compile(r"(?:[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}([-./])[0-9]{1,2}\1[0-9]{2,4})(?:[ T][0-9:.]+)?")
_DATE_SERIAL = re.compile(r"[2-5][0-9]{4}")
_SAMPLE = 1000
_LARGEST_COUNT = 2**53
_SET_DECIMAL = 'decimal = "." or decimal = "," under [[survey]]'


@dataclass(frozen=True)
class DecimalClues:
    """What is known of the decimal mark from outside a column, surest first."""

    declared: str | None = None
    from_cells: str | None = None
    from_delimiter: str | None = None


def decimal_mark(numbers: Iterable[Number | None]) -> str | None:
    """The mark that these numbers show, if they agree."""
    return _agreed_mark(_marks_shown(numbers))


def _agreed_mark(marks: set[str]) -> str | None:
    return next(iter(marks)) if len(marks) == 1 else None


def _marks_shown(numbers: Iterable[Number | None]) -> set[str]:
    return {mark for number in numbers if number and len(number.by_mark) == 1 for mark in number.by_mark}


def read_labels(cells: Cells, header: str, place: Place) -> np.ndarray:
    dates = [code for code, text in enumerate(cells.texts) if _is_date(text) or _DATE_SERIAL.fullmatch(text)]
    # A measurement such as 25000 beside <75 is no date.
    bands = (parse_band(text) for text in cells.texts[:1000] if not text.startswith(("<", ">", "≤", "≥")))
    if dates and (re.search(r"(?<![a-z])age", header.casefold()) or any(bands)):
        raise _date_error(cells.texts[dates[0]], place(cells.first_row(dates[0])))
    return as_labels(cells)


def as_labels(cells: Cells) -> np.ndarray:
    """Each row's text, which is empty if it is missing."""
    return cells.each(lambda text: "" if is_missing_label(text) else text, object)


def plain_numbers(texts: list[str], kind: str, clues: DecimalClues) -> np.ndarray:
    """Most of a long column at once. NaN is left for odd cells, and for the first, which show its decimal mark."""
    if len(texts) < 10 * _SAMPLE:
        return np.full(len(texts), np.nan)
    import pyarrow as pa
    import pyarrow.compute as pc

    mark = clues.declared or decimal_mark(map(scan_number, texts[:_SAMPLE]))
    decimals = rf"([{mark}][0-9]{{1,30}})?([eE][+-]?[0-9]{{1,2}})?" if mark and kind != "count" else ""
    column = pa.array(texts, pa.string())
    plain = pc.if_else(pc.match_substring_regex(column, rf"^[0-9]{{1,15}}{decimals}$"), column, "nan")
    values = np.array(pc.cast(pc.replace_substring(plain, ",", ".") if mark == "," else plain, pa.float64()))
    values[:_SAMPLE] = np.nan
    return values


def read_numbers(
    cells: Cells,
    kind: str,
    clues: DecimalClues,
    place: Place,
    allowed: Literal["bands", "bounds"] | None = None,
) -> tuple[np.ndarray, str | None]:
    """The values, and a note if a separator had to be interpreted. A band gives NaN, and bounds their lower."""
    values, note = plain_numbers(cells.texts, kind, clues), None
    codes = np.flatnonzero(np.isnan(values)).tolist()
    texts = [cells.texts[code] for code in codes]
    numbers = [(scan_count if kind == "count" else scan_number)(text) for text in texts]
    shown = _marks_shown(numbers)
    # Other columns have a say only where this one shows nothing, and never over a count.
    mark = clues.declared or (_agreed_mark(shown) if shown or kind == "count" else clues.from_cells)
    padded = _padded_mark(texts, numbers) if kind == "count" else None
    problems = {}
    for code, text, number in zip(codes, texts, numbers, strict=True):
        try:
            if number is None:
                is_stratum = (kind == "number" and means_all(text)) or (
                    allowed == "bands" and parse_band(text)
                )
                if allowed == "bounds" and (bounds := scan_bounds(text)):
                    values[code] = bounds[0]
                elif not is_missing_number(text) and not is_stratum:
                    raise _CellProblem(_why_not_a_number(text, kind, allowed))
                continue
            if clues.declared and clues.declared not in number.by_mark:
                raise _CellProblem(
                    f'does not fit decimal = "{clues.declared}". Fix the cell, or decimal under [[survey]].'
                )
            if mark or not number.is_ambiguous:
                value = _under(number, mark)
            else:
                value = _as_count(number, padded, clues) if kind == "count" else _guess(number, clues, shown)
                is_usual = "," in text and value > 999 if kind == "count" else "." in text
                if note is None and not is_usual:
                    note = (
                        f"Read '{text}' as {value:.15g} ({place(cells.first_row(code))}), and others like it."
                    )
            values[code] = _checked(value, number, kind)
        except _CellProblem as problem:
            problems[code] = str(problem)
    if problems:
        row = int(np.argmax(np.isin(cells.codes, list(problems))))
        code = int(cells.codes[row])
        if _is_date(cells.texts[code]):
            raise _date_error(cells.texts[code], place(row))
        raise InputError(f"{place(row)}: '{shorten(cells.texts[code])}' {problems[code]}")
    return values[cells.codes], note


class _CellProblem(Exception):
    """The end of a sentence that begins with the cell's text."""


def _under(number: Number, mark: str | None) -> float:
    return number.by_mark[mark] if mark in number.by_mark else next(iter(number.by_mark.values()))


def _own_mark(number: Number) -> str:
    """The separator in an ambiguous number: taken as the decimal mark, it gives the smaller value."""
    return min(number.by_mark, key=lambda mark: abs(number.by_mark[mark]))


def _padded_mark(texts: list[str], numbers: list[Number | None]) -> str | None:
    """The mark in a column such as 31.000, 175.000, which may be small counts with three decimals."""
    for mark in ".,":
        if all(f"{mark}000" in text for text, number in zip(texts, numbers, strict=True) if number):
            return mark
    return None


def _as_count(number: Number, padded: str | None, clues: DecimalClues) -> float:
    if padded and (clues.from_cells or clues.from_delimiter or ".") == padded:
        raise _ambiguous(number)
    return max(number.by_mark.values(), key=abs)


def _guess(number: Number, clues: DecimalClues, shown: set[str]) -> float:
    # Semicolons are also used with decimal points, so they cannot show that 1.252 is over a thousand.
    if shown or clues.from_delimiter not in (".", _own_mark(number)):
        raise _ambiguous(number)
    return _under(number, clues.from_delimiter)


def _ambiguous(number: Number) -> _CellProblem:
    low, high = sorted(number.by_mark.values(), key=abs)
    return _CellProblem(f"could mean {low:.15g} or {high:.15g}. Set {_SET_DECIMAL}.")


def _checked(value: float, number: Number, kind: str) -> float:
    if kind == "count":
        if number.has_percent_sign:
            raise _CellProblem("is a percentage, not a count. Give the number of people.")
        if value < 0:
            raise _CellProblem("is negative. Give the number of people, or NA if it is missing.")
        if not value.is_integer() or value > _LARGEST_COUNT:
            raise _CellProblem(
                "is not a whole number of people. Weighted counts overstate what a survey knows: give one row a "
                "person with columns.weight, or each prevalence with its interval."
            )
        return value
    # Rounding gives 0.143 for 14.3, where division alone gives 0.14300000000000002.
    return float(f"{value / 100:.15g}") if number.has_percent_sign else value


def _why_not_a_number(text: str, kind: str, allowed: str | None) -> str:
    if kind == "count" and re.fullmatch(r"[0-9]+ ?/ ?[0-9]+.*", text):
        return "holds two counts. Put the number positive and the number tested in columns of their own."
    if allowed == "bounds" and re.fullmatch(r"\W+|[csx]|\[[csx]\]|sup+r?(essed)?|censored", text, re.I):
        return "is not a number. If the count was suppressed as small, write its bound, such as <5."
    if text.startswith(("<", ">", "≤", "≥")):
        return (
            "is a bound, not a number. Only the cases, or the positives of a single class, may be suppressed "
            "like <5. Give the exact number, or merge the row with another."
        )
    return "is not a number. Write one number in the cell, or NA if it is missing."


def _is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text) or _DAY_AND_MONTH.fullmatch(text))


def _date_error(text: str, place: str) -> InputError:
    return InputError(
        f"{place}: '{text}' is a date. Excel makes dates out of entries such as the age band 5-9. Format the "
        "column as Text and type it again (or write '5 to 9')."
    )
