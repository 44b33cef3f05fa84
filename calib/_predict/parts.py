"""A joint study's quantities, from those of its parts."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from calib._declare.elements import Element
from calib._study.joint import JointModel, part_as_set
from calib._study.study import Study
from calib._trace import nodes
from calib._trace.arrays import as_array, cells_of
from calib._trace.nodes import Value
from calib._trace.program import Program

type Arrays = dict[str, np.ndarray]

_LINKS_KEPT = 64


class Parts:
    """The first arguments are those of a `Forward`, and `kind` is that class, which in turn uses this one.

    A part's free elements are its share of the joint study's, and all that are linked.
    """

    def __init__(
        self,
        study: Study,
        free: Sequence[Element],
        examples: np.ndarray,
        follow_path: bool,
        kind: Callable[..., Any],
    ) -> None:
        assert isinstance(study.model, JointModel)
        self._joint, self._free, self._examples = study, list(free), examples
        self._follow_path, self._kind, self._link_of = follow_path, kind, study.model.link_of
        self._forwards: dict[str, Any] = {}
        # Kept with the study, so that all its `Forward`s share the parts' traces.
        self.studies: dict[str, Study] = study._traces.setdefault(
            "parts", {name: part_as_set(study, name) for name in study.model.parts}
        )
        self._linked: dict[Any, np.ndarray] = study._traces.setdefault("links", {})
        self._owners = {f"{n}_{key}": (n, key) for n, part in self.studies.items() for key in part._labels}
        self.free = {
            name: [
                (key, position)
                for key, values in part._values.items()
                for position in range(values.size)
                if f"{name}_{key}" in self._link_of or (f"{name}_{key}", position) in self._free
            ]
            for name, part in self.studies.items()
        }

    def forward(self, name: str) -> Any:
        if name not in self._forwards:
            examples = self.rows(name, self._examples)
            self._forwards[name] = self._kind(
                self.studies[name], self.free[name], examples, self._follow_path
            )
        return self._forwards[name]

    def rows(self, name: str, thetas: np.ndarray) -> np.ndarray:
        """The part's free elements, for rows of the joint study's."""
        if not self.free[name]:
            return np.empty((len(thetas), 0))
        theta = nodes.inputs(len(self._free))
        return Program(theta, self._theta(name, theta))(thetas[:, : len(theta)])[0]

    def _theta(self, name: str, theta: Sequence[Value]) -> list[Value]:
        given = dict(zip(self._free, theta, strict=True))
        elements = [(f"{name}_{key}", position) for key, position in self.free[name]]
        return [given[e] if e in given else self._member(e[0], theta).flat[e[1]] for e in elements]

    def _member(self, member: str, theta: Sequence[Value]) -> np.ndarray:
        """The same nodes for the same `theta`, or a part would be traced and solved once for each use."""
        key = (member, self._follow_path, *self._free, *theta)
        if key not in self._linked:
            cells = {name: cells_of(values) for name, values in self._joint._values.items()}
            for (name, position), value in zip(self._free, theta, strict=True):
                cells[name].flat[position] = value
            link = self._link_of[member]
            if link.centre not in cells:
                cells |= self.quantities(theta, [link.centre])
            p = {name: as_array(values) for name, values in cells.items()}
            with np.errstate(all="ignore"):
                value = link.value(member, as_array(cells[link.centre][link.index]), p)
            if len(self._linked) >= _LINKS_KEPT:
                self._linked.clear()
            self._linked[key] = cells_of(value)
        return self._linked[key]

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        names = list(names)
        found = {name: self._member(name, theta) for name in names if name in self._link_of}
        wanted = [self._owners[name] for name in names if name not in found]
        for part in dict.fromkeys(owner for owner, _ in wanted):
            keys = [key for owner, key in wanted if owner == part]
            own = self.forward(part).own_quantities(self._theta(part, theta), keys)
            found |= {f"{part}_{key}": cells for key, cells in own.items()}
        return {name: found[name] for name in names}
