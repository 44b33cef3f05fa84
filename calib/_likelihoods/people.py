"""Results out of a number of people tested, with the test's errors and any clustering."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calib._likelihoods.base import LEAST_MEAN, Likelihood, Moments, Rows, Setting, count_log_densities
from calib._trace import Numeric

SENSITIVITY = Setting(
    "sensitivity", 1.0, (0, 1), "Share of infected people who test positive",
    lambda x: (x >= 0) & (x <= 1), "is not between 0 and 1. Write 95% as 0.95.",
)  # fmt: skip
SPECIFICITY = replace(
    SENSITIVITY, name="specificity", description="Share of uninfected people who test negative"
)
ICC = Setting(
    "icc", 0.0, (0, 1), "Correlation between two people of the same cluster",
    lambda x: (x >= 0) & (x < 1), "is not a correlation from 0 to below 1. Write 5% as 0.05.",
)  # fmt: skip
DESIGN_EFFECT = Setting(
    "design_effect", 1.0, (1, np.inf), "Variance of a count, over that of a random sample",
    lambda x: (x >= 1) & (x < np.inf), "is not a design effect of 1 or more. For an estimate below 1, give 1.",
    optional=True,
)  # fmt: skip
# A beta-binomial has no density at a correlation of 0 or 1. Below the first limit, rounding in its
# log-gamma terms would outweigh the difference from a binomial.
_LEAST_CORRELATION, _MOST_CORRELATION = 1e-8, 0.999


class _People(Likelihood):
    outcome = "positive"

    def __init__(self, clustering: Setting | None = None) -> None:
        self.clustering = clustering or self.clustering
        self.settings = (SENSITIVITY, SPECIFICITY, *filter(None, [self.clustering]))

    def _shares(self, rows: Rows) -> Numeric:
        """The probability of each result, by row and class, with the negatives last."""
        infected = rows.quantity() if self.has_classes else rows.quantity()[:, None]
        uninfected = 1 - infected.sum(axis=1)
        if rows.misclassification is not None:
            found = (np.column_stack([infected, uninfected]) @ np.array(rows.misclassification))[:, :-1]
        else:
            found = infected * rows.setting(SENSITIVITY)[:, None]
            # False positives fall in the last class, which should be the weakest result.
            found[:, -1] += (1 - rows.setting(SPECIFICITY)) * uninfected
        # Rounding can leave a share just outside 0 to 1. One far outside is a fault, and must stay visible.
        shares = np.column_stack([found, 1 - found.sum(axis=1)])
        return np.where((shares >= -1e-9) & (shares <= 1 + 1e-9), np.clip(shares, 0, 1), np.nan)

    def _weights(self, rows: Rows) -> Numeric:
        """Of the Dirichlet distribution of a row's shares. Its design effect is 1 + (n - 1) * correlation."""
        shares, given = self._shares(rows), rows.setting(self.settings[-1])
        if self.clustering == ICC:
            correlation, valid = given, (given >= 0) & (given <= 1)
        else:
            correlation, valid = (given - 1) / np.maximum(rows.numbers["tested"] - 1, 1), given >= 1
        total = np.where(valid, 1 / np.clip(correlation, _LEAST_CORRELATION, _MOST_CORRELATION) - 1, np.nan)
        # A weight of 0 is not allowed. This one is never drawn, and leaves the other classes as they are.
        return shares * total[:, None] + LEAST_MEAN


class Binomial(_People):
    distribution = "Binomial"

    def variant(self, given: Collection[str]) -> Likelihood:
        if DESIGN_EFFECT.name in given:
            return BetaBinomial(DESIGN_EFFECT)
        return EffectiveBinomial() if "effective" in given else self

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        return {"p": self._shares(rows)[:, 0]}

    def draw(self, rng: np.random.Generator, n: np.ndarray, p: np.ndarray) -> np.ndarray:
        return rng.binomial(n, p)

    def moments(self, n: np.ndarray, p: np.ndarray) -> Moments:
        return n * p, n * p * (1 - p)

    def log_densities(self, data: np.ndarray, share: float, **arguments: np.ndarray) -> np.ndarray:
        n, p = arguments["n"], arguments["p"]
        return count_log_densities(share * np.hstack([data, n - data]), np.hstack([p, 1 - p]))


class BetaBinomial(_People):
    distribution, clustering = "BetaBinomial", ICC

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        weights = self._weights(rows)
        return {"alpha": weights[:, 0], "beta": weights[:, 1]}

    def draw(
        self, rng: np.random.Generator, n: np.ndarray, alpha: np.ndarray, beta: np.ndarray
    ) -> np.ndarray:
        return rng.binomial(n, rng.beta(alpha, beta))

    def moments(self, n: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> Moments:
        return _clustered_moments(n, alpha, alpha + beta)


class Multinomial(_People):
    distribution, has_classes = "Multinomial", True

    def variant(self, given: Collection[str]) -> Likelihood:
        if DESIGN_EFFECT.name in given:
            return DirichletMultinomial(DESIGN_EFFECT)
        return EffectiveMultinomial() if "effective" in given else self

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        return {"p": self._shares(rows)}

    def draw(self, rng: np.random.Generator, n: np.ndarray, p: np.ndarray) -> np.ndarray:
        return rng.multinomial(n, p / p.sum(axis=-1, keepdims=True))

    def moments(self, n: np.ndarray, p: np.ndarray) -> Moments:
        return Binomial().moments(n[:, None], p)

    def log_densities(self, data: np.ndarray, share: float, **arguments: np.ndarray) -> np.ndarray:
        return count_log_densities(share * data, arguments["p"])


class EffectiveBinomial(Binomial):
    """For effective counts, which need not be whole. A draw is one of whole people, scaled to that size."""

    def draw(self, rng: np.random.Generator, n: np.ndarray, p: np.ndarray) -> np.ndarray:
        return super().draw(rng, _whole(n), p) / _whole(n) * n


class EffectiveMultinomial(Multinomial):
    def draw(self, rng: np.random.Generator, n: np.ndarray, p: np.ndarray) -> np.ndarray:
        return super().draw(rng, _whole(n), p) / _whole(n)[..., None] * n[..., None]


def _whole(n: np.ndarray) -> np.ndarray:
    return np.maximum(np.round(n), 1).astype(np.int64)


class DirichletMultinomial(_People):
    distribution, has_classes = "DirichletMultinomial", True

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        return {"a": self._weights(rows)}

    def draw(self, rng: np.random.Generator, n: np.ndarray, a: np.ndarray) -> np.ndarray:
        """Class by class, since NumPy's Dirichlet takes only one row of weights."""
        counts: list[np.ndarray] = []
        for i in range(a.shape[-1] - 1):
            counts.append(BetaBinomial().draw(rng, n - sum(counts), a[..., i], a[..., i + 1 :].sum(axis=-1)))
        return np.stack([*counts, n - sum(counts)], axis=-1)

    def moments(self, n: np.ndarray, a: np.ndarray) -> Moments:
        return _clustered_moments(n[:, None], a, a.sum(axis=-1, keepdims=True))


def _clustered_moments(n: np.ndarray, weight: np.ndarray, total: np.ndarray) -> Moments:
    mean, variance = Binomial().moments(n, weight / total)
    return mean, variance * (n + total) / (1 + total)
