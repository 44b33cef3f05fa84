"""Decide whether a table is wide, and which of its columns make groups and totals."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calib._read.cells import fold
from calib._read.column import Column, header_key, parts_of
from calib._read.compound import is_estimate, scan_fraction
from calib._read.header import Source
from calib._read.header_labels import SEX, LabelFinder, sex_of
from calib._read.printed.body import Sample
from calib._read.printed.groups import NOT_A_GROUP, SMALL_N, UNSTATED, Group, Labels, Member, read_members
from calib._read.printed.wide_refusals import Refusals
from calib._read.roles import Roles

_EACH = re.compile(r"(?:per|(?:in |for )?each)(?: [^\W\d]+)?")


@dataclass(frozen=True)
class Plan:
    dims: list[Column]  # The new columns.
    groups: dict[Labels, Group]
    totals: dict[Labels, Group]
    withheld: set[int]  # Columns that are left out of the long table.
    unused: list[int]  # Columns to name in a note, as they could be taken for a group.


def plan_groups(source: Source, roles: Roles, across: str | None) -> Plan | None:
    dims, members = read_members(source, roles, across)
    if across and not any(LabelFinder(dim).is_name(across) for dim in dims):
        dims = [*dims, Column(across, (across,), "label")]
        members = [replace(member, labels=(*member.labels, "")) for member in members]
    return _Planner(source, roles, dims, across).plan(members)


class _Planner:
    def __init__(self, source: Source, roles: Roles, dims: list[Column], across: str | None) -> None:
        self.source, self.roles, self.dims, self.across = source, roles, dims, across
        self.sample, self.refusals = Sample(source), Refusals(source, roles)
        self.shared: list[Member] = []  # A number tested whose header says that it holds for each group.

    def plan(self, members: list[Member]) -> Plan | None:
        self.shared = [m for m in members if m.name == "tested" and _EACH.fullmatch(fold(m.other))]
        placed, strays = self._placed(self._without_title([m for m in members if m not in self.shared]))
        parts = [group for labels, group in placed.items() if labels and all(labels)]
        plain = placed.get(("",) * len(self.dims), [])
        if not any(map(self._suffices, parts)):
            self._explain(parts, plain, strays)
            return None
        labels = list(dict.fromkeys(group[0].labels[-1] for group in parts))
        if self.dims[-1] is SEX and not all(
            sex_of(text) or UNSTATED.fullmatch(fold(text)) for text in labels
        ):
            raise self.refusals.needs_across(labels)
        groups = {group[0].labels: self._by_measure([*group, *self.shared]) for group in parts}
        self.refusals.check_groups(groups, plain)
        common = set.intersection(*map(set, groups.values()))
        totals = {}
        for wide, group in placed.items():
            own = [m for m in group if m.name in common and (any(wide) or self.roles.is_outcome(m.name))]
            if own and not all(wide):
                totals[own[0].labels] = self._by_measure(own)
        # A number of the whole row must not pass for that of each group.
        withheld = [m for m in plain if m.role and self.roles.is_outcome(m.name) and m.name not in common]
        withheld += [member for group in strays for member in group]
        unused = [m for group in groups.values() for key, m in group.items() if key not in common]
        unused += withheld + self._like_groups(plain, parts)
        return Plan(
            self.dims, groups, totals, {m.position for m in withheld}, sorted(m.position for m in unused)
        )

    def _placed(self, members: list[Member]) -> tuple[dict[Labels, list[Member]], list[list[Member]]]:
        """The columns by their labels, and the sets of columns that have no place among these."""
        alike = defaultdict(list)
        for member in members:
            alike[tuple(map(fold, member.labels)), fold(member.other)].append(member)
        placed, strays = defaultdict[Labels, list[Member]](list), []
        for (labels, other), group in alike.items():
            is_counted = any(
                member.name in ("tested", "count", "value", *self.roles.classes) for member in group
            )
            if not other:
                placed[labels] += group
            elif labels.count("") == 1 and (self._suffices(group) or (self.across and is_counted)):
                placed[tuple(label or other for label in labels)] += [
                    replace(m, labels=tuple(label or m.other for label in m.labels), other="") for m in group
                ]
            else:
                strays.append(group)
        return placed, strays

    def _suffices(self, group: Sequence[Member]) -> bool:
        if self.roles.suffice([member.name for member in (*group, *self.shared)]):
            return True
        results = [member for member in group if member.name in ("value", *self.roles.classes)]
        texts = (text for member in results for text in self.sample.texts(member.position))
        return {("n",), ("N",)} <= {member.measure[-1:] for member in group} or any(
            scan_fraction(text) or is_estimate(text) for text in texts
        )

    def _without_title(self, members: list[Member]) -> list[Member]:
        """A header that stands over every group tells none apart."""
        labelled = [member for member in members if any(member.labels) and member.role]
        titles = {member.other for member in labelled}
        if len(titles) != 1 or not all(
            parts_of(self.source.header[m.position])[0] in titles for m in labelled
        ):
            return members
        return [
            replace(m, other="", role=self.roles.under_title([m.other, *m.measure]))
            if m.other in titles
            else m
            for m in members
        ]

    def _by_measure(self, members: Sequence[Member]) -> Group:
        group: Group = {}
        has_total = any(m.name == "tested" and m.measure[-1:] != ("n",) for m in members)
        for member in members:
            key = member.name or f"'{header_key(' '.join(member.measure))}'"
            if key == "tested" and has_total and member.measure[-1] == "n":
                key = SMALL_N
            if key in group and member.role:
                raise self.refusals.repeated(group[key], member)
            group[key] = member
        return group

    def _like_groups(self, plain: list[Member], parts: list[list[Member]]) -> list[Member]:
        """Columns of numbers that could be a group whose label is not recognised."""
        first = min((member for group in parts for member in group), key=lambda member: member.position)
        return [
            member
            for member in plain
            if not member.role and self.sample.has_numbers(member.position)
            if member.position > first.position
            or (first.is_bare and not NOT_A_GROUP.fullmatch(header_key(" ".join(member.measure))))
        ]

    def _explain(self, parts: list[list[Member]], plain: list[Member], strays: list[list[Member]]) -> None:
        """Refuses a table that is wide and cannot be read. Any other is left to the reader of long tables."""
        found = self.roles.found_in(self.source.header)
        if not found.keys() & {"result", "measure", "count", "value", *self.roles.classes}:
            whole = list(dict.fromkeys(group[0].other for group in strays if self._suffices(group)))
            if len(whole) > 1:
                raise self.refusals.needs_across(whole, [dim.name for dim in self.roles.missing_dims(found)])
            labelled = parts or [group for group in strays if self.dims and all(group[0].labels)]
            if len({group[0].labels for group in labelled}) > 1:
                raise self.refusals.lacking(labelled, plain)
        if self.across:
            raise self.refusals.nothing_across(self.across)
