"""Fits to data simulated from the prior, for simulation-based calibration (Talts et al. 2018)."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from calib._checkpoint import Checkpoint
from calib._declare.elements import Arrays
from calib._errors import InputError
from calib._infer.centring import centred_form, fitted_coordinates, pilot
from calib._infer.convergence import diagnostics
from calib._infer.density import Density
from calib._infer.samplers import FOR_MODES, nuts, sampler_named
from calib._infer.samplers.base import Draws, Request
from calib._kernels import codes
from calib._predict.predictor import Predictor
from calib._predict.replicate import replicate
from calib._progress import ignore
from calib._study.catalytic.study import dates_outbreaks

RANKED_DRAWS = 99
# Draws a chain, warm-up draws and target acceptance. A fit that falls short is tried again with the next.
_ATTEMPTS = ((250, 250, 0.85), (750, 500, 0.95), (750, 1000, 0.995))
_MAX_R_HAT, _MIN_ESS, _MAX_DIVERGENT = 1.05, 80, 0.05
_CANDIDATES = 8
_MAX_TRIES = 200
_TRACING = threading.Lock()  # A model's code need not be thread-safe.


class Replicates:
    """`truth` makes the data. The density is built once, and only its data change."""

    def __init__(self, fitted: Predictor, truth: Predictor) -> None:
        self._density, self._truth = Density(fitted, data_vary=True), truth
        # Laid out now, so that threads only read them.
        nuts.prepare(self._density)
        self._centred: Density | None = None
        if fitted.prior.structures:
            self._centred = centred_form(self._density)
        truth(truth.prior.medians(), ())
        truth.log_usable(truth.prior.medians())

    def __call__(self, seed: int, index: int) -> dict[str, Any]:
        rng = np.random.default_rng([seed, index])
        theta, data, redrawn = self._simulated(rng)
        density, free = self._density.with_data(data), len(self._truth.space.free)
        result: dict[str, Any] = {"truth": theta[:free], "redrawn": redrawn}
        try:
            starts = list[np.ndarray]()
            if self._centred:
                thetas = pilot(density, 2, rng, ignore)
                coordinates = fitted_coordinates(self._centred.with_data(data), np.concatenate(thetas))
                with _TRACING:
                    nuts.prepare(density := density.in_coordinates(coordinates))
                starts = list(map(density.unconstrain, thetas))
            for draws, tune, target_accept in _ATTEMPTS:
                settings = {"tune": tune, "target_accept": target_accept}
                sample: Callable[[Density, Request], Draws] = nuts.sample
                if dates_outbreaks(density.study):  # As in a fit.
                    sample, draws, settings = sampler_named(FOR_MODES).sample, 4 * draws, {"final_rounds": 9}
                found = sample(density, Request(2, draws, settings, rng, ignore, Checkpoint(), starts=starts))
                if not (failure := _failure(found)):
                    break
        except (InputError, RuntimeError):
            return result | {"failure": "no starting point could produce the data"}
        points = np.concatenate(found.points)
        values = density.constrain(points)[:, :free]
        # The likelihood is ranked too: parameters alone would pass a fit that ignored the data.
        true_point = density.unconstrain(np.resize(theta, (1, len(density.prior))))
        spaced = np.linspace(0, len(points) - 1, RANKED_DRAWS).astype(int)
        ranked = np.column_stack([values[spaced], density.log_likelihood(points[spaced])])
        truths = np.append(theta[:free], density.log_likelihood(true_point))
        ranks = (ranked < truths).sum(axis=0) + rng.integers((ranked == truths).sum(axis=0) + 1)
        low, median, high = np.quantile(values, [0.055, 0.5, 0.945], axis=0)
        return result | {"failure": failure, "ranks": ranks, "median": median, "eti_lb": low, "eti_ub": high}

    def _simulated(self, rng: np.random.Generator) -> tuple[np.ndarray, Arrays, int]:
        """A draw that cannot be solved is drawn again, since the fit rules it out too."""
        study = self._truth.study
        for tried in range(_MAX_TRIES):
            thetas = self._truth.prior.draws(_CANDIDATES, rng)
            found = self._truth(thetas, ())
            kept = (found.statuses == codes.OK) & (
                -rng.exponential(size=_CANDIDATES) <= self._truth.log_usable(thetas)
            )
            if kept.any():
                first = int(kept.argmax())
                data = {name: values[first] for name, values in replicate(study, found, rng)[0].items()}
                return thetas[first], data, tried * _CANDIDATES + first
        raise InputError(
            f"{study.recipe.place}: hardly any prior draw can be solved. Run `calib check` to see why."
        )


def _failure(draws: Draws) -> str:
    found = diagnostics(draws.points.transpose(2, 0, 1))
    if not found["r_hat"].max() <= _MAX_R_HAT:
        return "the chains disagreed"
    if not found["ess_bulk"].min() >= _MIN_ESS:
        return "too few effective draws (bulk ESS)"
    diverging = draws.stats.get("diverging", np.zeros(1))
    return "too many divergences" if diverging.mean() > _MAX_DIVERGENT else ""
