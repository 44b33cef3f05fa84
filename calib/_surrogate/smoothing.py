"""Weights for runs that must match a long table, such as an epidemic curve.

Hardly any run matches every cell's small wiggle, so exact weights would take millions of runs. Each run therefore
keeps its parameters and its few largest departures, such as its timing and size. Given those, the rest of its survey
is taken as normal, with a mean and a covariance that regression over the runs near the data finds.
"""

from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np

from calib._declare.elements import Arrays
from calib._predict.replicate import nearest_data
from calib._study.study import LoadedStudy
from calib._surrogate.weighed import WeighedRuns

KEPT = 4  # Principal components.
FEWEST_CELLS, FEWEST_NEAR = 2 * KEPT, 15_000
_REACH = (
    28.0  # The squared distance in them, in survey SDs, beyond which a run has no likelihood to speak of.
)
_MOST_LEFT = 6.0  # The variance that may be taken as normal in any direction, in units of the survey's own.
_REPLICATES = 4


def smoothed(
    study: LoadedStudy, runs: WeighedRuns, arguments: Mapping[str, Arrays], rng: np.random.Generator
) -> WeighedRuns | None:
    """The runs near the data. The weights of `runs` lack the likelihood. None if the method does not hold."""
    expected, simulated = _gaps(study, arguments, rng)
    nearest = np.argsort((expected**2).sum(axis=1))[: len(expected) // 4]
    leading = expected @ np.linalg.eigh(np.cov(expected[nearest].T))[1][:, -KEPT:]
    distances = (leading**2).sum(axis=1)
    near = distances <= _REACH
    terms = _quadratic(np.hstack([runs.points, leading])[near]) if near.sum() > 100 else np.empty((0, 1))
    if len(terms) < 20 * terms.shape[1]:
        return None
    targets = np.hstack([simulated[:, near].mean(axis=0), runs.outputs[near]])
    mean, usual = np.split(terms @ np.linalg.lstsq(terms, targets)[0], [expected.shape[1]], axis=1)
    residuals = simulated[:, near] - mean
    covariance = np.cov(np.concatenate(residuals).T)
    precision = np.linalg.pinv(covariance, rcond=1e-4, hermitian=True)
    log_weights = runs.log_weights[near] - ((mean @ precision) * mean).sum(axis=1) / 2
    # The predictive check needs outputs that have seen the whole survey, which an ensemble Kalman step gives.
    outputs = runs.outputs[near]
    gain = (outputs - usual).T @ residuals.mean(axis=0) / len(outputs) @ precision
    floor = np.where(outputs.min(axis=0) >= 0, outputs.mean(axis=0) / 100, -np.inf)
    outputs = np.clip(outputs - simulated[0, near] @ gain.T, floor, outputs.max(axis=0))
    found = WeighedRuns(runs.points[near], outputs, log_weights)
    holds = np.linalg.eigvalsh(covariance)[-1] <= _MOST_LEFT and found.weights @ distances[near] <= _REACH / 2
    return found if holds else None


def _gaps(
    study: LoadedStudy, arguments: Mapping[str, Arrays], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """From the data, in survey SDs: each run's expected cells, and some surveys simulated from it."""
    expected, simulated = [], []
    for survey in study.fitted:
        own, family = arguments[survey.name], survey.spec.family
        drawn = [family.draw(rng, **own, **survey.known_arguments) for _ in range(_REPLICATES)]
        cells = np.array([np.broadcast_to(survey.moments(own)[0], drawn[0].shape), *drawn], float)
        cells = cells.reshape(len(cells), len(drawn[0]), -1)
        observed = nearest_data([survey], np.median(cells[0], axis=0))
        if family.outcome != "value":  # A count's root has a nearly even variance.
            cells, observed = np.sqrt(cells + 3 / 8), np.sqrt(observed + 3 / 8)
        expected.append(cells[0] - observed)
        simulated.append(cells[1:] - observed)
    centre, draws = np.hstack(expected), np.concatenate(simulated, axis=2)
    varies = np.ptp(draws[0] - centre, axis=0) > 0
    centre, draws = centre[:, varies], draws[..., varies]
    rows = np.argsort(((centre / (draws[0] - centre).std(axis=0)) ** 2).sum(axis=1))[: len(centre) // 4]
    sd = np.maximum((draws[:, rows] - centre[rows]).std(axis=(0, 1)), (draws[0] - centre).std(axis=0) / 10)
    return centre / sd, draws / sd


def _quadratic(columns: np.ndarray) -> np.ndarray:
    columns = np.column_stack([np.ones(len(columns)), (columns - columns.mean(axis=0)) / columns.std(axis=0)])
    first, second = np.array(list(combinations_with_replacement(range(columns.shape[1]), 2))).T
    return columns[:, first] * columns[:, second]
