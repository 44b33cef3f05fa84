"""Runs a model's stochastic simulator, on all cores or a cluster. Each run has its own seed, so where is no matter."""

import hashlib
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import batched
from typing import Any

import numpy as np

from calib import _cluster
from calib._checkpoint import Checkpoint
from calib._declare.elements import Arrays, Element
from calib._declare.source import ModelSource
from calib._declare.user_code import described
from calib._errors import InputError
from calib._kernels import codes
from calib._parallel import WORKER_THREADS, cores, in_processes
from calib._predict.calls import Shapes, fresh, returned_quantities
from calib._predict.joint import JointPredictor
from calib._predict.observe import Observation
from calib._predict.predictor import Predictions
from calib._progress import Update, ignore
from calib._study.space import ParameterSpace
from calib._study.study import LoadedStudy

type Outcome = tuple[Arrays, str]
type Run = tuple[np.ndarray, int]  # The free elements' values, and a seed.

_WORTH_WORKERS = 4.0  # Seconds of work, below which starting them costs more than it saves.
_MOST_IN_A_TASK = 50


@dataclass(frozen=True)
class SimulatorRuns:
    """A failed run has NaN for its quantities, and its reason in `failures`. The others have ""."""

    quantities: Arrays
    failures: list[str]

    def columns(self, elements: Sequence[Element]) -> np.ndarray:
        """By run. A quantity that the simulator does not return is NaN."""
        found = np.full((len(self.failures), len(elements)), np.nan)
        for column, (name, position) in zip(found.T, elements, strict=True):
            if name in self.quantities:
                column[:] = self.quantities[name].reshape(len(found), -1)[:, position]
        return found

    def surveyed(self, study: LoadedStudy, thetas: np.ndarray) -> Predictions:
        """As the study's surveys would see them."""
        observation = Observation(study, study.surveys)
        arguments = observation(thetas, self.columns(observation.elements))
        statuses = np.array([codes.RAISED if failure else codes.OK for failure in self.failures])
        return Predictions(self.quantities, arguments, statuses)


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. A model file is loaded there anew, so its compiled functions keep their cache."""

    simulator: Callable[..., Any] | ModelSource
    space: ParameterSpace
    shapes: Shapes
    observed: Sequence[str]

    def __call__(self, runs: Sequence[Run]) -> list[Outcome]:
        source = self.simulator
        function: Any = source.model().simulator if isinstance(source, ModelSource) else source
        with global_randomness_kept():
            return [self._once(function, theta, seed) for theta, seed in runs]

    def _once(self, function: Callable[..., Any], theta: np.ndarray, seed: int) -> Outcome:
        p = fresh(self.space.namespace(theta))
        # A simulator should draw from its generator. One that does not must still repeat.
        np.random.seed([seed % 2**32, seed >> 32])  # noqa: NPY002
        random.seed(seed)
        try:
            with np.errstate(all="ignore"):
                returned = function(p, np.random.default_rng(seed))
        except Exception as error:
            if WORKER_THREADS.get() and isinstance(error, OSError | ImportError):
                # The machine is at fault. To count the run as failed would change the result.
                raise InputError(
                    f"{described(error)}. Import modules and read files at the top of the model's file, so that "
                    "they are sent with it."
                ) from None
            return {}, described(error)
        cells = returned_quantities(function, returned, self.shapes, self.observed)
        found = {name: values.astype(float) for name, values in cells.items()}
        broken = [name for name in self.observed if not np.isfinite(found.get(name, 0)).all()]
        return ({}, f"'{broken[0]}' was not finite") if broken else (found, "")


@contextmanager
def global_randomness_kept() -> Iterator[None]:
    numpys, pythons = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def run_simulator(
    study: LoadedStudy,
    thetas: np.ndarray,
    rng: np.random.Generator,
    update: Update = ignore,
    checkpoint: Checkpoint | None = None,
) -> SimulatorRuns:
    """One run for each row of the free elements' values. Those that `checkpoint` holds are not made again."""
    if study.model.simulator is None:
        raise InputError(
            f"{study.recipe.place}: its model has no simulator. Give the model one with simulator=."
        )
    checkpoint = checkpoint or Checkpoint()
    if not study.parts:
        return _simulated(study, study.space, thetas, rng, update, checkpoint)
    # A part with no simulator gives its equations' values. A run fails if any part's does.
    joint, failures = JointPredictor(study, study.space, thetas[:8]).integrating_first(), [""] * len(thetas)
    quantities: Arrays = {}
    for name, part in joint.studies.items():
        rows, space = joint.rows(name, thetas), joint.spaces[name]
        if part.model.simulator:
            runs = _simulated(part, space, rows, rng, update, checkpoint)
        else:
            every, needed = (joint.part(name)(rows, names) for names in (None, part.needed_by(part.surveys)))
            runs = SimulatorRuns(
                every.quantities | needed.quantities, codes.reasons(needed.statuses.tolist())
            )
        runs.quantities.update(space.by_draw(rows))  # A linked parameter is a quantity of the joint study.
        quantities |= {f"{name}_{key}": values for key, values in runs.quantities.items()}
        failures = [
            old or (new and f"{name}: {new}") for old, new in zip(failures, runs.failures, strict=True)
        ]
    for values in quantities.values():
        values[[bool(failure) for failure in failures]] = np.nan
    return SimulatorRuns({k: quantities[k] for k in study.model.quantities if k in quantities}, failures)


