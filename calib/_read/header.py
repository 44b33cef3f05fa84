"""Which cells of a header row are the columns asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from calib._errors import InputError, suggest
from calib._read.cells import fold, scan_count, shorten, without_footnote
from calib._read.grid import Grid, trim

HEADER_SEARCH_ROWS = 200


@dataclass(frozen=True)
class Column:
    name: str
    headers: tuple[str, ...]  # best first
    kind: Literal["label", "count", "number", "share"]  # A share is read as it stands.
    required: bool = True
    holds: Callable[[str], bool] | None = None  # For a dim: whether a text could be one of its labels.


@dataclass(frozen=True)
class Source:
    """A file or sheet, split at its header."""

    name: str  # as messages give it
    above: list[tuple[int, list[str]]]
    header_row: int
    header: list[str]
    body: Grid
    delimiter: str | None  # None in a workbook, " " in space-aligned text
    notes: list[str]
    hides_percent_format: bool = False

    def header_at(self, row: int, position: int) -> str:
        """The header that the user sees above this cell of the body."""
        return self.header[position]


def header_key(text: str) -> str:
    return fold(without_footnote(trim(text)).replace("_", " "))


def _best_key(column: Column, keys: Sequence[str]) -> str | None:
    return next((key for key in map(header_key, column.headers) if key in keys), None)


class HeaderMatcher:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._known = {header_key(header) for column in columns for header in column.headers}

    def _key(self, cell: str) -> str:
        key = header_key(cell)
        return key if key in self._known else key.lstrip("# ")

    def score(self, cells: Sequence[str]) -> int:
        return len({self._key(cell) for cell in cells} & self._known)

    def has_required(self, cells: Sequence[str]) -> bool:
        keys = {self._key(cell) for cell in cells}
        return all(keys & set(map(header_key, column.headers)) for column in self.columns if column.required)

    def first_positions(self, header: Sequence[str]) -> dict[str, int]:
        keys = [self._key(cell) for cell in header]
        best = {column.name: _best_key(column, keys) for column in self.columns}
        return {name: keys.index(key) for name, key in best.items() if key is not None}

    def locate(self, source: Source) -> dict[Column, int]:
        """The position of each column that the header has."""
        place = f"{source.name}, row {source.header_row}"
        keys = [self._key(cell) for cell in source.header]
        positions = {}
        for column in self.columns:
            best = _best_key(column, keys)
            found = [position for position, key in enumerate(keys) if key == best]
            if len(found) > 1:
                raise InputError(
                    f"{place}: the header '{source.header[found[0]]}' appears twice, in columns "
                    f"{found[0] + 1} and {found[1] + 1}. Rename or remove one."
                )
            if found:
                positions[column] = found[0]
            elif column.required:
                either = " or ".join(f"'{header}'" for header in column.headers[:3])
                present = [shorten(cell) for cell in source.header if cell]
                raise InputError(
                    f"{place}: there is no column for {column.name}. Give one of the columns the header "
                    f"{either}, or set columns.{column.name} under [[survey]]. "
                    f"{suggest(column.name if not column.headers else column.headers[0], present)}"
                )
        return positions

    def no_header(self, name: str, first_row: str | None) -> InputError:
        if first_row is None:
            return InputError(f"{name} is empty. Give it a header row and the data below that.")
        wanted = ", ".join(f"'{column.headers[0]}'" for column in self.columns[:3] if column.headers)
        return InputError(
            f"{name}: no header was found in the first {HEADER_SEARCH_ROWS} rows; the table begins "
            f"'{shorten(first_row)}'. Put a row above the data with headers such as {wanted}."
        )


def describe_rows_above(source: Source, positions: dict[Column, int]) -> list[str]:
    """A note on what is above the header. Data there, as after sorting a sheet, is refused."""
    numeric = [position for column, position in positions.items() if column.kind != "label"]
    titles = []
    for number, cells in source.above:
        filled = [cell for cell in cells if cell]
        if not filled or filled[0].startswith("#"):
            continue
        is_full = len(cells) == len(source.header) > 1 and all(cells[at] for at in positions.values())
        if is_full and numeric and all(scan_count(cells[at]) for at in numeric) and scan_count(filled[-1]):
            raise InputError(
                f"{source.name}, row {number}: this looks like data, but the header is below it, in row "
                f"{source.header_row}. Move the header above the data, or delete this row."
            )
        titles.append((number, " ".join(filled)))
    return [describe_skipped(titles, "above the header")] if titles else []


def describe_skipped(rows: Sequence[tuple[int, str]], what: str) -> str:
    shown = ", ".join(f"row {number} ('{shorten(text)}')" for number, text in rows[:5])
    return f"Skipped {what}: {shown}" + (f" and {len(rows) - 5} more." if len(rows) > 5 else ".")
