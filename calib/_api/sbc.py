"""`calib sbc`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, whole_number, with_free_parameters
from calib._api.pages import check_page_destination, save_page
from calib._errors import InputError
from calib._run.checkpoint import Checkpoint
from calib._study.load import PriorsLike, StudyLike, load_study
from calib._study.study import Study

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
) -> CalibrationResult:
    """Simulate surveys from the priors, fit each, and test that the true values fall where they should.

    The survey gives only its design. `truth` is like `set`, but changes only the model that makes the data.
    """
    replicates, seed = whole_number("replicates", replicates, 10, MAX_REPLICATES), seed_or_new(seed or 0)
    formats = check_page_destination(out, FILES, figures, overwrite)
    fitted = with_free_parameters(study, priors, data, set)
    source = load_study(fitted, set=truth)
    if not fitted._fitted:
        raise InputError(f"{fitted._recipe.place}: it fits no survey, so there is none to simulate. Add one.")
    if source.free != fitted.free:
        raise InputError(
            "--truth names a free parameter, whose true value comes from its prior. Name a fixed one."
        )

    import pandas as pd

    from calib._check.calibration import Calibration

    ready, checkpoint = _fits(fitted, source, replicates, seed, progress)
    found = Calibration(ready, [checkpoint.done[index] for index in range(replicates)])
    tables, folder = (found.replicates(), found.table()), None
    if out is not None:
        from calib._render import calibration

        page = calibration.calibration_page(found, seed, truth or {})
        folder = save_page(Path(out), FILES, tables, page, calibration.figures(found), formats, overwrite)
    checkpoint.discard()
    table = pd.DataFrame(tables[1]).set_index("label")
    return CalibrationResult(table, pd.DataFrame(tables[0]), found.notes, found.problems, folder)


def _fits(fitted: Study, source: Study, count: int, seed: int, progress: bool) -> tuple[Study, Checkpoint]:
    from threadpoolctl import threadpool_limits

    from calib._infer.replicates import Replicates
    from calib._parallel import in_threads
    from calib._predict.forward import Forward
    from calib._progress import progress_bar
    from calib._surrogate.choose import ready_to_fit

    ready = ready_to_fit(fitted, progress)
    forward = Forward.of_priors(ready)
    made_by = forward if source is fitted else Forward.of_priors(ready_to_fit(source, progress))
    fit_one = Replicates(forward, made_by)
    checkpoint = Checkpoint("sbc", [fitted, source], [seed, ready._stand_in and ready._stand_in.record])
    with progress_bar("Fitting simulated surveys", progress) as update, threadpool_limits(1):

        def work(index: int) -> None:
            checkpoint.add(index, fit_one(seed, index))
            update(len(checkpoint.done) / count)

        in_threads(work, [index for index in range(count) if index not in checkpoint.done])
    return ready, checkpoint
