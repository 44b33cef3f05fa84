"""A model's own equations as its simulator's stand-in, with their error measured where the data point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.starts import population
from calib._predict.calls import joined
from calib._predict.forward import Arrays, Forward, unpack
from calib._predict.observe import needed_quantities
from calib._predict.simulator import run_simulator
from calib._predict.stand_in import with_stand_in
from calib._progress import progress_bar
from calib._study.joint import simulated_surveys
from calib._study.study import Study
from calib._surrogate.outcomes import failure_notes, ruled_out
from calib._trace.arrays import Traced, cells_of
from calib._trace.nodes import Value

_RUNS = 120
_MIN_USABLE = 20
_MOST_LOST = 0.1
_EDGE = 1e-12


@dataclass(frozen=True)
class _Scale:
    """Shares are taken as angles, on which their noise is nearly even and they cannot leave 0 to 1."""

    is_share: np.ndarray

    def to(self, values: Any) -> Any:
        share = np.clip(values, _EDGE, 1 - _EDGE)
        return np.where(self.is_share, np.arctan(np.sqrt(share / (1 - share))), values)

    def back(self, values: Any) -> Any:
        return np.where(self.is_share, np.sin(values) ** 2, values)


@dataclass(frozen=True)
class Mechanistic:
    """A run is the equations' result, plus `shift`, plus `spread` times the latent noise."""

    forward: Forward
    like: Arrays
    scale: _Scale
    shift: np.ndarray
    spread: np.ndarray
    lost: float  # The share of runs that died out or failed.
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def noise_size(self) -> int:
        return self.spread.shape[1]

    def _moved(self, quantities: Mapping[str, np.ndarray], by: Any) -> Arrays:
        values = Traced(joined([quantities[name] for name in self.like]))
        return unpack(cells_of(self.scale.back(self.scale.to(values) + by)), self.like)

    def expected(self, theta: Sequence[Value]) -> Arrays:
        return self._moved(self.forward.own_quantities(theta, self.like), self.shift)

    def realised(
        self, theta: Sequence[Value], z: Sequence[Value], expected: Mapping[str, np.ndarray]
    ) -> Arrays:
        return self._moved(expected, self.spread @ Traced(list(z))) if len(z) else {}

    def log_chance(self, theta: Sequence[Value]) -> Value:
        return float(np.log1p(-self.lost))

    def doubts(self, thetas: np.ndarray) -> list[str]:
        if self.lost <= _MOST_LOST:
            return []
        return [
            f"{self.lost:.0%} of the simulator's runs die out or fail near this posterior, and the model's "
            "equations cannot say how that chance varies. Fit with --set surrogate=emulator, which can."
        ]


def measured(study: Study, progress: bool) -> Mechanistic:
    """From simulator runs at rough posterior draws. The seed is fixed, so this depends on the study alone."""
    rng, forward = np.random.default_rng(1930), Forward.of_priors(study)
    first = _measure(forward, Density(forward), rng, progress)
    sizes = np.sqrt((first.spread**2).sum(axis=1))
    if np.all(np.abs(first.shift) <= 2 * sizes) and np.all(sizes[first.scale.is_share] < 0.03):
        return first
    # So large an error moves the posterior, and must be measured again there.
    return _measure(forward, Density(Forward.of_priors(with_stand_in(study, first))), rng, progress)


def _measure(forward: Forward, pilot: Density, rng: np.random.Generator, progress: bool) -> Mechanistic:
    study = forward.study
    names = needed_quantities(replace(study, _surveys=tuple(simulated_surveys(study))))
    thetas = pilot.constrain(population(pilot, 2 * _RUNS, rng)[:_RUNS])[:, : len(study._priors)]
    with progress_bar("Measuring the surrogate's error", progress) as update:
        runs = run_simulator(study, thetas, rng, update)
    own = forward(thetas, names).quantities
    like = {name: own[name][0] for name in names}
    shares = {survey.spec.quantity for survey in study._fitted if survey.spec.counts_people}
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
            f"{study._recipe.place}: the surrogate's error cannot be measured. {' '.join(notes)} "
            "Mend the simulator, or fit with --set surrogate=emulator."
        )
    bias, noise = (summary((simulated - predicted)[usable], axis=0) for summary in (np.mean, np.std))
    labels = [label for name in names for label in study._labels[name]]
    record = {
        "kind": "mechanistic",
        "runs": len(thetas),
        "errors": [{"label": k, "shift": b, "sd": s} for k, b, s in zip(labels, bias, noise, strict=True)],
        "notes": notes,
    }
    errors = errors[usable]
    return Mechanistic(forward, like, scale, errors.mean(axis=0), _spread(errors), 1 - usable.mean(), record)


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
