"""Make a wide table long: a row for each of its rows and each group of its columns."""

from dataclasses import replace

from calib._errors import InputError
from calib._read.column import Heading
from calib._read.compound import stated_level
from calib._read.grid import Grid, cell_at
from calib._read.header import Source
from calib._read.printed.body import data_rows
from calib._read.printed.groups import Group, Labels, Member
from calib._read.printed.wide_plan import Plan
from calib._read.printed.wide_rows import WideRows
from calib._read.roles import Role, Roles

_MOST_ROWS = 2_000_000


def make_long(source: Source, plan: Plan, roles: Roles) -> Source:
    every = [*plan.groups.values(), *plan.totals.values()]
    grouped = {member.position for group in every for member in group.values()}
    numeric = {member.position for group in every for member in group.values() if member.role}
    if len(source.body.numbers) * len(plan.groups) > _MOST_ROWS:
        raise InputError(
            f"{source.name}: made long, it has over {_MOST_ROWS:,} rows. Keep only those you need."
        )
    rows, skipped = data_rows(source, numeric, roles)
    measures = {key: member for group in reversed(plan.groups.values()) for key, member in group.items()}
    # The table's own "tested" or "result" must not be read in place of the groups' numbers.
    rivals = {at for at, cell in enumerate(source.header) if _is_result(roles.exact(cell), roles)}
    left_out = grouped | rivals | plan.withheld
    carried = [at for at in range(len(source.header)) if at not in left_out]
    table = WideRows(source, plan, roles, rows)
    table.refuse_sections()
    table.drop_unlabelled_total(carried)
    table.drop_spanning_bands()
    table.find_unlabelled_total_group()
    kept = table.kept_cells()

    def long_row(row: int, labels: Labels, group: Group) -> list[str]:
        cells = table.cells[row]
        own = [cell_at(cells, group[key].position) if key in group else "" for key in measures]
        return [
            *(cell_at(cells, at) for at in carried),
            *(label or "all" for label in labels),
            *("" if text == ":" else text for text in own),
        ]

    def printed_header(index: int, position: int) -> str:
        row, _, group = kept[index]
        if position < len(carried):
            return source.header_at(row, carried[position])
        keys = [*[""] * len(plan.dims), *measures]
        return source.header_at(
            row, group.get(keys[position - len(carried)], next(iter(group.values()))).position
        )

    header = [source.header[at] for at in carried]
    header += [Heading(next(iter(dim.headers), dim.name)) for dim in plan.dims]
    header += [_heading(member) for member in measures.values()]
    body = Grid(((int(source.body.numbers[cell[0]]), long_row(*cell)) for cell in kept), typed=True)
    notes = [*source.notes, *skipped, table.describe(), *table.notes]
    return replace(source, header=header, body=body, notes=notes, printed_header=printed_header)


def _is_result(role: Role | None, roles: Roles) -> bool:
    return role is not None and (roles.is_outcome(role.name) or role.name in ("result", "measure"))


def _heading(member: Member) -> Heading:
    role, text = member.role, " ".join(member.measure)
    if role is None:
        return Heading(text or "unnamed")
    if member.measure[-1:] in (("n",), ("N",)) and role.name == "tested":
        return Heading(text, member.measure[-1], member.measure)
    if role.name in ("lower", "upper") and stated_level(text):
        text = f"{role.name} {stated_level(text)}"
    return Heading(text or role.name, role.spelling, member.measure)
