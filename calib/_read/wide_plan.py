"""Decide whether a table is wide, and refuse one whose groups could be misread."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from calib._errors import InputError
from calib._read.body import Sample, listed
from calib._read.cells import fold
from calib._read.column import Column, header_key, parts_of
from calib._read.compound import is_compound
from calib._read.groups import UNSTATED, Member, read_members
from calib._read.header import Source
from calib._read.header_labels import SEX, LabelFinder, sex_of
from calib._read.roles import Roles, words_of

type Labels = tuple[str, ...]  # One for each new column. "" stands for a total over that one.
type Group = dict[str, Member]  # By the name of the role, or else by the words of the header.

_EACH = re.compile(r"(?:per|(?:in |for )?each)(?: [^\W\d]+)?")
_PLAIN_COUNT = "n"  # Beside N in one group, it is a measure of its own.


@dataclass(frozen=True)
class Plan:
    dims: list[Column]  # The new columns.
    groups: dict[Labels, Group]
    totals: dict[Labels, Group]
    unused: list[int]  # Columns that could be taken for a group, and are not one.


def plan_groups(source: Source, roles: Roles, across: str | None) -> Plan | None:
    dims, members = read_members(source, roles, across)
    sample, place = Sample(source), f"{source.name}, row {source.header_row}"
    if across and not any(LabelFinder(dim).is_name(across) for dim in dims):
        dims = [*dims, Column(across, (across,), "label")]
        members = [replace(member, labels=(*member.labels, "")) for member in members]
    shared = [m for m in members if m.role and m.role.name == "tested" and _EACH.fullmatch(fold(m.other))]
    members = _without_title([member for member in members if member not in shared], source, roles)

    def suffices(group: Collection[Member]) -> bool:
        names = [member.role.name for member in (*group, *shared) if member.role]
        is_pair = {("n",), ("N",)} <= {member.measure[-1:] for member in group}
        compound = (m for m in group if m.role and m.role.name in ("value", *roles.classes))
        is_whole = any(_is_whole(text) for m in compound for text in sample.texts(m.position) or ["1/2"])
        return roles.suffice(names) or is_pair or is_whole

    others = defaultdict(list)
    for member in members:
        others[tuple(map(fold, member.labels)), fold(member.other)].append(member)
    placed, unused = defaultdict[Labels, list[Member]](list), []
    for (labels, other), group in others.items():
        if other and labels.count("") == 1 and (suffices(group) or (across and _has_result(group, roles))):
            placed[tuple(label or other for label in labels)] += [_labelled_by_other(m) for m in group]
        elif other:
            unused += group
        else:
            placed[labels] += group
    parts = {labels: group for labels, group in placed.items() if dims and all(labels)}
    plain = placed.get(("",) * len(dims), [])
    has_own_result = _has_result(plain, roles) or bool(
        roles.found_in(source.header).keys() & {"result", "measure"}
    )
    if not any(map(suffices, parts.values())):
        if not has_own_result:
            _refuse_others(
                place, source, [group for (_, other), group in others.items() if other], roles, suffices
            )
            _refuse_lacking(place, source, parts, plain, roles)
        if across:
            raise InputError(
                f'{place}: across = "{across}" is set, but no two headers give the same number for different '
                "groups, as north_tested and south_tested do. Correct the headers, or remove across."
            )
        return None
    if dims[-1] is SEX and any(not sex_of(key[-1]) and not UNSTATED.fullmatch(key[-1]) for key in parts):
        raise _needs_across(place, list(dict.fromkeys(group[0].labels[-1] for group in parts.values())))
    groups = {group[0].labels: _by_measure(place, source, [*group, *shared]) for group in parts.values()}
    _refuse_unequal(place, source, groups)
    for measures in groups.values():
        _refuse_unclear_n(place, source, measures, roles)
    if "exposure" not in next(iter(groups.values())):
        _refuse_shared(place, source, [m for m in plain if m.role and m.role.name == "exposure"])
    totals = _totals(
        place, source, [group for labels, group in placed.items() if not all(labels)], groups, roles
    )
    first = min(member.position for group in parts.values() for member in group)
    unused += [m for m in plain if not m.role and m.position > first and sample.has_numbers(m.position)]
    return Plan(dims, groups, totals, sorted(member.position for member in unused))


def _is_whole(text: str) -> bool:
    """Whether a cell needs no number tested beside it, unlike 12 (15%)."""
    return (
        is_compound(text)
        and len(re.findall(r"[0-9]+(?:[.,·][0-9]+)?", text)) + ("/" in text or "of" in text) > 2
    )


def _has_result(group: Sequence[Member], roles: Roles) -> bool:
    return any(member.role and member.role.name in ("count", "value", *roles.classes) for member in group)


def _labelled_by_other(member: Member) -> Member:
    return replace(member, labels=tuple(label or member.other for label in member.labels), other="")


def _without_title(members: list[Member], source: Source, roles: Roles) -> list[Member]:
    """A header that stands over every group tells none apart."""
    labelled = [member for member in members if any(member.labels) and member.role]
    titles = {member.other for member in labelled}
    if len(titles) != 1 or not all(parts_of(source.header[m.position])[0] in titles for m in labelled):
        return members
    return [
        replace(m, other="", role=roles.under_title([m.other, *m.measure])) if m.other in titles else m
        for m in members
    ]


def _by_measure(place: str, source: Source, members: Sequence[Member]) -> Group:
    group: Group = {}
    has_capital = any(member.measure[-1:] == ("N",) for member in members)
    for member in members:
        key = member.role.name if member.role else f"'{header_key(' '.join(member.measure))}'"
        if key == "tested" and has_capital and member.measure[-1] == "n":
            key = _PLAIN_COUNT
        if key in group and member.role:
            one, other = group[key].position, member.position
            raise InputError(
                f"{place}: '{source.header[one]}' and '{source.header[other]}', in columns {one + 1} and "
                f"{other + 1}, give the same number for the same group. Rename or remove one. A header over "
                "several columns must stand above the first of them."
            )
        group[key] = member
    return group


def _totals(
    place: str, source: Source, found: list[list[Member]], groups: dict[Labels, Group], roles: Roles
) -> dict[Labels, Group]:
    measures = next(iter(groups.values())).keys()
    totals = {}
    for members in found:
        is_apart = any(members[0].labels)
        own = [
            m
            for m in members
            if m.role and m.role.name in measures and (is_apart or roles.is_outcome(m.role.name))
        ]
        if own:
            totals[own[0].labels] = _by_measure(place, source, own)
    return totals


def _refuse_unequal(place: str, source: Source, groups: dict[Labels, Group]) -> None:
    """A group that lacks a number has a misspelt header, or a merged one that is out of place."""
    every = {key: member for group in groups.values() for key, member in group.items() if member.role}
    for labels, group in groups.items():
        for key in sorted(every.keys() - group.keys()):
            raise InputError(
                f"{place}: there is a column '{source.header[every[key].position]}', but none like it for "
                f"'{' '.join(labels)}'. Give every group the same columns. A header over several columns must "
                "stand above the first of them."
            )


def _refuse_unclear_n(place: str, source: Source, group: Group, roles: Roles) -> None:
    tested, share = group.get("tested"), group.get("value")
    if (
        not tested
        or not share
        or group.keys() & {"positive", _PLAIN_COUNT}
        or roles.columns["tested"].is_named
    ):
        return
    name = " ".join(tested.measure)
    if name != "N" and words_of(name) == {"n"} and re.match(r"\W*%", " ".join(share.measure)):
        raise InputError(
            f"{place}: '{source.header[tested.position]}' could count the positives or the people tested. If it "
            f'is the number tested, set columns.tested = "{name}" under [[survey]]. If it is the positives, add '
            "a column of the number tested to each group."
        )


def _refuse_shared(place: str, source: Source, shared: Sequence[Member]) -> None:
    for member in shared:
        raise InputError(
            f"{place}: there is one column '{source.header[member.position]}' for several groups, and it could "
            "be their sum or the number in each. Give each group a column of its own."
        )


def _refuse_lacking(
    place: str, source: Source, parts: dict[Labels, list[Member]], plain: list[Member], roles: Roles
) -> None:
    if len(parts) < 2:
        return
    group = next(iter(parts.values()))
    if _has_result(group, roles) or group[0].is_bare:
        _refuse_shared(place, source, [m for m in plain if m.role and m.role.name == "tested"])
    raise InputError(
        f"{place}: the headers tell apart {listed([' '.join(found[0].labels) for found in parts.values()])}, but "
        f"{listed([source.header[member.position] for member in group])} cannot give a result alone. Each group "
        "needs the number tested and the positives or their percentage, or a prevalence with its interval. For "
        "headers in other words, give columns under [[survey]] those words, without the group's label."
    )


def _refuse_others(
    place: str,
    source: Source,
    found: list[list[Member]],
    roles: Roles,
    suffices: Callable[[list[Member]], bool],
) -> None:
    whole = list(dict.fromkeys(group[0].other for group in found if suffices(group)))
    if len(whole) > 1:
        present = roles.found_in(source.header)
        raise _needs_across(place, whole, [dim.name for dim in roles.dims if dim.name not in present])


def _needs_across(place: str, labels: Sequence[str], missing: Sequence[str] = ()) -> InputError:
    as_dim = "".join(
        f' If they are labels of the model\'s {dim}, set across = "{dim}".' for dim in missing[:1]
    )
    return InputError(
        f"{place}: the headers tell apart {listed(labels)}. If these are the same people, as with two assays or "
        f'a crude and an adjusted figure, keep one: set across = "group" and filter = {{ group = "{labels[0]}" }} '
        f'under [[survey]]. If they are different people, as at different sites, across = "group" alone takes '
        f"them all.{as_dim}"
    )
