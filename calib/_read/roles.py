"""What the words of a header say that its column holds."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from calib._read.column import Column, header_key, spelling_of
from calib._read.compound import INTERVAL_NAME
from calib._read.labels import means_all

INTERVAL = "an interval"  # The role of a column that holds both ends.

_FRACTION_NAME = re.compile(
    r"(?<![a-z])(?:(?:n|no\.?|number)[ _])?(?:n|x|no\.?|number|(?:sero)?pos(?:itives?)?|cases|infected) ?/ ?"
    r"(?:(?:n|no\.?|number|total)[ _])?(?:n|no\.?|total|tested|examined)(?![a-z])",
    re.IGNORECASE,
)
RATE = re.compile(
    r"(?:\bper |(?<![0-9])/) ?(?:10[0-9, ]*0|thousand|million)|‰|thousands|millions|'000", re.IGNORECASE
)
_SAME_WORD = (
    dict.fromkeys(("no", "number", "num"), "n")
    | dict.fromkeys(("percent", "percentage", "pct"), "%")
    | dict.fromkeys(("sera", "samples", "specimens", "participants", "subjects", "screened"), "tested")
    | {"prev": "prevalence"}
)
_UNITS = frozenset({"n", "%"})


class Role(NamedTuple):
    name: str  # that of a Column, or INTERVAL
    spelling: str | None  # A header that the column goes by. None if its cells must be split first.


def words_of(text: str) -> frozenset[str]:
    words = re.findall(r"[^\W_]+|[%/+<>-]", header_key(text))
    return frozenset(_SAME_WORD.get(word, word) for word in words) - {"of"}


def names_fraction(text: str) -> bool:
    return bool(_FRACTION_NAME.search(text))


def without_interval(text: str) -> str:
    """A header without its "95% CI", whose % sign says nothing of the numbers."""
    return re.sub(r"[(\[][ ,;]*[)\]]", "", INTERVAL_NAME.sub("", text)).strip(" ,;_")


class Roles:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = {column.name: column for column in columns}
        self.dims = [column for column in columns if column.holds]
        # The counts that a survey found: "positive", or its classes.
        self.classes = [name for name in self.columns if self.share_of(name) in self.columns]
        self._exact: dict[str, Role] = {}
        self._by_words: dict[frozenset[str], Role] = {}
        for column in sorted(columns, key=lambda column: not column.is_named):
            for header in column.headers:
                role, words = Role(column.name, header), words_of(header)
                self._exact.setdefault(header_key(header), role)
                is_share = column.kind == "count" and words & _UNITS == {"%"}
                if column.kind != "label" and column.name != "people" and not is_share:
                    self._by_words.setdefault(words, role)
                    if column.kind == "count":
                        self._by_words.setdefault(words | {"n"}, role)
        self.words = frozenset().union(*self._by_words)

    @staticmethod
    def share_of(name: str) -> str:
        return "value" if name == "positive" else f"{name}_percent"

    def spelling(self, name: str) -> str:
        return next(iter(self.columns[name].headers), name)

    def is_outcome(self, name: str) -> bool:
        """Whether it is a number that differs between groups, unlike a label or a test's sensitivity."""
        column = self.columns.get(name)
        return not column or column.kind in ("count", "share") or name in ("value", "exposure")

    def exact(self, header: str) -> Role | None:
        key = header_key(spelling_of(header))
        return self._exact.get(key) or self._exact.get(key.lstrip("# "))

    def named(self, header: str) -> Role | None:
        """The role that the user gave this header."""
        role = self.exact(header)
        return role if role and self.columns[role.name].is_named else None

    def measure(self, text: str) -> Role | None:
        """The number that these words name, in any order."""
        role = self.exact(text)
        if role and role.name != "people":
            return role if self.columns[role.name].kind != "label" else None
        if names_fraction(text):
            words = words_of(without_interval(_FRACTION_NAME.sub("", text))) - _UNITS
            role = self._by_words.get(words) if words else Role("positive", None)
            name = role and ("positive" if role.name == "value" else role.name)
            return Role(name, None) if name in self.classes and name else None
        words = words_of(without_interval(text))
        if INTERVAL_NAME.search(text):
            return self._with_interval(words)
        if words == _UNITS:
            return Role("positive", None) if "positive" in self.classes else None
        return self._by_words.get(words)

    def _with_interval(self, words: frozenset[str]) -> Role | None:
        role = self._by_words.get(words)
        if not words:
            return Role(INTERVAL, None)
        if role and role.name in ("lower", "upper"):
            return role
        return Role(role.name, None) if role and role.name in ("value", *self.classes) else None

    def stacked(self, parts: Sequence[str]) -> Role | None:
        """The number that headers above one another name together."""
        if len(parts) < 2:
            return self.measure(parts[0]) if parts else None
        joined, above, lowest = " ".join(parts), " ".join(parts[:-1]), self.measure(parts[-1])
        if role := self.named(joined):
            return role
        over, is_unit = (
            self.stacked(parts[:-1]),
            words_of(above) <= _UNITS and not INTERVAL_NAME.search(above),
        )
        is_percent = "%" in words_of(without_interval(above)) and "n" not in words_of(above)
        if (
            lowest
            and lowest.name in self.classes
            and is_percent
            and (is_unit or (over and over.name == "value"))
        ):
            share = self.share_of(lowest.name)
            return Role(share, self.spelling(share))
        if lowest and lowest.spelling is None and self.names_other_people(above):
            return None
        # "Tested" means the same under any header, while "n" and "%" do not.
        if lowest and words_of(parts[-1]) - _UNITS - {"total"} and not is_unit:
            return lowest if over and not RATE.search(above) else None
        return self.measure(joined)

    def under_title(self, parts: Sequence[str]) -> Role | None:
        """The role of the lower headers, where those above only name a disease or a survey."""
        for start in range(1, len(parts)):
            above, role = " ".join(parts[:start]), self.stacked(parts[start:])
            if not role:
                continue
            is_scaled = RATE.search(above) and role.name not in ("tested", "negative", *self.classes)
            # Under "Prevalence", n is as likely to count the positives as the tested.
            is_unclear = (
                role.name == "tested" and parts[-1] not in ("N", "Total") and bool(self.measure(above))
            )
            is_unclear |= words_of(parts[-1]) == {"n"} and parts[-1].casefold() != "n"
            return None if is_scaled or is_unclear or self.names_other_people(above) else role
        return None

    def names_other_people(self, header: str) -> bool:
        """Whether an n or a % under this header is of people other than the positives."""
        role = self.measure(header)
        return bool(role and role.name not in ("value", *self.classes) and not means_all(header))

    def suffice(self, names: Collection[str]) -> bool:
        """Whether columns with these roles give a row's result."""
        have = set(names)
        if not self.classes:
            return bool(have & {"count", "value"})
        found = all({name, self.share_of(name)} & have for name in self.classes)
        ends = {"lower", "upper"} <= have or INTERVAL in have
        return (found and (ends or bool(have & {"tested", "negative"}))) or {"tested", "negative"} <= have

    def found_in(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each role that the header spells out, the positions of its best spelling."""
        places: dict[str, list[int]] = {}
        for at, cell in enumerate(header):
            places.setdefault(header_key(spelling_of(cell)).lstrip("# "), []).append(at)
        found = {}
        for name, column in self.columns.items():
            keys = (header_key(spelling).lstrip("# ") for spelling in column.headers)
            if best := next((places[key] for key in keys if key in places), None):
                same_case = [
                    at for at in best if column.is_named and spelling_of(header[at]) in column.headers
                ]
                found[name] = same_case or best
        return found

    def missing_dims(self, found: Collection[str]) -> list[Column]:
        """Those with neither a column nor one for each end of a band."""
        ends = {dim.name: {f"{dim.name}_from", f"{dim.name}_to"} for dim in self.dims}
        return [dim for dim in self.dims if dim.name not in found and not ends[dim.name] <= set(found)]

    def is_long(self, header: Sequence[str]) -> bool:
        """Whether the header has, once each, all that the survey needs."""
        single = {name for name, places in self.found_in(header).items() if len(places) == 1}
        given = {dim.name for dim in self.dims} - {dim.name for dim in self.missing_dims(single)}
        needed = {name for name, column in self.columns.items() if column.required} - given
        return needed <= single and (self.suffice(single) or bool(single & {"result", "measure"}))
