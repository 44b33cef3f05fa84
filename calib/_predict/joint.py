"""A joint study's quantities, from those of its parts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from calib._declare.elements import Arrays
from calib._predict.equations import equations_of
from calib._predict.observe import Cells, Mean, product
from calib._predict.predictor import Effort, Predictor
from calib._study.joint import dim_names, part_as_set
from calib._study.space import ParameterSpace
from calib._study.study import LoadedStudy
from calib._trace import Program, Value, as_array, cells_of, nodes

_LINKS_KEPT = 64


class JointPredictor(Predictor):
    """A part's free elements are its share of the joint study's, and all that are linked."""

    _baseline: "JointPredictor | None" = None

    def __init__(self, study: LoadedStudy, space: ParameterSpace, examples: np.ndarray) -> None:
        super().__init__(study, space)
        self.studies, self._examples = {name: part_as_set(study, name) for name in study.parts}, examples
        self._link_of = {member: link for link in study.links for member in link.members}
        self._owners = {f"{n}_{key}": (n, key) for n, part in self.studies.items() for key in part.labels}
        self._parts: dict[str, Predictor] = {}
        self._linked: dict[tuple[object, ...], np.ndarray] = {}
        self.spaces: dict[str, ParameterSpace] = {}
        for name, part in self.studies.items():
            every = [
                (key, position) for key, values in part.values.items() for position in range(values.size)
            ]
            free = [
                (k, i) for k, i in every if f"{name}_{k}" in self._link_of or (f"{name}_{k}", i) in space.free
            ]
            self.spaces[name] = replace(part.space, free=tuple(free))

    def part(self, name: str) -> Predictor:
        if name not in self._parts:
            part = equations_of(self.studies[name], self.spaces[name], self.rows(name, self._examples))
            self._parts[name] = part.integrating_first() if self.integrates_first else part
        return self._parts[name]

    def rows(self, name: str, thetas: np.ndarray) -> np.ndarray:
        """The part's free elements, for rows of the joint study's."""
        if not self.spaces[name].free:
            return np.empty((len(thetas), 0))
        theta = nodes.inputs(self.size)
        return Program(theta, self._theta(name, theta))(thetas[:, : self.size])[0]

    @property
    def no_gradient(self) -> str:
        return next(filter(None, [self.part(name).no_gradient for name in self.studies]), "")

    @property
    def at_equilibrium(self) -> list[str]:
        return [f"{name}_{key}" for name in self.studies for key in self.part(name).at_equilibrium]

    def try_numbers(self, theta: Sequence[float]) -> None:
        for name in self.studies:
            self.part(name).try_numbers(self.rows(name, np.array([theta]))[0].tolist())

    @property
    def cautions(self) -> list[str]:
        return [f"{name}: {text}" for name in self.studies for text in self.part(name).cautions]

    def _copy(self) -> Self:
        other = super()._copy()
        other._linked = {}
        return other

    def integrating_first(self) -> Self:
        other = super().integrating_first()
        other._parts = {name: part.integrating_first() for name, part in self._parts.items()}
        return other

    def reference(self, effort: Effort) -> Self:
        other = self._copy()
        other._parts = {name: self.part(name).reference(effort) or self.part(name) for name in self.studies}
        other.is_reference = True
        return other

    def following(self, baseline: Predictor) -> Self:
        assert isinstance(baseline, JointPredictor)
        other = super().following(baseline)
        other._parts = {name: self.part(name).following(baseline.part(name)) for name in self.studies}
        other._baseline = baseline
        return other

    def means(self, theta: Sequence[Value], wanted: Sequence[Mean]) -> list[Value]:
        linked = Cells(self.study, {name: self._member(name, theta) for name in self._link_of})
        factors, asked = [], {name: dict[int, Mean]() for name in self.studies}
        for k, (names, cell) in enumerate(wanted):
            factors.append(product([linked.at(name, dict(cell)) for name in names if name in self._link_of]))
            if owned := [self._owners[name] for name in names if name not in self._link_of]:
                part = owned[0][0]
                dims = {new: old for old, new in dim_names(part, self.study.parts).items()}
                asked[part][k] = Mean(
                    tuple(key for _, key in owned), tuple((dims[dim], at) for dim, at in cell)
                )
        for part, own in asked.items():
            found = self.part(part).means(self._theta(part, theta), list(own.values())) if own else []
            for k, value in zip(own, found, strict=True):
                factors[k] = nodes.multiply(factors[k], value)
        return factors

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        names = list(names)
        found = {name: self._member(name, theta) for name in names if name in self._link_of}
        wanted = [self._owners[name] for name in names if name not in found]
        for part in dict.fromkeys(owner for owner, _ in wanted):
            keys = [key for owner, key in wanted if owner == part]
            own = self.part(part).quantities(self._theta(part, theta), keys)
            found |= {f"{part}_{key}": cells for key, cells in own.items()}
        return {name: found[name] for name in names}

    def _theta(self, name: str, theta: Sequence[Value]) -> list[Value]:
        given = dict(zip(self.space.free, theta, strict=False))
        elements = [(f"{name}_{key}", position) for key, position in self.spaces[name].free]
        own = [given[e] if e in given else self._member(e[0], theta).flat[e[1]] for e in elements]
        return own + (self._baseline._theta(name, theta[len(given) :]) if self._baseline else [])

    def _member(self, member: str, theta: Sequence[Value]) -> np.ndarray:
        """The same nodes for the same `theta`, or a part would be traced and solved once for each use."""
        if (key := (member, *theta)) not in self._linked:
            cells, link = self.space.arrays(theta), self._link_of[member]
            if link.centre not in cells:
                cells |= self.quantities(theta, [link.centre])
            p = {name: as_array(values) for name, values in cells.items()}
            with np.errstate(all="ignore"):
                value = link.value(member, as_array(cells[link.centre][link.index]), p)
            if len(self._linked) >= _LINKS_KEPT:
                self._linked.clear()
            self._linked[key] = cells_of(value)
        return self._linked[key]
