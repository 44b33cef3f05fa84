"""Shares that add up to 1, as a stick that is broken again and again."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from calib._declare.elements import Element
from calib._declare.families import FAMILIES
from calib._declare.structured.base import Labeller, Structure, Supports
from calib._declare.structured.scales import LINKS
from calib._errors import InputError
from calib._trace.nodes import sp


@dataclass(frozen=True, eq=False, kw_only=True)
class Dirichlet(Structure):
    @property
    def size(self) -> int:
        return len(self.members) - 1

    def concentrations(self, local: Any) -> Any:
        given = {key: self.argument(key, np.arange(len(self.members)), local) for key in self.arguments}
        return given["a"] if "a" in given else given["mu"] * given["nu"]

    def _with_later(self, values: Any) -> tuple[Any, Any]:
        """Each but the last, and the sum of those after it."""
        later = np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
        return values[..., : self.size], later[..., 1:]

    def fill(self, levels: np.ndarray, local: np.ndarray) -> None:
        (own, later), q = self._with_later(self.concentrations(local)), levels[:, : self.size]
        # From each end apart, as what is left of the stick can be too small to be a difference.
        taken, left = sp.betaincinv(own, later, q), sp.betaincinv(later, own, 1 - q)
        self.constrain(
            np.arange(self.size), np.log(np.maximum(taken, 1e-300) / np.maximum(left, 1e-300)), local
        )
        local[:, : self.size + 1] = LINKS["logit"].inside(local[:, : self.size + 1])

    def levels(self, local: np.ndarray) -> np.ndarray:
        found = sp.betainc(*self._with_later(self.concentrations(local)), sp.expit(self.unconstrained(local)))
        return np.pad(found, ((0, 0), (0, 1)), constant_values=0.5)

    def placed(self, at: np.ndarray, local: Any) -> tuple[Any, Any]:
        return FAMILIES["Beta"].spread(*self._with_later(self.concentrations(local)))

    def constrain(self, at: np.ndarray, y: Any, local: Any) -> Any:
        left = -np.cumsum(np.logaddexp(0, y), axis=-1)
        logs = np.concatenate([left + y, left[..., -1:]], axis=-1)
        local[..., : self.size + 1] = np.exp(logs)
        return logs.sum(axis=-1)

    def unconstrained(self, local: np.ndarray) -> np.ndarray:
        own, later = self._with_later(np.maximum(local[:, : self.size + 1], 1e-300))
        return np.log(own) - np.log(later)

    def support(self, member: int, supports: Supports) -> tuple[float, float]:
        return 0.0, 1.0

    def without(self, fixed: Collection[Element], others: Collection[Element], label: Labeller) -> Self:
        for element in self.members:
            if element in fixed or element in others:
                raise InputError(
                    f"{label(element)} is one of the shares of a Dirichlet prior, which add up to 1. Fix all of "
                    "them, or none, and give none another prior."
                )
        return self
