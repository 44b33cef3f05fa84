"""Open a table, whatever kind of file holds it."""

from pathlib import Path

from calib._errors import InputError
from calib._read.delimited import split_text
from calib._read.header import HeaderMatcher, Source
from calib._read.text import read_bytes, to_utf8
from calib._read.workbook import is_workbook, split_workbook


def open_table(path: Path, matcher: HeaderMatcher, sheet: str | None, encoding: str | None) -> Source:
    data = read_bytes(path)
    if is_workbook(data):
        return split_workbook(data, path.name, matcher, sheet)
    data, assumed = to_utf8(data, path, encoding)
    if sheet is not None:
        raise InputError(f"{path.name} is a text file, so it has no sheets. Remove sheet under [[survey]].")
    source = split_text(data, path.name, matcher)
    if assumed:
        source.notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. If labels look wrong, set encoding under "
            "[[survey]]."
        )
    return source
