"""`calib compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from calib._api.arguments import as_run, page_destination, seed_or_new
from calib._api.entrants import entrants_of
from calib._cluster import ClientLike, using
from calib._errors import InputError
from calib._progress import progress_bar
from calib._run.run import Run
from calib._study.load import StudyLike
from calib._study.study import PriorsLike

if TYPE_CHECKING:
    from calib._check.comparison import Comparison

FILES = ("values.csv", "averaged.csv", "report.html", "compare.csv")


def compare(
    what: StudyLike | Sequence[Run | str | Path],
    *,
    priors: Sequence[PriorsLike] | None = None,
    variants: Sequence[str] | None = None,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
    client: ClientLike = None,
) -> "Comparison":
    """Rank a study's variants or its prior sets, or a list of finished runs, and average their estimates.

    A study that lists variants has them all fitted, or those named in `variants`; one set in `priors` then serves
    for each. Otherwise, and with several `priors` but no `variants`, it is fitted under each prior set (by
    default, all of its own). With both lists, every variant is fitted under every set. `data` replaces the first
    survey's table, and `set` fixes parameters and chooses options in every fit. The same `seed` gives the same
    result. `client`, a Dask client or a scheduler's address, takes the fits, and `progress` shows a bar.

    The result has `headline`, `table`, `averaged`, `values`, `conclusions`, `notes`, `problems` and `runs`. With
    `out`, it is saved there with its report and any `figures` ("svg", "pdf", "png"). Fits that an interrupted
    call finished are reused, and `overwrite` replaces a finished comparison.
    """
    destination = page_destination(out, FILES, figures, overwrite)
    if not isinstance(what, list | tuple):
        entrants = entrants_of(cast(StudyLike, what), priors, variants, data, set)
        seed = None if seed is None else seed_or_new(seed)
        with using(client), progress_bar("Comparing", progress):
            from calib._jobs.compare import of_studies

            return of_studies(entrants, seed, destination, progress)
    if set or any(given is not None for given in (priors, variants, data, seed, client)):
        raise InputError(
            "Finished runs take no `priors`, `variants`, `data`, `set`, `seed` or `client`. Give a study instead."
        )
    if len(what) < 2 or not all(isinstance(run, Run | str | Path) for run in what):
        raise InputError("A comparison needs two or more finished runs, or a study and its prior sets.")
    runs = list(map(as_run, what))

    from calib._jobs.compare import of_runs

    return of_runs(runs, destination)
