"""Split a text table: find its delimiter and header, then read its rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from calib._errors import InputError
from calib._read.cells import scan_number, shorten
from calib._read.grid import Grid, trim
from calib._read.header import HEADER_SEARCH_ROWS, HeaderMatcher, Source
from calib._read.labels import parse_outcome
from calib._read.row_names import has_row_names

_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_PHRASE = re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t"][^ \t]*)*')
_SPACED = {"phrases": _PHRASE, "words": _WORD}
_DELIMITERS = ("\t", ";", ",", "|")
_WHOLE_LINE = "\x1f"
_END = "\0"  # never in decoded text
_SURE_ROWS = 12
LARGE_BYTES = 500_000  # Below this, Arrow takes longer to import than it saves.


class _Candidate(NamedTuple):
    line: int  # counted from 0
    style: str  # a delimiter, or a key of _SPACED
    cells: list[str]
    score: int
    fits_rows: bool

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")


def split_text(text: str | bytes, name: str, matcher: HeaderMatcher) -> Source:
    """Lines end with line feeds, and bytes are UTF-8."""
    data = text.encode(errors="replace") if isinstance(text, str) else text
    head = list(islice(_lines(data), HEADER_SEARCH_ROWS + 10))
    styles = [*_DELIMITERS, *_SPACED, _WHOLE_LINE]
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE)):
        styles = list(_SPACED) if declared[1] in ' "' else [declared[1]]
        head[0] = "\n"
    header = _find_header(head, styles, matcher)
    if header is None:
        raise matcher.no_header(name, next((line for line in head if line.strip()), None))
    above = [(index + 1, _split([head[index]], header.style)) for index in range(header.line)]
    delimiter = " " if header.style in _SPACED else header.style
    written = [line for line in head[header.line :] if line.strip()]
    if header.style not in _SPACED:
        body = _delimited_body(data, head, header, name)
        is_named = has_row_names(header.cells, body, written, delimiter, matcher)
    else:
        is_named = {len(_split([line], "words")) for line in written[1:]} == {len(header.cells) + 1}
        if is_named:
            lines = islice(enumerate(_lines(data), 1), header.line + 1, None)
            body = Grid((number, _split([line], "words")) for number, line in lines)
            is_named = has_row_names(header.cells, body, written, delimiter, matcher)
        if not is_named:
            body = Grid(_spaced_records(islice(_lines(data), header.line, None), header))
    if not is_named:
        return Source(name, above, header.line + 1, header.cells, body, delimiter, [])
    note = (
        "Each row has one cell more than the header, so its first cell was read as a row name, as R writes "
        f"them. The column '{header.cells[0]}' then begins with '{shorten(body.row(0)[1])}'."
    )
    return Source(name, above, header.line + 1, ["", *header.cells], body, delimiter, [note])


def _lines(data: bytes) -> Iterator[str]:
    return map(bytes.decode, io.BytesIO(data))


def _delimited_body(data: bytes, head: list[str], header: _Candidate, name: str) -> Grid:
    if len(data) >= LARGE_BYTES and not any("\n" in cell for cell in _raw_header(head, header)):
        from calib._read.large_text import split_columns

        start = sum(map(len, islice(io.BytesIO(data), header.line + 1)))
        width = max((len(_split([line], header.style)) for line in head[header.line + 1 :]), default=0)
        if grid := split_columns(data, start, header.line + 2, header.style, max(width, 1)):
            return grid
    return Grid(_delimited_records(islice(_lines(data), header.line, None), header, name))


def _raw_header(head: list[str], header: _Candidate) -> list[str]:
    return next(csv.reader([head[header.line]], delimiter=header.style, skipinitialspace=True))


def _split(lines: list[str], style: str) -> list[str]:
    """The first row that these lines hold."""
    if style in _SPACED:
        return [_unquote(cell) for cell in _SPACED[style].findall(lines[0].rstrip())]
    try:
        return [trim(cell) for cell in next(csv.reader(lines, delimiter=style, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _unquote(cell: str) -> str:
    return trim(cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell)


def _find_header(head: list[str], styles: list[str], matcher: HeaderMatcher) -> _Candidate | None:
    candidates: list[_Candidate] = []
    for index in range(min(len(head), HEADER_SEARCH_ROWS)):
        for style in styles:
            cells = _split(head[index : index + 5], style)
            if (len(cells) == 1 and style != styles[-1]) or not (score := matcher.score(cells)):
                continue
            below = [_split([line], style) for line in head[index + 1 : index + 11] if line.strip()]
            lengths = [len(row) for row in below]
            if _is_row_of_results(cells, below, matcher) and any(
                (earlier.style, len(earlier.cells)) == (style, len(cells)) for earlier in candidates
            ):
                continue
            if style in _SPACED:
                if _is_delimited_row(head, index):
                    continue
                if cells[0] == "#" and lengths.count(len(cells)) <= lengths.count(len(cells) - 1):
                    cells = ["#" + cells[1], *cells[2:]]
                # Any title splits at its spaces, so the rows below must bear it out.
                fits_rows = len(cells) in lengths[:3] or (
                    style == "words"
                    and set(lengths) == {len(cells) + 1}
                    and _begins_with_row_name(head, index)
                )
            else:
                fits_rows = any(length > 1 for length in lengths)
            candidates.append(_Candidate(index, style, cells, score, fits_rows))
        if any(_has_begun(found, head) for found in candidates if found.line == index - _SURE_ROWS):
            break
    plain = max((found.score for found in candidates if found.fits_rows and not found.is_comment), default=0)
    return max(
        candidates,
        key=lambda found: (
            found.score > 1 and found.fits_rows and not (found.is_comment and plain > 1),
            found.score,
            found.fits_rows,
            found.style not in _SPACED,
            found.score == 1 or not found.is_comment,
            -found.line,
        ),
        default=None,
    )


def _has_begun(header: _Candidate, head: list[str]) -> bool:
    """Whether the rows below leave no doubt of the header. To score each of them as a header is slow."""
    rows = [_split([line], header.style) for line in head[header.line + 1 :][:_SURE_ROWS]]
    return (
        header.score > 1
        and header.style not in _SPACED
        and not header.is_comment
        and any(scan_number(cell) or parse_outcome(cell) is not None for cell in rows[-1])
        and all(len(row) >= len(header.cells) and 2 * sum(map(bool, row)) > len(row) for row in rows)
    )


def _begins_with_row_name(head: list[str], index: int) -> bool:
    return bool(re.match(r'"|\s*1\s', head[index + 1]))


def _is_delimited_row(head: list[str], index: int) -> bool:
    """Whether a delimiter splits this line as it does its neighbours. Its spaces are then those of prose."""
    before = [line for line in head[:index] if line.strip()][-1:]
    lines = [*before, *[line for line in head[index:] if line.strip()][:2]]
    widths = ({len(_split([line], style)) for line in lines} for style in _DELIMITERS)
    return bool(before) and any(len(found) == 1 and min(found) > 1 for found in widths)


def _is_row_of_results(cells: list[str], below: list[list[str]], matcher: HeaderMatcher) -> bool:
    """Whether words such as "positive" are one person's results. As headers, they have counts or yes and no below."""
    known = [at for at, cell in enumerate(cells) if matcher.score([cell])]
    under = [row[at] for row in below for at in known if at < len(row)]
    return (
        bool(known)
        and all(parse_outcome(cells[at]) is not None for at in known)
        and not any(
            re.search("[0-9]", cell) or (parse_outcome(cell) is not None and not matcher.score([cell]))
            for cell in under
        )
    )


