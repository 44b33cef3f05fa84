"""The trained emulator. It implements `Surrogate`, and its array methods take numbers or traced values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from calib._declare.elements import Arrays, Element
from calib._predict.predictor import Predictor
from calib._surrogate.emulator.design import Region
from calib._surrogate.emulator.process import Process
from calib._surrogate.emulator.scales import Inputs, Links
from calib._trace import Numeric, Value, as_array, cells_of

HANDOVER, _SHARPNESS = 0.85, 40.0  # Where, in `Region.reach`, and how fast the fine process gives way.
MOST_AWAY = 0.02  # The share of a posterior that may lie outside the refined region.
_MOST_AT_EDGE, _MOST_WIDENING = 0.005, 1.1
_MARGIN = 0.1  # How far the emulator reaches past its outermost runs, as a share of their range.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Layers:
    """A broad process for the whole prior, and a fine one that replaces it in the refined region."""

    broad: Process
    fine: Process | None = None
    region: Region | None = None

    def __call__(self, x: Numeric, outputs: np.ndarray | list[int]) -> Numeric:
        broad = self.broad(x, outputs)
        if self.fine is None or self.region is None:
            return broad
        share = expit(_SHARPNESS * (HANDOVER - self.region.reach(x)))
        return broad + share[:, None] * (self.fine(x, outputs) - broad)


@dataclass(frozen=True)
class Emulator:
    """`surface` gives each output's mean and log SD on its link's scale, in usable runs; `odds`, their probability.

    The first `noise_size` outputs are observed, and `mixing` is the Cholesky factor of their correlation.
    `limits` bound the runs.
    """

    inputs: Inputs
    labels: list[str]
    limits: np.ndarray
    outputs: list[Element]  # Stored, each comes back as a list.
    shapes: dict[str, list[int]]
    links: Links
    surface: Layers
    odds: Layers | None
    mixing: np.ndarray
    withheld: list[int] = field(default_factory=list)  # Outputs whose mean failed validation.
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def noise_size(self) -> int:
        return len(self.mixing)

    def linked(self, x: Numeric, count: int) -> tuple[Numeric, Numeric]:
        """The mean and SD of the first `count` outputs, on their links' scales."""
        first = np.arange(count)
        found = self.surface(x, np.concatenate([first, len(self.outputs) + first]))
        return found[:, :count], np.exp(np.minimum(found[:, count:], self.log_sd_limits[:count]))

    @property
    def log_sd_limits(self) -> np.ndarray:
        """A wider spread than this on a log scale could only be a wild guess, and might overflow."""
        return np.where(np.array(self.links.kinds) == "real", 300.0, 2.0)

    def means(self, x: Numeric) -> Numeric:
        centre, sd = self.linked(x, len(self.outputs))
        pairs = zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
        return sum((weight * self.links.back(centre + node * sd) for node, weight in pairs), np.zeros(()))

    def runs(self, x: Numeric, z: Numeric) -> Numeric:
        centre, sd = self.linked(x, self.noise_size)
        return self.links.back(centre + sd * (z @ self.mixing.T))

    def log_probabilities(self, x: Numeric) -> Numeric:
        return -np.logaddexp(0, -self.odds(x, [0])[:, 0]) if self.odds else np.zeros(len(x))

    def covers(self, x: Numeric, margin: float = _MARGIN) -> Numeric:
        low, high = self.limits
        return np.all((x >= low - margin * (high - low)) & (x <= high + margin * (high - low)), axis=1)

    def expected(self, theta: Sequence[Value], equations: Predictor) -> Arrays:
        """The mean of usable runs. It is NaN outside the trained region, and for a withheld output."""
        x = self._point(theta)
        means = cells_of(np.where(self.covers(x)[:, None], self.means(x), np.nan))[0]
        means[self.withheld] = np.nan
        return self._placed(means, {name: np.full(shape, np.nan) for name, shape in self.shapes.items()})

    def realised(self, theta: Sequence[Value], z: Sequence[Value], expected: Arrays) -> Arrays:
        cells = cells_of(self.runs(self._point(theta), as_array(list(z))[None]))[0]
        names = dict.fromkeys(name for name, _ in self.outputs[: self.noise_size])
        return self._placed(cells, {name: expected[name] for name in names})

    def log_usable(self, theta: Sequence[Value]) -> Value:
        x = self._point(theta)
        return cells_of(np.where(self.covers(x), self.log_probabilities(x), -np.inf))[0]

    def away(self, thetas: np.ndarray) -> float:
        """The share of rows outside the refined region."""
        region = self.surface.region
        return float(np.mean(region.reach(self.inputs.to(thetas)) > HANDOVER)) if region else 1.0

    def problems(self, thetas: np.ndarray) -> list[str]:
        x, (low, high), found = self.inputs.to(thetas), self.limits, []
        fix = "Build it again with `calib emulate`, and more `runs`."
        for label, share in zip(self.labels, ((x < low) | (x > high)).mean(axis=0), strict=True):
            if share > _MOST_AT_EDGE:
                found.append(
                    f"{share:.1%} of the posterior of {label} lies past the last run that the emulator was "
                    f"trained on, so its tail may be cut short. {fix}"
                )
        share, region = self.away(thetas), self.surface.region
        # Even a few draws can widen the posterior, if they lie far enough out.
        if share > MOST_AWAY or (
            region and np.any(x.std(axis=0) > _MOST_WIDENING * x[region.reach(x) <= HANDOVER].std(axis=0))
        ):
            found.append(
                f"{share:.1%} of the posterior lies outside the region where the emulator was refined and "
                f"validated. {fix}"
            )
        return found

    def _point(self, theta: Sequence[Value]) -> Numeric:
        return self.inputs.to(as_array(list(theta))[None])

    def _placed(self, cells: np.ndarray, over: Arrays) -> Arrays:
        found = {name: cells_of(array).copy() for name, array in over.items()}
        for (name, position), cell in zip(self.outputs, cells, strict=False):
            found[name].flat[position] = cell
        return found
