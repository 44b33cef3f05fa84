"""The `[variants.NAME]` tables of a study file: forms of its model, to be fitted and ranked together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from calib._errors import InputError, located, suggest
from calib._study.load import load
from calib._study.study import LoadedStudy


class Entrants(NamedTuple):
    """The studies that a comparison is to fit."""

    names: list[str]
    studies: list[LoadedStudy]
    noun: str  # "model" for variants, and "set" for prior sets.
    notes: list[str]


def variants_of(study: LoadedStudy) -> Mapping[str, Mapping[str, Any]]:
    return study.recipe.table.get("variants") or {}


def load_variants(
    study: LoadedStudy, names: Sequence[str] | None
) -> tuple[dict[str, LoadedStudy], dict[str, str]]:
    """Each with the caller's settings as well. One that is then not what its name says is left out, with the reason."""
    tables, place = variants_of(study), study.recipe.place
    if not tables:
        raise InputError(f"{place}: it lists no variants. Add a [variants.NAME] table of settings for each.")
    for name in names or ():
        if name not in tables:
            raise InputError(f"{place}: it has no variant '{name}'. {suggest(name, tables)}")
    kept, reasons = dict[str, LoadedStudy](), {}
    for name in dict.fromkeys(names or tables):
        with located(f"{place}, [variants.{name}]"):
            own, given = list(tables[name].items()), study.recipe.settings
            variant = _with_settings(study, [*own, *given])
            overruled = given and _settled(variant) != _settled(_with_settings(study, [*given, *own]))
        if overruled:
            reasons[name] = "`set` overrules its own settings"
        elif twin := next((other for other in kept if _settled(kept[other]) == _settled(variant)), None):
            reasons[name] = f"it is the same model as '{twin}'" + " under `set`" * bool(given)
        else:
            kept[name] = variant
    return kept, reasons


def _with_settings(study: LoadedStudy, settings: Sequence[tuple[str, Any]]) -> LoadedStudy:
    """In place of those that it was loaded with. The later of two wins."""
    recipe = replace(study.recipe, settings=settings[:-1])
    return load(replace(study, recipe=recipe), set=dict(settings[-1:]))


def _settled(study: LoadedStudy) -> object:
    """All that settings can change, however they were spelt."""
    return dict(study.options), study.free, {name: values.tolist() for name, values in study.values.items()}
