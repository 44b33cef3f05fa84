"""The prior of all the free elements, as a map from independent uniform variables (Rosenblatt 1952)."""

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib._declare.elements import Element
from calib._declare.prior import Prior, scores_of
from calib._declare.structured.base import Structure
from calib._declare.structured.marginal import structure_of


@dataclass(frozen=True, eq=False)
class JointPrior:
    """Its methods take and give rows, with a column for each free element. It iterates over their own priors."""

    priors: Mapping[Element, Prior]
    values: Mapping[str, np.ndarray]  # For the fixed elements that a structure names.

    def __iter__(self) -> Iterator[Prior]:
        return iter(self.priors.values())

    def __len__(self) -> int:
        return len(self.priors)

    def with_noise(self, count: int) -> "JointPrior":
        """Followed by so many standard normal variables."""
        noise = {("surrogate-noise", k): Prior("Normal", (0.0, 1.0)) for k in range(count)}
        return replace(self, priors={**self.priors, **noise})

    @cached_property
    def column(self) -> dict[Element, int]:
        return {element: k for k, element in enumerate(self.priors)}

    @cached_property
    def structures(self) -> list[Structure]:
        """Parents first, and else the larger, which samples better. A circle raises `graphlib.CycleError`."""
        owner = {element: own for element, prior in self.priors.items() if (own := structure_of(prior))}
        by_size = sorted(dict.fromkeys(owner.values()), key=lambda own: -own.size)
        needs = {own: [owner[e] for e in own.parents if e in owner] for own in by_size}
        return list(graphlib.TopologicalSorter(needs).static_order())

    @cached_property
    def independent(self) -> list[int]:
        """The columns whose priors stand alone."""
        return [k for k, prior in enumerate(self) if not structure_of(prior)]

    @cached_property
    def varying(self) -> list[int]:
        """Every column but those that follow from others, as the last share of a Dirichlet does."""
        following = {e for structure in self.structures for e in structure.elements[structure.size :]}
        return [k for element, k in self.column.items() if element not in following]

    def columns(self, structure: Structure) -> list[int]:
        return [self.column[element] for element in structure.elements]

    def local(self, structure: Structure, thetas: Any) -> Any:
        """The values of a structure's inputs. `thetas` may be traced."""
        found = thetas[..., [self.column.get(element, 0) for element in structure.inputs]]
        for k, (name, position) in enumerate(structure.inputs):
            if (name, position) not in self.column:
                found[..., k] = self.values[name].flat[position]
        return found

    def quantiles(self, levels: np.ndarray, known: Mapping[int, np.ndarray] | None = None) -> np.ndarray:
        """Each element's is of its distribution given those before it. `known` columns replace their own."""
        thetas, priors, known = np.full(levels.shape, 0.5), list(self), known or {}
        for k in self.independent:
            thetas[:, k] = known[k] if k in known else priors[k].quantile(levels[:, k])
        for structure in self.structures:
            local, columns = self.local(structure, thetas), self.columns(structure)
            with np.errstate(all="ignore"):
                structure.fill(levels[:, columns], local)
            for k, values in zip(columns, local.T[structure.held :], strict=False):
                thetas[:, k] = known.get(k, values)
        return thetas

    def scores(self, thetas: np.ndarray) -> np.ndarray:
        """The normal scores of the levels. Under the prior they are independent, and each is N(0, 1)."""
        levels, priors = np.empty((len(thetas), len(self))), list(self)
        for k in self.independent:
            levels[:, k] = priors[k].cdf(thetas[:, k])
        for structure in self.structures:
            with np.errstate(all="ignore"):
                levels[:, self.columns(structure)] = structure.levels(self.local(structure, thetas))
        return scores_of(np.nan_to_num(levels, nan=0.5))

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.quantiles(rng.random((count, len(self))))

    def medians(self) -> np.ndarray:
        return self.quantiles(np.full((1, len(self)), 0.5))
