"""Find the rows of a header that has two or three, and tell them from titles and data."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from calib._errors import InputError
from calib._read.column import Heading
from calib._read.compound import count_in, holds_numbers, is_blank, stated_level
from calib._read.grid import Grid, cell_at
from calib._read.header import Source
from calib._read.header_labels import is_calendar, sex_of
from calib._read.printed.body import records
from calib._read.printed.joined_headers import is_count, joined_headings, with_level
from calib._read.roles import Roles, words_of

_MOST_ROWS = 3
_ROWS_BENEATH = 20
_WORD_OR_NUMBER = re.compile(r"[^\W_]|%")
_FILLER = re.compile(r"Unnamed: [0-9]+(?:_level_[0-9]+)?|\.\.\.[0-9]+")  # pandas and R, for an empty header


def join_header_rows(source: Source, roles: Roles) -> Source:
    picked = [_without_filler(cell) for cell in source.header]
    beneath = [cells for _, cells in islice(records(source), _ROWS_BENEATH)]
    rows, is_long = [(source.header_row, picked)], roles.is_long(source.header)
    for at, cells in enumerate(beneath[: _MOST_ROWS - 1]):
        if not _is_lower_row(cells, rows[-1][1], beneath[at + 1 :], roles, is_long):
            break
        rows.append((int(source.body.numbers[at]), cells))
    taken = len(rows) - 1
    for number, cells in reversed([row for row in source.above if any(row[1])][-(_MOST_ROWS - 1) :]):
        cells = _aligned(cells, rows[0][1], source, roles) if source.delimiter == " " else cells
        if len(rows) == _MOST_ROWS or not _is_upper_row(cells, rows[0][1], roles):
            break
        rows.insert(0, (number, [_without_filler(cell) for cell in cells]))
    if len(rows) == 1:
        return source
    header = joined_headings([cells for _, cells in rows], roles)
    if is_long and not taken and not _changes_meaning(header, source.header, roles):
        return source  # What is above is a title.
    printed = [cells for _, cells in rows]
    body = (row for row in islice(records(source), taken, None) if row[1] not in printed)
    return replace(
        source,
        above=[row for row in source.above if row[0] < rows[0][0]],
        header_row=rows[0][0],
        header=[with_level(heading, roles) for heading in header],
        printed_header=lambda _, position: header[position],
        body=Grid(body, typed=True),
        notes=[*source.notes, f"Read rows {rows[0][0]} to {rows[-1][0]} as one header."],
    )


def _changes_meaning(joined: list[Heading], lowest: list[str], roles: Roles) -> bool:
    """Whether the rows above a header that can be read alone show that reading to be wrong."""
    alone, together = roles.found_in(lowest), roles.found_in(joined)
    if not roles.suffice(alone):
        return False
    counted = ("tested", "negative", "count", "value", *roles.classes)
    is_moved = any(together.get(name) != alone[name] for name in counted if name in alone)
    under = [
        (joined[at], name) for name, places in alone.items() for at in places if len(joined[at].parts) > 1
    ]
    for heading, name in under:
        over = roles.measure(" ".join(heading.parts[:-1]))
        is_unit = words_of(heading.parts[-1]) <= {"n", "%"}
        if is_moved and is_unit and over and over.name in ("negative", *roles.classes):
            return True
        if name == "lower" and stated_level(heading) not in ("", "95"):
            return True
    sexes = {sex_of(h.parts[0]) for h in joined if len(h.parts) > 1 and is_count(h.parts[-1], roles)}
    return (is_moved and roles.is_long(joined)) or {"male", "female"} <= sexes


def _without_filler(cell: str) -> str:
    return "" if _FILLER.fullmatch(cell) else cell


def _is_lower_row(
    cells: list[str], upper: list[str], beneath: list[list[str]], roles: Roles, is_long: bool
) -> bool:
    filled = {at: cell for at, cell in enumerate(cells) if not is_blank(cell)}
    numbers = [at for at, cell in filled.items() if holds_numbers(cell)]
    repeats = Counter(upper)
    merged = [at for at in filled if not cell_at(upper, at) or repeats[upper[at]] > 1]
    if not any(map(_WORD_OR_NUMBER.search, filled.values())) or cells == upper:
        return False
    if is_long and (numbers or not merged):
        return False
    if numbers:
        return _are_numbered_labels(filled, numbers, upper, roles)
    if all((role := roles.exact(cell)) and roles.columns[role.name].holds for cell in filled.values()):
        return all(not cell_at(upper, at) for at in filled)  # pandas gives the index's name a row of its own
    over_numbers = [at for at in filled if any(holds_numbers(cell_at(row, at)) for row in beneath)]
    # Beside a row's label, words such as <5 or "suppressed" are data.
    stub = min(filled)
    has_label = stub not in over_numbers and cell_at(upper, stub) not in ("", filled[stub])
    has_label = has_label and not roles.exact(filled[stub])
    return any(
        roles.measure(filled[at]) or sex_of(filled[at]) or (at in merged and not has_label)
        for at in over_numbers
    )


def _are_numbered_labels(filled: dict[int, str], numbers: list[int], upper: list[str], roles: Roles) -> bool:
    """Years or ages, and not counts: the same run of them stands under each merged cell, beside no row's label."""
    words = (cell for at, cell in filled.items() if at < numbers[0])
    if not all(roles.exact(word) or word.casefold() == "year" for word in words):
        return False
    runs: list[list[float]] = []
    for at in numbers:
        if not runs or cell_at(upper, at) not in ("", cell_at(upper, at - 1)):
            runs.append([])
        runs[-1].append(count_in(filled[at]) or 0)
    is_rising = runs[0] == sorted(set(runs[0])) or all(is_calendar(filled[at]) for at in numbers)
    return len(runs[0]) > 1 and is_rising and all(run == runs[0] for run in runs)


