"""Sparse Gaussian processes, as weighted sums of a few bumps, which are cheap to trace and differentiate.

The kernel is a line plus a squared exponential, approximated from a subset of the runs (Quiñonero-Candela and
Rasmussen 2005). scikit-learn's exact processes would put every run in the traced sum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import expit, logit

from calib._trace import Numeric

_RIDGES = 10.0 ** np.arange(-9, 6, 0.25)  # The noise's variance over the kernel's.
_LEAST_LEFT = 1e-6  # The kernel's variance that the knots may leave unexplained.
_SEARCHED_OUTPUTS, _SEARCHED_RUNS = 3, 1200


@dataclass(frozen=True)
class Process:
    """Several outputs that share their knots and length scales."""

    centre: np.ndarray
    lengths: np.ndarray
    knots: np.ndarray
    weights: np.ndarray

    def __call__(self, x: Numeric, outputs: np.ndarray | list[int]) -> Numeric:
        return _terms((x - self.centre) / self.lengths, self.knots) @ self.weights[:, outputs]


def _terms(u: Numeric, knots: np.ndarray) -> Numeric:
    bumps = np.exp(u @ knots.T - 0.5 * (u * u).sum(axis=1)[:, None] - 0.5 * (knots**2).sum(axis=1))
    return np.concatenate([np.ones((len(u), 1)), u, bumps], axis=1)


class _Features:
    """The terms at the runs, turned so that their coefficients are independent under the prior."""

    def __init__(self, x: np.ndarray, lengths: np.ndarray, most: int) -> None:
        self.centre, self.lengths = x.mean(axis=0), lengths
        u = (x - self.centre) / lengths
        rows, chosen, left = np.zeros((most, len(u))), [], np.ones(len(u))
        pivot = int((u**2).sum(axis=1).argmin())
        # A pivoted Cholesky factor: each knot is the run that the others explain worst.
        for k in range(most):
            column = np.exp(-0.5 * ((u - u[pivot]) ** 2).sum(axis=1)) - rows[:k, pivot] @ rows[:k]
            rows[k] = column / np.sqrt(left[pivot])
            left = left - rows[k] ** 2
            chosen.append(pivot)
            pivot = int(left.argmax())
            if left[pivot] < _LEAST_LEFT:
                break
        rows, slopes = rows[: len(chosen)], lengths / _spread(x)
        self.knots = u[chosen]
        self.matrix = np.column_stack([np.full(len(u), 3.0), u * slopes, rows.T])
        self._turn = block_diag(3.0, np.diag(slopes), solve_triangular(rows[:, chosen], np.eye(len(chosen))))

    def process(
        self, coefficients: np.ndarray, offsets: np.ndarray | float, scales: np.ndarray | float = 1.0
    ) -> Process:
        weights = self._turn @ coefficients * scales
        weights[0] += offsets
        return Process(self.centre, self.lengths, self.knots, weights)


class _Regression:
    """The posterior for one output, with the kernel's variance chosen by marginal likelihood.

    `precisions` are those of the targets: exactly if `known`, and otherwise up to a factor.
    """

    def __init__(self, matrix: np.ndarray, targets: np.ndarray, precisions: np.ndarray, known: bool) -> None:
        root = np.sqrt(precisions)
        self._weighted, scaled = matrix * root[:, None], targets * root
        values, self._vectors = np.linalg.eigh(self._weighted.T @ self._weighted)
        values, along = np.maximum(values, 0), self._vectors.T @ (self._weighted.T @ scaled)
        ridges = _RIDGES[:, None] * (1 if known else precisions.mean())
        whole = scaled @ scaled
        misfit = np.maximum(whole - (along**2 / (values + ridges)).sum(axis=1), 1e-12 * whole + 1e-300)
        cost = (misfit if known else len(targets) * np.log(misfit)) + np.log1p(values / ridges).sum(axis=1)
        self.cost, self._inverse = float(cost.min()), 1 / (values + ridges[cost.argmin()])
        self.coefficients = self._vectors @ (along * self._inverse)
        self.fitted = matrix @ self.coefficients

    @property
    def leverages(self) -> np.ndarray:
        return np.minimum((self._weighted @ self._vectors) ** 2 @ self._inverse, 0.99)


def _spread(x: np.ndarray) -> np.ndarray:
    spread = x.std(axis=0)
    return np.where(spread > 1e-12 * np.abs(x).max(axis=0), spread, 1.0)


def _best_lengths(x: np.ndarray, targets: np.ndarray, precisions: np.ndarray, most: int) -> np.ndarray:
    """By marginal likelihood: first for all the inputs together, then for each."""
    some = slice(None, None, -(-len(x) // _SEARCHED_RUNS))

    def cost(lengths: np.ndarray) -> float:
        matrix = _Features(x[some], lengths, most).matrix
        pairs = zip(targets[some].T, precisions[some].T, strict=True)
        return sum(_Regression(matrix, y, w, known=False).cost for y, w in pairs)

    tried = [factor * _spread(x) for factor in (0.3, 0.6, 1.2, 2.5, 5)]
    least, best = min(((cost(lengths), lengths) for lengths in tried), key=lambda pair: pair[0])
    for axis in np.eye(x.shape[1]):
        for factor in (1.7, 1 / 1.7):
            start = best
            for power in range(1, 4):
                if (found := cost(start * factor ** (power * axis))) >= least - 1:
                    break
                least, best = found, start * factor ** (power * axis)
            if best is not start:
                break
    return best


def _mean_and_noise(matrix: np.ndarray, y: np.ndarray, rounds: int) -> tuple[np.ndarray, ...]:
    """The coefficients of the mean, those of the log variance with its offset, the variances and residuals.

    The variance is learnt from leave-one-out residuals, so it holds the mean's own error as well as the noise.
    """
    variances, halves = np.ones(len(y)), np.full(len(y), 0.5)
    for done in range(rounds):
        mean = _Regression(matrix, y, 1 / variances, known=False)
        residuals = (y - mean.fitted) / (1 - mean.leverages)
        squares = residuals**2 + 1e-4 * np.mean(residuals**2) + 1e-16
        if not done:
            logs = np.full(len(y), np.log(squares.mean()))
        for _ in range(3):  # Fisher scoring for a gamma likelihood, with long steps cut short.
            targets = logs + np.minimum(squares / np.exp(logs) - 1, 30)
            offset = targets.mean()
            noise = _Regression(matrix, targets - offset, halves, known=True)
            logs = np.clip(offset + noise.fitted, logs - 3, logs + 3)
        variances = np.exp(offset + noise.fitted)
    return mean.coefficients, noise.coefficients, offset, variances, residuals


def regress(x: np.ndarray, outputs: np.ndarray, leading: int, most: int) -> tuple[Process, np.ndarray]:
    """A process for each output's mean, then for its log SD; and the runs' standardised residuals.

    The length scales suit the first `leading` outputs. There are at most `most` knots.
    """
    centre, spread = outputs.mean(axis=0), _spread(outputs)
    y = (outputs - centre) / spread
    searched = y[:, np.unique(np.linspace(0, leading - 1, _SEARCHED_OUTPUTS).round().astype(int))]
    pilot = _Features(x, 2 * _spread(x), most).matrix
    precisions = np.column_stack([1 / _mean_and_noise(pilot, column, 1)[3] for column in searched.T])
    features = _Features(x, _best_lengths(x, searched, precisions, most), most)
    fits = [_mean_and_noise(features.matrix, column, 3) for column in y.T]
    means, noises, offsets, variances, residuals = (np.array(part).T for part in zip(*fits, strict=True))
    process = features.process(
        np.hstack([means, noises / 2]),
        np.concatenate([centre, offsets / 2 + np.log(spread)]),
        np.concatenate([spread, np.ones(len(spread))]),
    )
    return process, residuals / np.sqrt(variances)


def classify(x: np.ndarray, happened: np.ndarray, most: int) -> Process:
    """A process for the log odds of an event, by Laplace's approximation."""
    y = happened.astype(float)
    offset = float(logit((y.sum() + 0.5) / (len(y) + 1)))
    if np.ptp(y) == 0:
        return Process(
            x.mean(axis=0), _spread(x), np.empty((0, x.shape[1])), np.eye(x.shape[1] + 1, 1) * offset
        )
    features = _Features(x, _best_lengths(x, (y - y.mean())[:, None], np.ones((len(y), 1)), most), most)
    odds = np.zeros(len(y))
    for _ in range(12):
        probability = expit(offset + odds)
        precisions = np.maximum(probability * (1 - probability), 1e-6)
        found = _Regression(features.matrix, odds + (y - probability) / precisions, precisions, known=True)
        odds = np.clip(found.fitted, odds - 4, odds + 4)
    return features.process(found.coefficients[:, None], offset)
