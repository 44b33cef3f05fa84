"""Checks of the arguments that several commands share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from calib._errors import InputError, suggest
from calib._infer.asked import new_seed
from calib._jobs.pages import Destination
from calib._run.draws import free_labels
from calib._run.folder import FIGURE_FORMATS, check_destination
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._run.run import Run, fitted_study, load_run
from calib._study.load import StudyLike, load
from calib._study.study import LoadedStudy, PriorsLike


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"`{name}` takes a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def seed_or_new(seed: int | None) -> int:
    return new_seed() if seed is None else whole_number("seed", seed, 0, 2**64 - 1)


def is_record(study: StudyLike) -> bool:
    return isinstance(study, str | Path) and Path(study).suffix == ".json"


def with_free_parameters(
    study: StudyLike | LoadedStudy, priors: PriorsLike | None, data: object, set: Mapping[str, Any] | None
) -> LoadedStudy:
    loaded = load(study, priors=priors, data=data, set=set)
    if not loaded.free:
        raise InputError(
            f"{loaded.recipe.place}: no parameter is free, so there is nothing to fit. "
            "Give one a prior with `priors` or in the study file, and do not fix it with `set`."
        )
    return loaded


def as_run(run: object) -> Run:
    if not isinstance(run, Run | str | os.PathLike):
        raise InputError(f"A run is what `fit` returns, or its folder, not a {type(run).__name__}.")
    return run if isinstance(run, Run) else load_run(Path(run))


def study_of_run(run: Run, given: StudyLike | None) -> LoadedStudy:
    if given is None:
        return fitted_study(run)
    study = load(given)
    now, then = plain(study_record(study)), run.record["resolved"]
    if study.free != free_labels(run) or now["set"] != then["set"]:
        raise InputError(
            "`study` has other free parameters, fixed values or options than the run. Pass the study that was "
            "fitted, with the same `priors` and `set`."
        )
    return study


def figure_formats(figures: object) -> list[str]:
    given = figures if isinstance(figures, Iterable) and not isinstance(figures, str) else [figures]
    names = list(dict.fromkeys(str(name).lower() for name in given))
    for name in set(names) - set(FIGURE_FORMATS):
        raise InputError(f"`figures`: '{name}' is not a format. {suggest(name, FIGURE_FORMATS)}")
    return names


def page_destination(
    out: str | Path | None, names: tuple[str, ...], figures: Sequence[str], overwrite: bool
) -> Destination | None:
    """Checked before the work starts."""
    formats = figure_formats(figures or ())
    if out is None:
        if formats:
            raise InputError("Figures need a folder to go in. Give one with `out`.")
        return None
    if Path(out, "run.json").exists():
        raise InputError(f"{out} holds a fit, whose report this would replace. Choose another folder.")
    check_destination(Path(out), names, overwrite)
    return Destination(Path(out), names, formats, overwrite)
