"""Why the groups of a wide table cannot be read as they stand."""

import re
from collections.abc import Sequence

from calib._errors import InputError
from calib._read.cells import fold
from calib._read.compound import stated_level
from calib._read.header import Source
from calib._read.printed.body import quoted
from calib._read.printed.groups import SMALL_N, Group, Labels, Member
from calib._read.roles import RATE, Roles, without_interval, words_of

_MERGED = "A header over several columns must stand above the first of them."


class Refusals:
    def __init__(self, source: Source, roles: Roles) -> None:
        self._source, self._roles = source, roles

    def _error(self, text: str) -> InputError:
        return InputError(f"{self._source.name}, row {self._source.header_row}: {text}")

    def _quoted(self, *members: Member) -> str:
        return quoted([self._source.header[member.position] for member in members])

    def check_groups(self, groups: dict[Labels, Group], plain: Sequence[Member]) -> None:
        every = {key: member for group in groups.values() for key, member in group.items() if member.role}
        for labels, group in groups.items():
            for key, other in every.items():
                if key not in group:
                    raise self._error(
                        f"there is a column {self._quoted(other)}, but none like it for '{' '.join(labels)}'. "
                        f"Give every group the same columns. {_MERGED}"
                    )
                # One header will stand for those of every group.
                if _unit(group[key]) != _unit(other):
                    raise self._error(
                        f"{self._quoted(group[key], other)} may be in different units or at different levels. "
                        "Give the groups the same headers, or a [[survey]] each."
                    )
        self._check_n(every)
        for member in plain:
            if member.name == "exposure" and "exposure" not in every:
                raise self._shared(member)
        if "count" in every and every["count"].is_bare and (rate := RATE.search(self._source.titles)):
            raise self._error(
                f"the title says '{rate[0]}…', so the columns may hold rates. If they hold counts of cases, add "
                "'cases' to each header. A rate needs its count and exposure, or a normal likelihood."
            )

    def _check_n(self, group: Group) -> None:
        tested, share = group.get("tested"), group.get("value")
        if not tested or not share or group.keys() & {"positive", SMALL_N}:
            return
        name = " ".join(tested.measure)
        is_unclear = name != "N" and words_of(name) == {"n"} and re.match(r"\W*%", " ".join(share.measure))
        if is_unclear and not self._roles.named(name):
            raise self._error(
                f"{self._quoted(tested)} could count the positives or the people tested. If it is the number "
                f'tested, set columns.tested = "{name}" under [[survey]]. If it is the positives, add a column '
                "of the number tested to each group."
            )

    def _shared(self, member: Member) -> InputError:
        return self._error(
            f"there is one column {self._quoted(member)} for several groups, and it could be their sum or the "
            "number in each. Give each group a column of its own."
        )

    def repeated(self, one: Member, other: Member) -> InputError:
        return self._error(
            f"{self._quoted(one, other)}, in columns {one.position + 1} and {other.position + 1}, give the same "
            f"number for the same group. Rename or remove one. {_MERGED}"
        )

    def lacking(self, groups: Sequence[Sequence[Member]], plain: Sequence[Member]) -> InputError:
        tested = [member for member in plain if member.name == "tested"]
        if tested and any(m.is_bare or m.name in ("value", *self._roles.classes) for m in groups[0]):
            return self._shared(tested[0])
        needs = "its count" if "count" in self._roles.columns else "its value"
        if self._roles.classes:
            needs = (
                "the number tested and the positives or their percentage, or a prevalence with its interval"
            )
        labels = dict.fromkeys(" ".join(group[0].labels) for group in groups)
        return self._error(
            f"the headers tell apart {quoted(labels)}, but no result can be read from {self._quoted(*groups[0])}. "
            f"Each group needs {needs}. If the headers say that in other words, map those words in columns under "
            "[[survey]], without the group's label."
        )

    def needs_across(self, labels: Sequence[str], missing: Sequence[str] = ()) -> InputError:
        as_dim = [f' If they are labels of the model\'s {dim}, set across = "{dim}".' for dim in missing]
        return self._error(
            f"the headers tell apart {quoted(labels)}. If these hold any of the same people, as with two assays "
            f'or a crude and an adjusted figure, keep one: set across = "group" and filter = {{ group = '
            f'"{labels[0]}" }} under [[survey]]. If they are different people, as at different sites, '
            f'across = "group" alone takes them all.{"".join(as_dim)}'
        )

    def nothing_across(self, across: str) -> InputError:
        return self._error(
            f'across = "{across}" is set, but the headers make no groups that each give a result, as north_tested, '
            "north_positive, south_tested and south_positive do. Correct the headers, or remove across."
        )


def _unit(member: Member) -> tuple[str, bool]:
    text = " ".join(member.measure)
    return stated_level(text), "%" in without_interval(text) or "percent" in fold(text)
