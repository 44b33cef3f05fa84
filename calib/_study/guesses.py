"""Holds the columns that were chosen by their headers against those that were not used."""

import re
from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._numbers import listed
from calib._read.header import header_key
from calib._read.roles import RATE
from calib._read.table import Glance, Table

A_SHARE = re.compile(r"%|percent|pct|prevalence|positivity|proportion|share")
A_LABEL = re.compile(r"year|round|wave|site|\bid\b|code|\bage\b")
_AN_END = re.compile(r"lower|upper|\b[lu]c[il]\b|^95|negative")
_VAGUE = ("n", "total", "tot", "total (n)", "sample size")
_MOST = 0.75  # Of the rows. A misprint or a gap must not hide what the others show.


def numeric_columns(table: Table, rows: np.ndarray) -> list[Glance]:
    return [column for column in table.unused(rows) if np.isnan(column.numbers).mean() <= 1 - _MOST]


def are_whole(column: Glance) -> bool:
    return not (column.numbers % 1 > 0).any()


def _gives(positive: np.ndarray, tested: np.ndarray, printed: np.ndarray, scale: float) -> bool:
    """Whether these counts round to the printed shares, or percentages."""
    digits = next((d for d in range(7) if not (np.abs(printed - printed.round(d)) > 1e-9).any()), 7)
    # A share of 0 fits any total.
    telling = (tested > 0) & (printed * 10**digits >= 2)
    gaps = np.abs(scale * positive[telling] / tested[telling] - printed[telling])
    return bool(telling.any() and (gaps <= 0.51 * 10.0**-digits).mean() >= _MOST)


def _rival_totals(table: Table, rows: np.ndarray, least: np.ndarray, spec: SurveySpec) -> list[Glance]:
    """Unused columns that could be the number tested, where only a vague header chose another."""
    if "tested" in spec.columns or header_key(table.headers["tested"]) not in _VAGUE:
        return []
    return [
        column
        for column in numeric_columns(table, rows)
        if are_whole(column) and not (column.numbers < least).any()
        if (column.numbers != table.values["tested"][rows]).any()
        if not (A_SHARE.search(key := header_key(column.header)) or A_LABEL.search(key))
    ]


def _rivals_note(table: Table, rivals: Sequence[Glance]) -> list[str]:
    names = listed([f"'{column.header}'" for column in rivals], 4)
    return [
        Doubt(
            f"Read '{table.headers['tested']}' as the number tested, and not {names}. To choose, set columns.tested "
            "under [[survey]]."
        )
    ] * bool(rivals)


def check_percentages(table: Table, rows: np.ndarray, shares: np.ndarray, spec: SurveySpec) -> list[str]:
    """`shares` is how the column of percentages was read. Unused counts may show it, or the total, to be wrong."""
    tested, header = table.values["tested"][rows], table.headers["tested"]
    is_bare = "value" not in spec.columns and not re.search(
        "[a-z]", re.sub("percent(age)?|pct", "", header_key(table.headers["value"]))
    )
    if (
        is_bare
        and len(rows) > 1
        and np.ptp(tested)
        and _gives(tested, 0 * tested + tested.sum(), 100 * shares, 100)
    ):
        raise InputError(
            f"{table.path.name}: '{table.headers['value']}' is each row's share of all of '{header}', so it is "
            "probably no prevalence. Name the column of the prevalence with columns.value, or that of the positives "
            "with columns.positive, under [[survey]]."
        )
    counts = [column for column in numeric_columns(table, rows) if are_whole(column)]
    for column in counts:
        if _gives(column.numbers, tested, 100 * shares, 100):
            differs = (column.numbers != np.floor(shares * tested + 0.5 + 1e-9)).any()
            return [
                f"'{column.header}' seems to hold the exact number positive, which the percentages only round to. "
                f'If so, set columns.positive = "{column.header}" under [[survey]].'
            ] * bool(differs)
    for column in counts:
        if "tested" not in spec.columns and _gives(tested, column.numbers, 100 * shares, 100):
            raise InputError(
                f"{table.path.name}: '{header}' was taken as the number tested, but it is "
                f"'{table.headers['value']}' of '{column.header}'. If it counts the positives, set columns = "
                f'{{ tested = "{column.header}", positive = "{header}" }} under [[survey]]. Otherwise set '
                f'columns.tested = "{header}".'
            )
        for factor, reading in ((100, "shares"), (0.01, "percentages")) if spec.percent is None else ():
            if _gives(column.numbers, tested, 100 * factor * shares, 100):
                raise InputError(
                    f"{table.path.name}: '{column.header}' over '{header}' shows that '{table.headers['value']}' "
                    f'holds {reading}, though it does not look so. Set columns.positive = "{column.header}" or '
                    f"percent = {str(factor < 1).lower()} under [[survey]]."
                )
    notes = _rivals_note(table, _rival_totals(table, rows, tested, spec))
    others = [
        f"'{h}'"
        for h in table.other_headers
        if (A_SHARE.search(key := h.casefold()) and not _AN_END.search(key)) or "+" in key
    ]
    if is_bare and others:
        notes.append(
            Doubt(
                f"Read '{table.headers['value']}' as the prevalence, and not {listed(others, 4)}. To choose, set "
                "columns.value under [[survey]]."
            )
        )
    if is_bare and header == "n" and "tested" not in spec.columns and not notes:
        notes.append(
            Doubt(
                "Read 'n' as the number tested. Journals often print n and % for the positives, and the table then "
                'needs a column of the number tested. If it is that number, set columns.tested = "n" under [[survey]].'
            )
        )
    return notes


