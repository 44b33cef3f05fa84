"""What a label in a table means: a stratum of the model, an age band, a test result."""

import math
import re
from collections.abc import Callable, Sequence

from calib._read.cells import fold, scan_number, spellings, without_footnote

_SAME_MEANING = (
    {"m", "male", "males", "man", "men", "boy", "boys"},
    {"f", "female", "females", "woman", "women", "w", "girl", "girls"},
)
_POSITIVE = {"1", "yes", "y", "pos", "positive", "+", "+ve", "true", "reactive", "detected", "seropositive"}
_NEGATIVE = {"0", "no", "n", "neg", "negative", "-", "-ve", "false", "seronegative"} | {
    prefix + word for prefix in ("non", "non-", "not", "not-", "un") for word in ("reactive", "detected")
}
_ALL = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|sum|all|both|overall|combined|pooled"
    r"|gesamt|insgesamt|summe|totaal|totale)"
    r"(?: (?:ages?|age groups|groups|sexes|genders|strata|sites|years|participants|persons))?"
    r"(?: combined)?(?: ?\((?:all|both|n ?=)[^)]*\))?[:.]?"
)
_NOT_KNOWN = re.compile(
    r"unknown|unk|not (?:known|recorded|stated|reported|specified|given)|unspecified|don't know|dk|refused"
    r"|no answer|missing|prefer not to (?:say|answer)"
)
_AGE = r"([0-9]+(?:\.[0-9]+)?)"
_AGE_WORDS = re.compile(
    r"^age[ds]?(?![a-z])|(?<![a-z])(?:years?|yrs?|y\.? ?o|y/o|y|ans|años|anos|jahre)(?![a-z])\.?(?: old| of age)?"
)
_SIGNED = r"(-?[0-9]+(?:\.[0-9]+)?)"
# Each form, without spaces, and its half-open interval of completed years.
_BANDS: tuple[tuple[str, Callable[..., tuple[float, float]]], ...] = (
    (rf"{_AGE}(?:-+|to|t|_){_AGE}", lambda low, high: (low, _after(high)) if low <= high else (low, low)),
    (rf"{_AGE}(?:-|to)(?:<|under){_AGE}", lambda low, high: (low, high)),
    (rf"\[{_AGE}-{_AGE}[)\[]", lambda low, high: (low, high)),
    (rf"\[{_SIGNED}[,;]{_SIGNED}[)\[]", lambda low, high: (low, high)),
    (rf"\[{_AGE}[,;-]{_AGE}\]", lambda low, high: (low, _after(high))),
    (rf"[(\]]{_AGE}[,;-]{_AGE}\]", lambda low, high: (_after(low), _after(high))),
    (rf"(?:<=|=<|≤|⩽|≦|upto|le){_AGE}", lambda high: (-math.inf, _after(high))),
    (rf"{_AGE}(?:and|or|&)(?:under|below|younger|less)", lambda high: (-math.inf, _after(high))),
    (rf"(?:<|lt|under|below|lessthan|youngerthan){_AGE}", lambda high: (-math.inf, high)),
    (rf"(?:>=|=>|≥|⩾|≧|ge){_AGE}", lambda low: (low, math.inf)),
    (rf"{_AGE}(?:\+|-|plus|(?:and|or|&)(?:over|above|older|more|up))", lambda low: (low, math.inf)),
    (rf"\[{_AGE}[,;]\+?(?:inf|∞)[)\]]", lambda low: (low, math.inf)),
    (rf"(?:>|gt|over|above|morethan|olderthan){_AGE}", lambda low: (_after(low), math.inf)),
    (rf"\({_AGE}[,;]\+?(?:inf|∞)[)\]]", lambda low: (_after(low), math.inf)),
)


def match_label(text: str, labels: Sequence[str]) -> str | None:
    """The label that the text means, or None if it means none or could mean several."""
    for meaning in (str.strip, _compact, plain_number, parse_band, _sex):
        meant = meaning(text)
        if found := {label for label in labels if meant is not None and meaning(label) == meant}:
            return found.pop() if len(found) == 1 else None
    bare = without_footnote(text).removesuffix(".")
    return match_label(bare, labels) if bare != text else None


def is_listed(text: str, texts: Sequence[str]) -> bool:
    """Whether a user's list of their own labels or codes holds this cell."""
    return any(own in texts or match_label(own, texts) is not None for own in spellings(text))


def means_all(text: str) -> bool:
    """Whether the text stands for every stratum together."""
    return bool(_ALL.fullmatch(fold(without_footnote(text))))


def means_not_known(text: str) -> bool:
    return bool(_NOT_KNOWN.fullmatch(fold(text)))


def parse_band(text: str) -> tuple[float, float] | None:
    """An age band in completed years as a half-open interval: 26–35 is (26, 36)."""
    words = _AGE_WORDS.sub("", fold(without_footnote(text)))
    if re.search(r"[0-9] +[0-9]", words):
        return None
    # Statistical offices write Y015_049, Y15T49 and Y_GE65.
    compact = re.sub(r"(?<![0-9])_|_(?![0-9])", "", words.replace(" ", ""))
    if not compact.startswith(("[", "(", "]")) or ";" in compact:
        compact = compact.replace(",", ".")
    for pattern, interval in _BANDS:
        if found := re.fullmatch(pattern, compact):
            low, high = interval(*map(float, found.groups()))
            return (low, high) if low < high else None
    return None


def parse_outcome(text: str) -> bool | None:
    """One person's test result, or None if the text is not clearly one."""
    word = re.sub(r"^([01])[.,]0+$", r"\1", _compact(without_footnote(text)).removesuffix("."))
    return True if word in _POSITIVE else False if word in _NEGATIVE else None


def _after(age: float) -> float:
    """The first age past this one. A fraction is an exact age, not a completed year."""
    return age + 1 if age.is_integer() else age


def _compact(text: str) -> str:
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", fold(text.replace("_", " ")))


def plain_number(text: str) -> float | None:
    number = scan_number(text)
    if number is None or number.has_percent_sign:
        return None
    # 1.000 equals 1, as labels are not written with thousands separators.
    return min(number.by_mark.values(), key=abs)


def _sex(text: str) -> int | None:
    return next((index for index, words in enumerate(_SAME_MEANING) if fold(text) in words), None)
