"""Surveys simulated from a model's predictions."""

from collections.abc import Sequence

import numpy as np

from calib._declare.elements import Arrays
from calib._kernels import codes
from calib._predict.predictor import Predictions
from calib._study.study import LoadedStudy
from calib._study.survey import Survey


def replicate(
    study: LoadedStudy, found: Predictions, rng: np.random.Generator
) -> tuple[Arrays, Arrays, Arrays]:
    """For each survey and parameter set: simulated data, and the mean and SD of each cell."""
    solved = found.statuses == codes.OK
    results: tuple[Arrays, Arrays, Arrays] = {}, {}, {}
    for survey in study.surveys:
        arguments = {name: values[solved] for name, values in found.arguments[survey.name].items()}
        mean, variance = survey.moments(arguments)
        simulated = survey.spec.family.draw(rng, **arguments, **survey.known_arguments)
        for result, values in zip(results, (simulated, mean, variance**0.5), strict=True):
            result[survey.name] = np.full((len(solved), *survey.observed.shape), np.nan)
            result[survey.name][solved] = values
    return results


def side_by_side(surveys: Sequence[Survey], arrays: Arrays) -> np.ndarray:
    """By parameter set, the cells of all these surveys."""
    return np.hstack([arrays[survey.name].reshape(-1, survey.observed.size) for survey in surveys])


def nearest_data(surveys: Sequence[Survey], cells: np.ndarray) -> np.ndarray:
    """The data beside these cells, where a suppressed count is the nearest of its range."""
    low, high = (np.concatenate([survey.ranges[end].ravel() for survey in surveys]) for end in (0, 1))
    return np.fmin(np.fmax(cells, low), high)
