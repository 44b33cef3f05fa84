"""Which columns of a wide table belong to which sex, year, age band or site."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calib._errors import InputError
from calib._read.cells import fold
from calib._read.column import Column, header_key, parts_of
from calib._read.compound import is_compound, is_estimate, scan_fraction
from calib._read.header import Source
from calib._read.header_labels import SEX, LabelFinder, is_calendar, is_total, sex_of, take_other, undecorated
from calib._read.printed.body import Sample, quoted
from calib._read.roles import INTERVAL, Role, Roles

type Labels = tuple[str, ...]  # One for each new column. "" stands for a total over that one.
type Group = dict[str, Member]  # By the name of the role, or else by the words of the header.

ROW_LABELS = "row"  # The header of a first column whose own header names the other headers.
SMALL_N = "n"  # Beside N or another number tested in one group, it is a measure of its own.
UNSTATED = re.compile(
    r"(?:sex |age )?(?:unknown|unk|other|missing|unspecified|not (?:stated|known|reported))"
)
NOT_A_GROUP = re.compile(
    r"p|p[ -]?values?|years?|date|day|week|month|age|time|n|no\.?|pop|population|sd|se|mean|median|average|rate"
    r"|ratio|change|difference|lat|latitude|lon|long|longitude|(?:.* )?(?:id|code)|"
)


@dataclass(frozen=True)
class Member:
    """One column, with its header taken apart."""

    position: int
    labels: Labels
    other: str  # What else sets it apart, such as "IgG".
    measure: tuple[str, ...]  # The words that are left, which name its number.
    role: Role | None

    @property
    def name(self) -> str:
        return self.role.name if self.role else ""

    @property
    def is_bare(self) -> bool:
        return not self.measure


def read_members(source: Source, roles: Roles, across: str | None) -> tuple[list[Column], list[Member]]:
    """The dims whose labels the headers hold, and every column that may hold the numbers of a group."""
    found, sample = roles.found_in(source.header), Sample(source)
    stubs = {places[0] for name, places in found.items() if roles.columns[name].kind == "label"}
    finders = [LabelFinder(dim) for dim in roles.missing_dims(found)]
    finders = [LabelFinder(finder.dim, bool(across and finder.is_name(across))) for finder in finders]
    # The W of 2021-W51 is no woman, so sex comes last.
    finders.sort(key=lambda finder: finder.is_label("female"))
    knows_sex = any(LabelFinder(dim).is_label("female") for dim in roles.dims)
    has_sex = any(header_key(cell) in SEX.headers for cell in source.header)
    if not knows_sex and not has_sex and (not across or any(finder.is_name(across) for finder in finders)):
        finders.append(LabelFinder(SEX))
    stubs |= {0} if source.header[0] == ROW_LABELS else set()
    headers = {at: parts_of(cell) for at, cell in enumerate(source.header) if cell and at not in stubs}
    corner = [part for at in stubs for part in parts_of(source.header[at])[:-1]]
    while True:
        named = [any(map(finder.is_name, corner)) for finder in finders]
        members = [_member(at, parts, finders, named, roles) for at, parts in headers.items()]
        members = _with_bare_roles(_with_own_intervals(members), roles, sample, bool(across))
        used = [finder for axis, finder in enumerate(finders) if _is_used(finder.dim, axis, members, across)]
        if len(used) == len(finders):
            labelled = [[headers[m.position] for m in members if m.labels[axis]] for axis in range(len(used))]
            dims = [
                _as_named(finder, [corner, *own], source) for finder, own in zip(used, labelled, strict=True)
            ]
            return dims, members
        finders = used


def _as_named(finder: LabelFinder, headers: Sequence[Sequence[str]], source: Source) -> Column:
    """The new column goes by the name that the headers use, as that may give the unit of its labels."""
    names = {finder.name_in(part) for part in {part for parts in headers for part in parts}} - {""}
    names -= {header_key(finder.dim.name)} if len(names) > 1 else set()
    if finder.dim is SEX or not names:
        return finder.dim
    if len(names) > 1:
        raise InputError(
            f"{source.name}, row {source.header_row}: the headers give {finder.dim.name} as {quoted(sorted(names))}, "
            "which may differ in unit. Use one of them throughout."
        )
    return replace(finder.dim, headers=(names.pop(), *finder.dim.headers))


def _is_used(dim: Column, axis: int, members: Sequence[Member], across: str | None) -> bool:
    labels = {member.labels[axis] for member in members} - {""}
    is_sure = len(labels) > 1 or any(m.labels[axis] and (m.role or m.is_bare) for m in members)
    if dim is SEX:
        return {"male", "female"} <= set(map(sex_of, labels))
    return is_sure or bool(across and LabelFinder(dim).is_name(across))


def _member(
    position: int, parts: Sequence[str], finders: Sequence[LabelFinder], named: Sequence[bool], roles: Roles
) -> Member:
    rest, labels = [text for part in parts if (text := undecorated(part))], []
    for finder, is_named in zip(finders, named, strict=True):
        label, rest = finder.take(rest, is_named)
        labels.append(label)
    # Above or below other headers, "Total" is a label and not the number tested.
    totals = [part for part in rest if is_total(part)]
    if totals and len(rest) > 1 and not all(labels):
        rest.remove(totals[0])
    if not rest or (role := roles.stacked(rest)):
        return Member(position, tuple(labels), "", tuple(rest), role if rest else None)
    other, measure, role = take_other(rest, roles)
    if not role or NOT_A_GROUP.fullmatch(header_key(other)):
        return Member(position, tuple(labels), "", tuple(rest), None)
    return Member(position, tuple(labels), "" if is_total(other) else other, tuple(measure), role)


def _with_own_intervals(members: list[Member]) -> list[Member]:
    """In `Male, 95% CI, Female, 95% CI`, each interval belongs to the column before it."""
    repeats = Counter(member.measure for member in members if not any(member.labels) and not member.other)
    joined = members[:1]
    for member in members[1:]:
        is_end = member.role and member.role.name in (INTERVAL, "lower", "upper")
        if is_end and repeats[member.measure] > 1 and not any(member.labels) and not member.other:
            member = replace(member, labels=joined[-1].labels, other=joined[-1].other)
        joined.append(member)
    return joined


def _with_bare_roles(members: list[Member], roles: Roles, sample: Sample, is_stated: bool) -> list[Member]:
    """Where a header is only a label, the likelihood and the cells show what the numbers are."""
    bare = [member for member in members if member.is_bare and any(member.labels)]
    unknown = [m for m in members if not m.role and not m.is_bare and not all(m.labels or [""])]
    unknown = [m for m in unknown if not NOT_A_GROUP.fullmatch(header_key(" ".join(m.measure)))]
    if not bare and any(member.role and (member.other or any(member.labels)) for member in members):
        return members
    if not bare:
        dated = [member for member in unknown if is_calendar(" ".join(member.measure))]
        unknown = (
            dated if len(dated) > 1 else [m for m in unknown if m.position and sample.has_numbers(m.position)]
        )
    role = _bare_role(
        [text for m in (bare or unknown)[-40:] for text in sample.texts(m.position)], members, roles
    )
    if role is None:
        return members
    changed = {member.position: replace(member, role=role) for member in bare}
    for member in unknown:
        text, is_alike = " ".join(member.measure), any(map(is_compound, sample.texts(member.position)))
        is_group = is_alike if role.spelling is None else not bare and (is_stated or is_calendar(text))
        if is_group or UNSTATED.fullmatch(fold(text)) or is_total(text):
            changed[member.position] = Member(
                member.position, member.labels, "" if is_total(text) else text, (), role
            )
    for member in members if changed else ():
        if len(member.measure) == 1 and is_total(member.measure[0]) and not all(member.labels or [""]):
            is_alike = bool(role.spelling) or any(map(is_compound, sample.texts(member.position)))
            changed[member.position] = replace(member, measure=(), role=role) if is_alike else member
    return [changed.get(member.position, member) for member in members]


def _bare_role(texts: Sequence[str], members: Sequence[Member], roles: Roles) -> Role | None:
    if not roles.classes:
        name = "count" if "count" in roles.columns else "value"
        return Role(name, roles.spelling(name))
    if roles.classes != ["positive"]:
        return None
    if any(map(scan_fraction, texts)):
        return Role("positive", None)
    if any(map(is_estimate, texts)):
        return Role("value", None)
    has_ends = any(m.role and m.role.name in (INTERVAL, "lower") and any(m.labels) for m in members)
    return Role("value", roles.spelling("value")) if has_ends else None
