"""What a serosurvey's table holds: its ages, survey years and groups. The usual reader reads it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib._declare.model import Label, Model, Parameter, Quantity
from calib._declare.schema import validated
from calib._declare.study_file import SurveySpec
from calib._errors import Doubt, InputError, located
from calib._study.ages import OLDEST
from calib._study.bands import Band, tidy
from calib._study.catalytic.choices import Choices
from calib._study.catalytic.columns import group_columns, levels_of, pooled_over, survey_time, year_column
from calib._study.reading import Source, other_columns, read_survey
from calib._study.strata import place_of
from calib._study.survey import Survey

_FAR = 1000.0


@dataclass(frozen=True, eq=False)
class Serosurvey:
    keys: dict[str, Any]  # Of [[survey]], with which the table is read.
    survey: Survey
    groups: dict[str, list[str]]  # By dim.
    years: dict[Label, float]  # Each survey's time, by its label. Without a year, the survey is at 0.
    notes: list[str]

    @property
    def by_year(self) -> bool:
        return "year" in self.survey.keys or "year" in self.keys.get("where", {})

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
    keys: dict[str, Any] = {"columns": {}, "labels": {}} | choices.reading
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
        groups = group_columns(choices.groups or [], others)
        dated = year_column(spec.columns.get("year", choices.year), others, groups, choices)
        columns = groups | ({"year": dated} if dated else {})
        found = {dim: levels_of(dim, column, spec) for dim, column in columns.items()}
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
    notes += pooled_over([column for column in others if column not in columns.values()], choices)
    if not isinstance(choices.year, str | None):
        dims["year"] = [str(tidy(choices.year))]
        keys["where"] = {"year": dims["year"][0]}
    years: dict[Label, float] = {label: survey_time(label) or 0.0 for label in dims.pop("year", [])}
    table = Serosurvey(keys, survey, dims, years or {0: 0.0}, notes)
    if dated and choices.year is None and "year" not in choices.reading.get("columns", ()):
        _refuse_birth_years(table, dated.header)
    return table


def _refuse_birth_years(table: Serosurvey, header: str) -> None:
    """A year of birth and an age add up to the survey's year, so their sum varies less than they do."""
    years, ages = np.array([(time, sum(band) / 2) for _, time, band in table.rows]).T
    if len(table.years) > 3 and np.std(years + ages) < 0.7 * np.std(ages):
        raise InputError(
            f"{table.survey.origin}: '{header}' falls as age rises, so it looks like the year of birth. Rename it, "
            f'and give the year of the survey with `set`. If it is that already, use `set={{"year": "{header}"}}`.'
        )


def _with_dims(dims: Mapping[str, Sequence[str]]) -> Model:
    """All that the reader needs of the model, which includes that it counts in years."""
    parameters = {"force": Parameter(0, unit="per year")}
    return Model(dims=dims, parameters=parameters, quantities={"prevalence": Quantity(dims=(*dims, "age"))})


def _with_rows(dims: dict[str, list[str]], survey: Survey) -> dict[str, list[str]]:
    """Without the labels of rows that the reader left out."""
    used = {dim: {label for row in survey.strata for label in row[dim]} for dim in dims}
    return {dim: [label for label in labels if label in used[dim]] for dim, labels in dims.items()}


def _about_ages(survey: Survey, keys: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keys that the table's ages call for, and a warning of each."""
    bands, changed, notes = [place_of(row["age"]) for row in survey.strata], dict[str, Any](), list[str]()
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
    if newborn and "completed_years" not in keys and all(round(12 * high, 6) % 1 == 0 for _, high in bands):
        changed["completed_years"] = True
        notes.append(
            Doubt(
                "Some of age 0 are seropositive, so whole ages were read as completed years or months: 7 runs up to 8. "
                "If they are exact ages, set completed_years=false with `set`."
            )
        )
    return changed, notes
