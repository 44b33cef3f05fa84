"""What a serosurvey's table holds: its ages, survey years and groups. The usual reader reads it."""

import keyword
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from calib._declare.model import Label, Model, Parameter, Quantity
from calib._declare.schema import validated
from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError, located, suggest
from calib._numbers import listed
from calib._read.cells import fold, is_missing_label, shorten
from calib._read.dates import looks_like_a_date
from calib._read.header import header_key
from calib._read.labels import is_listed, match_label, means_all, means_not_known, parse_band, plain_number
from calib._read.table import Glance
from calib._study.ages import OLDEST
from calib._study.bands import Band, tidy
from calib._study.catalytic.choices import Choices
from calib._study.reading import Source, other_columns, read_survey
from calib._study.strata import place_of
from calib._study.survey import Survey

_MOST_GROUPS, _MOST_YEARS, _FAR = 200, 60, 1000.0
_YEAR = re.compile(
    r"(?:(?:sero)?survey|sampl(?:e|ing)|collection|study|calendar|test)?[ .]?(?:year|yr)|tsur"
    r"|year (?:of )?(?:(?:sero)?survey|sampl(?:e|ed|ing)|collect(?:ed|ion)|study|tested)"
)
_PARTS_PEOPLE = re.compile(
    r"site|village|district|region|province|state|county|country|area|locat|place|communit|town|city|zone|school"
    r"|clinic|sex|gender|group|categ|strat|round|wave|survey|year|date|period|time|urban|rural|ethn|species"
)
_OF_AGE = re.compile(r"\bage|birth|born|\b[dy]ob\b|comment|remark")
_TAKEN = """age year time chain draw about force outbreak seroreversion prevalence sensitivity specificity survey icc
    tested positive negative result source note value lower upper measure people equivocal weight cluster
    stratum""".split()  # noqa: SIM905
# In the label of an element, commas part the dims and quotation marks are dropped.
_LABEL_SAFE = str.maketrans({",": ";", "'": "’", '"': "”", "=": "-"})


@dataclass(frozen=True, eq=False)
class Serosurvey:
    keys: dict[str, Any]  # Of [[survey]], with which the table is read.
    survey: Survey
    groups: dict[str, list[str]]  # By dim.
    years: dict[Label, float]  # Each survey's time, by its label. Without a year, the survey is at 0.
    notes: list[str]

    @property
    def by_year(self) -> bool:
        return "year" in self.survey.keys

    @property
    def rows(self) -> list[tuple[tuple[Label, ...], float, Band]]:
        """The group, the time and the ages of each row in which somebody was tested."""
        only = next(iter(self.years))
        return [
            (
                tuple(row[dim][0] for dim in self.groups),
                self.years[row.get("year", [only])[0]],
                place_of(row["age"]),
            )
            for row, tested in zip(self.survey.strata, self.survey.numbers["tested"], strict=True)
            if tested
        ]

    @property
    def oldest(self) -> float:
        return max(high for _, _, (_, high) in self.rows)

    @property
    def first_birth(self) -> float:
        return min(time - high for _, time, (_, high) in self.rows)

    @property
    def last_survey(self) -> float:
        return max(self.years.values())


def read_serosurvey(choices: Choices, source: Source, place: str) -> Serosurvey:
    keys = {"columns": {}, "labels": {}} | choices.reading
    # A far end lets an open band be read, and shows afterwards which were open.
    provisional: dict[str, Any] = {"span": {"age": [0, _FAR]}}
    with located(place):
        spec = validated(SurveySpec, provisional | keys)
    if not spec.counts_people or spec.classes or spec.quantity != "prevalence":
        raise InputError(
            f"{place}: a catalytic study fits the people who were seropositive, out of those tested."
        )
    # The columns of groups and years are not yet dims, so they cannot yet be mapped.
    plain = spec.model_copy(update={"columns": {k: v for k, v in spec.columns.items() if k != "year"}})
    others = other_columns(place, plain, source, ["age"], _with_dims({}))
    with located(place):
        groups = _group_columns(choices.groups or [], others)
        dated = _year_column(spec.columns.get("year", choices.year), others, groups, choices)
        columns = groups | ({"year": dated} if dated else {})
        found = {dim: _levels(dim, column, spec) for dim, column in columns.items()}
    keys["columns"] = keys["columns"] | {dim: column.header for dim, column in columns.items()}
    dims, survey = {dim: list(levels) for dim, levels in found.items()}, None
    while survey is None or dims != (dims := _with_rows(dims, survey)):
        renamed = {dim: {k: found[dim][k] for k in dims[dim] if found[dim][k] != [k]} for dim in dims}
        labels = {dim: renamed.get(dim, {}) | spec.labels.get(dim, {}) for dim in (*dims, *spec.labels)}
        keys["labels"] = {dim: own for dim, own in labels.items() if own}
        spec = validated(SurveySpec, provisional | keys)
        survey = read_survey("survey", place, spec, source, [*dims, "age"], _with_dims(dims))
    with located(survey.origin):
        changed, notes = _about_ages(survey, keys)
    if changed:
        spec = validated(SurveySpec, keys := keys | changed)
        survey = read_survey("survey", place, spec, source, [*dims, "age"], _with_dims(dims))
    if choices.groups is None:
        notes += _pooled_over([column for column in others if column not in columns.values()])
    year = 0.0 if isinstance(choices.year, str | None) else float(choices.year)
    years: dict[Label, float] = {label: _time(label) or 0.0 for label in dims.pop("year", [])}
    return Serosurvey(keys, survey, dims, years or {tidy(year): year}, notes)


