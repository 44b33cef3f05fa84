"""`calib check`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, with_free_parameters
from calib._api.pages import check_page_destination, save_page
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
    seed, formats = seed_or_new(seed), check_page_destination(out, FILES, figures, overwrite)
    loaded = with_free_parameters(study, priors, data, set)

    from calib._jobs.check import checked_priors

    result = checked_priors(loaded, seed, progress)
    if out is None:
        return result

    from calib._render import prior_check

    tables = [t.to_dict("records") for t in (result.predictive, result.outcomes, result.local, result.sobol)]
    page, drawings = prior_check.page(loaded, result), prior_check.figures(result)
    return replace(result, folder=save_page(Path(out), FILES, tables, page, drawings, formats, overwrite))
