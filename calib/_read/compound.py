"""Cells that hold several numbers: 12/80 (15%), or 10.0 (7.5–13.2)."""

import re
from typing import NamedTuple

from calib._read.cells import FOOTNOTE_MARKS, fold, is_missing_number, scan_count, scan_number

_LEVEL = r"(?<![0-9.])([5-9][0-9](?:\.[0-9])?)"
_INTERVAL_WORDS = (
    r"(?<![^\W\d_])(?:c\.i\.|cis?|cri|ui|ic|ki|(?:confidence|credible|uncertainty) (?:intervals?|limits?))"
    r"(?![^\W\d_])"
)
# The name of an interval, with its level before or after it.
INTERVAL_NAME = re.compile(
    rf"(?:{_LEVEL}[ _]?%?[ _-]?)?{_INTERVAL_WORDS}(?:[ _]?{_LEVEL}(?![0-9])[ _]?%?)?", re.IGNORECASE
)
_NUMBER = r"-?(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?: ?%)?"
_COUNT = r"[0-9]{1,3}(?:[,.' ][0-9]{3})+|[0-9]+"
_NAME = rf"(?:(?:{_LEVEL} ?% ?)?{_INTERVAL_WORDS}[ :,=]*)?"
_ENDS = rf"(?P<lower>{_NUMBER})(?P<between> ?(?:--?|to|;|,|~) ?)(?P<upper>{_NUMBER})"
_INTERVAL = re.compile(
    rf"(?:(?P<value>{_NUMBER}) ?(?:[(\[]|[,;] (?=.*[ck]i))|[(\[])? ?{_NAME}{_ENDS} ?[)\]]?"
)
_OVER = rf"(?P<positive>{_COUNT})(?: ?/ ?| (?:out )?of )(?P<tested>{_COUNT})"
_AND_ENDS = rf"(?:[)\]]?[,;]? [(\[]?{_NAME}{_NUMBER} ?(?:-|to|;|,) ?{_NUMBER}[)\]]?)?"
_BRACKETED_SHARE = rf" ?[(\[] ?(?P<percent>{_NUMBER}){_AND_ENDS} ?[)\]]?"
_FRACTIONS = (
    re.compile(rf"{_OVER}(?:{_BRACKETED_SHARE})?"),
    re.compile(rf"{_OVER}[,;]? (?:= )?(?P<percent>{_NUMBER})(?<=%)"),
    re.compile(rf"(?P<percent>{_NUMBER}) ?[(\[] ?{_OVER} ?[)\]]?{_AND_ENDS}[)\]]?"),
)
_COUNT_AND_SHARE = re.compile(rf"(?P<positive>{_COUNT}){_BRACKETED_SHARE}")
_MARKS = str.maketrans(dict.fromkeys(FOOTNOTE_MARKS, "") | {"·": ".", "⁄": "/"})


class Fraction(NamedTuple):
    positive: str
    tested: str  # empty in 12 (15%)
    percent: str


class Interval(NamedTuple):
    value: str  # empty if the cell has only the ends
    lower: str
    upper: str
    level: str  # such as "95", if the cell states it


def _plain(text: str) -> str:
    return re.sub(r"(?<=[)\]]) ?[a-e]$", "", fold(text.translate(_MARKS)))


def scan_fraction(text: str) -> Fraction | None:
    plain = _plain(text)
    found = next(filter(None, (pattern.fullmatch(plain) for pattern in _FRACTIONS)), None)
    # Counts have no leading zeros, and dates do.
    if not found or any(re.match("0[0-9]", count) for count in found.group("positive", "tested")):
        return None
    return Fraction(found["positive"], found["tested"], found["percent"] or "")


def scan_count_and_share(text: str) -> Fraction | None:
    found = _COUNT_AND_SHARE.fullmatch(_plain(text))
    return Fraction(found["positive"], "", found["percent"]) if found else None


def scan_interval(text: str) -> Interval | None:
    found = _INTERVAL.fullmatch(_plain(text))
    # In 10,0 (1,25) the comma is a decimal one, and the brackets hold a standard error.
    if not found or (found["between"] == "," and "." not in found["lower"] + found["upper"]):
        return None
    numbers = [found[name] or "" for name in ("value", "lower", "upper")]
    if any("%" in number for number in numbers):
        numbers = [number and number.rstrip(" %") + "%" for number in numbers]
    return Interval(numbers[0], numbers[1], numbers[2], found[2] or "")


def stated_level(header: str) -> str:
    found = INTERVAL_NAME.search(header)
    return (found[1] or found[2] or "") if found else ""


def is_estimate(text: str) -> bool:
    """An estimate with its interval. A bare 15-24 does not count, as it may be a band."""
    interval = scan_interval(text)
    return bool(interval and interval.value)


def is_compound(text: str) -> bool:
    return bool(scan_fraction(text) or scan_count_and_share(text) or is_estimate(text))


def holds_numbers(text: str) -> bool:
    return bool(scan_count(text)) or is_compound(text)


def is_blank(text: str) -> bool:
    """Eurostat prints a colon for a missing number."""
    return is_missing_number(text) or text == ":"


def count_in(text: str) -> float | None:
    number = scan_count(text)
    return max(number.by_mark.values()) if number else None


def share_fits(printed: str, positive: float, tested: float) -> bool:
    """Whether the counts give this percentage or share, rounded or truncated."""
    number = scan_number(printed)
    if number is None or not tested:
        return True
    decimals = re.search(r"[.,·]([0-9]+)", printed)
    step = max(10.0 ** -len(decimals[1]), 1e-6) if decimals else 1.0
    scales = (100, 1) if not number.has_percent_sign and (decimals or positive in (0, tested)) else (100,)
    return any(
        abs(value - scale * positive / tested) < step for value in number.by_mark.values() for scale in scales
    )
