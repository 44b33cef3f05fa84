"""The fits of a comparison: from an interrupted attempt, on a cluster, or here."""

import io
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from calib._check.comparison import Comparison
from calib._check.run_labels import differ_only_in_priors, labels_of
from calib._check.same_data import check_comparable
from calib._checkpoint import Checkpoint
from calib._cluster import threads
from calib._csv import csv_text
from calib._errors import ImpossibleData, InputError
from calib._infer.asked import Asked, new_seed
from calib._jobs.entrants import Entrants
from calib._jobs.fit import sampled
from calib._jobs.pages import Destination
from calib._numbers import counted
from calib._predict.predictor import Predictor
from calib._predict.serialise import on_cluster
from calib._predict.simulator import model_identity
from calib._progress import progress_bar, step
from calib._run.folder import RUN_FILES, Unwritable, check_destination, claimed, saved_somewhere, unfinish
from calib._run.netcdf import netcdf_bytes, read_netcdf
from calib._run.paths import with_paths
from calib._run.record import plain, read_record
from calib._run.repeat import study_record
from calib._run.resume import resumable, seed_of
from calib._run.run import Run, load_run, store
from calib._study.study import LoadedStudy
from calib._surrogate.choose import ready_to_fit
from calib._turns import in_turns
from calib._versions import versions

type Outcome = Run | str  # Or why the set cannot produce the data.
type Keep = Callable[[int, Outcome], None]


def of_runs(runs: list[Run], out: Destination | None) -> Comparison:
    check_comparable(runs, [str(run.folder or f"run {i}") for i, run in enumerate(runs, 1)])
    noun = "set" if differ_only_in_priors(runs) else "model"
    return _written(Comparison(dict(zip(labels_of(runs), runs, strict=True)), {}, _noun=noun), out)


def of_studies(entrants: Entrants, seed: int | None, out: Destination | None, progress: bool) -> Comparison:
    with ExitStack() as stack:
        if out:
            folder = stack.enter_context(claimed(out.folder, () if out.overwrite else out.names))
            out = replace(out, folder=folder)
        return _written(*_compared(entrants, seed, out, progress, stack))


def _written(comparison: Comparison, out: Destination | None) -> Comparison:
    if out is None:
        return comparison

    from calib._render.comparison import drawings, page
    from calib._render.export import save_figures

    with step("Writing the report"):
        files = {
            "values.csv": _as_csv(comparison.values),
            "averaged.csv": _as_csv(comparison.averaged.reset_index()),
            "report.html": page(comparison),
            "compare.csv": _as_csv(comparison.table.reset_index()),
        }
        comparison.folder = out.save_files(files)
        save_figures(drawings(comparison), comparison.folder / "figures", out.formats)
    return comparison


def _as_csv(table: pd.DataFrame) -> str:
    return csv_text(table.to_dict("records")) or ",".join(table.columns) + "\n"


def _compared(
    entrants: Entrants, seed: int | None, out: Destination | None, progress: bool, stack: ExitStack
) -> tuple[Comparison, Destination | None]:
    """With where its fits were saved. The checkpoint lasts as long as `stack`."""
    folder, overwrite = (out.folder, out.overwrite) if out else (None, False)
    names, studies = entrants.names, entrants.studies
    places = (
        [folder / f"{i}-{re.sub(r'[^\w-]', '_', n)[:60]}" for i, n in enumerate(names, 1)] if folder else []
    )
    earlier, fits = _saved(studies, places, seed, overwrite)
    unsaved = set(range(len(places))) - set(fits)
    checkpoint = stack.enter_context(resumable("compare", studies, seed))
    if earlier is not None and checkpoint.done.get("seed") != earlier:
        checkpoint.done.clear()
    seed = seed_of(checkpoint, new_seed() if earlier is None else earlier)
    for i in range(len(studies)):
        if i not in fits and (piece := checkpoint.done.get(i)):
            fits[i] = Run(read_netcdf(io.BytesIO(piece[0])), piece[1])

    def save(into: Path) -> Path:
        unfinish(into / "compare.csv")
        for i in sorted(fits):
            if isinstance(run := fits[i], Run) and (i in unsaved or into != folder):
                store(run, into / places[i].name, overwrite=True)
            unsaved.discard(i)
        return into

    # A comparison that is being replaced stays whole until all of the new fits are there.
    replaces = folder and (folder / "compare.csv").exists()

    def keep(i: int, fit: Outcome) -> None:
        if isinstance(fit, Run) and checkpoint.path:
            checkpoint.add(i, [netcdf_bytes(fit.tree), fit.record])
        fits[i] = fit
        if folder and not replaces:
            with suppress(Unwritable):  # The other fits go on, and all are saved at the end.
                save(folder)

    fit_all = _fit_on_cluster if threads() else partial(_fit_here, checkpoint)
    fit_all({i: study for i, study in enumerate(studies) if i not in fits}, seed, progress, keep)
    if out:
        out = replace(out, folder=saved_somewhere(out.folder, save))

    labelled = {label: fits[i] for i, label in enumerate(entrants.labels)}
    return Comparison(
        {label: fit if isinstance(fit, Run) else None for label, fit in labelled.items()},
        {label: fit for label, fit in labelled.items() if isinstance(fit, str)},
        _noun=entrants.noun,
        _study_notes=entrants.notes,
    ), out


