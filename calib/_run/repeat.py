"""A study written out whole, with no reference to other files, and read back."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from calib._declare.source import ModelSource
from calib._declare.structured.marginal import structure_of
from calib._errors import Doubt, InputError
from calib._run.paths import revealed, with_paths
from calib._study.builtin import builtin
from calib._study.load import load
from calib._study.study import LoadedStudy
from calib._study.survey import Survey

_ABOUT_A_PRIOR = ("source", "method", "ours", "published", "conversion")
_ABOUT_THE_FILE = """file columns labels sheet decimal encoding skip_missing percent mass across filter date_format
    age_unit""".split()  # noqa: SIM905


def study_record(study: LoadedStudy) -> dict[str, Any]:
    priors: dict[str, Any] = {"about": study.prior_set.about.model_dump(exclude={"extends"})}
    for element, prior in study.priors.items():
        if not structure_of(prior):
            told = {key: getattr(prior, key) for key in _ABOUT_A_PRIOR}
            priors[study.label(element)] = {"dist": prior.dist, **prior.named_arguments, **prior.cuts, **told}
    for name in (name for name in study.parameters if name in study.prior_set.hyperparameters):
        priors.setdefault(name, {})["dims"] = list(study.dims(name))
    for number, structure in enumerate(study.prior.structures, 1):
        own = [study.priors[element] for element in structure.elements]
        told = {key: getattr(own[0], key) for key in ("source", "method", "ours")}
        if None not in (published := [prior.published for prior in own]):
            told["published"] = published[:1] * structure.held + published
        priors[f"structure {number}"] = structure.entry(study.label) | told
    fixed = {
        label: float(study.values[parameter].flat[position])
        for parameter in study.parameters
        for position, label in enumerate(study.labels[parameter])
        if (parameter, position) not in study.priors
    }
    return {
        "title": study.title,
        "description": study.description,
        "model": _model(study),
        "set": {**study.options, **fixed},
        "priors": priors,
        "survey": [] if study.parts else [_survey(s) for s in study.surveys],
    }


def _model(study: LoadedStudy) -> dict[str, Any] | None:
    if study.model_file is None:
        return None
    if not study.parts:
        return study.source.record() if study.source else None
    return {
        "parts": {name: study_record(part) for name, part in study.parts.items()},
        "links": {link.name: link.spec.model_dump(exclude_none=True) for link in study.links},
    }


def _survey(survey: Survey) -> dict[str, Any]:
    table = survey.spec.model_dump(
        mode="json", exclude_unset=True, exclude={*_ABOUT_THE_FILE, *survey.numbers, "rows"}
    )
    if survey.dates:  # Rows now hold the model's own times, which must not be taken for dates again.
        table["date_format"] = "number"
    if survey.spec.completed_years:  # They are bands by now, and any age that is left is exact.
        table["completed_years"] = False
    if "design_effect" in survey.numbers:  # Unlike the other settings, its column is read only when named.
        table["design_effect"] = "design_effect"
    # Rows now hold the model's own labels, except where one label of the table pools several.
    for dim, synonyms in survey.spec.labels.items():
        if dim in survey.spec.where:
            table.setdefault("labels", {})[dim] = synonyms
        if dim not in survey.keys:
            continue
        uses = Counter(text for texts in synonyms.values() for text in texts)
        pooled = {label: [text for text in texts if uses[text] > 1] for label, texts in synonyms.items()}
        table.setdefault("labels", {})[dim] = pooled
    return {**table, "name": survey.name, "rows": survey.stored_rows()}


def _loadable(resolved: Mapping[str, Any]) -> dict[str, Any]:
    table, model, about = dict(resolved), resolved["model"], resolved["priors"].get("about", {})
    # A study that the set was tuned to may have gone since. The record still says whether it was.
    tuned_to = [s for s in about.get("tuned_to", ()) if s in builtin("reports", ".toml") or Path(s).is_file()]
    table["priors"] = {**resolved["priors"], "about": {**about, "tuned_to": tuned_to}}
    if "parts" in model:
        del table["model"], table["survey"]
        parts = {name: _loadable(part) for name, part in model["parts"].items()}
        return table | {"parts": parts, "links": model["links"]}
    source = ModelSource.of_record(model)
    if "files" in model:  # Without them there is nothing to hold the model's imports against.
        source.model()
    return table | {"model": f"{source.on_disk()}:{source.name}"}


def study_of(record: Mapping[str, Any], place: str | Path) -> LoadedStudy:
    """This runs the model's code: the original file if it is unchanged, and otherwise the stored copy."""
    if record["resolved"]["model"] is None:
        raise InputError(
            f"{place}: its model was made in Python, not read from a file. Run that script again."
        )
    resolved = with_paths(record["resolved"], partial(revealed, near=Path(place)))
    study, stored = load(_loadable(resolved)), record["priors"]
    name, surrogate = record["study"]["name"], record.get("surrogate", {})
    emulator = {key: surrogate[key] for key in ("runs", "seed") if surrogate.get("kind") == "emulator"}
    told = {"name": stored["name"], "tuned": stored.get("tuned", False), "notes": stored.get("notes", [])}
    told["earlier_counts"] = stored.get("earlier_counts", [])
    recipe = replace(study.recipe, name=name, place=str(place), emulator=emulator)
    # The stored rows no longer show how the table was read.
    surveys = tuple(
        replace(survey, notes=tuple(map(Doubt, own["doubts"]))) if "doubts" in own else survey
        for survey, own in zip(study.surveys, record["surveys"], strict=True)
    )
    return replace(
        study, name=name, recipe=recipe, surveys=surveys, prior_set=replace(study.prior_set, **told)
    )
