"""What a likelihood provides, and what it is given."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from calib._trace import Numeric
from calib._trace.nodes import sp

type Moments = tuple[np.ndarray, np.ndarray]

LEAST_MEAN = 1e-100  # No count or logarithm has a density at a mean of 0.


@dataclass(frozen=True)
class Setting:
    """Where no column or number gives it, it is a parameter with this `value`, `bounds` and `description`."""

    name: str
    value: float
    bounds: tuple[float, float]
    description: str
    allows: Callable[[np.ndarray], np.ndarray] = lambda x: (x > 0) & (x < np.inf)
    refusal: str = "must be a number above 0."
    optional: bool = False  # It then has no effect unless the study or its table gives it.


class Rows(Protocol):
    """The model's values at a survey's rows. They may be traced, so use NumPy's functions and no `if` on them."""

    origin: str
    numbers: Mapping[str, np.ndarray]  # The table's own columns.
    misclassification: list[list[float]] | None

    def quantity(self) -> Numeric:
        """What the survey observes, by row and then by class, if it has classes."""

    def setting(self, setting: Setting) -> Numeric: ...

    def scaled(self, level: Numeric, setting: Setting) -> Numeric:
        """Times an optional setting. Without that setting, a row that pools strata is refused."""


class Likelihood:
    """PyMC supplies the density. `draw` and `moments` take its arguments, with a first axis over draws."""

    distribution: str  # PyMC's name for it.
    outcome: Literal["positive", "count", "value"] = "value"  # Out of those tested, of events, or measured.
    settings: tuple[Setting, ...] = ()
    has_classes = False
    clustering: Setting | None = None  # How alike the people of a row are, if they are not independent.
    above_zero = False  # Whether an observed value must be.
    draw: Callable[..., np.ndarray]  # Takes a random generator first.
    moments: Callable[..., Moments]  # Each cell's mean and variance.

    def variant(self, given: Collection[str]) -> "Likelihood":
        """The likelihood that applies if the study gives these settings."""
        return self

    def arguments(self, rows: Rows) -> dict[str, Numeric]:
        """Under PyMC's names. NaN rejects the point. For people tested, `n` is added from the table."""
        raise NotImplementedError

    def log_densities(self, data: np.ndarray, share: float, **arguments: np.ndarray) -> np.ndarray:
        """Of each of many surveys under each of many draws, had the survey held only `share` of its information.

        It is for ranking surveys, so a constant may be left out. By default the cells are taken as normal.
        """
        mean, variance = np.broadcast_arrays(*self.moments(**arguments))
        # A count that is all but certain still has the width of one person.
        return normal_log_densities(data, mean, variance / share + 0.25 * (self.outcome != "value"))


def normal_log_densities(data: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    mean, data, precision = (a.reshape(len(a), -1) for a in (mean - data[0], data - data[0], 1 / variance))
    constant = (np.log(precision) - mean**2 * precision).sum(axis=1)
    return data @ (mean * precision).T + (constant - data**2 @ precision.T) / 2


def count_log_densities(counts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The part that Poisson and multinomial counts have in common."""
    counts, rates = (a.reshape(len(a), -1) for a in (counts, rates))
    return counts @ np.log(rates + LEAST_MEAN).T - sp.gammaln(counts + 1).sum(axis=1, keepdims=True)


def non_negative(level: Numeric) -> Numeric:
    """A solver can leave a level just below 0. One far below is a fault, and must stay visible."""
    return np.where(level >= -1e-6, np.maximum(level, 0), np.nan)
