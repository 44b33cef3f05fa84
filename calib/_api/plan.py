"""`calib plan`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calib._api.arguments import as_run, seed_or_new
from calib._errors import InputError
from calib._progress import warn_of
from calib._run.run import Run
from calib._study.load import StudyLike

if TYPE_CHECKING:
    import pandas as pd


def plan(
    run: Run | str | Path,
    proposals: Mapping[str, StudyLike] | None = None,
    *,
    larger: Sequence[float] = (),
    seed: int | None = None,
) -> "pd.DataFrame":
    """The expected narrowing of each estimate of a fit, if a further survey were done.

    Each proposal is a study of the same parameters; its surveys give their design, and their results are ignored.
    Each of `larger` repeats the fit's own surveys with so many times the people. This runs the models' code.
    """
    rng = np.random.default_rng(seed_or_new(seed))
    if not (proposals or larger):
        raise InputError("Propose a survey: give a study file that describes it, or `larger` with a factor.")
    if not isinstance(proposals, Mapping | None):
        raise InputError('`proposals` takes a dict of names and studies, as in {"by age": "proposal.toml"}.')
    if not all(isinstance(factor, int | float) and 0 < factor <= 1e6 for factor in larger):
        raise InputError(f"`larger` takes factors above 0, such as 1 or 4, not {list(larger)}.")
    fitted = as_run(run)

    from calib._jobs.plan import planned

    table = planned(fitted, proposals or {}, larger, rng)
    warn_of([*table.attrs["problems"], *table.attrs["notes"]])
    return table
