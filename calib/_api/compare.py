"""`calib compare`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, with_free_parameters
from calib._api.pages import check_page_destination
from calib._cluster import ClientLike, using
from calib._csv import csv_text
from calib._errors import InputError
from calib._run.folder import claimed, save_files
from calib._run.run import Run, load_run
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
    figures, folder = (
        check_page_destination(out, FILES, figures, overwrite),
        None if out is None else Path(out),
    )
    with ExitStack() as stack:
        if isinstance(what, list | tuple):
            if priors is not None or data is not None or set or seed is not None or client is not None:
                raise InputError(
                    "Finished runs take no `priors`, `data`, `set`, `seed` or `client`. Give a study instead."
                )
            comparison = _of_runs(what)
        else:
            studies = _studies(what, priors, data, set)
            seed = None if seed is None else seed_or_new(seed)
            stack.enter_context(using(client))
            if folder:
                folder = stack.enter_context(claimed(folder, () if overwrite else FILES))
            from calib._jobs.compare import fitted_sets

            comparison = fitted_sets(studies, seed, seed_or_new(None), folder, overwrite, progress, stack)
        if folder:
            _save(comparison, folder, figures, overwrite)
    return comparison


def _of_runs(given: Sequence[Run | str | Path]) -> "Comparison":
    if len(given) < 2 or not all(isinstance(run, Run | str | Path) for run in given):
        raise InputError("A comparison needs two or more finished runs, or a study and its prior sets.")
    runs = [run if isinstance(run, Run) else load_run(run) for run in given]
    from calib._check.comparison import Comparison, check_comparable, labels_of

    check_comparable(runs, [str(run.folder or f"run {i}") for i, run in enumerate(runs, 1)])
    return Comparison(dict(zip(labels_of(runs), runs, strict=True)), {})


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
        raise InputError("priors takes a list of prior sets: names, paths or dicts.")
    studies = [with_free_parameters(study, one, data, settings) for one in priors]
    if not studies[0].fitted:
        raise InputError(f"{studies[0].recipe.place}: it fits no survey, so sets cannot be ranked. Add one.")
    return studies


def _save(comparison: "Comparison", folder: Path, figures: Sequence[str], overwrite: bool) -> None:
    from calib._render.comparison import drawings, page

    values = comparison.values
    files = {
        "values.csv": csv_text(values.to_dict("records")) or ",".join(values.columns) + "\n",
        "report.html": page(comparison),
        "compare.csv": csv_text(comparison.table.reset_index().to_dict("records")),
    }
    comparison.folder = save_files(folder, files, FILES, overwrite)
    if figures:
        from calib._render.export import save_figures

        save_figures(drawings(comparison), comparison.folder / "figures", figures)
