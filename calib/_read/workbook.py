"""Read the sheet of a workbook that holds the table."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from calib._errors import InputError, suggest
from calib._read.cells import StoredNumber, fold
from calib._read.grid import Grid, trim
from calib._read.header import HEADER_SEARCH_ROWS, HeaderMatcher, Source

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    """Judged by content, since exports often name a text file .xls."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def split_workbook(data: bytes, name: str, matcher: HeaderMatcher, sheet: str | None) -> Source:
    from python_calamine import CalamineWorkbook

    with _refusing_damage(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names if sheet is None else [_named_sheet(book.sheet_names, sheet, name)]
        heads = {title: _cells(book, title, HEADER_SEARCH_ROWS) for title in titles}
    best = {title: max(rows, key=matcher.score, default=[]) for title, rows in heads.items()}
    title = _choose_sheet(best, name, matcher)
    if not matcher.score(best[title]):
        first = next((" ".join(row) for row in heads[title] if any(row)), None)
        raise matcher.no_header(name if sheet is None else f"{name}, sheet '{title}'", first)
    with _refusing_damage(name):
        rows = _cells(book, title, None)
        percentages = _percent_cells(data, title)
    for row, position in percentages or ():
        if row < len(rows) and position < len(rows[row]) and isinstance(rows[row][position], StoredNumber):
            rows[row][position] = StoredNumber(f"{float(rows[row][position]) * 100:.15g}%")
    at = heads[title].index(best[title])
    several = len(book.sheet_names) > 1
    return Source(
        name=f"{name}, sheet '{title}'" if several else name,
        above=list(enumerate(rows[:at], 1)),
        header_row=at + 1,
        header=rows[at],
        body=Grid(enumerate(rows[at + 1 :], at + 2), typed=True),
        delimiter=None,
        notes=[f"Read the sheet '{title}'."] if several and sheet is None else [],
        hides_percent_format=percentages is None,
    )


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged, locked with a password, "
            "or another kind of file. Save it again as .xlsx or CSV."
        ) from None


def _named_sheet(titles: list[str], sheet: str, name: str) -> str:
    found = [title for title in titles if title == sheet] or [t for t in titles if fold(t) == fold(sheet)]
    if not found:
        raise InputError(
            f"{name} has no sheet '{sheet}'. Fix sheet under [[survey]]. {suggest(sheet, titles)}"
        )
    return found[0]


def _choose_sheet(headers: dict[str, list[str]], name: str, matcher: HeaderMatcher) -> str:
    if not headers:
        raise matcher.no_header(name, None)
    scores = {title: matcher.score(header) for title, header in headers.items()}
    # One stray word on a sheet of notes does not make it a rival.
    enough = 2 if max(scores.values()) > 1 else 1
    matching = [
        title for title in headers if scores[title] >= enough and matcher.has_required(headers[title])
    ]
    if len(matching) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, matching))} could each be the table. "
            f'Name one under [[survey]], such as sheet = "{matching[0]}".'
        )
    return matching[0] if matching else max(headers, key=lambda title: (scores[title], len(headers[title])))


def _cells(book: Any, title: str, limit: int | None) -> list[list[str]]:
    sheet = book.get_sheet_by_name(title)
    rows = sheet.to_python(skip_empty_area=False, nrows=limit) if sheet.height else []
    return [[_text(value) for value in row] for row in rows]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Excel shows 15 digits; those beyond are rounding left by formulas.
        return StoredNumber(f"{value:.15g}")
    return trim(str(value))


def _percent_cells(data: bytes, title: str) -> list[tuple[int, int]] | None:
    """The row and column of each cell shown as a percentage, or None if the file is not .xlsx.

    A cell that shows 15% stores 0.15, and calamine does not report formats.
    """
    if not data.startswith(_ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not {"xl/workbook.xml", "xl/styles.xml"} <= set(archive.namelist()):
            return None
        styles = _percent_styles(ElementTree.fromstring(archive.read("xl/styles.xml")))
        if not styles:
            return []
        found, row = [], -1
        with archive.open(_sheet_member(archive, title)) as member:
            for _, element in ElementTree.iterparse(member):
                if element.tag.rpartition("}")[2] != "row":
                    continue
                row, position = int(element.get("r", row + 2)) - 1, -1
                for cell in element:
                    position = _column_position(cell.attrib["r"]) if "r" in cell.attrib else position + 1
                    if cell.get("s", "0") in styles:
                        found.append((row, position))
                element.clear()
        return found


def _percent_styles(styles: ElementTree.Element) -> set[str]:
    formats = {"9", "10"} | {
        entry.attrib["numFmtId"]
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        # A quoted or escaped % is only printed; it does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", entry.get("formatCode", ""))
    }
    entries = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(index) for index, entry in enumerate(entries) if entry.get("numFmtId") in formats}


def _sheet_member(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    sheet = next(entry for entry in sheets if entry.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_position(reference: str) -> int:
    position = 0
    for letter in reference.rstrip("0123456789"):
        position = position * 26 + ord(letter) - ord("A") + 1
    return position - 1
