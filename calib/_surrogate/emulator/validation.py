"""Tests an emulator on runs that it has not seen. They come in pairs, at the same parameter values.

A fault matters only if a survey could see it, so the tests add the survey's own sampling error to both sides.
Each limit is a tolerance plus what chance could add, shared among the outputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from calib._surrogate.emulator.model import MOST_AWAY, Emulator
from calib._surrogate.emulator.runs import Observer, Runs

_PAIRS, _MOST_PAIRS = 300, 3000
_AIMED_PAIRS, _FEWEST_PAIRS = 100, 50  # In which both runs are usable.
_DRAWS = 199  # With the run itself, 200 ranks.
_FALSE_ALARM = 0.002  # For each kind of test, over all outputs, if the emulator is exact.
_COVERAGE, _JOINT, _SHAPE, _BIAS, _ERROR, _PROBABILITY = 0.02, 0.05, 0.03, 0.1, 0.25, 0.1


@dataclass(frozen=True)
class Check:
    """One test of one output. It passes if `value` lies between `low` and `high`."""

    output: str
    test: str
    value: float
    low: float
    high: float

    @property
    def passed(self) -> bool:
        return self.low <= self.value <= self.high


@dataclass(frozen=True)
class Validation:
    """`checks` decide. `others` are of the outputs that no fitted survey observes. The arrays are for figures."""

    checks: list[Check]
    others: list[Check]
    coverage: dict[str, float]  # Of the bare 90% intervals, with no sampling error added.
    runs: np.ndarray
    intervals: np.ndarray

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def pairs_for(emulator: Emulator, draws: np.ndarray) -> int:
    """More are needed where many runs die out."""
    both = np.mean(np.exp(2 * emulator.log_probabilities(emulator.inputs.to(draws))))
    return int(np.clip(_AIMED_PAIRS / (both + 1e-9), _PAIRS, _MOST_PAIRS))


def validate(
    emulator: Emulator, observer: Observer, unseen: Runs, draws: np.ndarray, rng: np.random.Generator
) -> Validation:
    """`unseen` holds the first run of every pair, then the second. `draws` are from the emulated posterior."""
    size, links, usable = emulator.noise_size, emulator.links, unseen.usable
    outputs = [(name, position) for name, position in emulator.outputs]
    labels, columns = list(map(observer.study.label, outputs)), list(map(observer.outputs.index, outputs))
    x, values = emulator.inputs.to(unseen.thetas), unseen.values[:, columns]
    both = np.tile(usable.reshape(2, -1).all(axis=0), 2)
    checks = [
        Check("", "pairs", int(both.sum()) // 2, _FEWEST_PAIRS, np.inf),
        Check("", "away", emulator.away(draws), 0, MOST_AWAY / 2),
    ]
    if emulator.odds or not usable.all():
        checks.append(_usable(np.exp(emulator.log_probabilities(x)), usable))
    if not checks[0].passed:
        return Validation(checks, [], {}, np.empty((0, size)), np.empty((3, 0, size)))

    x, values, paired = x[usable], values[usable], both[usable]
    centre, sd = emulator.linked(x, size)
    intervals = links.back(centre + ndtri([0.05, 0.5, 0.95])[:, None, None] * sd)
    linked = links.to(values)[:, :size]
    inside = np.abs(linked - centre) <= ndtri(0.95) * sd + 1e-9 * np.abs(centre)
    steps = -1e-4 * np.where(np.array(links.kinds[:size]) == "real", sd + np.abs(centre), intervals[1])
    unit = np.abs(links.even(intervals[1] + steps) - links.even(intervals[1]))
    blur = observer.sampling_errors(unseen.thetas[usable], intervals[1], steps) * unit
    blur = np.where(np.isfinite(blur), blur, 0) + 1e-12

    real = links.even(values[:, :size])
    emulated = links.even(emulator.runs(x, rng.normal(size=(_DRAWS, len(x), size))))
    checks += _distribution(labels, real, emulated, blur, rng)
    by_output = (real - emulated.mean(axis=0))[paired].T, blur[paired].T
    for label, residuals, sampling in zip(labels, *by_output, strict=False):
        checks += _mean(label, residuals, np.mean(sampling**2), size)
    means = emulator.means(x)[paired]
    others = [
        _mean(labels[j], values[paired, j] - means[:, j], means[:, j].var(), len(labels))[1]
        for j in range(size, len(labels))
    ]
    coverage = dict(zip(labels, inside.mean(axis=0).tolist(), strict=False))
    return Validation(checks, others, coverage, values[:, :size], intervals)


def _allowance(tests: int) -> float:
    """In standard errors."""
    return float(ndtri(1 - _FALSE_ALARM / (2 * tests)))


def _distribution(
    labels: list[str], real: np.ndarray, emulated: np.ndarray, blur: np.ndarray, rng: np.random.Generator
) -> Iterator[Check]:
    """Each run's rank among emulated ones should be uniform."""
    count, size = real.shape
    surveyed = np.concatenate([real[None], emulated]) + blur * rng.normal(size=(_DRAWS + 1, count, size))
    ranks, error = (surveyed[1:] < surveyed[0]).sum(axis=0), (0.9 * 0.1 / count) ** 0.5
    margin = _COVERAGE + _allowance(size) * error
    widest = _SHAPE + np.sqrt(np.log(2 * size / _FALSE_ALARM) / (2 * count))  # Kolmogorov's limit.
    for label, own in zip(labels, ranks.T, strict=False):
        yield Check(label, "coverage", float(np.mean((own >= 10) & (own < 190))), 0.9 - margin, 0.9 + margin)
        shares = np.bincount(own, minlength=_DRAWS + 1).cumsum() / count
        yield Check(label, "shape", float(np.abs(shares - np.arange(1, 201) / 200).max()), 0, float(widest))
    if size > 1:
        scores = (surveyed - surveyed.mean(axis=0)) / np.maximum(surveyed.std(axis=0), 1e-300)
        pooled = scores[1:].reshape(-1, size)
        distances = (scores @ np.linalg.pinv(pooled.T @ pooled / len(pooled)) * scores).sum(axis=2)
        covered = float(np.mean((distances[1:] < distances[0]).sum(axis=0) < 180))
        margin = _JOINT + _allowance(1) * error
        yield Check("", "joint", covered, 0.9 - margin, 0.9 + margin)


