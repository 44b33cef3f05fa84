"""Holds the columns that were chosen by their headers against those that were not used."""

import re
from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError
from calib._numbers import listed
from calib._read.grid import alike
from calib._read.header import header_key
from calib._read.roles import RATE
from calib._read.table import Glance, Table
from calib._study.repeats import is_identifier

_WEIGHT = re.compile(
    r"weight|wei?gh?t|wgt|wght|^wt|wt[0-9]*$|(?<![a-z])wt|^btwt|pond[eé]r|^poids|gewicht|^peso|^fexp|expansion"
    r"|^(?:[hms]?v|d)005|^hiv05$|^h[ab]69$|^hv028$|^w (?:final|int|mec|sample)|^i?p?w$|^sw$|^(?:ip|fw|pw)[a-z]?w[0-9]*$"
)
_BODY = re.compile(
    r"body|birth|\bkg\b|\bkgs\b|\blbs?\b|gram|bmx|overweight|underweight|for.age|for.height|loss|gain"
)
_CLUSTER = re.compile(r"cluster|psu|^[hm]?v0(?:01|21)$|^hivclust$|^varunit$|^ea(?: id| code)?$")
_STRATUM = re.compile(r"strat(?:um|a|e|ification)?$|^[hm]?v02[23]$|^sdmvstra$|ststr")
_A_SHARE = re.compile(r"%|percent|pct|prevalence|positivity|proportion|share")
_A_LABEL = re.compile(r"year|round|wave|site|\bid\b|code|\bage\b")
_AN_END = re.compile(r"lower|upper|\b[lu]c[il]\b|^95|negative")
_A_FREQUENCY = re.compile(
    r"^(?:counts?|count\(.\)|cnt|num|freq\w*"
    r"|(?:(?:n|no\.?|num|number)(?: of)? )?(?:people|persons|individuals|participants))$"
)
_MOST_FREQUENCIES = 50_000
_VAGUE = ("n", "total", "tot", "total (n)", "sample size")
_MOST = 0.75  # Of the rows. A misprint or a gap must not hide what the others show.


def design_like(headers: Sequence[str]) -> dict[str, list[str]]:
    """The headers that look like each part of a survey's design."""
    keys = {header: header_key(header) for header in headers}
    weights = [h for h, key in keys.items() if _WEIGHT.search(key) and not _BODY.search(key)]
    return {
        "weight": [header for header in weights if not _A_SHARE.search(keys[header])],
        "cluster": [h for h, key in keys.items() if _CLUSTER.search(key) and h not in weights],
        "stratum": [h for h, key in keys.items() if _STRATUM.search(key) and h not in weights],
    }


def unused_design(table: Table, spec: SurveySpec, used: Sequence[str]) -> list[str]:
    found, notes = design_like(table.other_headers), list[str]()
    effects = {
        "weight": ("everyone counts once", "a survey's sampling weights"),
        "cluster": ("people count as independent", "the clusters that were sampled"),
        "stratum": ("the sample counts as one stratum", "the strata that were sampled"),
    }
    for role, (effect, meaning) in effects.items():
        is_moot = (role != "weight" and spec.clustering) or (role == "stratum" and not used)
        if found[role] and role not in used and not is_moot:
            names = listed([f"'{header}'" for header in found[role]], 10)
            subject = f"The column {names} is" if len(found[role]) == 1 else f"The columns {names} are"
            which = "it holds" if len(found[role]) == 1 else "one holds"
            example = found[role][0] if len(found[role]) == 1 else "..."
            notes.append(
                Doubt(
                    f"{subject} not used: {effect}. If {which} {meaning}, "
                    f'set columns.{role} = "{example}" under [[survey]].'
                )
            )
    return notes


def _numeric(table: Table, rows: np.ndarray) -> list[Glance]:
    return [column for column in table.unused(rows) if np.isnan(column.numbers).mean() <= 1 - _MOST]


