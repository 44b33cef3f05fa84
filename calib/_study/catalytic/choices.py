"""What the settings of a catalytic study ask for: the model's form, how to read the table, and fixed values."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from calib._declare.elements import split_label
from calib._declare.study_file import SurveySpec
from calib._errors import InputError, suggest
from calib._study.accuracy import ACCURACY

FORMS, MOST_OUTBREAKS = ("constant", "age", "time", "outbreaks"), 5
NAMES = ("form", "outbreaks", "breaks", "width", "maternal", "year", "group", "pooling")
_FREEABLE = ("seroreversion", *ACCURACY)
_YES, _NO = ("true", "yes", "free", "estimate"), ("false", "no", "none")
# The keys of [[survey]] that say how to read a table.
_READING = """likelihood filter columns labels span cuts percent mass effective age_unit completed_years skip_missing
    across sheet decimal encoding design_effect icc""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Choices:
    form: str
    outbreaks: int
    breaks: list[float]
    width: float | None
    maternal: bool
    year: (
        float | str | None
    )  # The survey's year, a column's header, "" for none, or None to look for a column.
    groups: list[str] | None  # Headers. None if the user did not say.
    is_pooled: bool
    freed: set[str]
    validations: dict[str, tuple[int, int]]  # The correct results and the samples, for each accuracy.
    reading: dict[str, Any]  # Keys of [[survey]].
    values: list[tuple[str, Any]]  # The ordinary settings.

    @property
    def by_ratio(self) -> bool:
        """A constant force has a hierarchical prior itself. Any other shape is shared, and each group scales it."""
        return self.is_pooled and (self.form != "constant" or self.outbreaks > 0)


def choices_of(
    settings: Iterable[tuple[str, Any]], survey: Mapping[str, Any], with_priors: set[str]
) -> Choices:
    """The last setting of a name wins. They add to the keys of `survey`, and the user gave some names priors."""
    own: dict[str, Any] = {}
    reading, values = dict(survey), list[tuple[str, Any]]()
    for label, value in ((label.strip(), _plain(value)) for label, value in settings):
        if label.partition(".")[0] in _READING:
            reading = _with_key(reading, label.split(".", 2 if label.startswith("labels.") else 1), value)
        elif label in (*NAMES, *_FREEABLE):
            own[label] = value
        elif label == "force" and _word(value) in FORMS:
            raise InputError(
                f'force takes a rate. For that form of the model, use `set={{"form": "{value}"}}`.'
            )
        else:
            values.append((label, value))
    freed, validations = set(), {}
    for name in (name for name in _FREEABLE if name in own):
        if _word(own[name]) in _YES:
            freed.add(name)
        elif _word(own[name]) in _NO:
            values.append((name, float(name in ACCURACY)))
        elif name in ACCURACY and (counts := re.fullmatch(r"(\d+) ?/ ?(\d+)", _word(own[name]))):
            if name in with_priors:
                raise InputError(f"{name} has both validation counts and a prior of its own. Keep one.")
            validations[name] = _validation(name, int(counts[1]), int(counts[2]))
        elif isinstance(own[name], str):
            counted = ", validation counts such as 45/50" * (name in ACCURACY)
            raise InputError(f"{name} takes a number{counted}, or free. '{own[name]}' is none of those.")
        else:
            values.append((name, own[name]))
    form = _one_of("form", own.get("form", "constant"), FORMS, outbreak="outbreaks")
    groups = _groups(own["group"]) if "group" in own else None
    is_pooled = _one_of("pooling", own.get("pooling", "none"), ("none", "partial"), apart="none") == "partial"
    if is_pooled and not groups:
        raise InputError('pooling needs groups. Name their column, as in `set={"group": "site"}`.')
    if "breaks" in own and "width" in own:
        raise InputError("breaks and width both give the steps of the force. Keep one.")
    if "width" in own and not (_is_number(own["width"]) and own["width"] > 0):
        raise InputError(f"width takes a number of years above 0, not {own['width']!r}.")
    return Choices(
        form=form,
        outbreaks=_outbreaks(own.get("outbreaks", int(form == "outbreaks")), form),
        breaks=_breaks(own["breaks"]) if "breaks" in own else [],
        width=own.get("width"),
        maternal=_maternal(
            own.get("maternal"), [*with_priors, *(split_label(label)[0] for label, _ in values)]
        ),
        year=_year(own["year"]) if "year" in own else None,
        groups=groups,
        is_pooled=is_pooled,
        freed=freed,
        validations=validations,
        reading=reading,
        values=values,
    )


