"""The scales on which parameters and outputs are smooth and roughly normal. All but `Links.to` can be traced."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from calib._declare.prior import Prior
from calib._study.study import LoadedStudy
from calib._trace import Numeric

type Scale = tuple[str, float, float]  # Its kind, and its two constants.

# Each scale's map and its inverse. Both take a value and two constants.
_SCALES: dict[str, tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]] = {
    "plain": (lambda v, a, b: v, lambda x, a, b: x),
    "log": (lambda v, a, b: np.log((v - a) * b), lambda x, a, b: a + np.exp(x) / b),
    "logit": (lambda v, a, b: logit((v - a) / b), lambda x, a, b: a + b * expit(x)),
    "asinh": (
        lambda v, a, b: np.log((v - a) / b + np.sqrt(((v - a) / b) ** 2 + 1)),
        lambda x, a, b: a + b * np.sinh(x),
    ),
}
# Epidemics depend on products of rates, which are sums on a log scale. So only a prior that is about flat up
# to its bounds keeps the plain one.
_BIAS_TO_LOGS = 0.4


@dataclass(frozen=True)
class Inputs:
    """The free elements that the simulator sees, each on the scale where its prior has the shortest tails."""

    columns: list[int]
    scales: list[Scale]

    @classmethod
    def of(cls, study: LoadedStudy) -> "Inputs":
        priors = list(study.priors.values())
        own = [i for i, (name, _) in enumerate(study.priors) if name in study.model.parameters]
        columns = own or [0]  # The noise must be learnt even if only a test's accuracy is free.
        return cls(columns, [_scale_of(priors[i]) for i in columns])

    def to(self, thetas: Numeric) -> np.ndarray:
        pairs = zip(self.columns, self.scales, strict=True)
        with np.errstate(all="ignore"):
            return np.stack([_SCALES[kind][0](thetas[:, i], a, b) for i, (kind, a, b) in pairs], axis=1)

    def back(self, x: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        """`thetas` supplies the elements that are not inputs."""
        thetas = thetas.copy()
        for i, (kind, a, b), column in zip(self.columns, self.scales, x.T, strict=True):
            thetas[:, i] = _SCALES[kind][1](column, a, b)
        return thetas


def _scale_of(prior: Prior) -> Scale:
    low, high = map(float, prior.support)
    marks = prior.quantile(np.array([1e-4, 0.25, 0.75, 1 - 1e-4]))
    curved: list[Scale]
    if np.isfinite([low, high]).all():
        curved = [("logit", low, high - low)] + [("log", 0.0, 1.0)] * (low > 0)
    elif np.isfinite([low, high]).any():
        curved = [("log", low, 1.0) if np.isfinite(low) else ("log", high, -1.0)]
    else:
        curved = [("asinh", float(marks[1:3].mean()), float(marks[2] - marks[1]))] * (prior.dist != "Normal")

    def tails(scale: Scale) -> float:
        with np.errstate(all="ignore"):
            x = _SCALES[scale[0]][0](marks, *scale[1:])
            span = np.nan_to_num((x[3] - x[0]) / (x[2] - x[1]), nan=np.inf)
        return float(span * (1 if scale[0] == "plain" else _BIAS_TO_LOGS))

    return min([("plain", 0.0, 1.0), *curved], key=tails)


@dataclass(frozen=True)
class Links:
    """For each output: "share" (logit), "amount" (log) or "real". An exact 0 or 1 moves inside by `gaps`."""

    kinds: list[str]
    gaps: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Links":
        kinds, gaps = [], []
        for column in values.T:
            real = column.min() < 0 or np.ptp(column) == 0
            kinds.append("real" if real else "share" if column.max() <= 1 else "amount")
            distances = np.concatenate([column, 1 - column]) if kinds[-1] == "share" else column
            gaps.append(distances[distances > 1e-12].min(initial=1e-2) / 2)
        return cls(kinds, np.array(gaps))

    def to(self, values: np.ndarray) -> np.ndarray:
        linked = values.copy()
        for j, (kind, gap) in enumerate(zip(self.kinds, self.gaps, strict=True)):
            if kind == "share":
                linked[:, j] = logit(np.clip(values[:, j], gap, 1 - gap))
            elif kind == "amount":
                linked[:, j] = np.log(np.maximum(values[:, j], gap))
        return linked

    def back(self, linked: Numeric) -> np.ndarray:
        return self._each(linked, {"share": expit, "amount": np.exp})

    def even(self, values: Numeric) -> np.ndarray:
        """The scale on which a survey's sampling error is about the same at every level."""
        roots = {
            "share": lambda v: np.arcsin(np.sqrt(np.clip(v, 0, 1))),
            "amount": lambda v: np.sqrt(np.maximum(v, 0)),
        }
        return self._each(values, roots)

    def _each(self, values: Numeric, functions: Mapping[str, Callable]) -> np.ndarray:
        """The last axis may hold only the first few outputs."""
        kinds = self.kinds[: values.shape[-1]]
        return np.stack(
            [functions.get(kind, np.positive)(values[..., j]) for j, kind in enumerate(kinds)], -1
        )
