"""How much of each estimate's variance comes from each prior.

Moving prior j by one SD moves the mean of estimate i by their posterior covariance, on normal scores (linear
response; Giordano, Broderick and Jordan 2018). Its square, over i's variance, is j's share.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from calib._infer.convergence import ranks
from calib._run.draws import Fit, free_labels, is_structured, named_by, prior_scores

_CURVED = 0.05  # A share from a prior's width that is smaller may be Monte Carlo error.


def prior_shares(fit: Fit, labels: Sequence[str]) -> np.ndarray:
    """By estimate and free parameter. Each is unbiased, so one that is truly 0 may fall just below."""
    scores, free = prior_scores(fit), free_labels(fit)
    alone = {label: k for k, label in enumerate(free) if not is_structured(fit, label)}
    columns = [scores[:, alone[k]] if k in alone else ranked(fit.draws(k).ravel()) for k in labels]
    shares = variance_shares(scores, np.array(columns).reshape(len(labels), len(scores)).T)
    children = defaultdict(list)
    for k, label in enumerate(free):
        for parent in named_by(fit, label):
            children[parent].append(k)
    for row, label in enumerate(labels):
        if label in alone:
            shares[row, alone[label]] = scores[:, alone[label]].var()
        # The groups are how the data reach a hyperparameter, so their scatter is not a prior that it rests on.
        below = list(children[label])
        for k in below:
            below += [child for child in children[free[k]] if child not in below]
        shares[row, below] = 0
    return shares


def ranked(draws: np.ndarray) -> np.ndarray:
    """The normal scores of their ranks. One that is undefined gets 0."""
    defined, found = np.isfinite(draws), np.zeros(len(draws))
    found[defined] = ndtri((ranks(draws[defined]) - 0.5) / max(defined.sum(), 1))
    return found


def variance_shares(scores: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """From the priors' normal scores and the estimates', each with a row for each draw."""
    centred = scores - scores.mean(axis=0)
    estimates = (estimates - estimates.mean(axis=0)) / np.maximum(estimates.std(axis=0), 1e-300)

    def squared_covariances(directions: np.ndarray) -> np.ndarray:
        """The product of two halves' estimates, as a square would add up the noise of many priors."""
        directions = directions - directions.mean(axis=0)
        first, second = (estimates[half].T @ directions[half] / max(len(half), 1) for half in halves)
        return first * second

    # Alternate blocks of draws, so that the halves are nearly independent and each visits every chain.
    block = np.arange(len(scores)) * 32 // len(scores) % 2
    halves = np.flatnonzero(block == 0), np.flatnonzero(block == 1)
    # An estimate can depend on a prior's width and not on its centre, as in a funnel.
    linear, curved = squared_covariances(centred), squared_covariances(centred**2 / np.sqrt(2))
    return np.where(curved > np.maximum(linear, _CURVED), curved, linear)