def _are_whole(column: Glance) -> bool:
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
        for column in _numeric(table, rows)
        if _are_whole(column) and not (column.numbers < least).any()
        if (column.numbers != table.values["tested"][rows]).any()
        if not (_A_SHARE.search(key := header_key(column.header)) or _A_LABEL.search(key))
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
    counts = [column for column in _numeric(table, rows) if _are_whole(column)]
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
        if (_A_SHARE.search(key := h.casefold()) and not _AN_END.search(key)) or "+" in key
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
    unused = _numeric(table, rows)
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
    said = [table.headers[name], table.titles * ("%" not in table.headers[name])]
    for column in table.unused(rows[:1000]):
        if re.fullmatch(r"(?:units?|metric|measure)(?: name)?", header_key(column.header)):
            said += ["per 100 000" if text.casefold() == "rate" else text for text in column.cells.texts]
    if any(map(RATE.search, said)):
        raise InputError(
            f"{table.path.name}: its header, title or unit suggests that '{table.headers[name]}' is a rate per "
            "1,000 or more. Convert it to a percentage or a share, and set percent = true or false under [[survey]]."
        )


def unused_frequencies(table: Table, rows: np.ndarray, cells: np.ndarray) -> list[str]:
    """Where each row was read as one person. `cells` numbers each row's stratum and result."""
    if len(rows) > _MOST_FREQUENCIES or any(map(is_identifier, table.other_headers)):
        return []
    is_unique = len(alike([cells], len(rows))[0]) == len(rows)
    for column in _numeric(table, rows):
        key = header_key(column.header)
        may_count = _A_FREQUENCY.search(key) or (is_unique and not _A_LABEL.search(key))
        if (
            may_count
            and _are_whole(column)
            and np.nanmax(column.numbers) > 1
            and not np.all(np.diff(column.numbers) == 1)
        ):
            return [
                Doubt(
                    f"Each row was read as one person. If '{column.header}' is the number of people in each, set "
                    f'columns.people = "{column.header}" under [[survey]].'
                )
            ]
    return []


def check_counts(
    table: Table, rows: np.ndarray, counts: Mapping[str, np.ndarray], spec: SurveySpec
) -> list[str]:
    """An unused column of percentages shows what the positives are out of."""
    if table.headers.keys() & {"tested", "positive", "negative"} != {"tested", "positive"}:
        return []
    header, positive = table.headers["tested"], counts["positive"]
    if not (totals := _rival_totals(table, rows, positive, spec)):
        return []
    shares = [column for column in _numeric(table, rows) if _A_SHARE.search(column.header.casefold())]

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


def refuse_doubtful_frequencies(
    table: Table, rows: np.ndarray, cells: np.ndarray, is_negative: np.ndarray
) -> None:
    """A column such as `count` may hold eggs or a line number. `cells` numbers each row's stratum and result."""
    numbers, columns = table.values["people"][rows], table.unused(rows)
    levels = {column: len(alike([column.codes], len(rows))[0]) for column in columns}
    groupings = [column.codes for column in columns if levels[column] <= 0.8 * len(rows)]
    repeats = len(alike([cells], len(rows))[0]) < len(rows)
    steps = np.diff(numbers)
    if (numbers == 1).all():
        return
    if is_negative.any() and not numbers[is_negative].any():
        why = "it is 0 in every negative row"
    elif len(rows) > 3 and ((steps == 1) | (numbers[1:] == 1)).all():
        why = "it counts 1, 2, 3 down the rows"
    elif repeats and (
        named := [c.header for c in columns if is_identifier(c.header) and levels[c] == len(rows)]
    ):
        why = f"each row has its own '{named[0]}'"
    elif len(alike([cells, *groupings], len(rows))[0]) < len(rows):
        why = "several rows have the same stratum and result"
    else:
        return
    header = table.headers["people"]
    raise InputError(
        f"{table.path.name}: '{header}' could be the number of people in each row, but {why}. If each row is one "
        f'person, set columns.people = "" under [[survey]]. Otherwise set columns.people = "{header}".'
    )
