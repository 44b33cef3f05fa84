"""Which rows and groups of a wide table to keep, so that nobody is counted twice or lost without a note."""

from collections.abc import Sequence
from functools import cache, lru_cache

from calib._errors import InputError
from calib._read.cells import fold
from calib._read.compound import count_in, is_blank, scan_fraction
from calib._read.grid import cell_at
from calib._read.header import Source
from calib._read.header_labels import SEX
from calib._read.labels import parse_band, plain_number
from calib._read.printed.body import quoted
from calib._read.printed.groups import Group, Labels
from calib._read.printed.wide_plan import Plan
from calib._read.roles import Roles

_LEAST_EQUAL_SUMS = 4  # Fewer can agree by chance.


@lru_cache(maxsize=10_000)
def _counts_in(text: str) -> tuple[float, ...]:
    fraction = scan_fraction(text)
    counts = [count_in(part) for part in (fraction[:2] if fraction else [text])]
    return tuple(count for count in counts if count is not None)


class WideRows:
    def __init__(self, source: Source, plan: Plan, roles: Roles, rows: list[int]) -> None:
        self.source, self.plan, self.roles, self.rows = source, plan, roles, rows
        self.cells = {row: source.body.row(row) for row in rows}
        self.groups, self.totals = dict(plan.groups), dict(plan.totals)
        self.notes: list[str] = []
        self._is_blank = cache(is_blank)

    def _is_empty(self, row: int, group: Group) -> bool:
        own = (m for m in group.values() if m.role and self.roles.is_outcome(m.role.name) and not m.other)
        return all(self._is_blank(cell_at(self.cells[row], member.position)) for member in own)

    def _counts(self, row: int, group: Group) -> dict[tuple[str, int], float]:
        counted = ("tested", "negative", "count", *self.roles.classes)
        return {
            (key, at): count
            for key, member in group.items()
            if member.role and not member.other
            if member.role.name in counted or scan_fraction(cell_at(self.cells[row], member.position))
            for at, count in enumerate(_counts_in(cell_at(self.cells[row], member.position)))
        }

    def _compare(
        self, row: int, total: Group, parts: Sequence[tuple[int, Group]]
    ) -> list[tuple[str, float, float]]:
        """Each count of a total: its measure, its value, and the sum of its parts."""
        counts = [self._counts(*part) for part in parts]
        # A suppressed count leaves the sum unknown.
        filled = [found for found, part in zip(counts, parts, strict=True) if not self._is_empty(*part)]
        return [
            (key[0], given, sum(part.get(key, 0) for part in counts))
            for key, given in self._counts(row, total).items()
            if all(key in found for found in filled)
        ]

    def refuse_sections(self) -> None:
        """Under headings such as Age and Region, a table lists the same people again."""
        headings = [row for row in self.rows if sum(map(bool, self.cells[row])) == 1]
        headings = [
            row for row in headings if all(self._is_empty(row, group) for group in self.groups.values())
        ]
        if len(headings) > 1 and headings[0] == self.rows[0]:
            first, second = self.source.body.numbers[headings[:2]]
            raise InputError(
                f"{self.source.name}, rows {first} and {second}: these rows have no numbers, and look like the "
                "headings of sections. If the sections list the same people, keep one. Otherwise put each "
                "heading in a column beside its rows. Delete a row that was not surveyed."
            )

    def drop_unlabelled_total(self, carried: Sequence[int]) -> None:
        *above, last = self.rows
        texts = [
            (at, cell_at(self.cells[last], at)) for at in carried if at == 0 or at not in self.plan.unused
        ]
        is_labelled = any(
            text and any(cell_at(self.cells[row], at) != text for row in above) for at, text in texts
        )
        if len(above) < 2 or is_labelled:
            return
        sums = [
            found
            for group in self.groups.values()
            for found in self._compare(last, group, [(r, group) for r in above])
        ]
        if any(given for _, given, _ in sums) and all(given == summed for _, given, summed in sums):
            self.rows = above
            number = self.source.body.numbers[last]
            self.notes.append(
                f"Skipped row {number} (no label, equal to the column sums) as a total of other rows."
            )

    def drop_spanning_bands(self) -> None:
        """2019-2020 beside 2019 and 2020 holds the same people."""
        for axis in range(len(self.plan.dims)):
            extents = {labels[axis]: _extent(labels[axis]) for labels in self.groups}
            known = [extent for extent in extents.values() if extent]
            for label, extent in extents.items():
                if (
                    extent
                    and parse_band(label)
                    and sum(extent[0] <= a and b <= extent[1] for a, b in known) > 2
                ):
                    self.groups = {key: group for key, group in self.groups.items() if key[axis] != label}
                    self.totals = {key: group for key, group in self.totals.items() if key[axis] != label}
                    self.notes.append(f"Skipped the columns of '{label}', which spans other groups.")

    def find_unlabelled_total_group(self) -> None:
        """Such as "National" beside the regions. A label of the model is never taken for one."""
        if len(self.plan.dims) > 1 or len(self.groups) < 3:
            return
        holds = self.plan.dims[0].holds
        sizes = {
            labels: sum(sum(self._counts(r, g).values()) for r in self.rows)
            for labels, g in self.groups.items()
        }
        labels = max(sizes, key=lambda labels: sizes[labels])
        if holds and holds(labels[0]):
            return
        total, parts = self.groups[labels], [group for key, group in self.groups.items() if key != labels]
        sums = [
            found for row in self.rows for found in self._compare(row, total, [(row, part) for part in parts])
        ]
        if sum(size > 0 for size in sizes.values()) < 3 or any(given != summed for _, given, summed in sums):
            return
        if sum(given > 0 for _, given, _ in sums) >= _LEAST_EQUAL_SUMS:
            del self.groups[labels]
            self.notes.append(
                f"Skipped the columns of '{labels[0]}', which equal the sum of the other groups."
            )
        elif sums:
            self.notes.append(
                f"Kept '{labels[0]}', though it equals the sum of the others. Delete it if it is a total."
            )

    def kept_cells(self) -> list[tuple[int, Labels, Group]]:
        kept, empty, unequal = [], [], []
        filled: dict[int, list[tuple[Labels, Group]]] = {row: [] for row in self.rows}
        for labels, group in self.groups.items():
            for row in self.rows:
                if self._is_empty(row, group):
                    empty.append(self.source.place(row, next(iter(group.values())).position))
                else:
                    kept.append((row, labels, group))
                    filled[row].append((labels, group))
        for labels, total in sorted(self.totals.items(), key=lambda item: item[0].count("")):
            for row in (row for row in self.rows if not self._is_empty(row, total)):
                parts = [(row, group) for own, group in filled[row] if _covers(labels, own)]
                if not parts:  # The total is all that this row reports.
                    kept.append((row, labels, total))
                    filled[row].append((labels, total))
                    continue
                unequal += [
                    f"{self.source.place(row, total[key].position)} is {given:.0f}, but they add up to {summed:.0f}"
                    for key, given, summed in self._compare(row, total, parts)
                    if given != summed
                ][:1]
        if not kept:
            raise InputError(
                f"{self.source.name}: the columns of every group are empty. Fill in the numbers."
            )
        if empty:
            self.notes.append(
                f"Left out {len(empty):,} of {len(self.rows) * len(self.groups):,} entries that have no numbers, as "
                f"not surveyed; first {empty[0]}. Write 0 where none were found."
            )
        if unequal:
            self.notes.append(
                f"A total does not equal the sum of its groups in {len(unequal):,} of the rows: {unequal[0]}. Check "
                "for a missing or mistyped column."
            )
        return kept

    def describe(self) -> str:
        header, dims = self.source.header, self.plan.dims
        told = [
            f"{dim.name} ({quoted(dict.fromkeys(labels[axis] for labels in self.groups))})"
            for axis, dim in enumerate(dims)
        ]
        note = f"Read the table as wide, with a row for each {' and '.join(told)} in its headers."
        for dim in dims:
            if dim is SEX or not dim.holds:
                note += (
                    f" Each {dim.name} counts as different people, and all are used unless filter keeps one."
                )
        if totals := [header[member.position] for total in self.totals.values() for member in total.values()]:
            note += f" A total ({quoted(totals)}) is used only in a row that has no other numbers."
        if unused := quoted([header[at] for at in self.plan.unused], 12):
            note += f" These columns belong to no known group, and are not used: {unused}."
        return note


def _extent(label: str) -> tuple[float, float] | None:
    number = plain_number(label)
    return parse_band(label) if number is None else (number, number + 1)


def _covers(total: Labels, labels: Labels) -> bool:
    return all(not wide or fold(wide) == fold(narrow) for wide, narrow in zip(total, labels, strict=True))