def _is_upper_row(cells: list[str], lower: list[str], roles: Roles) -> bool:
    filled = [at for at, cell in enumerate(cells) if cell]
    first = next(at for at, cell in enumerate(lower) if cell)
    if not filled or cells[filled[0]].startswith("#") or filled[-1] >= len(lower):
        return False
    if any(holds_numbers(cells[at]) and not is_calendar(cells[at]) for at in filled):
        # Ages or weeks, each over the same headers.
        return len(set(filter(None, lower))) < sum(map(bool, lower))
    if filled[0] > first or not cell_at(lower, filled[0]):
        return len(filled) > 1 or filled[0] > 0
    # A title begins at the left, and may be cut at its commas.
    corner = roles.exact(cells[filled[0]])
    is_header = (
        (corner and roles.columns[corner.name].holds)
        or roles.measure(lower[first])
        or len(cells) >= len(lower)
    )
    return len(filled) > 1 and bool(is_header)


def _aligned(cells: list[str], lower: list[str], source: Source, roles: Roles) -> list[str]:
    """Aligned text has no empty cells, so only a repeating lower row shows what stands over what."""
    if len(cells) == len(lower):
        return cells if len(set(lower)) < len(lower) or any(map(roles.measure, cells)) else []
    for stubs in range(len(lower) - 1):
        width, left = divmod(len(lower) - stubs, len(cells))
        if (
            len(cells) > 1
            and width
            and not left
            and lower[stubs:] == lower[stubs : stubs + width] * len(cells)
        ):
            return [""] * stubs + [text for cell in cells for text in (cell, *[""] * (width - 1))]
    over = [cell for cell in cells if (role := roles.exact(cell)) and role.name in roles.classes]
    if (
        over
        and len(cells) < len(lower)
        and {"n", "%"} <= set(lower)
        and not roles.found_in(lower).keys() & roles.classes
    ):
        raise InputError(
            f"{source.name}, row {source.header_row}: 'n' may stand under '{over[0]}' in the row above, but "
            "spaces do not show that. Write the header in one row, or save the table as CSV."
        )
    return []
