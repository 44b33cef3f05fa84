"""What every structured prior has in common."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from calib._declare.elements import Element

LIMITS = ("lower", "upper")
_BY_LOG_GAMMA = (
    "Beta",
    "Gamma",
    "InverseGamma",
    "Dirichlet",
)  # Their densities are differences of huge terms.

type Source = float | Element  # An argument is a number, or the value of an element.
type Labeller = Callable[[Element], str]
type Supports = Callable[[Source], tuple[float, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """The joint prior of its `elements`, given its `parents`.

    Methods take `local`, whose last axis holds the values of `inputs`, and some write to it. `at` picks among the
    elements. Those that do not name a NumPy array run under the tracer too.
    """

    dist: str
    members: tuple[Element, ...]
    held: int = 0  # So many of the first members are given, as the start of a walk is.
    arguments: Mapping[str, tuple[Source, ...]]  # Each has an entry for every member.

    @property
    def elements(self) -> tuple[Element, ...]:
        return self.members[self.held :]

    @cached_property
    def references(self) -> tuple[Element, ...]:
        sources = (source for column in self.arguments.values() for source in column)
        return tuple(dict.fromkeys(source for source in sources if isinstance(source, tuple)))

    @property
    def scale_setters(self) -> set[Element]:
        """The references that do more than move the elements."""
        columns = (column for key, column in self.arguments.items() if key not in ("mu", *LIMITS))
        return {source for column in columns for source in column if isinstance(source, tuple)}

    @property
    def parents(self) -> tuple[Element, ...]:
        return self.members[: self.held] + self.references

    @property
    def inputs(self) -> tuple[Element, ...]:
        return self.members + self.references

    @property
    def size(self) -> int:
        """How many of the elements can vary apart. Any after those follow from them."""
        return len(self.elements)

    @property
    def stages(self) -> list[np.ndarray]:
        """The elements of a stage depend only on those of earlier stages."""
        return [np.arange(self.size)]

    @cached_property
    def _columns(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each argument: its numbers, and its places in `local`, which are 0 where it is a number."""
        place = {element: k for k, element in enumerate(self.references, len(self.members))}
        return {
            key: (
                np.array([0.0 if isinstance(source, tuple) else source for source in column]),
                np.array([place[source] if isinstance(source, tuple) else 0 for source in column]),
            )
            for key, column in self.arguments.items()
        }

    def argument(self, key: str, members: np.ndarray, local: Any) -> Any:
        numbers, places = (column[members] for column in self._columns[key])
        if not places.any():
            return numbers
        return numbers + (places > 0) * local[..., np.where(places, places, places.max())]

    def fill(self, levels: np.ndarray, local: np.ndarray) -> None:
        """Sets each element to a quantile of its distribution, given those before it."""
        raise NotImplementedError

    def levels(self, local: np.ndarray) -> np.ndarray:
        """The inverse of `fill`."""
        raise NotImplementedError

    def placed(self, at: np.ndarray, local: Any) -> tuple[Any, Any]:
        """Roughly the location and scale of a stage, on the unconstrained scale. An error costs only time."""
        raise NotImplementedError

    def is_resolved(self, location: Any, scale: Any) -> Any:
        """Whether floats can give the density of elements that are so alike. Beyond that it is rounding error."""
        if self.dist in _BY_LOG_GAMMA:
            return scale > 1e-5
        return scale > 1e-11 * (np.abs(location) + (not self.is_unbounded))

    @property
    def is_unbounded(self) -> bool:
        return False

    def constrain(self, at: np.ndarray, y: Any, local: Any) -> Any:
        """Sets a stage from its unconstrained values, and returns the log of the Jacobian."""
        raise NotImplementedError

    def unconstrained(self, local: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def support(self, member: int, supports: Supports) -> tuple[float, float]:
        """Over all values of the parents."""
        raise NotImplementedError

    def without(self, fixed: Collection[Element], others: Collection[Element], label: Labeller) -> Self:
        """When some elements are fixed, and `others` have other priors."""
        raise NotImplementedError

    def with_members(self, kept: list[int], held: int) -> Self:
        arguments = {key: tuple(column[k] for k in kept) for key, column in self.arguments.items()}
        return replace(self, members=tuple(self.members[k] for k in kept), held=held, arguments=arguments)

    def renamed(self, rename: Callable[[Element], Element]) -> Self:
        arguments = {
            key: tuple(rename(source) if isinstance(source, tuple) else source for source in column)
            for key, column in self.arguments.items()
        }
        return replace(self, members=tuple(map(rename, self.members)), arguments=arguments)

    @property
    def settings(self) -> dict[str, Any]:
        """The keys of its entry that are not arguments by member."""
        return {}

    def entry(self, label: Labeller) -> dict[str, Any]:
        """As a prior set would hold it."""
        written: dict[str, Any] = {"dist": self.dist, "of": list(map(label, self.members))}
        for key, column in self.arguments.items():
            cells = [label(source) if isinstance(source, tuple) else source for source in column]
            written[key] = cells if len(set(cells)) > 1 else cells[0]
        return written | self.settings

    def text(self, member: int, label: Labeller) -> str:
        own = {key: column[member] for key, column in self.arguments.items()}
        shown = [f"{key}={label(x) if isinstance(x, tuple) else f'{x:.4g}'}" for key, x in own.items()]
        shown += [f"link={link}" for link in [self.settings.get("link", "identity")] if link != "identity"]
        return f"{self.dist}({', '.join(shown)})"
