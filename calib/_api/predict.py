"""`calib predict`."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calib._api.arguments import as_run, page_destination, seed_or_new, study_of_run, whole_number
from calib._errors import InputError
from calib._progress import progress_bar
from calib._run.run import Run
from calib._study.grid import Grid
from calib._study.load import StudyLike

if TYPE_CHECKING:
    from calib._check.curves import Forecast

FILES = ("curves.csv", "observations.csv", "report.html")


def predict(
    run: Run | str | Path,
    *,
    over: Mapping[str, Sequence[float] | np.ndarray] | None = None,
    until: float | date | str | None = None,
    tested: int | None = None,
    draws: int | None = None,
    study: StudyLike | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
) -> "Forecast":
    """A fit's quantities as curves over time or age, between and beyond the data. This runs the model's code.

    It gives intervals for each quantity, and for a new row of each survey. The grid covers the data, unless
    `until` takes time further or `over` gives a dim's values, as in `{"age": range(80)}`. `tested` is the number
    of people in a new row, by default the survey's median. Where the surveys have dates, so may `until` and `over`.
    `study` is the one fitted, for a saved run whose model was made in Python.
    """
    if not isinstance(over, Mapping | None):
        raise InputError(f'`over` takes a dict such as {{"age": range(80)}}, not {over!r}.')
    draws = None if draws is None else whole_number("draws", draws, 10, 1_000_000)
    tested = None if tested is None else whole_number("tested", tested, 1, 10**9)
    seed, destination = seed_or_new(seed), page_destination(out, FILES, figures, overwrite)
    run = as_run(run)
    fitted = study_of_run(run, study)
    grid = Grid(fitted, over or {}, until)

    from calib._jobs.predict import forecast

    with progress_bar("Predicting", progress):
        return forecast(run, fitted, grid, tested, draws, seed, progress, destination)
