"""What `compare` is to fit: a study's variants, its prior sets, or each variant under each set."""

from collections.abc import Mapping, Sequence
from typing import Any

from calib._api.arguments import with_free_parameters
from calib._errors import InputError, located
from calib._study.builtin import prior_sets
from calib._study.load import StudyLike, load
from calib._study.study import LoadedStudy, PriorsLike, Recipe
from calib._study.variants import Entrants, load_variants, variants_of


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
    loaded = [load(study, one, data, settings) for one in priors or [None]]
    recipe = loaded[0].recipe
    if not loaded[0].fitted:
        raise InputError(f"{recipe.place}: it fits no survey, so nothing can be ranked. Add one.")
    if variants or (variants_of(loaded[0]) and len(loaded) == 1):
        found = _variants(loaded, variants)
    else:
        studies = loaded if priors else [load(study, one, data, settings) for one in _own_sets(recipe)]
        studies = [with_free_parameters(one, None, None, None) for one in studies]
        found = Entrants([one.prior_set.name for one in studies], studies, "set", [])
    notes = [note for one in found.studies for note in one.notes]
    return found._replace(notes=list(dict.fromkeys([*notes, *found.notes])))


def _variants(under_each_set: Sequence[LoadedStudy], wanted: Sequence[str] | None) -> Entrants:
    found, place = Entrants([], [], "model", []), under_each_set[0].recipe.place
    for study in under_each_set:
        kept, left_out = load_variants(study, wanted)
        suffix = f" ({study.prior_set.name})" * (len(under_each_set) > 1)
        found.notes.extend(f"The variant '{k}'{suffix} is left out, as {why}." for k, why in left_out.items())
        for name, variant in kept.items():
            with located(f"The variant '{name}'"):
                found.studies.append(with_free_parameters(variant, None, None, None))
            found.names.append(name + suffix)
    if len(found.names) < 2:
        fix = (
            "Change `set`, or name other `variants`." if found.notes else "Name two or more with `variants`."
        )
        raise InputError(
            " ".join([f"{place}: there are fewer than two variants to compare.", *found.notes, fix])
        )
    return found


def _own_sets(recipe: Recipe) -> list[str]:
    # Sets of a study called <name>-something also start with this study's name.
    others = tuple(f"{p.stem}-" for p in recipe.folder.glob("*.toml") if p.stem.startswith(f"{recipe.name}-"))
    named = prior_sets(recipe.name, recipe.folder)
    found = [name for name, path in named.items() if name != path.stem and not path.stem.startswith(others)]
    if len(found) < 2:
        raise InputError(f"{recipe.place}: it has fewer than two prior sets. Name some with `priors`.")
    return found