def check_intervals(table: Table, rows: np.ndarray, shares: np.ndarray, spec: SurveySpec) -> list[str]:
    """Unused intervals show how large each sample was, or what it was worth."""
    unused = numeric_columns(table, rows)
    ends = [
        [c for c in unused if re.search(rf"\b{end}\b", header_key(c.header))]
        for end in ("(?:lower|lc[il])", "(?:upper|uc[il])")
    ]
    if any(len(found) != 1 for found in ends):
        return []
    (lower,), (upper,) = ends
    scale = next(
        (
            s
            for s in (1, 100)
            if ((lower.numbers <= s * shares + 1e-9) & (s * shares <= upper.numbers + 1e-9)).all()
        ),
        0,
    )
    tested, header = table.values["tested"][rows], table.headers["tested"]
    telling = (upper.numbers > lower.numbers) & (tested * shares * (1 - shares) >= 3) & bool(scale)
    if not telling.any():
        return []
    widths, shares = (upper.numbers - lower.numbers)[telling] / scale, shares[telling]
    ratios = (
        (2 * NormalDist().inv_cdf(0.5 + spec.mass / 2) / widths) ** 2
        * shares
        * (1 - shares)
        / tested[telling]
    )
    if (
        "tested" not in spec.columns
        and np.median(ratios) > 1.6
        and np.abs(np.log(ratios * shares)).max() < 0.3
    ):
        raise InputError(
            f"{table.path.name}: '{header}' was taken as the number tested, but the intervals fit it as the number "
            f'positive. If it is, set columns.tested = "" under [[survey]], and the intervals will be used. Otherwise '
            f'set columns.tested = "{header}".'
        )
    wide = Doubt(
        f"The intervals are much wider than a random sample of '{header}' gives, as in a weighted or clustered "
        'survey. To use them in place of that number, set columns.tested = "" under [[survey]].'
    )
    return [wide] * bool(np.median(ratios) < 0.6 and not spec.clustering)


def refuse_rates(table: Table, rows: np.ndarray, name: str) -> None:
    """For numbers with no % sign, which would pass for percentages."""
    titled = re.findall(r"(?:prevalence|positivity)[^.;%]{0,60}", table.titles.casefold())
    said = [table.headers[name], *titled * ("%" not in table.headers[name])]
    for column in table.unused(rows[:1000]):
        if re.fullmatch(r"(?:units?|metric|measure)(?: name)?", header_key(column.header)):
            said += ["per 100 000" if text.casefold() == "rate" else text for text in column.cells.texts]
    if any(RATE.search(re.sub(r"100(?![, ]?0)", "", text)) for text in said):
        raise InputError(
            f"{table.path.name}: its header, title or unit suggests that '{table.headers[name]}' is a rate per "
            "1,000 or more. Convert it to a percentage or a share, and set percent = true or false under [[survey]]."
        )


def check_counts(
    table: Table, rows: np.ndarray, counts: Mapping[str, np.ndarray], spec: SurveySpec
) -> list[str]:
    """An unused column of percentages shows what the positives are out of."""
    if table.headers.keys() & {"tested", "positive", "negative"} != {"tested", "positive"}:
        return []
    header, positive = table.headers["tested"], counts["positive"]
    if not (totals := _rival_totals(table, rows, positive, spec)):
        return []
    shares = [column for column in numeric_columns(table, rows) if A_SHARE.search(column.header.casefold())]

    def explained(tested: np.ndarray) -> Glance | None:
        return next(
            (c for c in shares for scale in (100, 1) if _gives(positive, tested, c.numbers, scale)), None
        )

    if explained(counts["tested"]):
        return []
    for column in totals:
        if share := explained(column.numbers):
            raise InputError(
                f"{table.path.name}: '{header}' was taken as the number tested, but '{share.header}' is "
                f"'{table.headers['positive']}' out of '{column.header}'. Name the number tested under [[survey]], "
                f'as in columns.tested = "{column.header}".'
            )
    return _rivals_note(table, totals)