def _delimited_records(
    lines: Iterator[str], header: _Candidate, name: str
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(chain(lines, [_END]), delimiter=header.style, skipinitialspace=True)
    number = header.line + 1
    try:
        next(reader)
        number = header.line + reader.line_num + 1
        for cells in reader:
            following = header.line + reader.line_num + 1
            if following > number + 1 and any(_swallows_rows(cell, header) for cell in cells):
                break
            if cells == [_END]:
                return
            yield number, cells
            number = following
    except csv.Error:
        pass
    raise InputError(
        f'{name}, row {number}: a cell opens with a quotation mark (") that is not closed on that row, '
        "or is far too long. Close or remove the quotation mark."
    )


def _swallows_rows(cell: str, header: _Candidate) -> bool:
    """Whether a cell of several lines comes from a stray quotation mark, rather than a line break."""
    if _END in cell:
        return True
    if "\n" not in cell or cell.count(header.style) < len(header.cells) - 1:
        return False
    is_prose = cell.count(header.style + " ") == cell.count(header.style) > 0
    return not is_prose or any(
        scan_number(part) for part in cell.replace("\n", header.style).split(header.style)
    )


def _spaced_records(lines: Iterator[str], header: _Candidate) -> Iterator[tuple[int, list[str]]]:
    width = len(header.cells)
    spans = [found.span() for found in _SPACED[header.style].finditer(next(lines).rstrip().expandtabs())]
    for number, line in enumerate(lines, header.line + 2):
        line = line.rstrip().expandtabs()
        cells = _PHRASE.findall(line)
        if len(cells) < width:
            words, placed = _WORD.findall(line), _place_under_headers(line, spans[-width:])
            if len(words) == width and placed is None:
                cells = words
            elif len(words) != width and placed is not None:
                cells = placed
            elif len(cells) == 1 and all(scan_number(word) for word in words[1:]):
                cells = words
        yield number, [_unquote(cell) for cell in cells] if '"' in line else cells


def _place_under_headers(line: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """A row with gaps, if each of its cells stands under exactly one header."""
    cells = [""] * len(spans)
    phrases = list(_PHRASE.finditer(line))
    for phrase in phrases:
        under = [at for at, (start, end) in enumerate(spans) if phrase.start() < end and start < phrase.end()]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = phrase[0]
    return cells if len(phrases) > 1 else None
