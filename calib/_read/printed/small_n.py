"""Journals print n for the positives beside N for the number tested."""

from dataclasses import replace

from calib._errors import InputError
from calib._read.column import Heading, parts_of, spelling_of
from calib._read.compound import count_in, scan_count_and_share, share_fits
from calib._read.grid import cell_at
from calib._read.header import Source
from calib._read.printed.body import records
from calib._read.roles import Roles, words_of


def tell_n_from_capital(source: Source, roles: Roles) -> Source:
    spellings = [spelling_of(cell) for cell in source.header]
    if roles.classes != ["positive"] or not {"n", "N", "n (%)", "n(%)", "No. (%)"} & set(spellings):
        return source
    found = roles.found_in(source.header)
    capital = [at for at, text in enumerate(spellings) if text == "N"]
    small = [at for at, text in enumerate(spellings) if text == "n"] if capital else []
    if not small and roles.is_long(source.header):
        return source
    small = small or [at for at, cell in enumerate(source.header) if _is_count_and_share(cell, roles)]
    total = capital or found.get("tested", [])
    if len(small) != 1 or len(total) != 1 or found.keys() & {"result", "measure"}:
        return source
    # Other headers, or the user, may have given these roles already.
    if found.get("positive", small) != small or total[0] not in found.get("tested", total):
        return source
    if all(roles.columns[name].is_named for name in ("positive", "tested")):
        return source
    if not _fits(source, small[0], total[0], found.get("value", [])):
        return source
    header = list(source.header)
    for at, name in ((small[0], "positive"), (total[0], "tested")):
        header[at] = Heading(header[at], roles.spelling(name))
    note = f"Read '{header[small[0]]}' as the number positive and '{header[total[0]]}' as the number tested."
    return replace(source, header=header, notes=[*source.notes, note])


def _is_count_and_share(header: str, roles: Roles) -> bool:
    *above, lowest = parts_of(header)
    return words_of(lowest) == {"n", "%"} and not roles.names_other_people(" ".join(above))


def _fits(source: Source, small: int, total: int, shares: list[int]) -> bool:
    """Whether any row has both counts. Numbers that contradict the reading are refused."""
    has_counts = False
    for row, (_, cells) in enumerate(records(source)):
        positive, tested = count_in(cell_at(cells, small)), count_in(cell_at(cells, total))
        if positive is None or tested is None:
            continue
        has_counts, own = True, scan_count_and_share(cell_at(cells, small))
        printed = [own.percent] if own else [cell_at(cells, at) for at in shares[:1]]
        wrong = [text for text in printed if not share_fits(text, positive, tested)]
        if positive > tested or wrong:
            why = f"{positive:.0f} of {tested:.0f} is " + (f"not {wrong[0]}" if wrong else "more than all")
            raise InputError(
                f"{source.place(row, small)}: this would be the number positive, out of "
                f"'{source.header_at(row, total)}', but {why}. Correct the row, or name the columns of the "
                "positives and of the number tested in columns.positive and columns.tested under [[survey]]."
            )
    return has_counts
