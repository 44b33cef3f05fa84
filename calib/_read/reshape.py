"""Turn a table as it is printed into one with a row for each stratum and one number in each cell."""

import re
from collections.abc import Sequence
from dataclasses import replace

from calib._read.column import Column, Heading, header_key
from calib._read.header import Source
from calib._read.roles import Roles
from calib._read.small_n import tell_n_from_capital
from calib._read.split_cells import split_cells
from calib._read.stacked import join_header_rows
from calib._read.wide import make_long
from calib._read.wide_plan import plan_groups


def as_long(source: Source, columns: Sequence[Column], across: str | None) -> Source:
    """`across` names what the headers tell apart. A table that is already long is returned as it is."""
    roles = Roles(columns)
    source = join_header_rows(source, roles)
    if across and _has_column(source, roles, across):
        across = None
    if (across or not roles.is_long(source.header)) and (plan := plan_groups(source, roles, across)):
        source = make_long(source, plan, roles)
    return _with_level_note(split_cells(tell_n_from_capital(source, roles), roles))


def _has_column(source: Source, roles: Roles, name: str) -> bool:
    return name in roles.found_in(source.header) or header_key(name) in map(header_key, source.header)


def _with_level_note(source: Source) -> Source:
    for cell in source.header:
        found = re.fullmatch(r"lower ([0-9.]+)", cell) if isinstance(cell, Heading) else None
        if found and found[1] != "95":
            mass = float(found[1]) / 100
            note = f"The table gives {found[1]}% intervals, which need mass = {mass:g} under [[survey]]."
            return replace(source, notes=[*source.notes, note])
    return source
