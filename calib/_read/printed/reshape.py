"""Turn a table as it is printed into one with a row for each stratum and one number in each cell."""

from collections.abc import Sequence
from dataclasses import replace

from calib._read.column import Column, Heading, header_key
from calib._read.compound import holds_numbers
from calib._read.header import Source
from calib._read.header_labels import LabelFinder
from calib._read.labels import parse_outcome
from calib._read.printed.body import Sample
from calib._read.printed.groups import ROW_LABELS
from calib._read.printed.small_n import tell_n_from_capital
from calib._read.printed.split_cells import split_cells
from calib._read.printed.stacked import join_header_rows
from calib._read.printed.wide import make_long
from calib._read.printed.wide_plan import plan_groups
from calib._read.roles import Roles


def as_long(source: Source, columns: Sequence[Column], across: str | None) -> Source:
    """`across` names what the headers tell apart. A table that is already long is returned as it is."""
    roles = Roles(columns)
    if not across and _lists_people(source, roles):
        return source
    source = join_header_rows(source, roles)
    if across and _has_column(source, roles, across):
        across = None
    if across or not roles.is_long(source.header):
        wide = _without_corner(source, roles)
        if plan := plan_groups(wide, roles, across):
            source = make_long(wide, plan, roles)
    return split_cells(tell_n_from_capital(source, roles), roles)


def _lists_people(source: Source, roles: Roles) -> bool:
    """Whether `positive`, or each class, holds one person's result in words."""
    found, sample = roles.found_in(source.header), Sample(source)
    if (
        not roles.classes
        or roles.missing_dims(found)
        or any(len(found.get(name, ())) != 1 for name in roles.classes)
    ):
        return False
    texts = [text for name in roles.classes for text in sample.texts(found[name][0])]
    # Above numbers, a word such as "n" is a second row of the header.
    has_words = any(text.isalpha() and parse_outcome(text) is not None for text in texts)
    return has_words and not any(map(holds_numbers, texts))


def _without_corner(source: Source, roles: Roles) -> Source:
    """In `TIME, 2019, 2020` above countries, as Eurostat prints it, the first cell names the headers."""
    first, *others = source.header
    role = roles.exact(first)
    dim = roles.columns[role.name] if role else None
    if not dim or not dim.holds or any(map(dim.holds, Sample(source).texts(0))):
        return source
    if sum(map(LabelFinder(dim).is_label, others[:20])) < 2:
        return source
    return replace(source, header=[Heading(ROW_LABELS, parts=(first, ROW_LABELS)), *others])


def _has_column(source: Source, roles: Roles, name: str) -> bool:
    return name in roles.found_in(source.header) or header_key(name) in map(header_key, source.header)
