"""A model's own equations as its simulator's surrogate, with their error measured where the data point."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib._cache import remembered
from calib._declare.elements import Arrays
from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.starts import population
from calib._predict.calls import joined, unpack
from calib._predict.predictor import Predictor
from calib._predict.simulator import SimulatorRuns, model_identity, run_simulator
from calib._predict.surrogate import SurrogatePredictor
from calib._progress import Update, ignore, progress_bar
from calib._study.joint import simulated_surveys
from calib._study.study import LoadedStudy
from calib._surrogate.outcomes import failure_notes, ruled_out
from calib._trace import Numeric, Traced, Value, cells_of

_RUNS = 120
_MIN_USABLE = 20
_MOST_LOST = 0.1
_EDGE = 1e-12


@dataclass(frozen=True)
class _Scale:
    """Shares are taken as angles, on which their noise is nearly even and they cannot leave 0 to 1."""

    is_share: np.ndarray

    def to(self, values: Numeric) -> Numeric:
        share = np.clip(values, _EDGE, 1 - _EDGE)
        return np.where(self.is_share, np.arctan(np.sqrt(share / (1 - share))), values)

    def back(self, values: Numeric) -> Numeric:
        return np.where(self.is_share, np.sin(values) ** 2, values)


@dataclass(frozen=True)
class Mechanistic:
    """A run is the equations' result, plus `shift`, plus `spread` times the latent noise."""

    like: Arrays
    scale: _Scale
    shift: np.ndarray
    spread: np.ndarray
    lost: float  # The share of runs that died out or failed.
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def noise_size(self) -> int:
        return self.spread.shape[1]

    def _moved(self, quantities: Mapping[str, np.ndarray], by: Numeric) -> Arrays:
        values = Traced(joined([quantities[name] for name in self.like]))
        return unpack(cells_of(self.scale.back(self.scale.to(values) + by)), self.like)

    def expected(self, theta: Sequence[Value], equations: Predictor) -> Arrays:
        return self._moved(equations.quantities(theta, self.like), self.shift)

    def realised(self, theta: Sequence[Value], z: Sequence[Value], expected: Arrays) -> Arrays:
        return self._moved(expected, self.spread @ Traced(list(z))) if len(z) else {}

    def log_usable(self, theta: Sequence[Value]) -> Value:
        return float(np.log1p(-self.lost))

    def problems(self, thetas: np.ndarray) -> list[str]:
        if self.lost <= _MOST_LOST:
            return []
        return [
            f"{self.lost:.0%} of the simulator's runs die out or fail near this posterior, and the model's "
            'equations cannot say how that probability varies. Fit with `set={"surrogate": "emulator"}`, which can.'
        ]


def measured(predictor: Predictor, progress: bool) -> Mechanistic:
    """From simulator runs at approximate posterior draws. The seed is fixed, so this depends on the study alone."""
    rng = np.random.default_rng(1930)
    first = _measure(predictor, Density(predictor), rng, progress)
    sizes = np.sqrt((first.spread**2).sum(axis=1))
    if np.all(np.abs(first.shift) <= 2 * sizes) and np.all(sizes[first.scale.is_share] < 0.03):
        return first
    # So large an error moves the posterior, and must be measured again there.
    return _measure(predictor, Density(SurrogatePredictor(predictor, first)), rng, progress)


def _measure(predictor: Predictor, pilot: Density, rng: np.random.Generator, progress: bool) -> Mechanistic:
    study = predictor.study
    names = study.needed_by(simulated_surveys(study))
    thetas = pilot.constrain(population(pilot, 2 * _RUNS, rng)[:_RUNS])[:, : len(study.priors)]
    with progress_bar("Measuring the surrogate's error", progress) as update:
        runs = _cached_runs(study, thetas, rng, update)
    own = predictor(thetas, names).quantities
    like = {name: own[name][0] for name in names}
    shares = {survey.spec.quantity for survey in study.fitted if survey.spec.counts_people}
    scale = _Scale(np.concatenate([np.full(like[name].size, name in shares) for name in names]))
    simulated, predicted = (
        np.hstack([arrays[name].reshape(len(thetas), -1) for name in names])
        for arrays in (runs.quantities, own)
    )
    errors = scale.to(simulated) - scale.to(predicted)
    extinct = ruled_out(study, thetas, runs)
    usable = np.isfinite(errors).all(axis=1) & ~extinct
    notes = failure_notes(runs, extinct, "that measured the surrogate's error")
    if usable.sum() < _MIN_USABLE:
        raise InputError(
            f"{study.recipe.place}: the surrogate's error cannot be measured. {' '.join(notes)} "
            'Fix the simulator, or fit with `set={"surrogate": "emulator"}`.'
        )
    bias, noise = (summary((simulated - predicted)[usable], axis=0) for summary in (np.mean, np.std))
    labels = [label for name in names for label in study.labels[name]]
    record = {
        "kind": "mechanistic",
        "runs": len(thetas),
        "errors": [{"label": k, "shift": b, "sd": s} for k, b, s in zip(labels, bias, noise, strict=True)],
        "notes": notes,
    }
    errors = errors[usable]
    return Mechanistic(like, scale, errors.mean(axis=0), _spread(errors), 1 - usable.mean(), record)


def _cached_runs(
    study: LoadedStudy, thetas: np.ndarray, rng: np.random.Generator, update: Update
) -> SimulatorRuns:
    """Two runs are always made, to notice an edit that the model's files do not show."""

    def arrays(rows: np.ndarray, update: Update) -> Arrays:
        runs = run_simulator(study, rows, copy.deepcopy(rng), update)
        return {
            "failures": np.array(runs.failures),
            **{f"@{name}": own for name, own in runs.quantities.items()},
        }

    if identity := model_identity(study):
        given = [study.values, dict(study.options), repr(study.coords), list(study.priors), thetas]
        key = [
            identity,
            given,
            study.needed_by(study.fitted),
            rng.bit_generator.state,
            arrays(thetas[:2], ignore),
        ]
        found = dict(remembered("simulator-runs", key, lambda: arrays(thetas, update)))
    else:
        found = arrays(thetas, update)
    failures = found.pop("failures").tolist()
    return SimulatorRuns({name[1:]: own for name, own in found.items()}, failures)


def _spread(errors: np.ndarray) -> np.ndarray:
    """A factor of the errors' covariance, widened for the error of their mean, with a column for each latent."""
    runs, sd = len(errors), errors.std(axis=0, ddof=1)
    varies = sd > 1e-9 * (np.abs(errors).max(axis=0) + 1e-3)
    spread = np.zeros((len(sd), varies.sum()))
    if varies.any():
        # Few runs of many outputs would make some combinations look free of noise.
        shrinkage = varies.sum() / (varies.sum() + 4 * runs)
        correlation = (1 - shrinkage) * np.atleast_2d(np.corrcoef(errors[:, varies].T))
        factor = np.linalg.cholesky(correlation + shrinkage * np.eye(varies.sum()))
        spread[varies] = np.sqrt(1 + 1 / runs) * sd[varies, None] * factor
    return spread