def _simulated(
    study: LoadedStudy,
    space: ParameterSpace,
    thetas: np.ndarray,
    rng: np.random.Generator,
    update: Update,
    checkpoint: Checkpoint,
) -> SimulatorRuns:
    assert study.model.simulator
    shapes = {name: study.shape(name) for name in study.model.quantities}
    job = _Job(study.source or study.model.simulator, space, shapes, study.needed_by(study.fitted))
    runs = list(zip(thetas, rng.integers(2**63, size=len(thetas)).tolist(), strict=True))
    kept = {seed: outcome for batch in checkpoint.done.values() for seed, outcome in batch}
    done = {index: kept[seed] for index, (_, seed) in enumerate(runs) if seed in kept}
    for indices, batch in _batches(job, runs, [index for index in range(len(runs)) if index not in done]):
        seeds = [runs[index][1] for index in indices]
        checkpoint.add(seeds[0], list(zip(seeds, batch, strict=True)))
        done.update(zip(indices, batch, strict=True))
        update(len(done) / len(runs))
    outcomes = [done[index] for index in range(len(runs))]

    names = [
        name for name in job.shapes if any(name in found for found, _ in outcomes) or name in job.observed
    ]
    blank = {name: np.full(job.shapes[name], np.nan) for name in names}
    quantities = {name: np.array([found.get(name, blank[name]) for found, _ in outcomes]) for name in names}
    return SimulatorRuns(quantities, [failure for _, failure in outcomes])


def _batches(job: _Job, runs: list[Run], wanted: list[int]) -> Iterator[tuple[Sequence[int], list[Outcome]]]:
    """The wanted runs' indices and outcomes, as they finish."""

    def cut(indices: list[int], size: int) -> dict[tuple[int, ...], list[Run]]:
        return {batch: [runs[index] for index in batch] for batch in batched(indices, max(1, size))}

    if threads := _cluster.threads():
        from calib._predict.serialise import on_cluster

        yield from on_cluster(job, cut(wanted, min(_MOST_IN_A_TASK, len(wanted) // (8 * threads))))
        return
    each = 1.0
    for indices, batch in cut(wanted[:2], 1).items():  # The first may compile, so the next is timed.
        started = time.perf_counter()
        outcomes = job(batch)
        each = time.perf_counter() - started + 1e-6
        yield indices, outcomes
    rest = cut(wanted[2:], min(int(0.3 / each), len(wanted) // (4 * cores())))
    alone = not rest or each * len(wanted) <= _WORTH_WORKERS or WORKER_THREADS.get()
    yield from zip(rest, map(job, rest.values()) if alone else in_processes(job, rest.values()), strict=True)


def model_identity(study: LoadedStudy) -> str | None:
    """A hash of the model's file and of those that it imported or read. None for a model in memory."""
    if study.model_file is None:
        return None
    if study.parts:
        parts = {name: model_identity(part) for name, part in study.parts.items()}
        return hashlib.sha256(repr((parts, study.links)).encode()).hexdigest()
    assert study.source
    digest = hashlib.sha256(study.source.digest.encode())
    for path in sorted(study.source.path.parent.glob("*.py")) if study.source.is_builtin else ():
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()
