"""The fits of a simulation-based calibration: from an interrupted attempt, on a cluster, or in threads here."""

from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from calib._check.sbc import RankCheck
from calib._checkpoint import Checkpoint
from calib._cluster import threads
from calib._infer.replicates import Replicates
from calib._parallel import in_threads
from calib._predict.predictor import Predictor
from calib._predict.serialise import on_cluster
from calib._progress import progress_bar
from calib._run.record import plain


@dataclass
class _Job:
    predictors: list[Predictor]
    seed: int

    def prepare(self) -> None:
        self._fit = Replicates(self.predictors[0], self.predictors[-1])

    def __call__(self, index: int) -> dict[str, Any]:
        return plain(self._fit(self.seed, index))


def ranked(
    predictors: list[Predictor], seed: int, count: int, checkpoint: Checkpoint, progress: bool
) -> RankCheck:
    """The first predictor is fitted, and the last makes the data."""
    job, done = _Job(predictors, seed), {i: checkpoint.done[i] for i in range(count) if i in checkpoint.done}
    wanted = {index: index for index in range(count) if index not in done}
    with progress_bar("Fitting simulated surveys", progress) as update:

        def keep(index: int, result: dict[str, Any]) -> None:
            checkpoint.add(index, result)
            done[index] = result
            update(len(done) / count)

        if threads():
            for index, result in on_cluster(job, wanted):
                keep(index, result)
        else:
            job.prepare()
            with threadpool_limits(1):
                in_threads(lambda index: keep(index, job(index)), wanted)
    return RankCheck(predictors[0].study, [done[i] for i in range(count)], bool(predictors[0].surrogate))
