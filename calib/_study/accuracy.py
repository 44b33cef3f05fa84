"""The parameters that describe a survey's test rather than the model."""

import numpy as np

from calib._declare.model import Model, Parameter
from calib._declare.study_file import SurveySpec
from calib._errors import InputError

_SETTINGS = {
    "sensitivity": Parameter(
        1.0, bounds=(0, 1), assumed=True, description="Share of infected people who test positive"
    ),
    "specificity": Parameter(
        1.0, bounds=(0, 1), assumed=True, description="Share of uninfected people who test negative"
    ),
    "sd": Parameter(
        1.0, bounds=(0, np.inf), assumed=True, description="Standard deviation of an observed value"
    ),
}


def survey_parameters(spec: SurveySpec, model: Model) -> dict[str, Parameter]:
    """Checks the survey's settings, and returns those of its parameters that the model does not declare."""
    unused = spec.model_fields_set & {*_SETTINGS, *["misclassification"] * (not spec.counts_people)}
    for key in sorted(unused - set(spec.settings)):
        raise InputError(f"{key} has no meaning for a {spec.likelihood} likelihood. Remove it.")
    if spec.misclassification is not None:
        _check_matrix(spec, model)
        return {}
    added = {}
    for setting, source in spec.settings.items():
        parameter = _SETTINGS[setting]
        if not isinstance(source, str):
            if setting == "sd" and not 0 < source < np.inf:
                raise InputError(f"sd = {source:g} must be a number above 0.")
            if not parameter.bounds[0] <= source <= parameter.bounds[1]:
                raise InputError(f"{setting} = {source:g} is not between 0 and 1. Write 95% as 0.95.")
        elif not source.isidentifier() or source in model.options or source in model.dims:
            raise InputError(
                f"{setting} = '{source}' is not a name. Give a number, without quotes, or a new name."
            )
        elif source not in model.parameters and source not in model.quantities:
            added[source] = parameter
    return added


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
