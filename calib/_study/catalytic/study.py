"""A catalytic study's model, priors and survey, as the keys of an ordinary study."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib._declare.model import Model
from calib._declare.schema import validated
from calib._declare.source import BUILTIN_MODELS, ModelSource, load_model
from calib._declare.study_file import StudySpec
from calib._errors import Doubt, InputError, located
from calib._read.text import read_text
from calib._study.builtin import builtin, relative_to
from calib._study.catalytic import caveats, steps
from calib._study.catalytic.choices import Choices, as_settings, choices_of, refuse_unknown
from calib._study.catalytic.priors import DEFAULT, Given, default_priors, given_priors, with_defaults
from calib._study.catalytic.table import Serosurvey, read_serosurvey
from calib._study.study import LoadedStudy, Recipe

SOURCE = "calib's catalytic model of a serosurvey"  # By this a run's report knows its kind.
_MOST_CELLS = 50_000
_SIMULATED = Doubt(
    "THESE DATA ARE SIMULATED, as an example, and say nothing of any real population. Give your own table with `data`."
)


def is_catalytic(recipe: Recipe) -> bool:
    return isinstance(model := recipe.table.get("model"), str) and model == "catalytic"


def catalytic_study(recipe: Recipe, resolve: Callable[[Recipe], LoadedStudy]) -> LoadedStudy:
    """`resolve` loads an ordinary study. The result keeps this recipe, so that other settings give other forms."""
    if recipe.place != str(builtin("reports", ".toml")["catalytic"]):
        return _written_out(recipe, resolve, str)
    try:
        study = _written_out(replace(recipe, place="catalytic"), resolve, as_settings)
    except InputError as error:
        raise InputError(as_settings(str(error).replace(", [[survey]] 1:", ":"))) from error.__cause__
    if recipe.data is None:
        study = _with_notes(study, [*study.surveys[0].notes, _SIMULATED])
        study = replace(study, title=f"{study.title}, on simulated data")
    return replace(study, recipe=recipe)


def _written_out(
    recipe: Recipe, resolve: Callable[[Recipe], LoadedStudy], worded: Callable[[str], str]
) -> LoadedStudy:
    with located(recipe.place):
        spec = validated(StudySpec, recipe.table)
        if len(spec.survey) > 1:
            raise InputError("a catalytic study has one [[survey]]. Put every year and group in its table.")
        keys = spec.survey[0] if spec.survey else {}
        source = recipe.data or (
            relative_to(recipe.folder, keys["file"]) if "file" in keys else keys.get("rows")
        )
        if not source:
            raise InputError("it has no table. Add a [[survey]] with a file, or give one with `data`.")
    with located("`set`" if recipe.settings else f"{recipe.place}, [set]"):
        choices = choices_of([*spec.set.items(), *recipe.settings], keys or {"file": "none"})
    table = read_serosurvey(choices, source, f"{recipe.place}, [[survey]] 1")
    wanted = (spec.priors or DEFAULT) if recipe.priors is None else recipe.priors
    is_a_set = isinstance(wanted, str | Path | Mapping) and not _is_a_run(wanted)
    given = given_priors(wanted, recipe.folder if recipe.priors is None else Path()) if is_a_set else None  # type: ignore[arg-type]
    if given and given.names & {"maternal_duration", "maternal_share"}:
        choices = replace(choices, maternal=True)
    # A constant force has a hierarchical prior itself. Any other shape is shared, and each group scales it.
    by_ratio = choices.is_pooled and (choices.form != "constant" or choices.outbreaks > 0)
    with located(recipe.place):
        starts, step_notes = steps.starts_of(choices, table)
        file = _model_file(choices, table, starts, by_ratio)
    defaults = default_priors(choices, table, starts, by_ratio)
    with located("`set`"):
        refuse_unknown(choices.values, _parameters(load_model(file), defaults, given, table))
    priors, settings = wanted, choices.values
    if recipe.priors == {}:
        settings = [*_typical_values(choices, defaults), *settings]
        settings = [
            pair for pair in settings if pair[0] not in ("force_step_sd", "group_sd", "mean_log_force")
        ]
    elif given:
        for name in choices.validations.keys() & given.names:
            raise InputError(f"{name} has both validation counts and a prior of its own. Keep one.")
        priors = with_defaults(given.entries, defaults, [label for label, _ in settings])
    description = caveats.described(choices, table, starts)
    ordinary = {"title": spec.title, "model": file, "survey": [table.keys]}
    ordinary["description"] = (
        description if worded is as_settings else f"{spec.description} {description}".strip()
    )
    try:
        study = resolve(replace(recipe, table=ordinary, priors=priors, settings=settings))
    except InputError as error:
        place = given.place if given and given.place else "the default priors"
        raise InputError(str(error).replace(f"{recipe.place}, priors", place)) from error.__cause__
    caveats.refuse_useless_test(study)
    if given and recipe.priors != {}:
        study = replace(study, prior_set=replace(study.prior_set, name=given.name))
    doubts = [Doubt(text) for text in caveats.caveats(study, choices, table, starts) if text]
    read = [type(note)(worded(note)) for note in study.surveys[0].notes]
    return replace(_with_notes(study, [*read, *table.notes, *step_notes, *doubts]), recipe=recipe)


def _is_a_run(priors: object) -> bool:
    return isinstance(priors, str | Path) and (
        Path(priors).suffix == ".json" or Path(priors, "run.json").is_file()
    )


def _with_notes(study: LoadedStudy, notes: Sequence[str]) -> LoadedStudy:
    return replace(study, surveys=(replace(study.surveys[0], notes=tuple(notes)),))


def _parameters(
    model: Model, defaults: Mapping[str, Any], given: Given | None, table: Serosurvey
) -> list[str]:
    of_survey = [source for source in table.survey.spec.settings.values() if isinstance(source, str)]
    named = [name for name in (*defaults, *sorted(given.names if given else ())) if name.isidentifier()]
    return [name for name in (*model.parameters, *of_survey, *named) if name != "about"]


def _typical_values(choices: Choices, defaults: Mapping[str, Any]) -> list[tuple[str, float]]:
    """With the priors set aside, what was freed would otherwise be switched off."""
    priors = {name: defaults[name] for name in (*choices.freed, *choices.validations)}
    return [
        (name, math.exp(own["mu"]) if "mu" in own else own["alpha"] / (own["alpha"] + own["beta"]))
        for name, own in priors.items()
    ]


def _model_file(choices: Choices, table: Serosurvey, starts: Sequence[float], by_ratio: bool) -> Path:
    """The equations and one call of them, kept in the cache, so that run.json can hold the text."""
    ages = {age for row in table.survey.strata for age in row["age"]}
    if math.prod([len(ages), len(table.years), *map(len, table.groups.values())]) > _MOST_CELLS:
        raise InputError(
            f"its {len(ages):,} ages in each group and survey year make over {_MOST_CELLS:,} seroprevalences. Round "
            "the ages, or fit fewer groups at once."
        )
    arguments = {
        "form": choices.form,
        "starts": starts,
        "outbreaks": choices.outbreaks,
        "calendar_years": steps.calendar_years(table) if choices.outbreaks else [],
        "survey_years": table.years,
        "by_year": table.by_year,
        "groups": table.groups,
        "by_ratio": by_ratio,
        "maternal": choices.maternal,
        "other_ages": steps.other_ages(table, choices.maternal),
        "source": SOURCE,
        "assumptions": caveats.assumptions(choices, table, by_ratio),
    }
    call = "".join(f"    {name}={value!a},\n" for name, value in arguments.items())
    path = BUILTIN_MODELS / "catalytic.py"
    return ModelSource(path, "model", f"{read_text(path)}\n\nmodel = catalytic(\n{call})\n", {}).on_disk()
