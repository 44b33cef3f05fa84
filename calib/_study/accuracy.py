"""The parameters that describe a survey's test rather than the model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib._declare.model import Model, Parameter
from calib._declare.study_file import SurveySpec
from calib._errors import InputError
from calib._likelihoods import SETTINGS
from calib._read.table import Table

ACCURACY = ("sensitivity", "specificity")


def _parameter(name: str) -> Parameter:
    setting = SETTINGS[name]
    return Parameter(setting.value, bounds=setting.bounds, assumed=True, description=setting.description)


def survey_parameters(spec: SurveySpec, model: Model) -> dict[str, Parameter]:
    """Checks the survey's settings, and returns those of its parameters that the model does not declare."""
    unused = spec.model_fields_set & {*SETTINGS, *["misclassification"] * (not spec.counts_people)}
    for key in sorted(unused - set(spec.settings)):
        other = {
            ("icc", "binomial"): ', or set likelihood = "beta_binomial"',
            ("icc", "multinomial"): ", or give design_effect",
            ("dispersion", "poisson"): ', or set likelihood = "negative_binomial"',
        }
        fix = other.get((key, spec.likelihood), "")
        raise InputError(f"{key} has no meaning for a {spec.likelihood} likelihood. Remove it{fix}.")
    if spec.misclassification is not None:
        _check_matrix(spec, model)
    added = {}
    for setting, source in spec.settings.items():
        if spec.misclassification is not None and setting in ACCURACY:
            continue
        if not isinstance(source, str):
            if not SETTINGS[setting].allows(np.array(source)):
                raise InputError(f"{setting} = {source:g} {SETTINGS[setting].refusal}")
        elif not source.isidentifier() or source in model.options or source in model.dims:
            raise InputError(
                f"{setting} = '{source}' is not a name. Give a number, without quotes, or a new name."
            )
        elif source not in model.parameters and source not in model.quantities:
            added[source] = _parameter(setting)
    return added


def from_percent(table: Table, rows: np.ndarray) -> tuple[Table, list[str]]:
    """A column of a test's accuracy in which every number is over 1 holds percentages."""
    notes = []
    for name in ACCURACY:
        values = table.values.get(name, np.empty(0, object))
        if values.dtype != object and (values[rows] > 1).all() and (values[rows] <= 100).all():
            table = replace(table, values=table.values | {name: (values / 100).round(14)})
            notes.append(
                f"Read '{table.headers[name]}' as percentages: {values[rows[0]]:g} is {values[rows[0]] / 100:g}."
            )
    return table, notes


def accuracy_notes(spec: SurveySpec, numbers: Mapping[str, np.ndarray], model: Model) -> list[str]:
    """A misspelt column would otherwise pass for a perfect test."""
    return [
        f"There is no column '{named}', so it is a parameter: 1 unless set or given a prior."
        for setting in ACCURACY
        if isinstance(named := spec.settings.get(setting), str)
        and named not in (setting, *model.parameters, *model.quantities)
        and setting not in numbers
    ]


def validated_setting(spec: SurveySpec, specs: Sequence[SurveySpec]) -> str | None:
    """For a table of validation counts: whether its quantity is a sensitivity or a specificity."""
    for setting in ACCURACY if spec.counts_people else ():
        if spec.quantity in (setting, *(other.settings.get(setting) for other in specs)):
            return setting
    return None


def as_validation(spec: SurveySpec, setting: str, model: Model) -> tuple[SurveySpec, dict[str, Parameter]]:
    """The truth is known in a validation, so its counts are not corrected for the test's errors."""
    for key in sorted(spec.model_fields_set & {*ACCURACY, "misclassification"}):
        if getattr(spec, key) != 1:
            raise InputError(
                f"these are validation counts of the {setting}, so {key} has no place. Remove it."
            )
    is_declared = spec.quantity in (*model.parameters, *model.quantities)
    perfect = spec.model_copy(update=dict.fromkeys(ACCURACY, 1.0))
    return perfect, {} if is_declared else {spec.quantity: _parameter(setting)}


def _check_matrix(spec: SurveySpec, model: Model) -> None:
    if {"sensitivity", "specificity"} & spec.model_fields_set:
        raise InputError("misclassification replaces sensitivity and specificity. Give one or the other.")
    classes = [*map(str, model.dims.get(spec.classes or "", ["positive"])), "negative"]
    rows = spec.misclassification or []
    square = len(rows) == len(classes) and all(len(row) == len(classes) for row in rows)
    if not (
        square and np.all(np.array(rows) >= 0) and np.allclose(np.sum(rows, axis=1), 1, rtol=0, atol=1e-9)
    ):
        raise InputError(
            "misclassification needs a row for each true class and a column for each result, "
            f"both in the order {', '.join(classes)}. Each row holds probabilities that sum to 1."
        )
