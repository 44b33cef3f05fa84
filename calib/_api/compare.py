"""`calib compare`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, with_free_parameters
from calib._api.prior_sets import fitted_sets
from calib._cluster import using
from calib._csv import csv_text
from calib._errors import InputError
from calib._run.folder import check_destination, claimed, save_files
from calib._run.run import Run, load_run
from calib._study.builtin import prior_sets
from calib._study.load import PriorsLike, StudyLike, load_study
from calib._study.study import Study

if TYPE_CHECKING:
    from calib._check.comparison import Comparison

FILES = ("values.csv", "report.html", "compare.csv")
FORMATS = ("svg", "pdf", "png")  # Checked here, as the exporter imports Matplotlib.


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
    client: Any = None,
) -> "Comparison":
    """Fit a study under each prior set (by default, all of its own) and compare; or compare a list of runs.

    The result has `table`, `values`, `conclusions`, `problems` and `runs`. With `out`, it is saved there with
    its report and any `figures` ("svg", "pdf", "png"). Fits that an interrupted call finished are reused.
    `client`, a Dask client or a scheduler's address, takes the fits.
    """
    folder = None if out is None else Path(out)
    figures = [figures] if isinstance(figures, str) else figures
    if figures and (folder is None or any(kind not in FORMATS for kind in figures)):
        raise InputError(f"--figures takes {', '.join(FORMATS)}, and needs a folder to write to (out).")
    if folder:
        check_destination(folder, FILES, overwrite)
        if (folder / "run.json").exists():
            raise InputError(f"{folder} holds a fit, whose report would be lost. Choose another folder.")
    with ExitStack() as stack:
        if isinstance(what, list | tuple):
            if priors is not None or data is not None or set or seed is not None or client is not None:
                raise InputError(
                    "Finished runs take no --priors, --data, --set, --seed or --scheduler. Give a study instead."
                )
            comparison = _of_runs(what)
        else:
            studies = _studies(what, priors, data, set)
            seed = None if seed is None else seed_or_new(seed)
            stack.enter_context(using(client))
            if folder:
                folder = stack.enter_context(claimed(folder, () if overwrite else FILES))
            comparison = fitted_sets(studies, seed, folder, overwrite, progress, stack)
        if folder:
            _save(comparison, folder, figures, overwrite)
    return comparison


def _of_runs(given: Sequence[Any]) -> "Comparison":
    if len(given) < 2 or not all(isinstance(run, Run | str | Path) for run in given):
        raise InputError("A comparison needs two or more finished runs, or a study and its prior sets.")
    runs = [run if isinstance(run, Run) else load_run(run) for run in given]
    from calib._check.comparison import Comparison, check_comparable, labels_of

    check_comparable(runs, [str(run.folder or f"run {i}") for i, run in enumerate(runs, 1)])
    return Comparison(dict(zip(labels_of(runs), runs, strict=True)), {})


def _studies(study: Any, priors: Any, data: Any, settings: Any) -> list[Study]:
    if priors is None:
        recipe = load_study(study, data=data, set=settings)._recipe
        named = prior_sets(recipe.name, recipe.folder)
        # Sets of a study called <name>-something also start with this study's name.
        others = tuple(
            f"{p.stem}-" for p in recipe.folder.glob("*.toml") if p.stem.startswith(f"{recipe.name}-")
        )
        priors = [
            name for name, path in named.items() if name != path.stem and not path.stem.startswith(others)
        ]
        if len(priors) < 2:
            raise InputError(f"{recipe.place}: it has fewer than two prior sets. Name some with --priors.")
    if not isinstance(priors, list | tuple) or not priors:
        raise InputError("priors takes a list of prior sets: names, paths or dicts.")
    studies = [with_free_parameters(study, one, data, settings) for one in priors]
    if not studies[0]._fitted:
        raise InputError(f"{studies[0]._recipe.place}: it fits no survey, so sets cannot be ranked. Add one.")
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
