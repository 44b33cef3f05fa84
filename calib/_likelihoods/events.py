"""Counts of events, such as cases in a week."""

import numpy as np

from calib._likelihoods.base import (
    LEAST_MEAN,
    Likelihood,
    Moments,
    Rows,
    Setting,
    count_log_densities,
    non_negative,
)
from calib._trace import Numeric

EXPOSURE = Setting(
    "exposure", 1.0, (0, np.inf), "What a rate is multiplied by to give a count", optional=True
)
DISPERSION = Setting(
    "dispersion", 0.0, (0, np.inf), "Extra variance of a count, over its mean squared",
    lambda x: (x >= 0) & (x < np.inf), "must be 0 or more. It is 1/φ, and 0 is a Poisson.",
)  # fmt: skip
_LEAST_DISPERSION = 1e-8  # A negative binomial has no density at 0.


class Poisson(Likelihood):
    distribution, outcome, settings = "Poisson", "count", (EXPOSURE,)

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        return {"mu": rows.scaled(non_negative(rows.quantity()), EXPOSURE) + LEAST_MEAN}

    def draw(self, rng: np.random.Generator, mu: np.ndarray) -> np.ndarray:
        """NumPy refuses the huge means that a vague prior can give. There the noise is a billionth."""
        return np.where(mu < 1e18, rng.poisson(np.minimum(mu, 1e18)), np.round(mu))

    def moments(self, mu: np.ndarray) -> Moments:
        return mu, mu

    def log_densities(self, data: np.ndarray, share: float, **arguments: np.ndarray) -> np.ndarray:
        mean = share * arguments["mu"]
        return count_log_densities(share * data, mean) - mean.sum(axis=1)


class NegativeBinomial(Likelihood):
    distribution, outcome, settings = "NegativeBinomial", "count", (EXPOSURE, DISPERSION)

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        mean, dispersion = Poisson().arguments(rows), rows.setting(DISPERSION)
        alpha = np.where(dispersion >= 0, 1 / np.maximum(dispersion, _LEAST_DISPERSION), np.nan)
        return mean | {"alpha": alpha}

    def draw(self, rng: np.random.Generator, mu: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        return Poisson().draw(rng, rng.gamma(alpha, mu / alpha))

    def moments(self, mu: np.ndarray, alpha: np.ndarray) -> Moments:
        return mu, mu + mu**2 / alpha
