"""Write rows as CSV that a spreadsheet opens as data, never as a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Tabs and line breaks are left to CSV's quoting; the others could drive a terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """A header and one line for each row. Columns come in the order in which they are first seen.

    Floats keep every digit. None, NaN and a key that a row lacks are empty cells.
    """
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if not columns:
        return ""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_cell(column) for column in columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    return _inert(str(value))


def _inert(text: str) -> str:
    """Text, with an apostrophe in front if a spreadsheet would otherwise calculate it."""
    text = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text.replace("\r\n", "\n"))
    if text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text
