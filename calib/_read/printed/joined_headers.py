"""One heading for each column of a header of several rows. A merged cell spans the empty cells to its right."""

from collections import Counter

from calib._read.cells import is_missing_label
from calib._read.column import Heading
from calib._read.compound import stated_level
from calib._read.grid import cell_at
from calib._read.header_labels import sex_of
from calib._read.roles import Role, Roles, without_interval, words_of


def joined_headings(rows: list[list[str]], roles: Roles) -> list[Heading]:
    return _headings(_stacks(rows, roles), roles)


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
        if not role and len(stack) > 1 and repeats[stack[-1]] > 1 and is_count(stack[-1], roles)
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


def is_count(text: str, roles: Roles) -> bool:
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
    is_people = lowest and lowest.name == "people" and not roles.measure(stack[-1])
    stands_alone = lowest and (is_people or roles.named(stack[-1]) or not roles.is_outcome(lowest.name))
    if lowest and stands_alone and repeats[stack[-1]] == 1:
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


def with_level(heading: Heading, roles: Roles) -> Heading:
    """The % of "90% CI" over "Lower" must not pass for the unit of the numbers."""
    role, level = roles.exact(heading), stated_level(heading)
    if not role or not level or len(heading.parts) < 2:
        return heading
    text = f"{role.name} {level}" if role.name in ("lower", "upper") else without_interval(heading)
    return Heading(text, heading.spelling, heading.parts)
