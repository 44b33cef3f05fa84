"""The prior of one element of a structure, seen alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib._declare.prior import Prior
from calib._declare.structured.base import Structure
from calib._declare.structured.scales import Interval
from calib._trace.nodes import sp

SCORES = np.linspace(-3, 3, 13)
_FAR = 40.0  # A normal score beyond any that a float can tell from certainty.


@dataclass(frozen=True)
class Marginal(Prior):
    """For summaries and figures only, as its quantiles come from simulation. Draws and densities use the structure.

    `arguments` are its quantiles at `SCORES`, on the unconstrained scale. They and the limits are filled in once
    the study's other priors are known.
    """

    structure: Structure | None = field(default=None, compare=False)  # A stored run has none.
    text: str = ""
    names: tuple[str, ...] = ()  # The labels of the elements that are its arguments.

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def cuts(self) -> dict[str, float]:
        limits = (("lower", self.lower, (-math.inf, 0)), ("upper", self.upper, (math.inf, 1)))
        return {name: value for name, value, natural in limits if value not in natural}

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Scores, and the unconstrained values there. Beyond the last quantiles it goes straight on."""
        from scipy.interpolate import PchipInterpolator

        knots, scores = np.array(self.arguments), np.linspace(SCORES[0], SCORES[-1], 601)
        first, last = np.diff(knots[[0, 2, -3, -1]])[::2] * (_FAR - SCORES[-1]) / (SCORES[2] - SCORES[0])
        values = PchipInterpolator(SCORES, knots)(scores)
        return np.r_[-_FAR, scores, _FAR], np.r_[knots[0] - first, values, knots[-1] + last]

    def cdf(self, x: ArrayLike) -> np.ndarray:
        interval, (scores, values) = Interval.between(*self.support), self._curve
        with np.errstate(all="ignore"):
            return sp.ndtr(
                np.interp(interval.unconstrained(np.clip(np.asarray(x), *self.support)), values, scores)
            )

    def quantile(self, q: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return Interval.between(*self.support).constrained(np.interp(sp.ndtri(q), *self._curve))

    def __str__(self) -> str:
        return self.text


def structure_of(prior: Prior) -> Structure | None:
    return prior.structure if isinstance(prior, Marginal) else None


def stored(prior: Prior) -> dict[str, Any]:
    """As a run's record holds it."""
    found = {field.name: getattr(prior, field.name) for field in fields(Prior)} | {"text": str(prior)}
    return found | ({"names": prior.names} if isinstance(prior, Marginal) else {})


def stored_prior(entry: Mapping[str, Any]) -> Prior:
    lower = -math.inf if entry["lower"] is None else entry["lower"]
    upper = math.inf if entry["upper"] is None else entry["upper"]
    given = entry["dist"], tuple(entry["arguments"]), lower, upper, entry["source"]
    return (
        Marginal(*given, text=entry["text"], names=tuple(entry["names"]))
        if "names" in entry
        else Prior(*given)
    )