def _mean(label: str, residuals: np.ndarray, beside: float, tests: int) -> list[Check]:
    """The mean's bias and its error, in SDs of the noise and a variance `beside` it.

    The two runs of a pair share the mean's error and not their noise, so their product estimates its square.
    """
    first, second = residuals.reshape(2, -1)
    noise = (first - second) ** 2 / 2
    total, allowance = noise.mean() + beside + 1e-14, _allowance(tests)
    bias = _BIAS + allowance * np.sqrt(noise.mean() / total / len(residuals))
    error = np.sqrt(_ERROR**2 + allowance * np.sqrt(np.mean(noise**2) / 3 / len(noise)) / total)
    return [
        Check(label, "bias", float(-residuals.mean() / np.sqrt(total)), float(-bias), float(bias)),
        Check(
            label, "error", float(np.sqrt(np.maximum(np.mean(first * second), 0) / total)), 0, float(error)
        ),
    ]


def _usable(predicted: np.ndarray, usable: np.ndarray) -> Check:
    """The root mean square error of the probability of a usable run, found from the pairs in the same way."""
    first, second = (usable - predicted).reshape(2, -1)
    luck = _allowance(1) * np.sqrt(np.mean((predicted * (1 - predicted)) ** 2) / len(first))
    error = np.sqrt(max(np.mean(first * second), 0))
    return Check("", "chance", float(error), 0, float(np.sqrt(_PROBABILITY**2 + luck)))
