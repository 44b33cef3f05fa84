"""The simulator's own posterior, by importance sampling of its runs around the surrogate's posterior.

A run's likelihood is an unbiased estimate of the likelihood of its parameters, so weighted runs need no surrogate.
"""

import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from calib._declare.elements import Arrays
from calib._errors import InputError
from calib._infer import evidence
from calib._infer.density import Density
from calib._infer.mixture import Gaussian, Mixture
from calib._parallel import WORKER_THREADS
from calib._predict.observe import Observation
from calib._predict.predictor import Predictions
from calib._predict.simulator import SimulatorRuns, run_simulator
from calib._progress import progress_bar
from calib._surrogate import smoothing
from calib._surrogate.weighed import WeighedRuns

AIM, ENOUGH = 1000, 500  # Effective runs.
FEWEST_RUNS = 1500
_SAME_MEAN, _SAME_SPREAD = 0.07, 0.06  # Two Monte Carlo errors or so, at the aim.
_LARGEST_BATCH, _MOST_EXACT, _MOST_NUMBERS = 20_000, 200_000, 10_000_000


@dataclass(frozen=True)
class Correction:
    count: int  # Of runs made, with those that failed.
    exact: WeighedRuns
    smoothed: WeighedRuns | None

    @property
    def best(self) -> WeighedRuns:
        """Smoothed weights need many runs near the data, and must not contradict what the exact ones can tell."""
        exact, smoothed = self.exact, self.smoothed
        if smoothed is None or exact.suffice(ENOUGH) or len(smoothed.points) < smoothing.FEWEST_NEAR:
            return exact
        mean = smoothed.weights @ smoothed.points
        gaps = np.abs(exact.weights @ exact.points - mean) / np.sqrt(
            smoothed.weights @ (smoothed.points - mean) ** 2
        )
        return exact if exact.effective >= 30 and gaps.max() > 0.15 + 4 / exact.effective**0.5 else smoothed

    @property
    def evidence(self) -> dict[str, Any]:
        failed = np.full(self.count - len(self.exact.points), -np.inf)
        return evidence.importance(np.concatenate([self.exact.log_weights, failed]))


