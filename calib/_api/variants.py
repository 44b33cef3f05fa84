"""The `[variants.NAME]` tables of a study file: forms of its model, to be fitted and ranked together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from calib._api.arguments import with_free_parameters
from calib._check.run_labels import named
from calib._declare.elements import split_label
from calib._declare.schema import validated
from calib._declare.study_file import CommonSpec
from calib._errors import InputError, located, suggest
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._study.load import load
from calib._study.study import LoadedStudy, Recipe

type Settings = Sequence[tuple[str, Any]]


def load_variants(recipe: Recipe, names: Sequence[str] | None) -> tuple[dict[str, LoadedStudy], list[str]]:
    """Each with the caller's settings as well, and notes on where those could not simply be added."""
    tables = _tables(recipe, names)
    kept, notes, overruled, lacking, errors = dict[str, LoadedStudy](), [], [], defaultdict(list), {}
    for name, table in tables.items():
        own = list(table.items())
        try:
            variant, given = _with_known_settings(recipe, own, recipe.settings)
            # Were the variant's settings to win, it would be another model.
            if given and not _same(variant, load(replace(recipe, settings=[*given, *own]))):
                overruled.append(name)
            elif twin := next((other for other in kept if _same(kept[other], variant)), None):
                notes.append(f"The variant '{name}' is left out, as here it is the same model as '{twin}'.")
            else:
                kept[name] = with_free_parameters(variant, None, None, None)
        except InputError as error:
            errors[name] = str(error)
            continue
        for label in dict(recipe.settings).keys() - dict(given).keys():
            lacking[label].append(name)
    _refuse(errors, len(tables))
    if overruled:
        notes.append(f"Left out, as `set` overrules the variant's own settings: {named(overruled)}.")
    for label, without in sorted(lacking.items()):
        if len(without) == len(tables):  # A mistake, which loading explains.
            load(replace(recipe, settings=[*tables[without[0]].items(), *recipe.settings]))
        notes.append(f"{label} is not in {named(without, 'or')}, so setting it has no effect there.")
    return kept, notes


def _refuse(errors: Mapping[str, str], count: int) -> None:
    """A fault that every variant has, such as a missing table, is not a variant's."""
    for name, error in errors.items():
        if list(errors.values()) == [error] * count:
            raise InputError(error)
        instead = " Or go without it, by naming the others in `variants`." * (count - len(errors) > 1)
        raise InputError(f"The variant '{name}': {error.removeprefix('`set`: ')}{instead}")


def _tables(recipe: Recipe, names: Sequence[str] | None) -> Mapping[str, Mapping[str, Any]]:
    with located(recipe.place):
        tables = validated(CommonSpec, {"variants": recipe.table.get("variants", {})}).variants
        if not tables:
            raise InputError("it lists no variants. Add a [variants.NAME] table of settings for each.")
        for name in names or ():
            if name not in tables:
                raise InputError(f"it has no variant '{name}'. {suggest(name, tables)}")
    return {name: tables[name] for name in names or tables}


def _with_known_settings(recipe: Recipe, own: Settings, given: Settings) -> tuple[LoadedStudy, Settings]:
    """Without those of the caller's that name a parameter which this variant lacks."""
    try:
        return load(replace(recipe, settings=[*own, *given])), given
    except InputError as error:
        known = [
            (label, value)
            for label, value in given
            if not any(f"'{name}' is not a " in str(error) for name in (label, split_label(label)[0]))
        ]
        if len(known) == len(given):
            raise
    return _with_known_settings(recipe, own, known)


def _same(one: LoadedStudy, other: LoadedStudy) -> bool:
    """However the settings were spelt."""
    return bool(plain(study_record(one)) == plain(study_record(other)))
