"""Priors in which each element has one of the usual families, with arguments that other elements set."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from calib._declare.elements import Element
from calib._declare.families import FAMILIES, Family
from calib._declare.structured.base import LIMITS, Labeller, Structure, Supports
from calib._declare.structured.scales import LINKS, Interval
from calib._errors import InputError
from calib._trace.nodes import sp

NORMAL_ON = {"identity": "Normal", "log": "LogNormal", "logit": "LogitNormal"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditional(Structure):
    """A hierarchical prior: the elements are independent, given the parents."""

    @property
    def family_name(self) -> str:
        return self.dist

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def cuts(self) -> list[str]:
        return [key for key in LIMITS if key in self.arguments and key not in self.family.arguments]

    @property
    def is_unbounded(self) -> bool:
        return self.family.link == "identity" and not self.cuts

    @property
    def _natural(self) -> Interval:
        return LINKS[self.family.link]

    def given(self, at: np.ndarray, local: Any, log: Any = np.log) -> dict[str, Any]:
        """The family's own arguments, and any limits. It runs in PyTensor too, with that `log`."""
        found = {key: self.argument(key, self.held + at, local) for key in self.arguments}
        limits = {key: found.pop(key) for key in self.cuts}
        for names, convert in self.family.alternatives.items():
            if set(names) == set(found):
                found = dict(zip(self.family.arguments, convert(*(found[n] for n in names)), strict=True))
        return found | limits

    def _interval(self, given: dict[str, Any]) -> Interval:
        low, high = self._natural
        return Interval(given.get("lower", given.get("m", low)), given.get("upper", high))

    def _own(self, given: dict[str, Any]) -> list[Any]:
        return [given[name] for name in self.family.arguments]

    def _scores(self, values: Any, given: dict[str, Any]) -> Any:
        return (self._natural.unconstrained(values) - given["mu"]) / given["sigma"]

    def _normal_tails(self, given: dict[str, Any]) -> tuple[np.ndarray, ...]:
        """The log CDF at each limit, with a sign that reflects an interval from the upper tail to the lower."""
        low, high = (self._scores(end, given) for end in self._interval(given).ends)
        sign = np.where(low > 0, -1, 1)
        return sp.log_ndtr(sign * low), sp.log_ndtr(sign * high), sign

    @property
    def _is_normal(self) -> bool:
        return self.family.arguments == ("mu", "sigma")

    def fill(self, levels: np.ndarray, local: np.ndarray) -> None:
        for at in self.stages:
            given, q = self.given(at, local), levels[:, at]
            interval, own = self._interval(given), self._own(given)
            if not self.cuts:
                values = self.family.quantile(q, *own)
            elif self._is_normal:
                first, last, sign = self._normal_tails(given)
                z = sign * sp.ndtri_exp(np.logaddexp(first + np.log1p(-q), last + np.log(q)))
                values = self._natural.constrained(given["mu"] + given["sigma"] * z)
            else:
                first, last = (self.family.cdf(end, *own) for end in interval.ends)
                values = np.where(
                    last > first, self.family.quantile(first + q * (last - first), *own), np.nan
                )
            valid = interval.ends[0] < interval.ends[1]
            for name in self.family.positive:
                valid = valid & (given[name] > 0)
            if "c" in given:
                valid = valid & (given["lower"] <= given["c"]) & (given["c"] <= given["upper"])
            local[:, self.held + at] = np.where(valid, interval.inside(values), np.nan)

    def levels(self, local: np.ndarray) -> np.ndarray:
        at = np.arange(self.size)
        given, values = self.given(at, local), local[:, self.held + at]
        if self.cuts and self._is_normal:
            first, last, sign = self._normal_tails(given)
            logs, top = (
                (sp.log_ndtr(sign * self._scores(values, given)), first, last),
                np.maximum(first, last),
            )
            here, first, last = (np.exp(one - top) for one in logs)
        else:
            here, first, last = (
                self.family.cdf(x, *self._own(given)) for x in (values, *self._interval(given).ends)
            )
        return (here - first) / (last - first) if self.cuts else here

    def placed(self, at: np.ndarray, local: Any) -> tuple[Any, Any]:
        given, natural = self.given(at, local), self._natural
        location, scale = self.family.spread(*self._own(given))
        if not self.cuts:
            return location, scale
        # How far a typical value lies from each limit. Far outside one, the tail that is left is exponential.
        ends, gaps = {key: natural.unconstrained(given[key]) for key in self.cuts}, {}
        for key, end in ends.items():
            inside = (location - end if key == "lower" else end - location) / scale
            gaps[key] = scale * (inside + (inside**2 + 4) ** 0.5) / 2
        if len(ends) == 2:
            middle = (ends["lower"] * gaps["upper"] + ends["upper"] * gaps["lower"]) / sum(gaps.values())
        else:
            middle = ends["lower"] + gaps["lower"] if "lower" in ends else ends["upper"] - gaps["upper"]
        narrowed, interval = sum(x**-2 for x in (scale, *gaps.values())) ** -0.5, self._interval(given)
        y = interval.unconstrained(natural.constrained(middle))
        return y, narrowed * np.exp(natural.log_slope(middle) - interval.log_slope(y))

    def constrain(self, at: np.ndarray, y: Any, local: Any) -> Any:
        interval = self._interval(self._limits(at, local))
        local[..., self.held + at] = interval.constrained(y)
        return interval.log_slope(y).sum(axis=-1)

    def _limits(self, at: np.ndarray, local: Any) -> dict[str, Any]:
        keys = (key for key in (*LIMITS, "m") if key in self.arguments)
        return {key: self.argument(key, self.held + at, local) for key in keys}

    def unconstrained(self, local: np.ndarray) -> np.ndarray:
        at = np.arange(self.size)
        interval = self._interval(self._limits(at, local))
        return interval.unconstrained(interval.inside(local[:, self.held + at]))

    def support(self, member: int, supports: Supports) -> tuple[float, float]:
        ranges = {key: supports(column[member]) for key, column in self.arguments.items()}
        low, high = self._natural.ends
        return (
            max(low, ranges.get("lower", ranges.get("m", (low, low)))[0]),
            min(high, ranges.get("upper", (high, high))[1]),
        )

    def without(self, fixed: Collection[Element], others: Collection[Element], label: Labeller) -> Self:
        return self.with_members(
            [k for k, e in enumerate(self.members) if e not in fixed and e not in others], 0
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Linked(Conditional):
    """Normal on the scale of a link, with each element leaning on those before it."""

    link: str

    @property
    def family_name(self) -> str:
        return NORMAL_ON[self.link]

    @property
    def stages(self) -> list[np.ndarray]:
        return list(np.arange(self.size)[:, None])

    @property
    def settings(self) -> dict[str, Any]:
        return {"link": self.link}


@dataclass(frozen=True, eq=False, kw_only=True)
class Walk(Linked):
    """`mu` and `sigma` are those of the step to each member."""

    def given(self, at: np.ndarray, local: Any, log: Any = np.log) -> dict[str, Any]:
        found = super().given(at, local, log)
        return found | {"mu": found["mu"] + self._natural.unconstrained(local[..., self.held + at - 1], log)}

    def without(self, fixed: Collection[Element], others: Collection[Element], label: Labeller) -> Self:
        gone = [k for k, e in enumerate(self.members) if k == 0 or e in fixed or e in others]
        if gone[-1] >= len(gone):
            raise InputError(
                f"{label(self.members[gone[-1]])} is part of a random walk, so it cannot be fixed or given another "
                "prior alone. Only the first elements of a walk can, or all of them."
            )
        return self.with_members(list(range(gone[-1], len(self.members))), 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlated(Linked):
    correlations: np.ndarray

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each standardised member on those before it: the coefficients, and the SD that is left."""
        root = np.linalg.cholesky(self.correlations)
        left = np.diag(root)
        return np.tril(-left[:, None] * np.linalg.inv(root), -1), left

    def given(self, at: np.ndarray, local: Any, log: Any = np.log) -> dict[str, Any]:
        found, (slopes, left), own = super().given(at, local, log), self._regression, self.held + at
        if len(earlier := np.arange(own.max())):
            mu, sigma = (self.argument(key, earlier, local) for key in ("mu", "sigma"))
            scores = (self._natural.unconstrained(local[..., earlier], log) - mu) / sigma
            pull = (scores[..., None, :] * slopes[np.ix_(own, earlier)]).sum(axis=-1)
            found["mu"] = found["mu"] + found["sigma"] * pull
        return found | {"sigma": found["sigma"] * left[own]}

    def share_cut(self, local: np.ndarray) -> float:
        """Of the prior, by its limits."""
        first, last, _ = self._normal_tails(self.given(np.arange(self.size), local))
        return 1 - float(np.abs(np.exp(last) - np.exp(first)).prod(axis=-1).mean()) if self.cuts else 0.0

    def without(self, fixed: Collection[Element], others: Collection[Element], label: Labeller) -> Self:
        kept, held = conditioned_order(self.members, fixed, others)
        return replace(self.with_members(kept, held), correlations=self.correlations[np.ix_(kept, kept)])

    @property
    def settings(self) -> dict[str, Any]:
        return {"link": self.link, "corr": self.correlations.tolist()}


def conditioned_order(
    members: tuple[Element, ...], fixed: Collection[Element], others: Collection[Element]
) -> tuple[list[int], int]:
    """The fixed members come first, so that the rest are conditional on them. Those with other priors are left out."""
    given = [k for k, member in enumerate(members) if member in fixed]
    return given + [k for k, e in enumerate(members) if e not in fixed and e not in others], len(given)


def bites(family: Family, key: str, value: object) -> bool:
    """Whether a limit may remove something from the family."""
    low, high = LINKS[family.link].ends
    if key in family.arguments or not isinstance(value, float):
        return True
    return not math.isinf(value) and (value > low if key == "lower" else value < high)