class Corrector:
    """`points` are the surrogate's draws of the free elements."""

    def __init__(self, density: Density, points: np.ndarray, rng: np.random.Generator) -> None:
        self._density, self._points, self._rng = density, points, rng
        self._observation = Observation(density.study, density.study.fitted)
        self._must_stay = False
        self._cells = sum(survey.observed.size for survey in density.study.fitted)

    def __call__(self, seconds: float, progress: bool) -> Correction:
        """The clock decides only when to give up, so a result repeats."""
        started = time.perf_counter()
        with progress_bar("Correcting with the simulator", progress) as update:
            for found, following in self._rounds():
                best, pace = found.best, (time.perf_counter() - started) / found.count
                needed = found.count * ENOUGH / (best.effective + 3)
                if found.smoothed:
                    near = len(found.smoothed.points) / smoothing.FEWEST_NEAR
                    needed = min(needed, found.count / min(near, found.smoothed.effective / ENOUGH))
                elif self._cells >= smoothing.FEWEST_CELLS and found.count < _LARGEST_BATCH:
                    needed = min(needed, 4 * smoothing.FEWEST_NEAR)
                update(max(found.count / needed / 2, best.effective / AIM))
                # The first proposals can be poor, so their yield is given the benefit of the doubt.
                hopeless = found.count * pace > seconds / 20 and needed * pace > 3 * seconds
                spent = (
                    found.count + following
                ) * pace > seconds or found.count * self._cells > _MOST_NUMBERS
                if best.suffice(AIM) or hopeless or spent or found.exact.effective > 8 * AIM:
                    break
        return found

    def arguments(self, points: np.ndarray, outputs: np.ndarray) -> dict[str, Arrays]:
        """Of the fitted surveys' likelihoods."""
        return self._observation(self._density.constrain(self._padded(points)), outputs)

    def _padded(self, points: np.ndarray) -> np.ndarray:
        return np.pad(points, ((0, 0), (0, self._density.size - points.shape[1])))

    def _rounds(self) -> Iterator[tuple[Correction, int]]:
        """With the size of the next batch."""
        rng, count, size, batches = self._rng, 0, FEWEST_RUNS // 3, []
        tried, proposal = Mixture([], np.empty(0)), _proposal(rng.choice(self._points, 2000), rng)
        while True:
            batches.append(self._simulated(proposal.draws(size, rng)))
            points, outputs, log_prior, log_likelihood = map(np.concatenate, zip(*batches, strict=True))
            # Every run is weighed against all the proposals so far (Cornuet and others 2012).
            tried = Mixture(
                [*tried.parts, *proposal.parts], np.append(tried.weights, size * proposal.weights)
            )
            unseen, count = WeighedRuns(points, outputs, log_prior - tried.log_density(points)), count + size
            exact, smoothed = replace(unseen, log_weights=unseen.log_weights + log_likelihood), None
            too_slow = count * AIM > _MOST_EXACT * exact.effective
            if too_slow and self._cells >= smoothing.FEWEST_CELLS and len(points) >= 2000:
                smoothed = smoothing.smoothed(
                    self._density.study, unseen, self.arguments(points, outputs), rng
                )
            wanted = count * (1.05 * AIM / (exact.effective + 1) - 1)
            size = int(min(np.clip(wanted, count / 5, count), _LARGEST_BATCH))
            yield Correction(count, exact, smoothed), size
            if exact.effective and count < _MOST_EXACT:
                proposal = _adapted(smoothed or exact, self._points, rng)

    def _run(self, thetas: np.ndarray) -> SimulatorRuns:
        """A quick simulator has needed no workers until now, and may be unable to travel to them."""
        seed = self._rng.integers(2**63)
        if not self._must_stay:
            with suppress(InputError):
                return run_simulator(self._density.study, thetas, np.random.default_rng(seed))
        self._must_stay, token = True, WORKER_THREADS.set(1)
        try:
            return run_simulator(self._density.study, thetas, np.random.default_rng(seed))
        finally:
            WORKER_THREADS.reset(token)

    def _simulated(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Points, outputs, log prior and log likelihood. A run that fails is impossible, as in the fit."""
        density, padded = self._density, self._padded(points)
        thetas = density.constrain(padded)[:, : len(density.study.priors)]
        outputs = self._run(thetas).columns(self._observation.elements)
        arguments = self.arguments(points, outputs)
        log_prior = density.log_prior(padded) + (density.size - points.shape[1]) / 2 * np.log(2 * np.pi)
        usable = np.isfinite(log_prior) & ~Predictions(
            {}, arguments, np.zeros(len(points), int)
        ).statuses.astype(bool)
        return tuple(
            values[usable] for values in (points, outputs, log_prior, density.given_arguments(arguments))
        )


def _adapted(runs: WeighedRuns, surrogates: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Towards the weighted runs, as far as their number warrants. Tempering keeps a lucky few from deciding it."""
    least = min(10 * surrogates.shape[1] + 20, np.isfinite(runs.log_weights).sum() / 2)
    tempered = (softmax(power * runs.log_weights) for power in 0.8 ** np.arange(80))
    weights = next((w for w in tempered if 1 / (w @ w) >= least), runs.weights)
    own = int(2000 * min(0.9, 0.5 + runs.effective / 500))
    return _proposal(
        np.concatenate([rng.choice(runs.points, own, p=weights), rng.choice(surrogates, 2000 - own)]), rng
    )


def _proposal(points: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Clusters follow a curved ridge. One broad part reaches what the surrogate missed."""
    with warnings.catch_warnings(action="ignore"):
        cluster = kmeans2(points / points.std(axis=0), 4, minit="++", rng=rng)[1]
    whole = Gaussian.of(points)
    members = [points[cluster == k] for k in np.unique(cluster)]
    shapes = [whole.refitted(own) for own in members]
    parts = [Gaussian(shape.centre, 1.1 * shape.root) for shape in shapes]
    weights = [0.85 * len(own) / len(points) for own in members]
    return Mixture([*parts, Gaussian(whole.centre, 1.8 * whole.root)], np.array([*weights, 0.15]))


def difference(labels: list[str], before: np.ndarray, runs: WeighedRuns) -> dict[str, Any]:
    """For the parameter that moved most: its shift in SDs, and the ratio of its spreads. `same` is of them all."""
    after, weights = runs.points, runs.weights
    mean = weights @ after
    shifts = (mean - before.mean(axis=0)) / before.std(axis=0)
    spreads = np.sqrt(weights @ (after - mean) ** 2) / before.std(axis=0)
    concern = np.maximum(np.abs(shifts) / _SAME_MEAN, np.abs(spreads - 1) / _SAME_SPREAD)
    worst = int(concern.argmax())
    return {
        "label": labels[worst],
        "shift": shifts[worst],
        "spread": spreads[worst],
        "same": bool(concern[worst] <= 1),
    }
