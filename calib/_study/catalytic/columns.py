"""The columns of a serosurvey that give its groups and its survey years, and those that might have."""

import keyword
import math
import re
from collections.abc import Mapping, Sequence

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError, suggest
from calib._numbers import listed
from calib._read.cells import fold, is_missing_label, shorten
from calib._read.dates import looks_like_a_date
from calib._read.header import header_key
from calib._read.labels import is_listed, match_label, means_all, means_not_known, parse_band, plain_number
from calib._read.table import Glance
from calib._study.bands import tidy
from calib._study.catalytic.choices import Choices

_MOST_GROUPS, _MOST_YEARS = 200, 60
_YEAR = re.compile(
    r"(?:(?:sero)?survey|sampl(?:e|ing)|collection|study|calendar|test)?[ .]?(?:year|yr)|tsur"
    r"|year (?:of )?(?:(?:sero)?survey|sampl(?:e|ed|ing)|collect(?:ed|ion)|study|tested)"
)
_OF_GROUPS = re.compile(
    r"site|village|district|region|province|state|county|country|area|locat|place|communit|town|city|zone|school"
    r"|clinic|cent(?:re|er)|hospital|facility|sex|gender|group|categ|strat|round|wave|survey|urban|rural|ethn|species"
)
_OF_TIME = re.compile(r"year|date|period")
_OF_AGE = re.compile(r"\bage|birth|born|\b[dy]ob\b|comment|remark")
_OF_RESULTS = re.compile(r"neg|pos|tot|equiv|prev|result|tit(?:re|er)|%|\bn\b")
_TAKEN = """age year time chain draw about force outbreak seroreversion prevalence sensitivity specificity survey icc
    tested positive negative result source note value lower upper measure people equivocal weight cluster
    stratum""".split()  # noqa: SIM905
# In the label of an element, commas part the dims and quotation marks are dropped.
_LABEL_SAFE = str.maketrans({",": ";", "'": "’", '"': "”", "=": "-"})


def _column(setting: str, header: str, others: Sequence[Glance]) -> Glance:
    for column in others:
        if header_key(column.header) == header_key(header):
            return column
    headers = [column.header for column in others]
    raise InputError(f"{setting}: the table has no column '{header}' to spare. {suggest(header, headers)}")


def group_columns(headers: list[str], others: Sequence[Glance]) -> dict[str, Glance]:
    """By the name of its dim, which is the header's if that will do."""
    known, found = {header_key(column.header) for column in others}, dict[str, Glance]()
    for given in headers:
        for header in [given] if header_key(given) in known else given.strip("[]").split(","):
            if (column := _column("group", header.strip(), others)) not in found.values():
                name = header_key(column.header)
                is_free = re.fullmatch("[a-z]+", name) and name not in (*_TAKEN, *found)
                spare = f"group_{len(found) + 1}" if "group" in found else "group"
                found[name if is_free and not keyword.iskeyword(name) else spare] = column
    return found


def year_column(
    given: object, others: Sequence[Glance], groups: Mapping[str, Glance], choices: Choices
) -> Glance | None:
    if isinstance(given, str):
        found = [_column("year", given, others)] if given else []
    else:
        found = [c for c in others if _YEAR.fullmatch(header_key(c.header)) and _are_years(c)]
    if len(found) > 1:
        raise InputError(
            f"'{found[0].header}' and '{found[1].header}' could both be the survey's year. Name one, as in "
            f'`set={{"year": "{found[0].header}"}}`.'
        )
    if not found:
        return None
    header, times = found[0].header, {survey_time(text) for text in _texts(found[0])}
    if found[0] in groups.values():
        if choices.form == "time" or choices.outbreaks:
            raise InputError(f"'{header}' dates the surveys in this form, so it cannot be a group too.")
        return None
    if not isinstance(given, str | None):
        if len(times) > 1:
            raise InputError(
                f"year is set to {given}, but '{header}' gives several. Leave year unset to fit them all, or keep "
                f'one with `set={{"filter.{header}": "{_texts(found[0])[0]}"}}`.'
            )
        if abs((times.pop() or 0) - float(str(given))) > 1:
            raise InputError(f"year is set to {given}, but '{header}' gives another. Correct one of them.")
        return None
    return found[0]


