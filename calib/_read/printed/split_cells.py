"""Give each number of a compound cell, such as 12/80 or 10.0 (7.5–13.2), a column of its own."""

import re
from collections.abc import Callable

from calib._errors import InputError
from calib._read.column import parts_of
from calib._read.compound import (
    count_in,
    is_compound,
    is_estimate,
    scan_count_and_share,
    scan_fraction,
    scan_interval,
)
from calib._read.header import Source
from calib._read.printed.body import Sample, data_rows, quoted
from calib._read.printed.splitter import Splitter
from calib._read.roles import INTERVAL, Roles, without_interval


def split_cells(source: Source, roles: Roles) -> Source:
    found, sample = roles.found_in(source.header), Sample(source)
    names = ("value", *roles.classes, *map(roles.share_of, roles.classes))
    plain = {
        name
        for name, places in found.items()
        if name not in names or not any(map(_must_split, sample.texts(places[0])))
    }
    asked = {name for name in found if roles.columns[name].is_named}
    is_readable = roles.suffice(plain) or plain & {"result", "measure"}
    if is_readable and asked <= plain:
        return source
    candidates, titled = dict[str, list[int]](), dict[str, list[int]]()
    for at, cell in enumerate(source.header):
        role = roles.exact(cell) or roles.stacked(parts_of(cell))
        is_titled, role = not role, role or roles.under_title(parts_of(cell))
        if role and role.name in (*names, INTERVAL) and (role.name not in asked or at in found[role.name]):
            (titled if is_titled else candidates).setdefault(role.name, []).append(at)
    candidates = titled | candidates

    def holding(scan: Callable[[str], object], *names: str) -> dict[int, str]:
        places = [(at, name) for name in names for at in candidates.get(name, ())]
        return {at: name for at, name in places if any(map(scan, sample.texts(at)))}

    fractions = holding(scan_fraction, *roles.classes) or holding(
        scan_fraction, *names if roles.classes else ()
    )
    counts = holding(_is_count_with_interval, *roles.classes)
    estimates = holding(is_estimate, "value", "positive")
    estimates = {
        at: name for at, name in estimates.items() if name == "value" or _is_percent(source, at, sample)
    }
    ends = holding(scan_interval, INTERVAL) if "value" in found and "lower" in roles.columns else {}
    if not (chosen := fractions or counts or estimates or ends):
        for at in holding(lambda text: re.match(r"[0-9.,·% ]+[(\[±] ?[0-9]", text), "value"):
            data_rows(source, [at], roles)  # An unquoted comma may have cut the cell.
            raise InputError(
                f"{source.name}, row {source.header_row}: the cells of '{source.header[at]}' hold a second number, "
                "which could be a standard error, a margin or a count. Give each number a column of its own, or "
                "write both ends of an interval, as in 10.0 (7.5-13.2)."
            )
        return source
    if len(chosen) > (len(set(chosen.values())) if fractions or counts else 1):
        raise InputError(
            f"{source.name}, row {source.header_row}: {quoted([source.header[at] for at in chosen])} could each "
            "give the result. Rename or remove all but one."
        )
    splitter = Splitter(source, roles, [*chosen, *(found["value"] if chosen is ends else ())])
    if fractions or counts:
        return splitter.with_columns(
            splitter.counts(chosen, scan_fraction if fractions else scan_count_and_share)
        )
    return splitter.with_columns(splitter.interval(next(iter(chosen)), has_value=bool(estimates)))


def _is_count_with_interval(text: str) -> bool:
    return bool(scan_count_and_share(text)) and count_in(text) is None and not scan_interval(text)


def _must_split(text: str) -> bool:
    return not text.isdecimal() and is_compound(text) and count_in(text) is None


def _is_percent(source: Source, position: int, sample: Sample) -> bool:
    intervals = filter(None, map(scan_interval, sample.texts(position)))
    return "%" in without_interval(source.header[position]) or all("%" in found.value for found in intervals)
