"""Reading the prior set that a study or its caller names, with the sets that it extends."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from calib._declare.model import Model, Parameter
from calib._declare.prior_set import PriorSet, parse_prior_set
from calib._declare.schema import read_toml
from calib._declare.study_file import CommonSpec
from calib._errors import InputError, located
from calib._study.builtin import builtin, find, prior_sets
from calib._study.study import PriorsLike, Recipe


def chosen_prior_set(
    spec: CommonSpec, recipe: Recipe, model: Model, parameters: Mapping[str, Parameter]
) -> PriorSet:
    named = prior_sets(recipe.name, recipe.folder)

    def read(wanted: PriorsLike, place: str, folder: Path, within: tuple[Path, ...]) -> PriorSet:
        if isinstance(wanted, Mapping):
            name, place, table = "custom" if wanted else "none", f"{recipe.place}, priors", wanted
        else:
            with located(place):
                # A base is sought first beside the set that names it.
                beside = {p.stem: p for p in folder.glob("*.toml") if within and p.resolve() not in within}
                path = find("prior set", wanted, named | beside, folder)
                if path.resolve() in within:
                    raise InputError(f"'{wanted}' would extend itself. Name another set, or remove this key.")
            name = str(wanted) if str(wanted) in named else path.stem
            place, table = str(path), read_toml(path)
            folder, within = path.parent, (*within, path.resolve())
        found = parse_prior_set(name, place, table, parameters, model.dims)
        with located(f"{place}, [about] tuned_to"):
            tuned_to = [_study_reference(study, folder) for study in found.about.tuned_to]
        found = replace(found, about=found.about.model_copy(update={"tuned_to": tuned_to}))
        base = found.about.extends
        return found.over(read(base, f"{place}, [about] extends", folder, within)) if base else found

    if recipe.priors is None:
        return read(spec.priors or {}, f"{recipe.place}, priors", recipe.folder, ())
    return read(recipe.priors, "`priors`", Path(), ())


def _study_reference(study: str, folder: Path) -> str:
    """A built-in name, or a path that holds from any folder."""
    named = builtin("reports", ".toml")
    path = find("study", study, named, folder)
    if not path.is_file():
        raise InputError(f"there is no study file {path}. Give its path from the prior set's folder.")
    return study if study in named else str(path.resolve())
