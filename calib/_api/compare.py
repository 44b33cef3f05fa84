"""`calib compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import as_run, page_destination, seed_or_new, with_free_parameters
from calib._cluster import ClientLike, using
from calib._errors import InputError
from calib._progress import progress_bar
from calib._run.run import Run
from calib._study.builtin import prior_sets
from calib._study.load import StudyLike, load
from calib._study.study import LoadedStudy, PriorsLike

if TYPE_CHECKING:
    from calib._check.comparison import Comparison

FILES = ("values.csv", "report.html", "compare.csv")


def compare(
    what: StudyLike | Sequence[Run | str | Path],
    *,
    priors: Sequence[PriorsLike] | None = None,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
    client: ClientLike = None,
) -> "Comparison":
    """Fit a study under each prior set (by default, all of its own) and compare; or compare a list of runs.

    The result has `table`, `values`, `conclusions`, `problems` and `runs`. With `out`, it is saved there with
    its report and any `figures` ("svg", "pdf", "png"). Fits that an interrupted call finished are reused.
    `client`, a Dask client or a scheduler's address, takes the fits.
    """
    destination = page_destination(out, FILES, figures, overwrite)
    if not isinstance(what, list | tuple):
        studies, seed = _studies(what, priors, data, set), None if seed is None else seed_or_new(seed)
        with using(client), progress_bar("Comparing", progress):
            from calib._jobs.compare import of_prior_sets

            return of_prior_sets(studies, seed, destination, progress)
    if priors is not None or data is not None or set or seed is not None or client is not None:
        raise InputError(
            "Finished runs take no `priors`, `data`, `set`, `seed` or `client`. Give a study instead."
        )
    if len(what) < 2 or not all(isinstance(run, Run | str | Path) for run in what):
        raise InputError("A comparison needs two or more finished runs, or a study and its prior sets.")
    runs = list(map(as_run, what))

    from calib._jobs.compare import of_runs

    return of_runs(runs, destination)


def _studies(
    study: Any, priors: Sequence[PriorsLike] | None, data: object, settings: Mapping[str, Any] | None
) -> list[LoadedStudy]:
    if priors is None:
        recipe = load(study, data=data, set=settings).recipe
        named = prior_sets(recipe.name, recipe.folder)
        # Sets of a study called <name>-something also start with this study's name.
        others = tuple(
            f"{p.stem}-" for p in recipe.folder.glob("*.toml") if p.stem.startswith(f"{recipe.name}-")
        )
        priors = [
            name for name, path in named.items() if name != path.stem and not path.stem.startswith(others)
        ]
        if len(priors) < 2:
            raise InputError(f"{recipe.place}: it has fewer than two prior sets. Name some with `priors`.")
    if not isinstance(priors, list | tuple) or not priors:
        raise InputError("`priors` takes a list of prior sets: names, paths or dicts.")
    studies = [with_free_parameters(study, one, data, settings) for one in priors]
    if not studies[0].fitted:
        raise InputError(f"{studies[0].recipe.place}: it fits no survey, so sets cannot be ranked. Add one.")
    return studies