def survey_time(text: str) -> float | None:
    """A run of years such as 2010-2012 counts as its middle one."""
    if (band := parse_band(text)) and math.isfinite(band[1] - band[0]):
        return (band[0] + band[1] - 1) / 2
    number = plain_number(text)
    return (
        None
        if number is None or abs(number) > 10_000 or (looks_like_a_date(text) and "/" in text)
        else number
    )


def _texts(column: Glance) -> list[str]:
    return [t for t in column.cells.texts if not (is_missing_label(t) or means_all(t) or means_not_known(t))]


def levels_of(dim: str, column: Glance, spec: SurveySpec) -> dict[str, list[str]]:
    """Each label, with its spellings in the table."""
    own, most = spec.labels.get(dim, {}), _MOST_YEARS if dim == "year" else _MOST_GROUPS
    levels: dict[str, list[str]] = {label: list(texts) for label, texts in own.items() if label != "missing"}
    for text in _texts(column):
        if any(is_listed(text, texts) for texts in own.values()):
            continue
        if dim == "year" and survey_time(text) is None:
            raise InputError(
                f"'{shorten(text)}' in '{column.header}' is not a year. Give each row its survey's year, such as "
                "2012 or 2012.5."
            )
        label = " ".join(text.translate(_LABEL_SAFE).split())
        label = str(tidy(number)) if dim == "year" and (number := plain_number(label)) is not None else label
        levels.setdefault(match_label(label, list(levels)) or label, []).append(str(text))
        if len(levels) > most:
            births = " If they are years of birth, rename the column instead." * (dim == "year")
            raise InputError(
                f"'{column.header}' has over {most} different values. Merge or round them.{births}"
            )
    if not levels:
        raise InputError(f"the column '{column.header}' is empty. Fill it in, or name another.")
    return {label: levels[label] for label in sorted(levels, key=_in_order)}


def _in_order(label: str) -> tuple[float, str]:
    """Site 2 comes before site 10."""
    return survey_time(label) or 0, re.sub("[0-9]+", lambda digits: digits[0].zfill(12), fold(label))


def pooled_over(unused: Sequence[Glance], choices: Choices) -> list[str]:
    """A warning of the unused columns that may tell surveys apart, and one of those that may tell groups apart."""
    varying = [c for c in unused if len(_texts(c)) > 1 and not _OF_AGE.search(header_key(c.header))]
    dated = [column for column in varying if _may_be_dates(column)]
    groups = [column for column in varying if column not in dated and _may_be_groups(column)]
    notes = []
    if dated and choices.year is None:
        notes.append(
            f"The rows differ in {_named(dated)}, which was not read as the survey's year. If the force of infection "
            "changed between them, name a column of years in year. To confirm that it did not, use "
            '`set={"year": "none"}`.'
        )
    if groups and choices.groups != []:
        wanted = ",".join([*(choices.groups or ()), groups[0].header])
        notes.append(
            f"Rows that differ in {_named(groups)} were given the same force of infection. To give each group its "
            f'own, use `set={{"group": "{wanted}"}}`.'
            + ' To confirm that they belong together, use `set={"group": "none"}`.'
            * (choices.groups is None)
        )
    return [Doubt(note) for note in notes]


def _named(columns: Sequence[Glance]) -> str:
    return listed([f"'{column.header}'" for column in columns])


def _are_years(column: Glance) -> bool:
    return bool(texts := _texts(column)) and all(1800 < (survey_time(text) or 0) < 2200 for text in texts)


def _may_be_dates(column: Glance) -> bool:
    return bool(_OF_TIME.search(header_key(column.header))) or _are_years(column)


def _may_be_groups(column: Glance) -> bool:
    """By its header, or by a few words or codes that many rows share."""
    name, texts = header_key(column.header), _texts(column)
    if _OF_GROUPS.search(name) or _OF_RESULTS.search(name):
        return bool(_OF_GROUPS.search(name))
    if all(text.isdecimal() for text in texts):
        return len(texts) <= min(len(column.codes) / 10, 30)
    return len(texts) <= min(len(column.codes) / 2, _MOST_GROUPS) and not any(t[0].isdigit() for t in texts)
