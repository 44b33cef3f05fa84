"""`calib sbc`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, whole_number, with_free_parameters
from calib._api.pages import check_page_destination, save_page
from calib._cluster import ClientLike, using
from calib._errors import InputError
from calib._run.resume import resumable
from calib._study.load import StudyLike, load
from calib._study.study import PriorsLike

if TYPE_CHECKING:
    import pandas as pd

FILES = ("replicates.csv", "sbc.csv", "report.html")
MAX_REPLICATES = 100_000


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """`table` has a row for each parameter, and `replicates` one for each parameter in each fit."""

    table: "pd.DataFrame"
    replicates: "pd.DataFrame"
    notes: list[str]
    problems: list[str]
    folder: Path | None

    @property
    def passed(self) -> bool:
        return not self.problems


def sbc(
    study: StudyLike,
    *,
    priors: PriorsLike | None = None,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    truth: Mapping[str, Any] | None = None,
    replicates: int = 200,
    seed: int | None = None,
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
    client: ClientLike = None,
) -> CalibrationResult:
    """Simulate surveys from the priors, fit each, and test that the true values fall where they should.

    The survey gives only its design. `truth` is like `set`, but changes only the model that makes the data.
    `client`, a Dask client or a scheduler's address, takes the fits.
    """
    replicates, seed = whole_number("replicates", replicates, 10, MAX_REPLICATES), seed_or_new(seed or 0)
    formats = check_page_destination(out, FILES, figures, overwrite)
    fitted = with_free_parameters(study, priors, data, set)
    source = load(fitted, set=truth)
    if not fitted.fitted:
        raise InputError(f"{fitted.recipe.place}: it fits no survey, so there is none to simulate. Add one.")
    if source.free != fitted.free:
        raise InputError(
            "`truth` names a free parameter, whose true value comes from its prior. Name a fixed one."
        )

    with using(client), ExitStack() as stack:
        import pandas as pd

        from calib._jobs.sbc import ranked
        from calib._surrogate.choose import ready_to_fit

        studies = [fitted] if source is fitted else [fitted, source]
        ready = [ready_to_fit(one, progress) for one in studies]
        settings = [seed, [one.surrogate and one.surrogate.record for one in ready]]
        found = ranked(
            ready, seed, replicates, stack.enter_context(resumable("sbc", studies, settings)), progress
        )
        tables, folder = (found.replicates(), found.table()), None
        if out is not None:
            from calib._render import sbc as shown

            page = shown.page(found, seed, truth or {})
            folder = save_page(Path(out), FILES, tables, page, shown.figures(found), formats, overwrite)
    table = pd.DataFrame(tables[1]).set_index("label")
    return CalibrationResult(table, pd.DataFrame(tables[0]), found.notes, found.problems, folder)
