"""Maps between an interval and the whole line. They run alike on numbers and under the tracer."""

import math
from typing import Any, NamedTuple

import numpy as np

from calib._trace.nodes import sp

_HUGE = 1e300


class Interval(NamedTuple):
    """An end that is None is infinite. Others may be arrays."""

    low: Any = None
    high: Any = None

    @classmethod
    def between(cls, low: float, high: float) -> "Interval":
        return cls(None if math.isinf(low) else low, None if math.isinf(high) else high)

    @property
    def ends(self) -> tuple[Any, Any]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    def unconstrained(self, values: Any, log: Any = np.log) -> Any:
        if self.low is None:
            return values if self.high is None else -log(self.high - values)
        return log(values - self.low) - (0 if self.high is None else log(self.high - values))

    def constrained(self, y: Any) -> Any:
        if self.low is None:
            return y if self.high is None else self.high - np.exp(-y)
        return self.low + (np.exp(y) if self.high is None else (self.high - self.low) * sp.expit(y))

    def log_slope(self, y: Any) -> Any:
        """Of `constrained`."""
        if self.low is None or self.high is None:
            return y * ((self.high is None) - (self.low is None))
        return np.log(self.high - self.low) - np.logaddexp(0, y) - np.logaddexp(0, -y)

    def inside(self, values: np.ndarray) -> np.ndarray:
        """A value that has rounded onto an end, or overflowed, is moved just within."""
        low, high = self.ends
        least = np.maximum(np.nextafter(low, high), np.where(low == 0, 1 / _HUGE, -_HUGE))
        return np.clip(values, least, np.minimum(np.nextafter(high, low), _HUGE))


LINKS = {"identity": Interval(), "log": Interval(0.0), "logit": Interval(0.0, 1.0)}
