"""Find the rows that sum other rows, so that nobody is counted twice."""

import re
from collections import defaultdict
from functools import cached_property

import numpy as np

from calib._errors import Doubt, InputError
from calib._numbers import listed
from calib._read.cells import Labelled, fold, is_missing_number, scan_count, scan_number, shorten
from calib._read.grid import Cells, alike
from calib._read.header import Column, Source
from calib._read.labels import means_all
from calib._read.rows import suppressed_range

_HINT = r"(?i)tota|gesamt|(?:^|[^a-z])(?:sum|summe|(?:over)?all|both|combined|pooled)(?:[^a-z0-9]|$)"
_SUM_WORD = re.compile(r"tota|sum|gesamt", re.IGNORECASE)
_NAMED_TOTAL = re.compile(r"(?:sub-?)?totals?\b.*|.*\b(?:sub-?)?totals?\W*")
# How surely a cell marks a total. "All women" may equally be a stratum, so only its sums can tell.
_NO, _PERHAPS, _YES = 0, 1, 2
_EMPTY = -1
_MOST_STRATA = 10_000  # More rows than this are people, and more texts are identifiers.
_LEAST_TELLING_SUM = 30


def drop_totals(
    source: Source, positions: dict[Column, int], rows: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """The rows to keep, and at most one note of each kind, the gravest last."""
    if len(rows) < 2:
        return rows, []
    finder = _TotalFinder(source, positions, rows)
    if np.max(finder.most, where=np.isfinite(finder.most), initial=0) > 1:
        finder.drop_labelled()
        finder.drop_unlabelled()
        finder.find_unmarked()
    elif any(column.kind != "label" and at in finder.shares for column, at in positions.items()):
        finder.drop_labelled()
    else:
        finder.drop_below_people()
    return rows[finder.kept], finder.notes()


def _mark(text: str, may_be_phrase: bool) -> int:
    if means_all(text) or (may_be_phrase and _NAMED_TOTAL.fullmatch(fold(text))):
        return _YES
    return _PERHAPS if re.search(r"\b(?:all|both|overall|total)\b", fold(text)) else _NO


def _rough_count(text: str) -> tuple[float, float]:
    """The least and the most that a count can be. Bad cells are refused later, if their row is kept."""
    if number := scan_count(text.code if isinstance(text, Labelled) else text):
        return (max(number.by_mark.values()),) * 2
    return suppressed_range(text) or (np.nan, np.nan)


def _is_share(cells: Cells) -> bool:
    numbers = [number for number in map(scan_number, cells.texts) if number]
    values = [min(number.by_mark.values()) for number in numbers]
    return any(number.has_percent_sign for number in numbers) or (
        any(0 < value < 1 for value in values) and max(values) <= 1
    )


class _TotalFinder:
    def __init__(self, source: Source, positions: dict[Column, int], rows: np.ndarray) -> None:
        self.source, self.rows = source, rows
        self.kept = np.ones(len(rows), dtype=bool)
        self.asked = set(positions.values())
        self.count_positions = [at for column, at in positions.items() if column.kind == "count"]
        self.others = [at for at in range(len(source.header)) if at not in self.count_positions]
        # For each row and count column. They differ where a cell is suppressed, and are NaN where it is missing.
        self.least, self.most = np.empty((2, len(rows), len(self.count_positions)))
        for index, at in enumerate(self.count_positions):
            self.least[:, index], self.most[:, index] = self._column(at).each(_rough_count, float).T
        self.shares = {
            at for column, at in positions.items() if at in self.others and column.name != "weight"
            if column.kind == "share" or column.name == "value" or _is_share(source.body.column(at, rows[:1000]))
        }  # fmt: skip
        self.groupings: set[int] = set()  # columns whose values repeat
        self.keys: dict[int, np.ndarray] = {}
        self.plain_keys: dict[int, np.ndarray] = {}  # for each row, whether a row with no mark has its key
        self._groups: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self._skipped: dict[int, str] = {}
        self._alone: list[str] = []
        self._unmarked: list[str] = []
        self._over_empty: list[str] = []
        self._unequal: list[tuple[float, str]] = []

    def notes(self) -> list[str]:
        notes = []
        if skipped := [self._skipped[row] for row in sorted(self._skipped)]:
            what = "a total" if len(skipped) == 1 else "totals"
            notes.append(f"Skipped {listed(skipped, 5)} as {what} of other rows.")
        if self._over_empty:
            notes.append(
                f"Kept {listed(self._over_empty)}. Such a total holds the only data of its stratum, so the "
                "zero or empty rows that break it down were skipped."
            )
        if self._alone:
            notes.append(
                f"Kept {listed(self._alone)}: no other row belongs to the same stratum. "
                "Delete such a row if it sums other rows."
            )
        if self._unmarked:
            notes.append(
                Doubt(
                    f"Kept {listed(self._unmarked)}. Such a row equals the sum of those above it, but is not marked as "
                    "a total. If it is one, delete it, or its people count twice."
                )
            )
        if unequal := [text for _, text in sorted(self._unequal, key=lambda found: -found[0])]:
            which = "a total" if len(unequal) == 1 else f"{len(unequal):,} totals"
            notes.append(
                Doubt(
                    f"Skipped {which} of other rows, though {'it' if len(unequal) == 1 else 'each'} does not equal "
                    f"their sum: {listed(unequal, 5, '; ')}. Anyone who is only in a total is left out. Check for a "
                    "missing or mistyped row."
                )
            )
        return notes

    @cached_property
    def marks(self) -> dict[int, np.ndarray]:
        found = {at: self._marks_in(at) for at in self.others}
        # A word that every row has, such as age "all", sets no row apart.
        return {at: marks for at, marks in found.items() if (marks != marks[0]).any()}

    def _marks_in(self, at: int) -> np.ndarray:
        marks, may_be_phrase = np.zeros(len(self.rows), np.int8), at == 0 or at in self.asked
        hinted = self.source.body.search(at, self.rows, _HINT)
        marks[hinted] = self._column(at, hinted).each(lambda text: _mark(text, may_be_phrase), np.int8)
        return marks

    def drop_below_people(self) -> None:
        """With one row a person, "both" or "all" is an answer; only a last row named Total is a sum."""
        last = len(self.rows) - 1
        body = self.source.body
        # A statistics package's file may have thousands of columns, which are read only on demand.
        if body.holds_only_data:
            cells = {at: self._text(at, last) for at in sorted({0, *self.asked})}
        else:
            cells = dict(enumerate(body.row(self.rows[last])[: len(self.source.header)]))
        for at, text in cells.items():
            if at not in self.count_positions and _SUM_WORD.search(text):
                marks = self._marks_in(at)
                if marks[last] == _YES and not marks[:last].any():
                    self._drop(last, f"'{text}'", None)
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
        if not self.kept[row]:
            return False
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
            self._keep_one_side(row, label, parts)
        elif is_sure and _SUM_WORD.search(label):
            fixed = tuple(
                at for at in fixed if not self._may_summarise(at, row) or self._is_new_group(at, row)
            )
            if len(parts := self._parts(row, where, fixed)):
                self._keep_one_side(row, label, parts)
            else:
                self._alone.append(self._named(row, label))
        return is_sure and bool(self.kept[row] and self._has_data[row])

    def _keep_one_side(self, row: int, label: str, parts: np.ndarray) -> None:
        """Keep the parts of a total, unless it has data and they have none."""
        if self._has_data[row] and not self._has_data[parts].any():
            self.kept[parts] = False
            self._over_empty.append(self._named(row, label))
        else:
            self._drop(row, label, parts)

    @cached_property
    def _has_data(self) -> np.ndarray:
        if self.count_positions:
            return (self.most > 0).any(axis=1)
        return ~np.all([self._column(at).each(is_missing_number) for at in self.shares], axis=0)

    def _fixed_columns(self, row: int) -> tuple[int, ...]:
        return tuple(
            at for at, codes in self.keys.items() if codes[row] != _EMPTY and not self._marked(at, row)
        )

    def _may_summarise(self, at: int, row: int) -> bool:
        is_name = not re.search("[0-9]", self._text(at, row)) and (at in self.asked or at in self.groupings)
        return not is_name and not self.plain_keys[at][row]

    def _is_new_group(self, at: int, row: int) -> bool:
        text = self._text(at, row)
        if not re.search("[0-9]", text) or re.fullmatch(r"(19|20)[0-9]{2}([.,][0-9]+)?", text):
            return True
        return at in self.groupings and (at in self.asked or not scan_number(text))

    def drop_unlabelled(self) -> None:
        last = len(self.rows) - 1
        for at in self.others:
            text = self._text(at, last)
            names_rows = at == 0 or (at in self.asked and at not in self.shares)
            is_label = not is_missing_number(text) and (names_rows or not scan_count(text))
            if is_label and self.source.body.codes(at, self.rows).any():
                return
        parts = np.flatnonzero(self.kept[:last])
        if self.kept[last] and len(parts) > 1 and self._is_sum(last, parts):
            self._drop(last, "no label, equal to the column sums", None)

    def find_unmarked(self) -> None:
        """A subtotal with a blank, or a word that we do not know, in a column that is not read."""
        kept = np.flatnonzero(self.kept)
        if len(self.count_positions) < 2 or len(kept) > _MOST_STRATA:
            return
        read = self.asked.intersection(self.others) - self.shares
        strata = alike([self.source.body.codes(at, self.rows[kept]) for at in read], len(kept))[1]
        counts = np.nan_to_num(self.least[kept])
        before = np.cumsum(counts, axis=0) - counts
        starts: dict[tuple[float, ...], int] = {}  # From the sums before a row of this stratum to its index.
        for index in range(len(kept)):
            if index and strata[index] != strata[index - 1]:
                starts = {}
            start = starts.get(tuple(before[index] - counts[index]), index)
            # Small counts agree by chance.
            if index - start > 1 and counts[index].min() > 0 and counts[index].max() >= _LEAST_TELLING_SUM:
                span = f"rows {self._number(kept[start])} to {self._number(kept[index - 1])}"
                self._unmarked.append(self._named(kept[index], f"after {span}"))
            starts[tuple(before[index])] = index

    def _find_strata(self, is_plain: np.ndarray) -> None:
        """Code the columns that say which stratum a row is in, whether asked for or not."""
        body = self.source.body
        # R and pandas number the rows in a first column with no header.
        is_index = not self.source.header[0] and body.search(0, self.rows, "^[0-9]{1,9}$").all()
        is_index = is_index and body.codes(0, self.rows)[-1] == len(self.rows) - 1
        for at in self.others:
            if at == 0 and is_index:
                continue
            codes = body.codes(at, self.rows)
            repeats = np.count_nonzero(np.bincount(codes[is_plain])) <= max(1, is_plain.sum() / 2)
            if repeats and body.search(at, self.rows[is_plain], "(?s).").all():
                self.groupings.add(at)
            if at not in self.shares and at in {0, *self.asked, *self.marks, *self.groupings}:
                self.keys[at] = keys = self._stratum_keys(at, codes)
                self.plain_keys[at] = np.isin(keys, keys[is_plain])

    def _stratum_keys(self, at: int, codes: np.ndarray) -> np.ndarray:
        if codes.max() < _MOST_STRATA:
            seen: dict[str, int] = {}
            codes = self._column(at).each(lambda text: seen.setdefault(fold(text), len(seen)), int)
        is_missing = self.source.body.search(at, self.rows, "^[^1-9]*$")
        is_missing[is_missing] = self._column(at, is_missing).each(is_missing_number)
        return np.where(is_missing, _EMPTY, codes)

    def _parts(self, row: int, where: list[int], fixed: tuple[int, ...]) -> np.ndarray:
        """The kept rows that agree with this one in the fixed columns, and are narrower in a marked one."""
        if fixed not in self._groups:
            groups = alike([self.keys[at] for at in fixed], len(self.rows))[1]
            starts = np.concatenate([[0], np.cumsum(np.bincount(groups))])
            self._groups[fixed] = groups, np.argsort(groups, kind="stable"), starts
        groups, members, starts = self._groups[fixed]
        group = members[starts[groups[row]] : starts[groups[row] + 1]]
        narrower = np.any([self.marks[at][group] < self.marks[at][row] for at in where], axis=0)
        return group[narrower & self.kept[group]]

    def _block_above(self, row: int, parts: np.ndarray) -> np.ndarray:
        """The parts that stand unbroken above the row, as those of a subtotal do."""
        above = parts[parts < row]
        return above[above == np.arange(row - len(above), row)]

    def _excess(self, row: int, parts: np.ndarray) -> np.ndarray:
        """For each count column, by how much the row is above (or below) any sum that its parts allow."""
        above = self.least[row] - np.nansum(self.most[parts], axis=0)
        below = self.most[row] - np.nansum(self.least[parts], axis=0)
        return np.where(above > 0, above, np.where(below < 0, below, 0))

    def _is_sum(self, row: int, parts: np.ndarray) -> bool:
        # A column bears witness if the row has a count there, and the parts put a limit on it.
        has_limit = np.isfinite(np.nansum(self.most[parts], axis=0))
        return bool((has_limit & (self.least[row] > 0)).any() and not self._excess(row, parts).any())

    def _drop(self, row: int, label: str, parts: np.ndarray | None) -> None:
        """Skip a total, with a warning if it differs from the sum of these parts."""
        self.kept[row] = False
        if parts is None or not (excess := self._excess(row, parts)).any():
            self._skipped[row] = self._named(row, label)
            return
        worst = int(np.abs(excess).argmax())
        at, (least, most) = (
            self.count_positions[worst],
            np.nansum([self.least[parts], self.most[parts]], axis=1),
        )
        bound = "" if least[worst] == most[worst] else "at most " if excess[worst] > 0 else "at least "
        summed = (most if excess[worst] > 0 else least)[worst]
        text = (
            f"'{self.source.header[at]}' is {self._text(at, row)} in {self._named(row, label)}, but the rows add "
            f"up to {bound}{summed:.0f}"
        )
        self._unequal.append((abs(excess[worst]), text))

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

    def _column(self, at: int, which: np.ndarray | slice = slice(None)) -> Cells:
        return self.source.body.column(at, self.rows[which])

    def _text(self, at: int, row: int) -> str:
        return self._column(at, slice(row, row + 1)).texts[0]

    def _named(self, row: int, label: str) -> str:
        return f"row {self._number(row)} ({label})"

    def _number(self, row: int) -> int:
        return int(self.source.body.numbers[self.rows[row]])
