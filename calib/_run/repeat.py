"""A study written out whole, with no reference to other files, and read back."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib._declare.source import ModelSource
from calib._errors import InputError
from calib._study.builtin import builtin
from calib._study.joint import JointModel
from calib._study.load import load_study
from calib._study.study import Study
from calib._study.survey import Survey

_ABOUT_THE_FILE = {
    "file",
    "columns",
    "labels",
    "sheet",
    "decimal",
    "encoding",
    "skip_missing",
    "percent",
    "mass",
}


def resolved_study(study: Study) -> dict[str, Any]:
    priors: dict[str, Any] = {"about": study._prior_set.about.model_dump(exclude={"extends"})}
    for element, prior in study._priors.items():
        told = {key: getattr(prior, key) for key in ("source", "method", "ours", "published", "conversion")}
        priors[study._label(element)] = {"dist": prior.dist, **prior.named_arguments, **prior.cuts, **told}
    fixed = {
        label: float(study._values[parameter].flat[position])
        for parameter in study._parameters
        for position, label in enumerate(study._labels[parameter])
        if (parameter, position) not in study._priors
    }
    return {
        "title": study.title,
        "description": study.description,
        "model": _model(study),
        "set": {**study.options, **fixed},
        "priors": priors,
        "survey": [] if isinstance(study.model, JointModel) else [_survey(s) for s in study._surveys],
    }


def _model(study: Study) -> dict[str, Any] | None:
    model = study.model
    if study._model_file is None:
        return None
    if not isinstance(model, JointModel):
        return study._source.record() if study._source else None
    return {
        "parts": {name: resolved_study(part) for name, part in model.parts.items()},
        "links": {link.name: link.spec.model_dump(exclude_none=True) for link in model.links},
    }


def _survey(survey: Survey) -> dict[str, Any]:
    table = survey.spec.model_dump(exclude_unset=True, exclude=_ABOUT_THE_FILE | set(survey.numbers))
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
    return {**table, "name": survey.name, "rows": survey.rows(with_texts=True)}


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


def study_of(record: Mapping[str, Any], place: object) -> Study:
    """This runs the model's code: the original file if it is unchanged, and otherwise the stored copy."""
    if record["resolved"]["model"] is None:
        raise InputError(
            f"{place}: its model was made in Python, not read from a file. Run that script again."
        )
    study, stored = load_study(_loadable(record["resolved"])), record["priors"]
    name, surrogate = record["study"]["name"], record.get("surrogate", {})
    emulator = {key: surrogate[key] for key in ("runs", "seed") if surrogate.get("kind") == "emulator"}
    return replace(
        study,
        name=name,
        _recipe=replace(study._recipe, name=name, place=str(place), emulator=emulator),
        _prior_set=replace(
            study._prior_set,
            name=stored["name"],
            tuned=stored.get("tuned", False),
            notes=stored.get("notes", []),
        ),
    )
