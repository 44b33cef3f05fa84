"""Runs a model's stochastic simulator, on all cores. Each run has its own seed, so their number does not matter."""

import hashlib
import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib._declare.elements import Element
from calib._declare.user_code import load_model, user_line
from calib._errors import InputError, suggest
from calib._kernels import codes
from calib._parallel import cores, in_processes
from calib._predict.calls import fresh, place_of, shaped
from calib._predict.forward import Forward
from calib._predict.observe import needed_quantities
from calib._predict.parts import Parts
from calib._progress import Update, ignore
from calib._study.joint import JointModel
from calib._study.study import Study

type Arrays = dict[str, np.ndarray]
type Outcome = tuple[Arrays, str]

_WORTH_WORKERS = 4.0  # Seconds of work, below which starting them costs more than it saves.


@dataclass(frozen=True)
class SimulatorRuns:
    """A failed run has NaN for its quantities, and its reason in `failures`. The others have ""."""

    quantities: Arrays
    failures: list[str]


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. A model file is loaded there anew, so its compiled functions keep their cache."""

    simulator: Callable[..., Any] | tuple[Path, str]
    namespace: Mapping[str, Any]
    free: Sequence[Element]
    shapes: Mapping[str, tuple[int, ...]]
    observed: Sequence[str]

    def __call__(self, runs: Sequence[tuple[np.ndarray, int]]) -> list[Outcome]:
        function: Any = (
            load_model(*self.simulator).simulator if isinstance(self.simulator, tuple) else self.simulator
        )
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
    study: Study, thetas: np.ndarray, rng: np.random.Generator, update: Update = ignore
) -> SimulatorRuns:
    """One run for each row of the free elements' values."""
    if study.model.simulator is None:
        raise InputError(
            f"{study._recipe.place}: its model has no simulator. Give the model one with simulator=."
        )
    run = _by_parts if isinstance(study.model, JointModel) else _simulated
    return run(study, list(study._priors), thetas, rng, update)


def _by_parts(
    study: Study, free: list[Element], thetas: np.ndarray, rng: np.random.Generator, update: Update
) -> SimulatorRuns:
    """A part with no simulator gives its equations' values. A run fails if any part's does."""
    parts, quantities, failures = Parts(study, free, thetas[:8], True, Forward), {}, [""] * len(thetas)
    for name, part in parts.studies.items():
        rows = parts.rows(name, thetas)
        if part.model.simulator:
            runs = _simulated(part, parts.free[name], rows, rng, update)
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
    study: Study, free: list[Element], thetas: np.ndarray, rng: np.random.Generator, update: Update
) -> SimulatorRuns:
    model = study.model
    assert model.simulator
    axes = {dim: np.array(labels) for dim, labels in study._coords.items()}
    job = _Job(
        simulator=(study._model_file.resolve(), study._model_name) if study._model_file else model.simulator,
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
    outcomes = job(runs[:1])  # This one may compile, so the next is timed.
    started = time.perf_counter()
    outcomes += job(runs[1:2])
    each = time.perf_counter() - started + 1e-6
    size = max(1, min(int(0.3 / each), len(runs) // (4 * cores())))
    batches = [runs[first : first + size] for first in range(2, len(runs), size)]
    for batch in in_processes(job, batches) if each * len(runs) > _WORTH_WORKERS else map(job, batches):
        outcomes += batch
        update(len(outcomes) / len(runs))

    names = [
        name for name in job.shapes if any(name in found for found, _ in outcomes) or name in job.observed
    ]
    blank = {name: np.full(job.shapes[name], np.nan) for name in names}
    quantities = {name: np.array([found.get(name, blank[name]) for found, _ in outcomes]) for name in names}
    return SimulatorRuns(quantities, [failure for _, failure in outcomes])


def simulator_identity(study: Study) -> str | None:
    """A hash of the model's file and of those beside it, which it may import. None for a model in memory."""
    if study._model_file is None:
        return None
    if isinstance(study.model, JointModel):
        parts = {name: simulator_identity(part) for name, part in study.model.parts.items()}
        return hashlib.sha256(repr((parts, study.model.links)).encode()).hexdigest()
    digest = hashlib.sha256(study._model_name.encode())
    for path in (study._model_file, *sorted(study._model_file.parent.glob("*.py"))):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()
