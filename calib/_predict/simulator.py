"""Runs a model's stochastic simulator, on all cores or a cluster. Each run has its own seed, so where is no matter."""

import hashlib
import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import batched
from typing import Any

import numpy as np

from calib import _cluster
from calib._declare.elements import Element
from calib._declare.source import ModelSource
from calib._declare.user_code import user_line
from calib._errors import InputError, suggest
from calib._journal import Journal
from calib._kernels import codes
from calib._parallel import WORKER_THREADS, cores, in_processes
from calib._predict.calls import fresh, place_of, shaped
from calib._predict.forward import Forward
from calib._predict.observe import needed_quantities
from calib._predict.parts import Parts
from calib._progress import Update, ignore
from calib._study.joint import JointModel
from calib._study.study import Study

type Arrays = dict[str, np.ndarray]
type Outcome = tuple[Arrays, str]
type Run = tuple[np.ndarray, int]  # The free elements' values, and a seed.

_WORTH_WORKERS = 4.0  # Seconds of work, below which starting them costs more than it saves.
_MOST_IN_A_TASK = 50


@dataclass(frozen=True)
class SimulatorRuns:
    """A failed run has NaN for its quantities, and its reason in `failures`. The others have ""."""

    quantities: Arrays
    failures: list[str]


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. A model file is loaded there anew, so its compiled functions keep their cache."""

    simulator: Callable[..., Any] | ModelSource
    namespace: Mapping[str, Any]
    free: Sequence[Element]
    shapes: Mapping[str, tuple[int, ...]]
    observed: Sequence[str]

    def __call__(self, runs: Sequence[Run]) -> list[Outcome]:
        source = self.simulator
        function: Any = source.model().simulator if isinstance(source, ModelSource) else source
        with _global_randomness_kept():
            return [self._once(function, theta, seed) for theta, seed in runs]

    def _once(self, function: Callable[..., Any], theta: np.ndarray, seed: int) -> Outcome:
        p = fresh(self.namespace)
        for (name, position), value in zip(self.free, theta, strict=True):
            if np.ndim(p[name]):
                p[name].flat[position] = value
            else:
                setattr(p, name, value)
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
                    f"{user_line(error)}: {type(error).__name__}: {error}. Import modules and read files at "
                    "the top of the model's file, so that they are sent with it."
                ) from None
            return {}, f"{user_line(error)}: {type(error).__name__}: {error}"
        found = self._checked(function, returned)
        broken = [name for name in self.observed if not np.isfinite(found.get(name, 0)).all()]
        return ({}, f"'{broken[0]}' was not finite") if broken else (found, "")

    def _checked(self, function: Callable[..., Any], returned: Any) -> Arrays:
        if not isinstance(returned, Mapping):
            raise InputError(
                f"{place_of(function)}: return a dict of the quantities: {', '.join(self.shapes)}."
            )
        for name in self.observed:
            if name not in returned:
                mend = suggest(name, returned)
                raise InputError(
                    f"{place_of(function)}: a survey observes '{name}', which is not returned. {mend}"
                )
        return {
            name: shaped(function, f"'{name}'", returned[name], shape, False).astype(float)
            for name, shape in self.shapes.items()
            if name in returned
        }


@contextmanager
def _global_randomness_kept() -> Iterator[None]:
    numpys, pythons = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def run_simulator(
    study: Study,
    thetas: np.ndarray,
    rng: np.random.Generator,
    update: Update = ignore,
    journal: Journal | None = None,
) -> SimulatorRuns:
    """One run for each row of the free elements' values. Those that `journal` holds are not made again."""
    if study.model.simulator is None:
        raise InputError(
            f"{study._recipe.place}: its model has no simulator. Give the model one with simulator=."
        )
    run = _by_parts if isinstance(study.model, JointModel) else _simulated
    return run(study, list(study._priors), thetas, rng, update, journal or Journal())


def _by_parts(
    study: Study,
    free: list[Element],
    thetas: np.ndarray,
    rng: np.random.Generator,
    update: Update,
    journal: Journal,
) -> SimulatorRuns:
    """A part with no simulator gives its equations' values. A run fails if any part's does."""
    parts, failures = Parts(study, free, thetas[:8], True, Forward), [""] * len(thetas)
    quantities: Arrays = {}
    for name, part in parts.studies.items():
        rows = parts.rows(name, thetas)
        if part.model.simulator:
            runs = _simulated(part, parts.free[name], rows, rng, update, journal)
        else:
            every, needed = (parts.forward(name)(rows, names) for names in (None, needed_quantities(part)))
            reasons = [codes.FAILURES.get(int(status), "") for status in needed.statuses]
            runs = SimulatorRuns(every.quantities | needed.quantities, reasons)
        for key in part._parameters:
            if f"{name}_{key}" in study.model.quantities:
                columns = [i for i, element in enumerate(parts.free[name]) if element[0] == key]
                runs.quantities[key] = rows[:, columns].reshape(len(rows), *part._shape(key))
        quantities |= {f"{name}_{key}": values for key, values in runs.quantities.items()}
        failures = [
            old or (new and f"{name}: {new}") for old, new in zip(failures, runs.failures, strict=True)
        ]
    for values in quantities.values():
        values[[bool(failure) for failure in failures]] = np.nan
    return SimulatorRuns({k: quantities[k] for k in study.model.quantities if k in quantities}, failures)


def _simulated(
    study: Study,
    free: list[Element],
    thetas: np.ndarray,
    rng: np.random.Generator,
    update: Update,
    journal: Journal,
) -> SimulatorRuns:
    model = study.model
    assert model.simulator
    axes = {dim: np.array(labels) for dim, labels in study._coords.items()}
    job = _Job(
        simulator=study._source or model.simulator,
        namespace={
            **axes,
            **{name: np.array(values)[()] for name, values in study._values.items()},
            **study.options,
        },
        free=free,
        shapes={name: study._shape(name) for name in model.quantities},
        observed=needed_quantities(study, with_held_out=False),
    )
    runs = list(zip(thetas[:, : len(job.free)], rng.integers(2**63, size=len(thetas)).tolist(), strict=True))
    kept = {seed: outcome for batch in journal.done.values() for seed, outcome in batch}
    done = {index: kept[seed] for index, (_, seed) in enumerate(runs) if seed in kept}
    for indices, batch in _batches(job, runs, [index for index in range(len(runs)) if index not in done]):
        seeds = [runs[index][1] for index in indices]
        journal.add(seeds[0], list(zip(seeds, batch, strict=True)))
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
        from calib._predict.parcel import on_cluster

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


def simulator_identity(study: Study) -> str | None:
    """A hash of the model's file and of those that it imported or read. None for a model in memory."""
    if study._model_file is None:
        return None
    if isinstance(study.model, JointModel):
        parts = {name: simulator_identity(part) for name, part in study.model.parts.items()}
        return hashlib.sha256(repr((parts, study.model.links)).encode()).hexdigest()
    assert study._source
    digest = hashlib.sha256(study._source.digest.encode())
    for path in sorted(study._source.path.parent.glob("*.py")) if study._source.is_builtin else ():
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()
