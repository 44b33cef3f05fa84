"""`calib sbc`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, whole_number, with_free_parameters
from calib._api.pages import check_page_destination, save_page
from calib._cluster import threads, using
from calib._errors import InputError
from calib._journal import Journal
from calib._predict.stand_in import with_stand_in
from calib._run.checkpoint import checkpoint
from calib._run.record import plain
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
    client: Any = None,
) -> CalibrationResult:
    """Simulate surveys from the priors, fit each, and test that the true values fall where they should.

    The survey gives only its design. `truth` is like `set`, but changes only the model that makes the data.
    `client`, a Dask client or a scheduler's address, takes the fits.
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

    with using(client), ExitStack() as stack:
        import pandas as pd

        from calib._check.calibration import Calibration
        from calib._surrogate.choose import ready_to_fit

        studies = [fitted] if source is fitted else [fitted, source]
        ready = [ready_to_fit(one, progress) for one in studies]
        stand_ins = [one._stand_in for one in ready]
        settings = [seed, [stand_in and stand_in.record for stand_in in stand_ins]]
        journal = stack.enter_context(checkpoint("sbc", studies, settings))
        found = Calibration(ready[0], _fits(_Job(studies, stand_ins, seed), replicates, journal, progress))
        tables, folder = (found.replicates(), found.table()), None
        if out is not None:
            from calib._render import calibration

            page = calibration.calibration_page(found, seed, truth or {})
            folder = save_page(Path(out), FILES, tables, page, calibration.figures(found), formats, overwrite)
    table = pd.DataFrame(tables[1]).set_index("label")
    return CalibrationResult(table, pd.DataFrame(tables[0]), found.notes, found.problems, folder)


@dataclass
class _Job:
    """The first study is fitted, and the last makes the data."""

    studies: list[Study]
    stand_ins: list[Any]
    seed: int

    def prepare(self) -> None:
        from calib._infer.replicates import Replicates
        from calib._predict.forward import Forward

        pairs = zip(self.studies, self.stand_ins, strict=True)
        forwards = [Forward.of_priors(with_stand_in(study, own) if own else study) for study, own in pairs]
        self._fit = Replicates(forwards[0], forwards[-1])

    def __call__(self, index: int) -> Any:
        return plain(self._fit(self.seed, index))


def _fits(job: _Job, count: int, journal: Journal, progress: bool) -> list[Any]:
    from threadpoolctl import threadpool_limits

    from calib._parallel import in_threads
    from calib._predict.parcel import on_cluster
    from calib._progress import progress_bar

    done = {index: journal.done[index] for index in range(count) if index in journal.done}
    wanted = {index: index for index in range(count) if index not in done}
    with progress_bar("Fitting simulated surveys", progress) as update:

        def keep(index: int, result: Any) -> None:
            journal.add(index, result)
            done[index] = result
            update(len(done) / count)

        if threads():
            for index, result in on_cluster(job, wanted):
                keep(index, result)
        else:
            job.prepare()
            with threadpool_limits(1):
                in_threads(lambda index: keep(index, job(index)), wanted)
    return [done[index] for index in range(count)]
