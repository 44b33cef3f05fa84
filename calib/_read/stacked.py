"""Join a header of two or three rows into one. A merged cell stands over the empty cells to its right."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from calib._errors import InputError
from calib._read.body import cell_at, records
from calib._read.cells import is_missing_label
from calib._read.column import Heading
from calib._read.compound import count_in, holds_numbers, is_blank, stated_level
from calib._read.grid import Grid
from calib._read.header import Source
from calib._read.header_labels import is_calendar, sex_of
from calib._read.roles import Role, Roles, without_interval, words_of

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
    header = _headings(_stacks([cells for _, cells in rows], roles), roles)
    levels = {stated_level(heading) for heading in header} - {"", "95"}
    if is_long and not taken and not levels and roles.found_in(header) == roles.found_in(source.header):
        return source  # What is above changes nothing, so it is a title.
    printed = [cells for _, cells in rows]
    body = (row for row in islice(records(source), taken, None) if row[1] not in printed)
    return replace(
        source,
        above=[row for row in source.above if row[0] < rows[0][0]],
        header_row=rows[0][0],
        header=[_with_level(heading, roles) for heading in header],
        printed_header=lambda _, position: header[position],
        body=Grid(body, typed=True),
        notes=[*source.notes, f"Read rows {rows[0][0]} to {rows[-1][0]} as one header."],
    )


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
    if not filled or cells[filled[0]].startswith("#") or filled[-1] >= len(lower) + 1:
        return False
    if any(holds_numbers(cells[at]) and not is_calendar(cells[at]) for at in filled):
        return len(set(filter(None, lower))) < sum(
            map(bool, lower)
        )  # Ages or weeks, each over the same headers.
    if filled[0] > first or not cell_at(lower, filled[0]):
        return len(filled) > 1 or filled[0] > 0
    # A title begins at the left, and may be cut at its commas.
    is_header = roles.exact(cells[filled[0]]) or roles.measure(lower[first]) or len(cells) >= len(lower)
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
    if over and len(cells) < len(lower) and "n" in lower and not roles.found_in(lower).keys() & roles.classes:
        raise InputError(
            f"{source.name}, row {source.header_row}: 'n' may stand under '{over[0]}' in the row above, but "
            "spaces do not show that. Write the header in one row, or save the table as CSV."
        )
    return []


def _stacks(rows: list[list[str]], roles: Roles) -> list[list[str]]:
    """For each column, the headers above it, top first."""
    width = max(map(len, rows))
    stacks: list[list[str]] = [[] for _ in range(width)]
    lowest = [next((cell for row in rows[::-1] if (cell := cell_at(row, at))), "") for at in range(width)]
    repeats, starts = Counter(lowest), set[int]()
    for depth, row in enumerate(rows):
        spanning = ""
        for at in range(width):
            role = roles.exact(lowest[at])
            stands_alone = role and not roles.is_outcome(role.name) and repeats[lowest[at]] == 1
            has_lower = any(cell_at(lower, at) for lower in rows[depth + 1 :])
            if cell := cell_at(row, at):
                starts |= {at} if cell != spanning else set()
                spanning = cell
            elif at in starts or not has_lower or stands_alone:
                spanning = ""
            # A cell that is merged downwards may be repeated.
            if spanning and spanning not in stacks[at][-1:] and spanning != "-":
                stacks[at].append(spanning)
    return stacks


def _headings(stacks: list[list[str]], roles: Roles) -> list[Heading]:
    repeats = Counter(stack[-1] for stack in stacks if stack)
    found = [_role(stack, repeats, roles) for stack in stacks]
    # Counts that are repeated under other headers make a group, which a header cannot be read without.
    groups = {
        stack[0]
        for stack, role in zip(stacks, found, strict=True)
        if not role and len(stack) > 1 and repeats[stack[-1]] > 1 and _is_count(stack[-1], roles)
    }
    sexes = {stack[0] for stack in stacks if len(stack) > 1 and sex_of(stack[0])}
    groups |= sexes if len(sexes) > 1 else set()
    headings = []
    for stack, role in zip(stacks, found, strict=True):
        if not role and len(stack) > 1 and repeats[stack[-1]] == 1 and stack[0] not in groups:
            role = roles.under_title(stack)
        spelling = role and role.spelling
        if stack[-1:] in (["n"], ["N"]) and _has_twin(stack, stacks) and not roles.named(" ".join(stack)):
            is_single = repeats[stack[-1]] == 1 and stack[0] not in groups
            is_other = stack[-1] == "n" and roles.names_other_people(" ".join(stack[:-1]))
            spelling = spelling if is_other else stack[-1] if is_single else None
        headings.append(Heading(" ".join(stack), spelling, stack))
    return headings


def _is_count(text: str, roles: Roles) -> bool:
    role = roles.measure(text)
    return role is not None and role.name in ("tested", "negative", "count", *roles.classes)


def _has_twin(stack: list[str], stacks: list[list[str]]) -> bool:
    return [*stack[:-1], stack[-1].swapcase()] in stacks


def _role(stack: list[str], repeats: Counter[str], roles: Roles) -> Role | None:
    if len(stack) < 2:
        return roles.exact(stack[0]) or roles.measure(stack[0]) if stack else None
    joined, lowest, top = roles.exact(" ".join(stack)), roles.exact(stack[-1]), roles.exact(stack[0])
    if joined and (roles.named(" ".join(stack)) or not roles.is_outcome(joined.name)):
        return joined
    if lowest and repeats[stack[-1]] == 1 and (roles.named(stack[-1]) or not roles.is_outcome(lowest.name)):
        return Role(lowest.name, stack[-1])
    unit = words_of(" ".join(stack[1:]))
    # A unit such as months would change what the column means.
    if top and not roles.is_outcome(top.name) and unit <= {"n", "years", "year", "yrs", "group"}:
        return top
    is_plain = unit <= {"n", "count", "persons", "people"} or is_missing_label(stack[-1])
    if (
        top
        and (is_plain or (unit == {"%"} and roles.columns[top.name].kind == "share"))
        and top.name != "value"
    ):
        return top
    return roles.stacked(stack)


def _with_level(heading: Heading, roles: Roles) -> Heading:
    """The % of "90% CI" over "Lower" must not pass for the unit of the numbers."""
    role, level = roles.exact(heading), stated_level(heading)
    if not role or not level or len(heading.parts) < 2:
        return heading
    text = f"{role.name} {level}" if role.name in ("lower", "upper") else without_interval(heading)
    return Heading(text, heading.spelling, heading.parts)
