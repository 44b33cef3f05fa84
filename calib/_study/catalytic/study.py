"""A catalytic study's model, priors and survey, as the keys of an ordinary study."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib._declare.schema import validated
from calib._declare.source import load_model
from calib._declare.study_file import StudySpec
from calib._errors import Doubt, InputError, located
from calib._study.builtin import builtin, relative_to
from calib._study.catalytic import caveats, steps
from calib._study.catalytic.choices import Choices, as_settings, choices_of, refuse_unknown
from calib._study.catalytic.earlier_fit import check_same_meaning
from calib._study.catalytic.model_file import SOURCE, model_file
from calib._study.catalytic.priors import DEFAULT, Given, default_priors, given_priors, with_defaults
from calib._study.catalytic.table import read_serosurvey
from calib._study.reading import Source
from calib._study.study import LoadedStudy, Recipe

type Resolve = Callable[[Recipe], LoadedStudy]  # Loads an ordinary study.

_MOST_FOR_SMC = 20
_SIMULATED = Doubt(
    "THESE DATA ARE SIMULATED, as an example, and say nothing of any real population. Give your own table with `data`."
)


def is_catalytic(recipe: Recipe) -> bool:
    return isinstance(model := recipe.table.get("model"), str) and model == "catalytic"


def dates_outbreaks(study: LoadedStudy) -> bool:
    """In a catalytic model of few parameters. The dates have many narrow modes, which SMC weighs and NUTS cannot."""
    is_dated = study.model.source == SOURCE and any(name == "outbreak_year" for name, _ in study.priors)
    return is_dated and len(study.priors) <= _MOST_FOR_SMC


def catalytic_study(recipe: Recipe, resolve: Resolve) -> LoadedStudy:
    """The result keeps this recipe, so that loading it again with other settings gives other forms."""
    if recipe.place != str(builtin("reports", ".toml")["catalytic"]):
        study = _written_out(recipe, resolve)
        description = f"{recipe.table.get('description', '')} {study.description}".strip()
        return replace(study, recipe=recipe, description=description)
    # The user has no study file, so no message may send them to one.
    try:
        study = _written_out(replace(recipe, place="catalytic"), resolve)
    except InputError as error:
        raise InputError(as_settings(str(error).replace(", [[survey]] 1:", ":"))) from error.__cause__
    is_example, survey = recipe.data is None, study.surveys[0]
    notes = (*(type(note)(as_settings(note)) for note in survey.notes), *[_SIMULATED] * is_example)
    title = study.title + ", on simulated data" * is_example
    return replace(study, recipe=recipe, title=title, surveys=(replace(survey, notes=notes),))


def _written_out(recipe: Recipe, resolve: Resolve) -> LoadedStudy:
    with located(recipe.place):
        spec = validated(StudySpec, recipe.table)
        keys, source = _survey(spec, recipe)
    given = (
        given_priors(recipe.priors, Path())
        if recipe.priors
        else given_priors(spec.priors or DEFAULT, recipe.folder)
    )
    with located("`set`" if recipe.settings else f"{recipe.place}, [set]"):
        choices = choices_of([*spec.set.items(), *recipe.settings], keys, given.names)
    table = read_serosurvey(choices, source, f"{recipe.place}, [[survey]] 1")
    with located(recipe.place):
        starts, step_notes = steps.starts_of(choices, table)
        file = model_file(choices, table, starts)
    priors = with_defaults(given.entries, default_priors(choices, table, starts))
    of_survey = [name for name in table.survey.spec.settings.values() if isinstance(name, str)]
    with located("`set`"):
        refuse_unknown(choices.values, [*load_model(file).parameters, *of_survey, *priors])
    ordinary = {
        "title": spec.title,
        "description": caveats.described(choices, table, starts),
        "model": file,
        "priors": priors,
        "survey": [table.keys],
    }
    study = _with_priors(replace(recipe, table=ordinary, settings=choices.values), resolve, given, choices)
    caveats.refuse_useless_test(study)
    if given.run:
        check_same_meaning(given.run, study, table, starts)
    doubts = map(Doubt, caveats.caveats(study, choices, table, starts))
    notes = (*study.surveys[0].notes, *table.notes, *step_notes, *doubts)
    return replace(study, surveys=(replace(study.surveys[0], notes=notes),))


def _survey(spec: StudySpec, recipe: Recipe) -> tuple[Mapping[str, Any], Source]:
    if len(spec.survey) != 1:
        raise InputError("a catalytic study has one [[survey]]. Put every year and group in its table.")
    keys = spec.survey[0]
    source = recipe.data or (relative_to(recipe.folder, keys["file"]) if "file" in keys else keys.get("rows"))
    if not source:
        raise InputError('give either file = "..." or rows = [...] under [[survey]].')
    return keys, source


def _with_priors(ordinary: Recipe, resolve: Resolve, given: Given, choices: Choices) -> LoadedStudy:
    if ordinary.priors == {}:  # What was freed would otherwise be switched off, as its usual value is none.
        entries = {
            name: ordinary.table["priors"][name]
            for name in {*choices.freed, *choices.validations} - given.names
        }
        typical = [
            (name, math.exp(own["mu"]) if "mu" in own else own["alpha"] / (own["alpha"] + own["beta"]))
            for name, own in entries.items()
        ]
        return resolve(replace(ordinary, settings=[*typical, *ordinary.settings]))
    try:
        study = resolve(replace(ordinary, priors=given.run))
    except InputError as error:
        message = str(error).replace(f"{ordinary.place}, priors 'custom'", f"{ordinary.place}, priors")
        raise InputError(message.replace(f"{ordinary.place}, priors", given.place)) from error.__cause__
    return replace(study, prior_set=replace(study.prior_set, name=given.name or study.prior_set.name))
