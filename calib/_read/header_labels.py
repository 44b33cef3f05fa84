"""The label that a header holds beside the name of its number: the "male" of male_tested."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

from calib._read.cells import fold, without_footnote
from calib._read.column import Column, header_key
from calib._read.compound import INTERVAL_NAME, holds_numbers
from calib._read.labels import match_label, means_all, parse_band, plain_number
from calib._read.roles import Role, Roles, words_of

_TOKEN = re.compile(r"[A-Z]?[a-z]+(?![^\W\d_A-Z])|[A-Z]+(?![^\W\d_A-Z])|[^\W\d_]+|[0-9]+(?:\.[0-9]+)?|[^\s_]")
_YEAR = r"(?:19|20)[0-9]{2}"
_CALENDAR = re.compile(rf"{_YEAR}(?:[0-9]{{2}}|\.[0-9]+|(?:-| ?to ?| - ){_YEAR})?")
# A group's size, the World Bank's code for a year, and the letter that R or Stata puts before one.
_DECORATION = re.compile(
    rf"[(\[] ?n ?= ?[0-9][0-9,. ]*[)\]]|\[YR{_YEAR}\]|(?<![a-z])(?:x|yr?)(?={_YEAR})", re.I
)
_BAND = re.compile(r"(?<![0-9])[0-9]{1,3}[-–][0-9]{1,3}(?![0-9])")
_YEAR_AND_BAND = re.compile(rf"{_YEAR} [0-9]+-[0-9]+|[0-9]+-[0-9]+ {_YEAR}")  # It can look like a date.
_SHORT_UNIT = re.compile(r"(?<![a-z])(?:months?|mos?|mths?|weeks?|wks?|days?)(?![a-z])", re.IGNORECASE)
_SHORT_WORD = re.compile(r"[bfgmw][a-z]{0,6}[^a-z0-9]*", re.IGNORECASE)
_MOST_TOKENS, _MOST_LABEL_TOKENS = 24, 8


def sex_of(text: str) -> str | None:
    return match_label(text, ("male", "female")) if _SHORT_WORD.fullmatch(text) else None


SEX = Column("sex", ("sex", "gender"), "label", holds=lambda text: sex_of(text) is not None)


def is_calendar(text: str) -> bool:
    return bool(_CALENDAR.fullmatch(fold(undecorated(text))))


def is_total(text: str) -> bool:
    return means_all(text.replace("_", " ")) or fold(text) == "persons"


def undecorated(text: str) -> str:
    # Where a name cannot hold a dash, a band is written 15_24.
    dashed = text if "-" in text else re.sub(r"(?<=[0-9])_(?=[0-9])", "-", text)
    return without_footnote(_DECORATION.sub("", dashed).strip())


def _tidy(text: str) -> str:
    text = re.sub(r"[(\[][\s_,]*[)\]]", "", text).replace("_", " ")
    return " ".join(re.sub(r"(?:^|(?<= ))[-–.,:;|]+|[-–,:;|]+(?= |$)", " ", text).split())


def _cuts(text: str) -> Iterator[tuple[str, str]]:
    """Each run of words that could be a label, longest first, and the text without it."""
    masked = INTERVAL_NAME.sub(lambda found: "%" * len(found[0]), text)
    spans = [token.span() for token in _TOKEN.finditer(masked)]
    in_band = {at for found in _BAND.finditer(masked) for at in range(found.start() + 1, found.end())}
    for length in range(min(len(spans), _MOST_LABEL_TOKENS), 0, -1) if len(spans) <= _MOST_TOKENS else ():
        for (start, _), (_, end) in zip(spans, spans[length - 1 :], strict=False):
            if start in in_band or end in in_band:
                continue
            inside = masked[start:end]
            is_whole = re.match(r"[\w<>≤≥\[(]", inside) and re.search(r"[\w+)\]]$", inside)
            if is_whole and "%" not in inside and "/" not in (text[start - 1 : start], text[end : end + 1]):
                yield text[start:end].replace("_", " "), _tidy(f"{text[:start]} {text[end:]}")


class LabelFinder:
    """Finds the labels of one dim. `is_stated` if the user said that the headers hold them."""

    def __init__(self, dim: Column, is_stated: bool = False) -> None:
        self.dim, self._is_stated = dim, is_stated
        self._holds = cache(dim.holds or bool)
        self._names = {header_key(name) for name in (dim.name, *dim.headers)}
        self._is_age = "age" in words_of(dim.name)
        self._is_time = bool(words_of(dim.name) & {"time", "t", "year", "date", "week", "month", "period"})

    def is_name(self, text: str) -> bool:
        return header_key(text) in self._names

    def is_label(self, text: str, is_named: bool = False) -> bool:
        if is_total(text) or _YEAR_AND_BAND.fullmatch(text) or not self._holds(text):
            return False
        is_band = parse_band(text) is not None
        if is_calendar(text):
            return not self._is_age and (self._is_time or self._is_stated or not self._takes_any_number())
        if is_named or self._is_stated or not (is_band or plain_number(text) is not None):
            return True
        # The 1 of tested_1 may be a round or an assay, though any number could be an age or a time.
        return is_band if self._is_age else not (self._is_time or self._takes_any_number())

    def _takes_any_number(self) -> bool:
        return self._holds("987654.25")

    def take(self, parts: Sequence[str], is_named: bool) -> tuple[str, list[str]]:
        """The label in these headers, or "", and what is left of them."""
        unnamed = [self._without_name(part) for part in parts]
        is_named = is_named or unnamed != list(parts)
        for at in reversed(range(len(parts))):
            for texts in (parts, unnamed):
                for label, rest in _cuts(texts[at]):
                    if self.is_label(label, is_named):
                        left = [*unnamed[:at], self._without_name(rest), *unnamed[at + 1 :]]
                        # An age in months must not lose its unit.
                        if self._is_age and (unit := _SHORT_UNIT.search(" ".join(left))):
                            label, left = f"{label} {unit[0]}", [_tidy(_SHORT_UNIT.sub("", x)) for x in left]
                        return label, [part for part in left if part]
        return "", list(parts)

    def name_in(self, text: str) -> str:
        """The header of the dim that this text uses, such as "week" or "age (months)", or ""."""
        return next((header_key(name) for name in (text, *dict(_cuts(text))) if self.is_name(name)), "")

    def _without_name(self, text: str) -> str:
        names = self._names | ({"year", "years"} if self._is_time and re.search(_YEAR, text) else set())
        if header_key(text) in names or (self._is_time and header_key(text) == "year"):
            return ""
        return next((rest for name, rest in _cuts(text) if header_key(name) in names), text)


def _has_measure_word(text: str, roles: Roles) -> bool:
    return bool(words_of(" ".join(_TOKEN.findall(text))) & roles.words)


def take_other(parts: Sequence[str], roles: Roles) -> tuple[str, list[str], Role | None]:
    """Headers with a label of no known dim: that label, the rest, and the number that the rest names."""
    for at in range(len(parts) if len(parts) > 1 else 0):
        rest = [*parts[:at], *parts[at + 1 :]]
        if role := roles.stacked(rest):
            return parts[at], rest, role
    text, found = " ".join(parts), []
    if _has_measure_word(text, roles):
        found = [
            (label, [rest], role) for label, rest in _cuts(text) if rest and (role := roles.measure(rest))
        ]
    # In low_tested, "low" is the label, though it can also name the end of an interval.
    return min(
        found, key=lambda cut: (cut[2].name in ("lower", "upper"), len(cut[0])), default=("", [], None)
    )


def wide_score(cells: Sequence[str], roles: Roles, finders: Sequence[LabelFinder]) -> int:
    """2 if the row is surely the header of a wide table or of compound cells, 1 if it may be, and 0 if not."""
    filled = [cell for cell in cells if 0 < len(cell) <= 60]
    filled = filled if len(filled) <= 12 else filled[:6] + filled[-6:]
    if any(holds_numbers(cell) and not is_calendar(cell) for cell in filled):
        return int(len(filled) > 3 and filled[1:4] in (["0", "1", "2"], ["1", "2", "3"]))
    # A delimiter inside a cell shows that the row was split at the wrong one.
    filled = [undecorated(cell) for cell in filled if not re.search(r"[\t|]|[,;]\S", cell)]
    return max(_bare_score(filled, finders), _measured_score(filled, roles, finders))


def _bare_score(cells: Sequence[str], finders: Sequence[LabelFinder]) -> int:
    """For headers that are only labels. Every row of a table may come here, so few cells are looked up."""
    sexes = {cell for cell in cells if sex_of(cell)}
    shapes = Counter(re.sub("[0-9]+", "0", cell) for cell in set(cells))
    numbered = {cell for cell in cells if shapes[re.sub("[0-9]+", "0", cell)] > 1}
    likely = {*cells[-3:], *sexes, *numbered}
    if len(likely) > 1 and any(sum(map(finder.is_label, likely)) > 1 for finder in finders):
        return 2
    if numbered and all(_is_only_labels(cell, finders) for cell in sorted(numbered)[:2]):
        return 2
    return int(len(set(map(sex_of, sexes))) > 1 or bool(numbered))


def _is_only_labels(cell: str, finders: Sequence[LabelFinder]) -> bool:
    rest = [cell]
    for finder in finders:
        rest = finder.take(rest, False)[1]
    return not rest


def _measured_score(cells: Sequence[str], roles: Roles, finders: Sequence[LabelFinder]) -> int:
    compound = {role.name for role in map(roles.measure, cells) if role and role.spelling is None}
    known = compound | {role.name for role in map(roles.exact, cells) if role}
    worded = [cell for cell in cells if _has_measure_word(cell, roles) and not roles.measure(cell)]
    cuts = [cut for cell in worded if len(worded) > 1 and (cut := take_other([cell], roles))[2]]
    labels, measures = {fold(label) for label, _, _ in cuts}, {role for _, _, role in cuts}
    held = sum(any(finder.is_label(label) for finder in finders) for label in labels)
    is_grid = len(labels) > 1 and len(measures) > 1 and len(cuts) >= len(labels) + 2
    is_repeated, has_dim = len(labels) > len(measures), any(dim.name in known for dim in roles.dims)
    if is_grid or held > 1 or (held and len(measures) > 1) or len(known) > 1 or (is_repeated and has_dim):
        return 2
    return int(bool(known) or is_repeated)
