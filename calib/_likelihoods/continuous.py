"""Measured values."""

import numpy as np

from calib._likelihoods.base import (
    LEAST_MEAN,
    Likelihood,
    Moments,
    Rows,
    Setting,
    non_negative,
    normal_log_densities,
)
from calib._trace import Numeric

SD = Setting("sd", 1.0, (0, np.inf), "Standard deviation of an observed value")


class Normal(Likelihood):
    distribution, settings = "Normal", (SD,)

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        return {"mu": rows.quantity(), "sigma": rows.setting(SD)}

    def draw(self, rng: np.random.Generator, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return rng.normal(mu, sigma)

    def moments(self, mu: np.ndarray, sigma: np.ndarray) -> Moments:
        return mu, sigma**2


class LogNormal(Likelihood):
    distribution, settings, above_zero = "LogNormal", (SD,), True

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        return {"mu": np.log(non_negative(rows.quantity()) + LEAST_MEAN), "sigma": rows.setting(SD)}

    def draw(self, rng: np.random.Generator, mu: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return rng.lognormal(mu, sigma)

    def moments(self, mu: np.ndarray, sigma: np.ndarray) -> Moments:
        with np.errstate(over="ignore"):
            mean = np.exp(mu + sigma**2 / 2)
            return mean, mean**2 * np.expm1(sigma**2)

    def log_densities(self, data: np.ndarray, share: float, **arguments: np.ndarray) -> np.ndarray:
        """Of the logs. The values' own density would call every large one unlikely."""
        return normal_log_densities(np.log(data), arguments["mu"], arguments["sigma"] ** 2 / share)
