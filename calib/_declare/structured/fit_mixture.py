"""A mixture of normals that stands for a posterior, with as many components as its draws can bear."""

from typing import NamedTuple

import numpy as np

from calib._errors import InputError
from calib._trace.nodes import sp

_COUNTS = (1, 2, 4, 8, 16)
_DRAWS_A_DIMENSION = 20  # For each component.
_MOST_DRAWS, _ROUNDS = 8000, 40
_CLEAR = 2.5  # Standard errors, by which more components must raise the log density of the draws that are held out.


class Components(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def log_terms(self, y: np.ndarray) -> np.ndarray:
        """By component and draw."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariances))
        scores = (y - self.means[:, None]) @ whitening.transpose(0, 2, 1)
        heights = np.log(self.weights) + np.log(np.diagonal(whitening, 0, 1, 2) / np.sqrt(2 * np.pi)).sum(
            axis=1
        )
        return heights[:, None] - (scores**2).sum(axis=2) / 2


def fitted_mixture(y: np.ndarray, log_posterior: np.ndarray | None) -> dict[str, np.ndarray]:
    """As the keys of its entry, with its divergence from the posterior.

    Where the posterior's normalised log density is not known, what the last doubling of the components gained stands
    for what is still to be gained.
    """
    every = -(-len(y) // _MOST_DRAWS)
    y, size = y[::every], y.shape[1]
    if len(y) < 5 * size:
        raise InputError(
            f"{len(y):,} draws cannot give the correlations of {size} parameters. Fit with more `draws`."
        )
    # Blocks, as neighbouring draws are alike.
    held = np.arange(len(y)) * 32 // len(y) % 4 == 0
    logs, best = dict[int, np.ndarray](), 1
    for count in (k for k in _COUNTS if k == 1 or k * _DRAWS_A_DIMENSION * size <= len(y)):
        if count > 4 * best:
            break
        logs[count] = sp.logsumexp(_fitted(y[~held], count).log_terms(y[held]), axis=0)
        gains = logs[count] - logs[best]
        if gains.mean() > _CLEAR * gains.std() / np.sqrt(len(gains)):
            best = count
    scores = {count: float(own.mean()) for count, own in logs.items()}
    if log_posterior is None:
        divergence = scores[best] - scores.get(best // 2, scores[best])
    else:
        divergence = float(log_posterior[::every][held].mean()) - scores[best]
    return dict(
        zip(
            ("w", "means", "cov", "divergence"),
            (*_fitted(y, best), np.array(max(divergence, 0.0))),
            strict=True,
        )
    )


def _fitted(y: np.ndarray, count: int) -> Components:
    """By expectation–maximisation, from slices along the longest axis. It keeps the draws' mean and covariance."""
    standard = (y - y.mean(axis=0)) / y.std(axis=0)
    along = standard @ np.linalg.eigh(standard.T @ standard)[1][:, -1]
    shares = np.eye(count)[:, along.argsort().argsort() * count // len(y)]
    for _ in range(_ROUNDS if count > 1 else 1):
        sizes = shares.sum(axis=1) + 1e-9
        means = shares @ y / sizes[:, None]
        offsets = y - means[:, None]
        squares = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
        # A few draws' worth of the pooled covariance keeps a small component from collapsing.
        borrowed = y.shape[1] + 1
        pooled = squares.sum(axis=0) / len(y) + np.diag(1e-12 * y.var(axis=0))
        found = Components(
            sizes / sizes.sum(), means, (squares + borrowed * pooled) / (sizes + borrowed)[:, None, None]
        )
        shares = sp.softmax(found.log_terms(y), axis=0)
    return found
