"""The fits of a comparison: from an interrupted attempt, on a cluster, or one after another here."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new
from calib._cluster import threads
from calib._errors import ImpossibleData, InputError
from calib._predict.simulator import simulator_identity
from calib._predict.stand_in import with_stand_in
from calib._progress import progress_bar
from calib._run.checkpoint import checkpoint, seed_of
from calib._run.folder import RUN_FILES, check_destination
from calib._run.record import plain, read_record
from calib._run.repeat import resolved_study
from calib._run.run import Run, load_run
from calib._study.study import Study
from calib._surrogate.choose import ready_to_fit
from calib._versions import versions

if TYPE_CHECKING:
    from calib._check.comparison import Comparison

type Fit = Run | str  # Or why the set cannot produce the data.

_CONFLICT_DRAWS = 30_000  # More than a plain fit spends, as the verdicts turn on the far tail.


def fitted_sets(
    studies: list[Study],
    seed: int | None,
    folder: Path | None,
    overwrite: bool,
    progress: bool,
    stack: ExitStack,
) -> "Comparison":
    """The checkpoint lasts as long as `stack`."""
    names = [study._prior_set.name for study in studies]
    places = (
        [folder / f"{i}-{re.sub(r'[^\w-]', '_', n)[:60]}" for i, n in enumerate(names, 1)] if folder else []
    )
    earlier, fits = _saved(studies, places, seed, overwrite)
    unsaved = set(range(len(places))) - set(fits)
    journal = stack.enter_context(checkpoint("compare", studies, seed))
    if earlier is not None and journal.done.get("seed") != earlier:
        journal.done.clear()
    seed = seed_of(journal, seed_or_new(earlier))
    fits |= {
        i: _restored(journal.done[i]) for i in range(len(studies)) if i in journal.done and i not in fits
    }

    def save() -> None:
        for i in unsaved & set(fits):
            if isinstance(run := fits[i], Run):
                run._store(places[i], overwrite=True)
            unsaved.remove(i)

    # A comparison that is being replaced stays whole until all of the new fits are there.
    replaces = folder and (folder / "compare.csv").exists()
    for i, fit in _fitted({i: s for i, s in enumerate(studies) if i not in fits}, seed, progress):
        if isinstance(fit, Run) and journal.keeps:
            journal.add(i, [fit._netcdf(), fit.record])
        fits[i] = fit
        if not replaces:
            save()
    if folder:
        (folder / "compare.csv").unlink(missing_ok=True)
    save()

    from calib._check.comparison import Comparison, distinct

    labelled = {label: fits[i] for i, label in enumerate(distinct(names, [""] * len(names)))}
    return Comparison(
        {label: fit if isinstance(fit, Run) else None for label, fit in labelled.items()},
        {label: fit for label, fit in labelled.items() if isinstance(fit, str)},
    )


def _saved(
    studies: list[Study], places: list[Path], seed: int | None, overwrite: bool
) -> tuple[int | None, dict[int, Fit]]:
    """The fits that the folder holds already, and their seed."""
    fits: dict[int, Fit] = {}
    for i, place in enumerate(places):
        check_destination(place, RUN_FILES, overwrite=True)
        if overwrite or not (place / "run.json").is_file():
            continue
        record = read_record(place / "run.json")
        seed = record["asked"]["seed"] if seed is None else seed
        if not _is_fit_of(record, studies[i], seed):
            raise InputError(
                f"{place} holds a fit with another study, priors, data, seed or version of calib. "
                "Choose another folder, or add --overwrite."
            )
        with suppress(InputError):  # Damaged draws are made again.
            fits[i] = load_run(place)
    return seed, fits


def _is_fit_of(record: dict[str, Any], study: Study, seed: int) -> bool:
    """A model made in Python leaves no code in the record, so its fits cannot be told apart or reused."""
    return (
        simulator_identity(study) is not None
        and "evidence" in record
        and record["asked"] == {"sampler": None, "chains": 4, "draws": None, "seed": seed}
        and record["versions"] == versions()
        and record["resolved"] == plain(resolved_study(study))
    )


def _restored(piece: Any) -> Run:
    import xarray as xr

    with xr.open_datatree(io.BytesIO(piece[0]), engine="h5netcdf") as stored:
        return Run(stored.load(), piece[1])


@dataclass(frozen=True)
class _Job:
    """Each study has its stand-in, if it needs one."""

    studies: dict[int, tuple[Study, Any]]
    seed: int
    progress: bool
    conflict_draws: int

    def __call__(self, index: int) -> Fit:
        from calib._api.fit import checked, sampled

        study, stand_in = self.studies[index]
        ready = with_stand_in(study, stand_in) if stand_in else study
        try:
            return sampled(ready, checked(None, None, None, self.seed), self.progress, self.conflict_draws)
        except ImpossibleData as error:
            return str(error)


def _fitted(studies: dict[int, Study], seed: int, progress: bool) -> Iterator[tuple[int, Fit]]:
    here = not threads()
    job = _Job({}, seed, progress and here, _CONFLICT_DRAWS)
    for index, study in studies.items():
        try:  # Stand-ins are made here, so that their runs are spread and their cache is ours.
            job.studies[index] = study, ready_to_fit(study, progress)._stand_in
        except ImpossibleData as error:
            yield index, str(error)
            continue
        if here:
            yield index, job(index)
    if not here:
        from calib._predict.parcel import on_cluster

        with progress_bar("Fitting on the cluster", progress) as update:
            for count, finished in enumerate(on_cluster(job, {index: index for index in job.studies}), 1):
                yield finished
                update(count / len(job.studies))