def _with_dims(dims: Mapping[str, Sequence[str]]) -> Model:
    """All that the reader needs of the model, which includes that it counts in years."""
    parameters = {"force": Parameter(0, unit="per year")}
    return Model(dims=dims, parameters=parameters, quantities={"prevalence": Quantity(dims=(*dims, "age"))})


def _with_rows(dims: dict[str, list[str]], survey: Survey) -> dict[str, list[str]]:
    """Without the labels of rows that the reader left out."""
    used = {dim: {label for row in survey.strata for label in row[dim]} for dim in dims}
    return {dim: [label for label in labels if label in used[dim]] for dim, labels in dims.items()}


def _column(setting: str, header: str, others: Sequence[Glance]) -> Glance:
    for column in others:
        if header_key(column.header) == header_key(header):
            return column
    headers = [column.header for column in others]
    raise InputError(f"{setting}: the table has no column '{header}' to spare. {suggest(header, headers)}")


def _group_columns(headers: list[str], others: Sequence[Glance]) -> dict[str, Glance]:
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


def _year_column(
    given: object, others: Sequence[Glance], groups: Mapping[str, Glance], choices: Choices
) -> Glance | None:
    if isinstance(given, str):
        found = [_column("year", given, others)] if given else []
    else:
        found = [column for column in others if _YEAR.fullmatch(header_key(column.header))]
        found = [
            c for c in found if all(1800 < (_time(text) or 0) < 2200 for text in _texts(c)) and _texts(c)
        ]
    if len(found) > 1:
        raise InputError(
            f"'{found[0].header}' and '{found[1].header}' could both be the survey's year. Name one, as in "
            f'`set={{"year": "{found[0].header}"}}`.'
        )
    if not found:
        return None
    header, times = found[0].header, {_time(text) for text in _texts(found[0])}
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


def _time(text: str) -> float | None:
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


def _levels(dim: str, column: Glance, spec: SurveySpec) -> dict[str, list[str]]:
    """Each label, with its spellings in the table."""
    own, most = spec.labels.get(dim, {}), _MOST_YEARS if dim == "year" else _MOST_GROUPS
    levels: dict[str, list[str]] = {label: list(texts) for label, texts in own.items() if label != "missing"}
    for text in _texts(column):
        if any(is_listed(text, texts) for texts in own.values()):
            continue
        if dim == "year" and _time(text) is None:
            raise InputError(
                f"'{shorten(text)}' in '{column.header}' is not a year. Give each row its survey's year, such as "
                "2012 or 2012.5."
            )
        label = " ".join(text.translate(_LABEL_SAFE).split())
        label = str(tidy(number)) if dim == "year" and (number := plain_number(label)) is not None else label
        levels.setdefault(match_label(label, list(levels)) or label, []).append(str(text))
        if len(levels) > most:
            raise InputError(f"'{column.header}' has over {most} different values. Merge or round them.")
    if not levels:
        raise InputError(f"the column '{column.header}' is empty. Fill it in, or name another.")
    is_numeric = all(_time(label) is not None for label in levels)
    return dict(sorted(levels.items(), key=lambda pair: _time(pair[0]) if is_numeric else fold(pair[0])))  # type: ignore[arg-type,return-value]


def _about_ages(survey: Survey, keys: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keys that the table's ages call for, and a warning of each."""
    bands, changed, notes = [place_of(row["age"]) for row in survey.strata], {}, list[str]()
    closed = max(end for band in bands for end in band if end != _FAR or band[0] == _FAR)
    if closed > OLDEST:
        raise InputError(
            f"its ages reach {closed:g}, so they are not in years. Give their unit, as in "
            '`set={"age_unit": "months"}`. If that is a code for not known, list it in labels.age.missing.'
        )
    if not survey.numbers["tested"][[high > 0 for _, high in bands]].any():
        raise InputError(
            "nobody over the age of 0 was tested, so there is no force of infection to estimate."
        )
    if "span" not in keys and (opened := [low for low, high in bands if high == _FAR]):
        end = max(closed, min(max(opened) + 20, 100), max(opened) + 5)
        changed["span"] = {"age": [0, end]}
        notes.append(
            Doubt(
                f"The last band of ages has no upper end, so its people were spread evenly up to the age of {end:g}. "
                f"That is a guess. Give the true end with `set`, as in span.age=[0,{end:g}]."
            )
        )
    newborn = survey.observed[[band == (0, 0) for band in bands]].any()
    if newborn and "completed_years" not in keys and all(high % 1 == 0 for _, high in bands):
        changed["completed_years"] = True
        notes.append(
            Doubt(
                "Some of age 0 are seropositive, so whole ages were read as completed years: 7 runs from 7 up to 8. "
                "If they are exact ages, set completed_years=false with `set`."
            )
        )
    return changed, notes


def _pooled_over(others: Sequence[Glance]) -> list[str]:
    """Unused columns that may tell populations or surveys apart."""
    found = []
    for column in others:
        name, texts = header_key(column.header), _texts(column)
        if len(texts) < 2 or (_OF_AGE.search(name) and not re.search("village", name)):
            continue
        are_words = len(texts) <= len(column.codes) / 2 and not any(t[0].isdigit() for t in texts[:50])
        if _PARTS_PEOPLE.search(name) or (are_words and len(texts) <= _MOST_GROUPS):
            found.append(column.header)
    if not found:
        return []
    return [
        Doubt(
            f"One force of infection was fitted to all rows, though they differ in {listed([repr(h) for h in found])}. "
            f'If that matters, fit each group with `set={{"group": "{found[0]}"}}`, or name a column of survey years '
            'in year. To confirm that they belong together, use `set={"group": "none"}`.'
        )
    ]
