"""Reading the prior set that a study or its caller names, with the sets that it extends."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from calib._declare.model import Model, Parameter
from calib._declare.prior_entries import about_of, parse_prior_set
from calib._declare.prior_set import PriorSet
from calib._declare.schema import read_toml
from calib._declare.study_file import CommonSpec
from calib._errors import InputError, located
from calib._study.builtin import builtin, find, find_prior_set, prior_sets
from calib._study.run_prior import as_prior_set, is_run
from calib._study.study import FinishedRun, PriorsLike, Recipe


def chosen_prior_set(
    spec: CommonSpec,
    recipe: Recipe,
    model: Model,
    parameters: Mapping[str, Parameter],
    names_only: bool = False,
) -> PriorSet:
    named = prior_sets(recipe.name, recipe.folder)

    def own_set() -> PriorSet:
        return read(spec.priors or {}, f"{recipe.place}, priors", recipe.folder, (), in_file=True)

    def read(
        wanted: PriorsLike, place: str, folder: Path, within: tuple[Path, ...], in_file: bool
    ) -> PriorSet:
        if isinstance(wanted, Mapping):
            name, place, table = "custom" if wanted else "none", f"{recipe.place}, priors", wanted
        elif isinstance(wanted, FinishedRun):
            return of_run(wanted, "earlier fit", place, in_file)
        else:
            with located(place):
                path = find_prior_set(wanted, named, folder, within)
            if is_run(path):
                return of_run(path, (path if path.is_dir() else path.parent).resolve().name, place, in_file)
            name = str(wanted) if str(wanted) in named else path.stem
            place, table = str(path), read_toml(path)
            folder, within = path.parent, (*within, path.resolve())
        about = about_of(table, place)
        base = (
            read(about.extends, f"{place}, [about] extends", folder, within, in_file=True)
            if about.extends
            else None
        )
        found = parse_prior_set(
            name,
            place,
            table,
            {**parameters, **(base.hyperparameters if base else {})},
            model.dims,
            names_only,
        )
        with located(f"{place}, [about] tuned_to"):
            tuned_to = [_study_reference(study, folder) for study in about.tuned_to]
        found = replace(found, about=about.model_copy(update={"tuned_to": tuned_to}))
        return found.over(base) if base else found

    def of_run(run: FinishedRun | Path, name: str, place: str, in_file: bool) -> PriorSet:
        """What the run says nothing of keeps the study's own priors, unless a file names the run."""
        base = PriorSet("none", about_of({}, place), {}) if in_file else own_set()
        known = {**parameters, **base.hyperparameters}
        return as_prior_set(run, name, place, known, model.dims, names_only).over(base)

    return own_set() if recipe.priors is None else read(recipe.priors, "`priors`", Path(), (), in_file=False)


def _study_reference(study: str, folder: Path) -> str:
    """A built-in name, or a path that holds from any folder."""
    named = builtin("reports", ".toml")
    path = find("study", study, named, folder)
    if not path.is_file():
        raise InputError(f"there is no study file {path}. Give its path from the prior set's folder.")
    return study if study in named else str(path.resolve())