def refuse_unknown(values: Iterable[tuple[str, Any]], parameters: Iterable[str]) -> None:
    names = [split_label(label)[0] for label in parameters if label != "about"]
    known = list(dict.fromkeys([*NAMES, *names, *_FREEABLE, "completed_years", "age_unit"]))
    for name in (split_label(label)[0] for label, _ in values):
        if name not in known:
            fix = "Give it under [[survey]] in a study file." if name in SurveySpec.model_fields else ""
            raise InputError(
                f"'{name}' is not a setting of the catalytic study, or a parameter of this form of it. "
                f"{fix or suggest(name, known)}"
            )


def as_settings(message: str) -> str:
    """The table reader speaks of keys under [[survey]], and a study with no file takes them from `set`."""

    def dotted(found: re.Match[str]) -> str:
        pairs: Iterator[re.Match[str]] = re.finditer(
            r'("[^"]*"|[\w.-]+) = (\[[^\]]*\]|"[^"]*"|\w+)', found[2]
        )
        return " and ".join(f"{found[1]}.{pair[1]}={pair[2]}" for pair in pairs) or found[0]

    message = re.sub(r"\b(filter|cuts|columns|labels\.\w+) = \{ ([^{}]*) \}", dotted, message)
    message = re.sub(rf"\b((?:{'|'.join(_READING)})(?:\.\w+)?) = ", r"\1=", message)
    message = message.replace(
        "give separate samples a [[survey]] each", "name the column of separate samples in group"
    )
    return message.replace("under [[survey]]", "with `set`").replace("Under [[survey]]", "With `set`")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(inner) for inner in value] if isinstance(value, list | tuple | range) else value


def _word(value: object) -> str:
    return str(value).strip().casefold()


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _with_key(table: Mapping[str, Any], path: list[str], value: Any, depth: int = 0) -> dict[str, Any]:
    key, *rest = path
    key = key.strip("\"' ")
    if rest:
        inner = table.get(key)
        return {**table, key: _with_key(inner if isinstance(inner, Mapping) else {}, rest, value, depth + 1)}
    if depth == 0 and _word(value) in ("true", "false"):
        value = _word(value) == "true"
    return {**table, key: [value] if depth == 2 and not isinstance(value, list) else value}


def _one_of(name: str, value: object, choices: tuple[str, ...], **synonyms: str) -> str:
    if (word := synonyms.get(_word(value), _word(value))) not in choices:
        raise InputError(f"'{value}' is not a choice for {name}. {suggest(word, choices)}")
    return word


def _validation(name: str, correct: int, samples: int) -> tuple[int, int]:
    if not 0 < samples / 2 <= correct <= samples:
        known = "positive" if name == "sensitivity" else "negative"
        raise InputError(
            f"{name} cannot be {correct}/{samples}. Give the known {known}s that tested {known}, which must be at "
            "least half, and then all that were tested, as in 45/50."
        )
    return correct, samples


def _outbreaks(count: Any, form: str) -> int:
    least = int(form == "outbreaks")
    if (
        isinstance(count, bool)
        or not isinstance(count, Integral)
        or not least <= int(count) <= MOST_OUTBREAKS
    ):
        raise InputError(f"outbreaks takes a whole number from {least} to {MOST_OUTBREAKS}, not {count!r}.")
    return int(count)


def _breaks(given: Any) -> list[float]:
    breaks = given if isinstance(given, list) else [given]
    if not (breaks and all(map(_is_number, breaks)) and all(a < b for a, b in pairwise(breaks))):
        raise InputError(f"breaks takes rising numbers in square brackets, as in [5, 15, 30], not {given!r}.")
    return breaks


def _maternal(given: object, named: list[str]) -> bool:
    is_implied = any(name in ("maternal_duration", "maternal_share") for name in named)
    if given is not None and _word(given) not in (*_YES, *_NO):
        raise InputError(
            f"maternal takes true or false, not {given!r}. To fix how many years the antibodies last, set "
            "maternal_duration."
        )
    return is_implied if given is None else _word(given) in _YES


def _year(given: Any) -> float | str:
    if _word(given) in _NO:
        return ""
    if not (isinstance(given, str) or (_is_number(given) and abs(given) < 10_000)):
        raise InputError(f"year takes the survey's year, a column's header, or none. It cannot be {given!r}.")
    return given


def _groups(given: Any) -> list[str]:
    return (
        [] if _word(given) in _NO else [str(own) for own in (given if isinstance(given, list) else [given])]
    )
