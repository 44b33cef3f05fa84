"""What calamine does not report of an .xlsx sheet: percent formats, errors, and formulas with no saved value."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from calib._read.faults import UNSAVED_FORMULA, error_cell

type Place = tuple[int, int]  # row and column, from 0

_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
_COLUMN_SUM = re.compile(r"SUM\(\$?([A-Z]+)\$?[0-9]+:\$?\1\$?[0-9]+\)")


class Markup(NamedTuple):
    percentages: list[Place]  # A cell that shows 15% stores 0.15.
    faults: dict[Place, str]


def read_markup(data: bytes, title: str) -> Markup | None:
    """None if the file is not .xlsx."""
    if not data.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return None
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        has_styles = "xl/styles.xml" in archive.namelist()
        styles = (
            _percent_styles(ElementTree.fromstring(archive.read("xl/styles.xml"))) if has_styles else set()
        )
        member, markup = _sheet_member(archive, book, title), Markup([], {})
        if not styles and not _may_have_faults(archive, member):
            return markup
        unsaved, zeros, has_results = [], [], False
        for place, cell in _cells(archive, member):
            if cell.get("s", "0") in styles:
                markup.percentages.append(place)
            formula, value = cell.findtext("{*}f"), cell.findtext("{*}v")
            if cell.get("t") == "e" and value:
                markup.faults[place] = error_cell(value)
            elif formula is not None:
                if value == "0":
                    zeros.append((place, formula))
                elif value or (value == "" and cell.get("t") == "str") or cell.find("{*}is") is not None:
                    has_results = True
                else:
                    unsaved.append((place, formula))
    # XlsxWriter saves 0 for every formula, and asks the spreadsheet to work them out on opening.
    if not has_results and any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr")):
        unsaved += zeros
    for place, formula in unsaved:
        # The sum of its own column is a total, so nothing is lost with it.
        is_total = (summed := _COLUMN_SUM.fullmatch(formula)) and _column_position(summed[1]) == place[1]
        markup.faults[place] = "" if is_total else UNSAVED_FORMULA
    return markup


def _may_have_faults(archive: zipfile.ZipFile, member: str) -> bool:
    with archive.open(member) as file:
        block = b""
        while more := file.read(1 << 20):
            if _ERROR_OR_FORMULA.search(block := block[-8:] + more):
                return True
    return False


def _cells(archive: zipfile.ZipFile, member: str) -> Iterator[tuple[Place, ElementTree.Element]]:
    row = -1
    with archive.open(member) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, position = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                position = _column_position(cell.attrib["r"]) if "r" in cell.attrib else position + 1
                yield (row, position), cell
            element.clear()


def _percent_styles(styles: ElementTree.Element) -> set[str]:
    formats = {"9", "10"} | {
        entry.attrib["numFmtId"]
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        # A quoted or escaped % is only printed; it does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", entry.get("formatCode", ""))
    }
    entries = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(index) for index, entry in enumerate(entries) if entry.get("numFmtId") in formats}


def _sheet_member(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    sheets = book.iterfind("{*}sheets/{*}sheet")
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
