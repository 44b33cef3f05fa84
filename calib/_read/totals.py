"""Find the rows that sum other rows, so that nobody is counted twice."""

import re
from collections import defaultdict

import numpy as np

from calib._errors import InputError
from calib._read.cells import fold, is_missing_number, scan_count, scan_number, shorten
from calib._read.grid import Cells
from calib._read.header import Column, Source
from calib._read.labels import means_all

_HINT = re.compile(r"tota|sum|all|both|combined|pooled|gesamt", re.IGNORECASE)
_SUM_WORD = re.compile(r"tota|sum|gesamt", re.IGNORECASE)
_NAMED_TOTAL = re.compile(r"(?:sub-?)?totals?\b.*|.*\b(?:sub-?)?totals?\W*")
# How surely a cell marks a total. "All women" may equally be a stratum, so only its sums can tell.
_NO, _PERHAPS, _YES = 0, 1, 2
_EMPTY = -1
_MOST_NOTES = 10


def drop_totals(
    source: Source, positions: dict[Column, int], rows: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    if len(rows) < 2:
        return rows, []
    finder = _TotalFinder(source, positions, rows)
    if finder.counts.size and np.nanmax(finder.counts, initial=0) > 1:
        finder.drop_labelled()
        finder.drop_unlabelled()
    elif any(column.kind != "label" and at in finder.shares for column, at in positions.items()):
        finder.drop_labelled()
    else:
        finder.drop_below_people()
    notes = finder.notes
    if len(notes) > _MOST_NOTES:
        notes = [*notes[:_MOST_NOTES], f"Skipped {len(notes) - _MOST_NOTES} more total rows."]
    return rows[finder.kept], notes + finder.doubts


def _mark(text: str, may_be_phrase: bool) -> int:
    if not _HINT.search(text):
        return _NO
    if means_all(text) or (may_be_phrase and _NAMED_TOTAL.fullmatch(fold(text))):
        return _YES
    return _PERHAPS if re.search(r"\b(?:all|both|overall|total)\b", fold(text)) else _NO


def _rough_count(text: str) -> float:
    """Enough to compare sums; bad cells are refused later, if their row is kept."""
    number = scan_count(text)
    if number is None:
        return np.nan
    return max(number.by_mark.values())


def _is_share(cells: Cells) -> bool:
    numbers = [number for number in map(scan_number, cells.texts[:1000]) if number]
    values = [min(number.by_mark.values()) for number in numbers]
    return any(number.has_percent_sign for number in numbers) or (
        any(0 < value < 1 for value in values) and max(values) <= 1
    )


class _TotalFinder:
    def __init__(self, source: Source, positions: dict[Column, int], rows: np.ndarray) -> None:
        self.source, self.rows = source, rows
        self.kept = np.ones(len(rows), dtype=bool)
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.asked = set(positions.values())
        self.count_positions = [at for column, at in positions.items() if column.kind == "count"]
        self.counts = np.array(
            [source.body.column(at, rows).each(_rough_count, float) for at in self.count_positions]
        ).T
        self.columns = {
            at: source.body.column(at, rows)
            for at in range(len(source.header))
            if at not in self.count_positions
        }
        self.shares = {
            at for column, at in positions.items() if at in self.columns
            if column.kind == "share" or column.name == "value" or _is_share(self.columns[at])
        }  # fmt: skip
        self.marks = {}
        for at, cells in self.columns.items():
            if not _HINT.search("\n".join(cells.texts)):  # quick, for a million identifiers
                continue
            may_be_phrase = at == 0 or at in self.asked
            marks = np.array([_mark(text, may_be_phrase) for text in cells.texts], np.int8)[cells.codes]
            # A word that every row has, such as age "all", sets no row apart.
            if (marks != marks[0]).any():
                self.marks[at] = marks
        self.groupings: set[int] = set()  # columns whose values repeat
        self.keys: dict[int, np.ndarray] = {}
        self.plain_keys: dict[int, set[int]] = {}  # the codes of rows that bear no mark
        self._groups: dict[tuple[int, ...], dict[tuple[int, ...], list[int]]] = {}

    def drop_below_people(self) -> None:
        """With one row a person, "both" or "all" is an answer; only a last row named Total is a sum."""
        for at, marks in self.marks.items():
            if marks[-1] == _YES and not marks[:-1].any() and _SUM_WORD.search(self._text(at, -1)):
                self._drop(len(self.rows) - 1, f"'{self._text(at, -1)}'", None)
                return

    def drop_labelled(self) -> None:
        if not self.marks:
            return
        marked = np.sum([marks > _NO for marks in self.marks.values()], axis=0)
        self._find_strata(marked == 0)
        fixed = {row: self._fixed_columns(row) for row in np.flatnonzero(marked).tolist()}
        # The narrowest first, so that a grand total is compared with what is left.
        order = sorted(fixed, key=lambda row: (-len(fixed[row]), marked[row]))
        self._refuse_crossing({row: fixed[row] for row in order if self._stands_alone(row, fixed[row])})

    def _stands_alone(self, row: int, fixed: tuple[int, ...]) -> bool:
        """Drop a marked row that sums others. True if it is instead the only report of its stratum."""
        where = [at for at in self.marks if self._marked(at, row)]
        label = f"'{shorten(self._text(where[0], row))}'"
        is_sure = any(self.marks[at][row] == _YES for at in where)
        parts = self._parts(row, where, fixed)
        # A mean age, a span of years or a remark need not make a total a stratum of its own.
        loose = self._parts(row, where, tuple(at for at in fixed if not self._may_summarise(at, row)))
        choices = [parts, self._block_above(row, parts), loose, self._block_above(row, loose)]
        if any(len(choice) > 1 and self._is_sum(row, choice) for choice in choices):
            self._drop(row, label, None)
        elif is_sure and len(parts):
            self._drop(row, label, parts)
        elif is_sure and _SUM_WORD.search(label):
            fixed = tuple(
                at for at in fixed if not self._may_summarise(at, row) or self._is_new_group(at, row)
            )
            if len(parts := self._parts(row, where, fixed)):
                self._drop(row, label, parts)
            elif len(self.doubts) < _MOST_NOTES:
                self.doubts.append(
                    f"Kept row {self._number(row)} ({label}): no other row belongs to its stratum. "
                    "Delete it if it sums other rows."
                )
        return is_sure and bool(self.kept[row])

    def _fixed_columns(self, row: int) -> tuple[int, ...]:
        return tuple(
            at for at, codes in self.keys.items() if codes[row] != _EMPTY and not self._marked(at, row)
        )

    def _may_summarise(self, at: int, row: int) -> bool:
        is_name = not re.search("[0-9]", self._text(at, row)) and (at in self.asked or at in self.groupings)
        return not is_name and self.keys[at][row] not in self.plain_keys[at]

    def _is_new_group(self, at: int, row: int) -> bool:
        text = self._text(at, row)
        if not re.search("[0-9]", text) or re.fullmatch(r"(19|20)[0-9]{2}([.,][0-9]+)?", text):
            return True
        return at in self.groupings and (at in self.asked or not scan_number(text))

    def drop_unlabelled(self) -> None:
        last = len(self.rows) - 1
        for at, cells in self.columns.items():
            text = self._text(at, last)
            names_rows = at == 0 or (at in self.asked and at not in self.shares)
            is_shared = len(cells.texts) == 1
            if not is_missing_number(text) and not is_shared and (names_rows or not scan_count(text)):
                return
        parts = np.flatnonzero(self.kept[:last])
        if self.kept[last] and len(parts) > 1 and self._is_sum(last, parts):
            self._drop(last, "no label, equal to the column sums", None)

    def _find_strata(self, is_plain: np.ndarray) -> None:
        """Code the columns that say which stratum a row is in, whether asked for or not."""
        for at, cells in self.columns.items():
            plain = cells.codes[is_plain]
            if len(np.unique(plain)) <= max(1, len(plain) / 2) and cells.each(bool)[is_plain].all():
                self.groupings.add(at)
            if at not in self.shares and at in {0, *self.asked, *self.marks, *self.groupings}:
                seen: dict[str, int] = {}
                codes = [
                    _EMPTY if is_missing_number(text) else seen.setdefault(fold(text), len(seen))
                    for text in cells.texts
                ]
                self.keys[at] = np.array(codes)[cells.codes]
                self.plain_keys[at] = set(self.keys[at][is_plain].tolist())

    def _parts(self, row: int, where: list[int], fixed: tuple[int, ...]) -> np.ndarray:
        """The kept rows that agree with this one in the fixed columns, and are narrower in a marked one."""
        keys = self.keys
        if fixed not in self._groups:
            self._groups[fixed] = defaultdict(list)
            for other, *key in zip(range(len(self.rows)), *(keys[at].tolist() for at in fixed), strict=True):
                self._groups[fixed][tuple(key)].append(other)
        group = np.array(self._groups[fixed][tuple(int(keys[at][row]) for at in fixed)])
        narrower = np.any([self.marks[at][group] < self.marks[at][row] for at in where], axis=0)
        return group[narrower & self.kept[group]]

    def _block_above(self, row: int, parts: np.ndarray) -> np.ndarray:
        """The parts that stand unbroken above the row, as those of a subtotal do."""
        above = parts[parts < row]
        return above[above == np.arange(row - len(above), row)]

    def _is_sum(self, row: int, parts: np.ndarray) -> bool:
        if not self.counts.size:
            return False
        given = ~np.isnan(self.counts[row])
        sums = np.nansum(self.counts[parts], axis=0)
        return bool(sums[given].any() and (sums[given] == self.counts[row][given]).all())

    def _drop(self, row: int, label: str, parts: np.ndarray | None) -> None:
        """Skip a total, with a warning if it differs from the sum of these parts."""
        self.kept[row] = False
        note = f"Skipped row {self._number(row)} ({label}) as a total of other rows."
        if parts is not None and self.counts.size:
            sums = np.nansum(self.counts[parts], axis=0)
            for at, given, summed in zip(self.count_positions, self.counts[row], sums, strict=True):
                if not np.isnan(given) and given != summed:
                    self.doubts.append(
                        f"{note} It does not equal their sum: '{self.source.header[at]}' is {given:.0f}, "
                        f"but they add up to {summed:.0f}. Check for a missing or mistyped row."
                    )
                    return
        self.notes.append(note)

    def _refuse_crossing(self, standing: dict[int, tuple[int, ...]]) -> None:
        """Totals by sex and totals by age, with no rows by both, hold the same people."""
        shapes: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
        for row, fixed in standing.items():
            shapes[fixed].append(row)
        for first in shapes:
            for second in shapes:
                if set(first) <= set(second) or set(second) <= set(first):
                    continue
                shared = [self.keys[at] for at in first if at in second]
                seen = {tuple(codes[row] for codes in shared): row for row in shapes[first]}
                for row in shapes[second]:
                    if (other := seen.get(tuple(codes[row] for codes in shared))) is not None:
                        raise InputError(
                            f"{self.source.name}, rows {self._number(other)} and {self._number(row)}: "
                            "these are totals over different columns, so they count the same people twice. "
                            "Keep one breakdown and delete the other."
                        )

    def _marked(self, at: int, row: int) -> bool:
        return at in self.marks and self.marks[at][row] > _NO

    def _text(self, at: int, row: int) -> str:
        return self.columns[at].texts[self.columns[at].codes[row]]

    def _number(self, row: int) -> int:
        return int(self.source.body.numbers[self.rows[row]])
