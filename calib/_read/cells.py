"""What the text of one cell can mean."""

import math
import re
import unicodedata
from typing import NamedTuple

FOOTNOTE_MARKS = "*†‡§¶⁰¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᶜᵈᵉ"

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "<na>", ".", "..", "...", "?", "null", "\\n", "missing"}
    | {"#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
)
# In a label column these can be a test result or a group.
_MISSING_NUMBER = frozenset({"-", "--", "none", "nd", "n.d.", "nr"})
_PLAIN_FORMS = str.maketrans(
    dict.fromkeys("‐‑‒–—―−", "-") | dict.fromkeys("’‘ʼ", "'") | dict.fromkeys("\u200b\u2060\u00ad", "")
)
_NUMBER = re.compile(r"'?([+-]?) ?([0-9.,][0-9.,' ]*?)(e[+-]?[0-9]{1,3})? ?(%?)")
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([{group}' ])(?:[0-9]{{3}}\2)*[0-9]{{3}}"
        # Indian grouping: 1,25,000.
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})(?:[{mark}]([0-9]*))?"
    )
    for mark, group in (".,", ",.")
}


class StoredNumber(str):
    """A workbook's number as text: its point is a decimal point, whatever the user's locale."""

    __slots__ = ()


class Labelled(str):
    """The value label that a statistics package gives to a `code`."""

    code: StoredNumber | str


class Number(NamedTuple):
    by_mark: dict[str, float]  # the value under each decimal mark that the text allows
    has_percent_sign: bool

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.by_mark.values())) > 1


def spellings(text: str) -> tuple[str, ...]:
    """A value with a label may be named by either, unless the label is a number too."""
    return (text, text.code) if isinstance(text, Labelled) and not scan_number(text) else (text,)


def fold(text: str) -> str:
    """Text without its differences of case, spacing and dash style."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_FORMS)
    return " ".join(text.casefold().split())


def without_footnote(text: str) -> str:
    return text.rstrip(FOOTNOTE_MARKS + " ") or text


def is_missing_label(text: str) -> bool:
    return fold(text) in _MISSING


def is_missing_number(text: str) -> bool:
    folded = fold(without_footnote(text))
    return folded in _MISSING or folded in _MISSING_NUMBER


def scan_number(text: str) -> Number | None:
    """Every way to read the text as a number, or None if there is none."""
    if isinstance(text, StoredNumber):
        return Number(dict.fromkeys(".,", float(text.rstrip("%"))), text.endswith("%"))
    bare = without_footnote(text)
    if bare == "10" and text[2:3].isdigit():  # a power of ten, not a footnote
        return None
    parts = _NUMBER.fullmatch(fold(bare).replace("·", "."))
    if not parts:
        return None
    sign, digits, exponent, percent = parts.groups("")
    by_mark = {}
    for mark, pattern in _DIGITS.items():
        found = pattern.fullmatch(digits)
        if exponent and found and found[1] and not found[1].isdigit():  # 1.252E+03 has no thousands
            continue
        if found and (found[1] or found[3]) and mark not in found[1]:
            value = float(f"{sign}{re.sub('[^0-9]', '', found[1])}.{found[3] or 0}{exponent}")
            if math.isfinite(value):
                by_mark[mark] = value + 0.0  # no negative zero
    return Number(by_mark, bool(percent)) if by_mark else None


def scan_count(text: str) -> Number | None:
    """As scan_number, passing over a percentage in brackets: 33 (15%)."""
    with_share = re.fullmatch(r"([^(]+)\( ?[0-9]+(?:[.,·][0-9]+)?\s?%? ?\)", without_footnote(text))
    return scan_number(with_share[1].strip() if with_share else text)


def scan_bounds(text: str) -> tuple[int, int] | None:
    """The least and the most that a suppressed count can be: `<5`, `≤4` and `0-4` are alike."""
    found = re.fullmatch(
        r"(<=|≤|<|under|below|less than|fewer than|([0-9]{1,3}) ?(?:-|to)) ?([0-9]{1,3})",
        fold(without_footnote(text)),
    )
    if not found:
        return None
    low, high = int(found[2] or 0), int(found[3]) - (not found[2] and found[1] not in ("<=", "≤"))
    return (low, high) if low <= high else None


def shorten(text: str) -> str:
    """Text fit to quote in a message."""
    text = " ".join(text.split())
    return text if len(text) <= 60 else text[:59] + "…"
