"""How much a proposed survey would narrow each estimate, from surveys simulated at posterior draws.

The expected posterior variance is the least squared error with which a survey can predict the value behind it.
Two predictors are each tested on surveys that they did not learn from, so both err towards less narrowing.
"""

import numpy as np
from scipy.special import softmax

from calib._likelihoods.base import normal_log_densities
from calib._run.prior_share import ranked

_TESTED = 2000
_MOST_SQUARED = 20


def narrowing(
    values: np.ndarray, surveys: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The expected fall in each column's SD, as a share, with its error. Rows are draws.

    Values are taken as normal scores, so that a long tail does not decide the answer.
    """
    scores = np.apply_along_axis(ranked, 0, values)
    tested = np.linspace(0, len(values) - 1, min(len(values), _TESTED)).astype(int)
    errors = np.array(
        [_by_reweighting(scores, surveys, mean, sd, tested), _by_regression(scores, surveys)[tested]]
    )
    squares = errors[(errors**2).sum(axis=1).argmin(axis=0), :, np.arange(values.shape[1])].T ** 2
    blind = scores[tested] ** 2
    ratio = squares.mean(axis=0) / blind.mean(axis=0)
    error = (squares - ratio * blind).std(axis=0) / blind.mean(axis=0) / np.sqrt(len(tested))
    return 1 - np.sqrt(ratio), error / (2 * np.sqrt(ratio))


def _by_reweighting(
    scores: np.ndarray, surveys: np.ndarray, mean: np.ndarray, sd: np.ndarray, tested: np.ndarray
) -> np.ndarray:
    """Bayes' rule over the other draws, with a normal likelihood. It needs many draws if the survey says much."""
    variance = sd**2 + 0.01 * (sd**2).mean(axis=0) + 1e-300
    # A sampler can repeat a draw, and a copy would give the answer away.
    errors, twin = [], np.unique(scores, axis=0, return_inverse=True)[1]
    for rows in np.array_split(tested, 20):
        log_weights = normal_log_densities(surveys[rows], mean, variance)
        log_weights[twin[rows, None] == twin] = -np.inf
        errors.append(scores[rows] - softmax(log_weights, axis=1) @ scores)
    return np.concatenate(errors)


def _by_regression(scores: np.ndarray, surveys: np.ndarray) -> np.ndarray:
    """Leave-one-out errors of a quadratic in the survey's results (after Strong, Oakley, Brennan and Breeze 2015)."""
    results = np.apply_along_axis(ranked, 0, surveys)
    components = _independent(results)[:, : len(surveys) // 20]
    leading = components[:, : min(_MOST_SQUARED, int((len(surveys) / 20) ** 0.5))]
    first, second = np.triu_indices(leading.shape[1])
    basis = _independent(
        np.column_stack([np.ones(len(results)), components, leading[:, first] * leading[:, second]])
    )
    return (scores - basis @ (basis.T @ scores)) / (1 - (basis**2).sum(axis=1, keepdims=True))


def _independent(columns: np.ndarray) -> np.ndarray:
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > 1e-8 * sizes.max()]
