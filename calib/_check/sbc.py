"""Are the true values' ranks uniform? Simultaneous ECDF bands, after Säilynoja, Bürkner and Vehtari (2022)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from calib._infer.replicates import RANKED_DRAWS
from calib._study.study import LoadedStudy

LIKELIHOOD = "log likelihood"
FALSE_ALARMS = 0.01  # Over all the parameters together.
MOST_FAILED = 0.05
LEVELS = np.arange(1, 20) / 20
_SIMULATIONS = 200_000
_ESTIMATES = ("truth", "median", "eti_lb", "eti_ub")


@dataclass(frozen=True)
class RankCheck:
    """A fit that failed its diagnostics keeps its ranks: leaving out the hard cases would flatter the rest."""

    study: LoadedStudy
    results: Sequence[Mapping[str, Any]]
    by_surrogate: bool = False

    @property
    def labels(self) -> list[str]:
        return [*self.study.free, LIKELIHOOD]

    @cached_property
    def _fitted(self) -> list[Mapping[str, Any]]:
        return [result for result in self.results if "ranks" in result]

    def estimates(self, position: int) -> list[np.ndarray]:
        """One parameter's true value, median and interval's ends, in each replicate that has draws."""
        return [np.array([result[key][position] for result in self._fitted], float) for key in _ESTIMATES]

    @property
    def size(self) -> int:
        return len(self._fitted)

    @cached_property
    def counts(self) -> np.ndarray:
        """By label and level, the ranks below that level."""
        ranks = np.reshape([result["ranks"] for result in self._fitted], (-1, len(self.labels)))
        return (ranks.T[:, :, None] < np.round(LEVELS * (RANKED_DRAWS + 1))).sum(axis=1)

    def _least_tail(self, counts: np.ndarray) -> np.ndarray:
        possible = np.arange(self.size + 1)[:, None]
        tails = np.minimum(
            stats.binom.cdf(possible, self.size, LEVELS), stats.binom.sf(possible - 1, self.size, LEVELS)
        )
        return tails[counts, np.arange(len(LEVELS))].min(axis=-1)

    @cached_property
    def _null(self) -> np.ndarray:
        bins = np.random.default_rng(0).multinomial(self.size, np.full(20, 1 / 20), _SIMULATIONS)
        return np.sort(self._least_tail(bins.cumsum(axis=1)[:, :-1]))

    @cached_property
    def p_values(self) -> np.ndarray:
        return (np.searchsorted(self._null, self._least_tail(self.counts), side="right") + 1) / (
            _SIMULATIONS + 1
        )

    @property
    def passes(self) -> np.ndarray:
        return self.p_values > max(FALSE_ALARMS / len(self.labels), 2 / _SIMULATIONS)

    @property
    def band(self) -> np.ndarray:
        """The least and most counts at each level that pass."""
        tail = self._null[int(_SIMULATIONS * FALSE_ALARMS / len(self.labels))]
        return np.array([stats.binom.ppf(tail, self.size, LEVELS), stats.binom.isf(tail, self.size, LEVELS)])

    @property
    def failures(self) -> Counter[str]:
        return Counter(result["failure"] for result in self.results if result["failure"])

    def table(self) -> list[dict[str, Any]]:
        """Recovery is measured on the prior's quantiles, so that a long tail does not decide it."""
        unknown = {"coverage": np.nan, "recovered": np.nan}
        rows = [
            {"label": label, "rank_p_value": float(p), "passes": bool(passes), **unknown}
            for label, p, passes in zip(self.labels, self.p_values, self.passes, strict=True)
        ]
        for i, prior in enumerate(self.study.priors.values() if self.size else ()):
            truth, median, low, high = self.estimates(i)
            rows[i]["coverage"] = float(np.mean((low <= truth) & (truth <= high)))
            error, blind = prior.cdf(median) - prior.cdf(truth), 0.5 - prior.cdf(truth)
            rows[i]["recovered"] = float(1 - np.sum(error**2) / np.sum(blind**2))
        return rows

    def replicates(self) -> list[dict[str, Any]]:
        rows, keys = [], {key: key for key in _ESTIMATES} | {"rank": "ranks"}
        for number, result in enumerate(self.results, 1):
            for i, label in enumerate(self.labels):
                found = {
                    k: result[key][i] if i < len(result.get(key, ())) else None for k, key in keys.items()
                }
                rows.append({"replicate": number, "label": label, **found, "failure": result["failure"]})
        return rows

    @property
    def problems(self) -> list[str]:
        found = []
        if wrong := [label for label, passes in zip(self.labels, self.passes, strict=True) if not passes]:
            found.append(
                f"The ranks are not uniform for {'; '.join(wrong[:6])}{' and others' * (len(wrong) > 6)}. "
                "The posterior does not match the way that the data were made."
            )
        if self.failures.total() > MOST_FAILED * len(self.results):
            found.append(
                f"{self.failures.total()} of {len(self.results)} fits failed, over {MOST_FAILED:.0%}."
            )
        return found

    @property
    def notes(self) -> list[str]:
        found = [
            f"{n} of {len(self.results)} fits failed: {reason}." for reason, n in self.failures.most_common()
        ]
        if redrawn := sum(result["redrawn"] for result in self.results):
            found.append(
                f"{redrawn:,} prior draws gave no usable result and were replaced; a fit rules them out too."
            )
        if self.by_surrogate:
            found.append(
                "The data came from the surrogate and its noise. Each fit checks that against the simulator."
            )
        if len(self.results) < 100:
            found.append("With so few replicates, only a gross fault can show.")
        return found
