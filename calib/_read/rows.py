"""Tell the data rows under a header from comments, notes and damaged rows."""

import re
from itertools import pairwise

import numpy as np

from calib._errors import InputError
from calib._read.cells import FOOTNOTE_MARKS, fold, is_missing_number, scan_bounds, scan_count, shorten
from calib._read.faults import Faulty, check_faults, drop_faulty_rows
from calib._read.grid import cell_at
from calib._read.header import Column, Source, describe_skipped, header_key
from calib._read.labels import means_all, parse_band, parse_outcome

_NOTE_OPENING = re.compile(
    rf"[{FOOTNOTE_MARKS}©]|//|(?:data )?(?:sources?|notes?|footnotes?|abbreviations?|nb)\s*(?::|$)"
    r"|[^\W\d][\w .]{0,30}(?::| =) ?[^\W\d]",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{2,}")
_RULE = re.compile(r"[-=_+:| ]*[-=_]{3}[-=_+:| ]*|```")
_COMMENT_OR_RULE = re.compile(r"#+(?:$|\s+\D|[^\W\d]+(?:$|[:\s]+\D))|---|===|___|:--|\+--|```")
# A wider net that Grid.search can cast, so that identifiers such as #12 are not tried one by one.
_MAY_BE_COMMENT_OR_RULE = r"^(?:#[^0-9]*(?:$|[^!-9;-~])|[-=_:+`]{3})"
_SUPPRESSED = re.compile(r"\*+|\[?(?:x|c|s|supp(?:ressed)?\.?)\]?|(?:<=?|≤) ?[0-9]+")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE_WORDS = re.compile(
    rf"(?=.*[0-9])(?:[0-9]|[-/.,: ]|{_MONTH}|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}}"
    r"|st|nd|rd|th|to|of|(?:epi|iso|mmwr)|w(?:ee)?k|ending|beginning|starting|[wqtz]){1,60}+"
)
_PERCENT = re.compile(r"%|percent", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|%|n|no\.|number|count|percent|years?|yrs?|persons|people|units?", re.I)
_MOST_NOTE_ROWS = 200


def find_data_rows(source: Source, positions: dict[Column, int]) -> tuple[np.ndarray, list[str]]:
    """The rows of the body that hold data, and notes on the others."""
    rows, notes = drop_faulty_rows(source, positions, np.arange(len(source.body.numbers)))
    for what, find in (
        ()
        if source.body.holds_only_data
        else (
            ("as a repeated header", _repeated_headers),
            ("as a comment", _comments),
            ("as units", _units),
            ("as notes below the table", _notes_below),
        )
    ):
        if skipped := find(source, positions, rows):
            texts = [(int(source.body.numbers[row]), " ".join(source.body.row(row))) for row in skipped]
            notes.append(describe_skipped(texts, what))
            rows = rows[~np.isin(rows, skipped)]
    if not len(rows):
        raise InputError(
            f"{source.name}: there is no data below the header in row {source.header_row}. Add the rows."
        )
    if source.delimiter is not None:
        _refuse_long_rows(source, positions, rows)
        _refuse_short_rows(source, positions, rows)
    return rows, notes + check_faults(source, positions, rows)


def suppressed_range(text: str) -> tuple[float, float] | None:
    """The least and the most that a cell such as <5 or * can hide, or None for any other cell."""
    return scan_bounds(text) or ((0, np.inf) if _SUPPRESSED.fullmatch(fold(text)) else None)


def is_suppressed(text: str) -> bool:
    """A range such as 1-4 does not show it, as that may be a band."""
    return suppressed_range(text) is not None and not text[0].isdigit()


def _is_count(cell: str) -> bool:
    return bool(scan_count(cell)) or is_suppressed(cell)


def _is_date(cell: str) -> bool:
    """A day, week or month, or a span of them."""
    return bool(_DATE_WORDS.fullmatch(fold(cell))) and not scan_count(cell)


def _name(header: str) -> str:
    return header_key(header).lstrip("# ")


def _repeated_headers(source: Source, positions: dict[Column, int], rows: np.ndarray) -> list[int]:
    body = source.body
    # The column with the fewest texts comes first, and leaves few rows for the others.
    for position in sorted(positions.values(), key=lambda at: body.codes(at, rows[:1000]).max(initial=0)):
        key = _name(source.header[position])
        if _WORD.search(key) and body.codes(position, rows[:1000]).max(initial=0) > 100:
            rows = rows[body.search(position, rows, "[^-+0-9.,]")]
        cells = body.column(position, rows)
        rows = rows[np.array([_name(text) == key for text in cells.texts], bool)[cells.codes]]
    # In a lone column headed "positive", that word is a result.
    if len(source.header) == 1 and parse_outcome(source.header[0]) is not None:
        return []
    named = [(at, _name(header)) for at, header in enumerate(source.header) if header]
    return [
        row
        for row in rows.tolist()
        if len(set(positions.values())) > 1
        or all(_name(cell_at(source.body.row(row), at)) == key for at, key in named)
    ]


def _comments(source: Source, positions: dict[Column, int], rows: np.ndarray) -> list[int]:
    """Ruled lines, and words after a #. An identifier such as #12 begins a data row."""
    first = 0 if source.header[0] or source.delimiter != "|" else 1
    rows, found = rows[source.body.search(first, rows, _MAY_BE_COMMENT_OR_RULE)], []
    for row in rows[source.body.column(first, rows).each(_COMMENT_OR_RULE.match)].tolist():
        cells = source.body.row(row)
        filled = [cell for cell in cells if cell]
        if all(_RULE.fullmatch(cell) for cell in filled):
            found.append(row)
        elif filled[0].startswith("#"):
            is_alone = len(filled) == 1 and not _has_glued_numbers(filled[0])
            if is_alone or (not _is_complete(cells, source, positions) and _is_prose(filled)):
                found.append(row)
    return found


def _units(source: Source, positions: dict[Column, int], rows: np.ndarray) -> list[int]:
    """A first row such as "years, n, n", above numbers."""
    if len(rows) < 2:
        return []
    cells, below = source.body.row(rows[0]), source.body.row(rows[1])
    filled = [(at, cell) for at, cell in enumerate(cells) if cell and cell != "-"]
    if any(not _UNIT.fullmatch(cell) or re.search("[0-9]", cell) for _, cell in filled):
        return []
    # Other units, such as months or "per 1000", would change what the numbers mean.
    if any(at in positions.values() and not _UNIT.fullmatch(cell.strip("()[]")) for at, cell in filled):
        return []
    above_numbers = any(_is_count(cell_at(below, at)) and parse_outcome(cell) is None for at, cell in filled)
    # A row of "n" may be one person's answers.
    several_units = len(filled) > 1 and any(parse_outcome(cell) is None for _, cell in filled)
    if not above_numbers and not several_units:
        return []
    in_percent = {
        column: at for column, at in positions.items()
        if column.kind != "label" and _PERCENT.search(cell_at(cells, at))
    }  # fmt: skip
    _refuse_lost_percent(source, in_percent, rows)
    return [int(rows[0])]


def _refuse_lost_percent(source: Source, in_percent: dict[Column, int], rows: np.ndarray) -> None:
    """A unit of % may be skipped only where the header or the numbers say the same."""
    is_evident = any(_shows_percent(source, at, rows[1:]) for at in in_percent.values())
    for column, at in in_percent.items():
        if column.kind != "share" or not is_evident:
            fix = {
                "share": "Write % after each number",
                "count": f"If they are percentages of those tested, name the column '% {source.header[at]}'",
            }.get(column.kind, "Give the numbers in the unit of the model")
            raise InputError(
                f"{source.name}, row {source.body.numbers[rows[0]]}, column '{source.header[at]}': only this row "
                f"shows that the numbers are percentages. {fix}, and delete this row."
            )


def _shows_percent(source: Source, position: int, rows: np.ndarray) -> bool:
    numbers = filter(None, map(scan_count, source.body.column(position, rows).texts))
    return bool(_PERCENT.search(source.header[position])) or any(
        number.has_percent_sign or min(number.by_mark.values()) > 1 for number in numbers
    )


def _is_prose(cells: list[str]) -> bool:
    return len(_WORD.findall(cells[0])) > 1 or not any(_is_count(cell) for cell in cells[1:])


def _has_glued_numbers(text: str) -> bool:
    """Whether the text ends like a data row typed with another delimiter."""
    return bool(re.search(r"(?:[,;|\t ]+[0-9.]+){2}$|[;|\t][0-9.]+$", text[-80:])) and not re.search(
        r"(?:19|20)[0-9]{2}\.?$", text
    )


def _is_complete(cells: list[str], source: Source, positions: dict[Column, int]) -> bool:
    """Whether the row has the shape of data, whatever its first cell says."""
    if any(position >= len(cells) for position in positions.values()):
        return False
    numeric = [cells[at] for column, at in positions.items() if column.kind != "label"]
    if numeric:
        is_valid = all(_is_count(cell) or is_missing_number(cell) for cell in numeric)
        return any(_is_count(cell) for cell in numeric) and (is_valid or source.delimiter != " ")
    return len(source.header) > 1 and any(cells[at] for at in positions.values() if at)


def _notes_below(source: Source, positions: dict[Column, int], rows: np.ndarray) -> list[int]:
    body = source.body
    start = len(rows)
    while start > max(1, len(rows) - _MOST_NOTE_ROWS) and _may_be_note(source, positions, rows[:start]):
        start -= 1
    # Unmarked words straight under the data could be a stratum whose numbers were lost.
    while start < len(rows):
        cells = body.row(rows[start])
        position = next(at for at, cell in enumerate(cells) if cell)
        labels = body.column(position, rows[max(0, start - 1000) : start]).texts
        most_words = max(len(_WORD.findall(label)) for label in labels)
        words = len(_WORD.findall(" ".join(cells)))
        after_gap = body.numbers[rows[start]] > body.numbers[rows[start - 1]] + 1
        if _NOTE_OPENING.match(cells[position]) or words > (
            max(1, most_words) if after_gap else most_words + 1
        ):
            break
        start += 1
    return rows[start:].tolist()


def _may_be_note(source: Source, positions: dict[Column, int], rows: np.ndarray) -> bool:
    """Whether the last of these rows shows no sign of being data."""
    cells = [
        "" if isinstance(cell, Faulty) and at not in positions.values() else cell
        for at, cell in enumerate(source.body.row(rows[-1]))
    ]
    filled = [cell for cell in cells if cell]
    if not filled:
        return False
    is_full = len(filled) > 1 and all(cell_at(cells, at) for at in positions.values())
    if _is_date(cells[0]) and (is_full or _is_date(source.body.row(rows[-2])[0])):
        return False
    if len(filled) > 1 and any(
        is_suppressed(cell_at(cells, at))
        for column, at in positions.items()
        if column.kind != "label" and cell_at(cells, at) != filled[0]
    ):
        return False
    # A label from the rows above, or a result, marks a data row.
    for position, cell in enumerate(cells[: len(source.header)]):
        if cell and not scan_count(cell) and position in (0, *positions.values()):
            above = source.body.column(position, rows[-1000:-1])
            is_repeated = cell in above.texts and not _NOTE_OPENING.match(cell)
            if is_repeated or parse_band(cell) or (position and cell in ("+", "-")):
                return False
    if _NOTE_OPENING.match(filled[0]):
        numeric = [cell_at(cells, at) for column, at in positions.items() if column.kind != "label"]
        if not numeric:
            return not any(parse_outcome(cell) is not None for cell in filled[1:])
        is_year = [bool(re.fullmatch(r"(19|20)[0-9]{2}\.?", cell)) for cell in numeric if scan_count(cell)]
        return source.delimiter == " " or (len(is_year) < max(2, len(numeric)) and all(is_year))
    if means_all(filled[0]) or not _WORD.search(filled[0]) or _has_glued_numbers(filled[0]):
        return False
    if len(filled) > 1 and len(_WORD.findall(filled[0])) < 3 and source.delimiter != " ":
        return False
    is_sentence = len(cells) != len(source.header) and len(_WORD.findall(filled[0])) > 3
    return not any(
        (scan_count(cell) and not (is_sentence and re.fullmatch(r"(19|20)[0-9]{2}\.?", cell)))
        or is_missing_number(cell)
        or parse_outcome(cell) is not None
        for cell in filled[1:]
    )


def _named_width(source: Source) -> int:
    return max(at for at, header in enumerate(source.header) if header) + 1


def _refuse_long_rows(source: Source, positions: dict[Column, int], rows: np.ndarray) -> None:
    body, lengths = source.body, source.body.lengths[rows]
    usual = int(np.bincount(lengths).argmax())
    width = max(_named_width(source), min(len(source.header), usual))
    long = rows[lengths > width]
    # Empty cells beyond the header are harmless, unless only some rows have them.
    shortest = lengths.min()
    is_suspect = body.lengths[long] > shortest
    for position in range(width, lengths.max()):
        is_suspect |= body.search(position, long, "(?s).")
    for row in long[is_suspect].tolist():
        cells = body.row(row)
        # A number split in two can push an empty last cell out, and leave no text beyond the header.
        may_be_shifted = (
            source.delimiter == ","
            and len(cells) > shortest
            and width - 1 not in positions.values()
            and cells[width - 1].isdigit()
            and any(left.isdigit() and right.isdigit() for left, right in pairwise(cells))
        )
        if any(cells[width:]) or may_be_shifted:
            fix = (
                "Put two spaces between cells and none inside them, or save the table as CSV."
                if source.delimiter == " "
                else f"Put a cell that holds '{source.delimiter}' in quotation marks, write numbers without "
                "thousands separators, or give the extra column a header."
            )
            raise _wrong_length(source, row, width, fix)


def _refuse_short_rows(source: Source, positions: dict[Column, int], rows: np.ndarray) -> None:
    """Only a last column of remarks may be left off: any other lost cell may have shifted the rest."""
    body, width = source.body, _named_width(source)
    needed = width
    while needed - 1 > max(positions.values()) and body.lengths[rows].min() < needed:
        with_digits = rows[body.search(needed - 1, rows, "^[^A-Za-z]*[0-9０-９]")]
        if any(_is_count(text) for text in body.column(needed - 1, with_digits).texts):
            break
        needed -= 1
    for row in rows[body.lengths[rows] < needed].tolist():
        fix = (
            f"Nothing is left for the column '{source.header[body.lengths[row]]}'. Fill in the row, with NA for a "
            "missing cell, or begin it with 'Note:' below the table if it is a note."
        )
        raise _wrong_length(source, row, width, fix)


def _wrong_length(source: Source, row: int, width: int, fix: str) -> InputError:
    cells = source.body.row(row)
    words = " ".join(cells).split() if source.delimiter == " " else cells
    if row == 0 and len(words) == width + 1 and (source.body.lengths == len(cells)).all():
        from_r = "If the first cell is a row name from R, write the table again with row.names = FALSE."
        fix = f"{from_r} If not: {fix}"
    return InputError(
        f"{source.name}, row {source.body.numbers[row]}: '{shorten((source.delimiter or ' ').join(cells))}' "
        f"has {len(cells)} cell{'s' * (len(cells) != 1)}, but the header has {width}. {fix}"
    )
