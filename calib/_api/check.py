"""`calib check`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import page_destination, seed_or_new, with_free_parameters
from calib._progress import progress_bar
from calib._study.load import StudyLike
from calib._study.study import PriorsLike

if TYPE_CHECKING:
    from calib._check.before_fit import PriorCheck

FILES = ("predictive.csv", "outcomes.csv", "local.csv", "sobol.csv", "report.html")


def check(
    study: StudyLike,
    *,
    priors: PriorsLike | None = None,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
) -> "PriorCheck":
    """Before fitting: whether the priors can produce the data, how often infection dies out, and sensitivity.

    `study`, `priors`, `data` and `set` are as for `load_study`. With `out`, the tables and a page are saved
    there, and the figures too in each of the formats in `figures`: "svg", "pdf" or "png".
    """
    seed, destination = seed_or_new(seed), page_destination(out, FILES, figures, overwrite)
    loaded = with_free_parameters(study, priors, data, set)

    from calib._jobs.check import checked_priors

    with progress_bar("Checking the priors", progress):
        return checked_priors(loaded, seed, destination, progress)