def _saved(
    studies: list[LoadedStudy], places: list[Path], seed: int | None, overwrite: bool
) -> tuple[int | None, dict[int, Outcome]]:
    """The fits that the folder holds already, and their seed."""
    fits: dict[int, Outcome] = {}
    for i, place in enumerate(places):
        check_destination(place, RUN_FILES, overwrite=True)
        if overwrite or not (place / "run.json").is_file():
            continue
        record = read_record(place / "run.json")
        seed = record["asked"]["seed"] if seed is None else seed
        if not _is_fit_of(record, studies[i], seed):
            raise InputError(
                f"{place} holds a fit with another study, priors, data, seed or version of calib. "
                "Choose another folder, or add `overwrite=True`."
            )
        with suppress(InputError):  # Damaged draws are made again.
            fits[i] = load_run(place)
    return seed, fits


def _is_fit_of(record: dict[str, Any], study: LoadedStudy, seed: int) -> bool:
    """A model made in Python leaves no code in the record, so its fits cannot be told apart or reused."""
    return (
        model_identity(study) is not None
        and "evidence" in record
        and record["asked"] == asdict(Asked(seed=seed))
        and record["versions"] == versions()
        and _without_paths(record["resolved"]) == _without_paths(plain(study_record(study)))
    )


def _without_paths(resolved: dict[str, Any]) -> dict[str, Any]:
    return with_paths(resolved, lambda path: Path(path).name)


def _fit_on_worker(predictors: dict[int, Predictor], seed: int, index: int) -> Outcome:
    try:
        return sampled(predictors[index], Asked(seed=seed), False, Checkpoint())
    except ImpossibleData as error:
        return str(error)


def _fit_here(
    checkpoint: Checkpoint, studies: dict[int, LoadedStudy], seed: int, progress: bool, keep: Keep
) -> None:
    """Two at a time, so that one's chains run during the other's Python. A simulator has the machine to itself."""
    finished = count(1)

    def fit(index: int) -> None:
        try:
            outcome: Outcome = sampled(
                ready_to_fit(studies[index], progress), Asked(seed=seed), progress, checkpoint
            )
        except ImpossibleData as error:
            outcome = str(error)
        keep(index, outcome)
        update(next(finished) / len(studies))

    with (
        progress_bar(f"Making {counted(len(studies), 'fit')}", progress) as update,
        ExitStack() as stack,
    ):
        if not (alone := any(study.model.simulator for study in studies.values())):
            stack.enter_context(threadpool_limits(1))  # Fits that overlap would restore each other's limits.
        in_turns(fit, studies, 1 if alone else 2)


def _fit_on_cluster(studies: dict[int, LoadedStudy], seed: int, progress: bool, keep: Keep) -> None:
    predictors = dict[int, Predictor]()
    for index, study in studies.items():
        try:  # Surrogates are made here, so that their runs are spread and their cache is ours.
            predictors[index] = ready_to_fit(study, progress)
        except ImpossibleData as error:
            keep(index, str(error))
    job = partial(_fit_on_worker, predictors, seed)
    with progress_bar("Fitting on the cluster", progress) as update:
        for done, finished in enumerate(on_cluster(job, {index: index for index in predictors}), 1):
            keep(*finished)
            update(done / len(predictors))
