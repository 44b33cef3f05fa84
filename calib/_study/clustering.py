"""A design effect that the study file leaves out, and a prior set or a setting supplies."""

from collections.abc import Mapping
from contextlib import suppress

from calib._declare.elements import split_label
from calib._declare.model import Model
from calib._declare.study_file import StudySpec, SurveySpec
from calib._errors import InputError
from calib._study.accuracy import validated_setting
from calib._study.design import DESIGN
from calib._study.prior_choice import chosen_prior_set
from calib._study.study import Recipe

_NAME = "design_effect"


def with_design_effect(
    surveys: Mapping[str, SurveySpec], spec: StudySpec, recipe: Recipe, model: Model
) -> dict[str, SurveySpec]:
    """It goes to each survey of people that does not already allow for its design."""
    specs = list(surveys.values())
    taken = {*model.parameters, *model.quantities, *model.options, *model.dims}
    taken |= {source for survey in specs for source in survey.settings.values() if isinstance(source, str)}
    if _NAME in taken or not _is_asked_for(spec, recipe, model):
        return dict(surveys)
    return {
        place: survey.model_copy(update={_NAME: _NAME})
        if _is_simple_sample(survey) and not validated_setting(survey, specs)
        else survey
        for place, survey in surveys.items()
    }


def _is_simple_sample(survey: SurveySpec) -> bool:
    has_design = survey.clustering or survey.effective or any(map(survey.columns.get, DESIGN))
    return survey.counts_people and not has_design


def _is_asked_for(spec: StudySpec, recipe: Recipe, model: Model) -> bool:
    # A fault in the priors or settings is reported when they are read in full.
    with suppress(InputError):
        priors = chosen_prior_set(spec, recipe, model, model.parameters, names_only=True)
        settings = {split_label(label)[0] for label in (*spec.set, *dict(recipe.settings))}
        return _NAME in (priors.headings | settings) - priors.hyperparameters.keys()
    return False
