"""What `compare` is to fit: a study's variants, its prior sets, or each variant under each set."""

from collections.abc import Mapping, Sequence
from typing import Any

from calib._api.arguments import with_free_parameters
from calib._api.variants import load_variants
from calib._errors import InputError
from calib._jobs.entrants import Entrants
from calib._study.builtin import prior_sets
from calib._study.load import StudyLike, recipe_of
from calib._study.study import LoadedStudy, PriorsLike, Recipe


def entrants_of(
    study: StudyLike,
    priors: Sequence[PriorsLike] | None,
    variants: Sequence[str] | None,
    data: object,
    settings: Mapping[str, Any] | None,
) -> Entrants:
    if priors is not None and not (isinstance(priors, list | tuple) and priors):
        raise InputError("`priors` takes a list of prior sets: names, paths or dicts.")
    if variants is not None and not (
        isinstance(variants, list | tuple) and variants and all(isinstance(name, str) for name in variants)
    ):
        raise InputError("`variants` takes a list of the names of the study's variants.")
    recipes = [recipe_of(study, one, data, settings) for one in priors or [None]]
    if variants or (recipes[0].table.get("variants") and len(recipes) == 1):
        found = _variants(recipes, variants)
    else:
        studies = [
            with_free_parameters(study, one, data, settings) for one in priors or _own_sets(recipes[0])
        ]
        found = Entrants([one.prior_set.name for one in studies], studies, "set", [])
    if not found.studies[0].fitted:
        raise InputError(f"{recipes[0].place}: it fits no survey, so nothing can be ranked. Add one.")
    return found


def _variants(under_each_set: Sequence[Recipe], wanted: Sequence[str] | None) -> Entrants:
    names, studies, notes = [], [], []
    for recipe in under_each_set:
        kept, own_notes = load_variants(recipe, wanted)
        notes += own_notes
        for name, study in kept.items():
            names.append(name + f" ({study.prior_set.name})" * (len(under_each_set) > 1))
            studies.append(study)
    if len(studies) < 2:
        fix = "Change `set`, or name other `variants`." if notes else "Name two or more with `variants`."
        raise InputError(
            " ".join([f"{recipe.place}: there are fewer than two variants to compare.", *notes, fix])
        )
    for name, study in zip(names, studies, strict=True):
        if _fitted(study) != _fitted(studies[0]):
            raise InputError(
                f"{recipe.place}: the variants '{names[0]}' and '{name}' read the table differently, and only fits "
                "of the same rows can be ranked. Give both the same settings for the table."
            )
    return Entrants(names, studies, "model", notes)


def _fitted(study: LoadedStudy) -> list[Any]:
    return [(survey.row_labels, survey.observed.tolist()) for survey in study.fitted]


def _own_sets(recipe: Recipe) -> list[str]:
    # Sets of a study called <name>-something also start with this study's name.
    others = tuple(f"{p.stem}-" for p in recipe.folder.glob("*.toml") if p.stem.startswith(f"{recipe.name}-"))
    named = prior_sets(recipe.name, recipe.folder)
    found = [name for name, path in named.items() if name != path.stem and not path.stem.startswith(others)]
    if len(found) < 2:
        raise InputError(f"{recipe.place}: it has fewer than two prior sets. Name some with `priors`.")
    return found
