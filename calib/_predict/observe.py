"""From a model's quantities to the arguments of each survey's likelihood."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import Label
from calib._errors import InputError
from calib._kernels import codes
from calib._likelihoods.base import Setting
from calib._predict.calls import joined, unpack
from calib._study.bands import Slices
from calib._study.strata import Stratum
from calib._study.study import LoadedStudy
from calib._study.survey import Survey
from calib._trace import Numeric, Program, Traced, Value, cells_of, nodes

type Arguments = dict[tuple[str, str], np.ndarray]  # By the survey's name and the argument's.


class Mean(NamedTuple):
    """The product of some quantities in one cell, averaged over any of its dims that is a band."""

    names: tuple[str, ...]
    cell: tuple[tuple[str, Label | Slices], ...]


def product(values: Sequence[Value]) -> Value:
    return reduce(nodes.multiply, values) if values else 1.0


class Cells:
    """Reads arrays over a study's dims by label."""

    def __init__(self, study: LoadedStudy, values: Mapping[str, np.ndarray]) -> None:
        self._study, self._values = study, values
        self._index = {
            dim: {label: i for i, label in enumerate(labels)} for dim, labels in study.coords.items()
        }

    def index(self, dims: Sequence[str], cell: Mapping[str, Label | Slices]) -> tuple[int, ...]:
        try:
            return tuple(self._index[dim][cell[dim]] for dim in dims)
        except KeyError as error:
            dim = next(dim for dim in dims if cell[dim] not in self._index[dim])
            raise InputError(
                f"The model cannot be evaluated at {dim} {error}. It has a table by {dim}, or its results depend "
                f"on which values of {dim} it is given, as those of np.cumsum do. Write it as a function of {dim}."
            ) from None

    def at(self, name: str, cell: Mapping[str, Label | Slices]) -> Value:
        return self._values[name][self.index(self._study.dims(name), cell)]

    def mean(self, wanted: Mean) -> Value:
        """At the middles of a band's slices, which is all that a simulator gives."""
        dims = [dim for dim, _ in wanted.cell]
        points = itertools.product(*(own if isinstance(own, Slices) else [own] for _, own in wanted.cell))
        cells = [dict(zip(dims, point, strict=True)) for point in points]
        terms = [product([self.at(name, cell) for name in wanted.names]) for cell in cells]
        return nodes.multiply(nodes.total(terms), 1 / len(terms))


class _Rows:
    """Picks each row's value out of the model's strata, for the survey's likelihood."""

    def __init__(
        self, study: LoadedStudy, survey: Survey, cells: Cells, mean: Callable[[Mean], Value]
    ) -> None:
        self._study, self._survey, self._cells, self._mean_of_quantities = study, survey, cells, mean
        self.origin, self.numbers = survey.origin, survey.numbers
        self.misclassification = survey.spec.misclassification

    def _mean(self, cell: Mapping[str, Label | Slices], *names: str) -> Value:
        study = self._study
        for name in names:
            if missing := [dim for dim in study.dims(name) if dim not in cell]:
                raise InputError(
                    f"'{name}' varies by {missing[0]}, which the rows of '{self._survey.name}' lack."
                )
        own = tuple(name for name in names if name in study.model.quantities)
        factors = [self._cells.at(name, cell) for name in names if name not in own]
        dims = dict.fromkeys(dim for name in own for dim in study.dims(name))
        if own:
            factors.append(self._mean_of_quantities(Mean(own, tuple((dim, cell[dim]) for dim in dims))))
        return product(factors)

    def _pooled(self, name: str, row: Mapping[str, Stratum]) -> Value:
        dims = [dim for dim in self._study.dims(name) if dim in row]
        groups: list[Sequence[Label | Slices]] = [
            [own] if isinstance(own := row[dim], Slices) else own for dim in dims
        ]
        cells = [dict(zip(dims, key, strict=True)) for key in itertools.product(*groups)]
        quantity = self._study.model.quantities.get(name)
        averaged = [dim for dim in dims if len(row[dim]) > 1 and dim != self._survey.totalled]
        if averaged and quantity and (weights := quantity.weights):
            whole = nodes.total(self._mean(cell, weights) for cell in cells)
            return nodes.apply(
                codes.DIV, nodes.total(self._mean(cell, name, weights) for cell in cells), whole
            )
        if len(cells) > 1:
            dim = next(dim for dim, group in zip(dims, groups, strict=True) if len(group) > 1)
            raise InputError(
                f"{self._survey.origin}: a row pools several values of {dim}, but the model does not say how "
                f"to weight '{name}'. Split the row, or name the group sizes with Quantity(weights=...)."
            )
        return self._mean(cells[0], name)

    def _by_row(self, name: str, **fixed: Stratum) -> Traced:
        return Traced(np.array([self._pooled(name, {**row, **fixed}) for row in self._survey.strata], object))

    def _observed(self, **fixed: Stratum) -> Traced:
        means, dim = self._by_row(self._survey.spec.quantity, **fixed), self._survey.totalled
        bands = [own.band for row in self._survey.strata if isinstance(own := row.get(dim or ""), Slices)]
        return means * np.diff(bands)[:, 0] if bands else means

    def quantity(self) -> Numeric:
        if (dim := self._survey.spec.classes) is None:
            return self._observed()
        return np.stack([self._observed(**{dim: (label,)}) for label in self._study.coords[dim]], axis=1)

    def setting(self, setting: Setting) -> Numeric:
        if setting.name in self.numbers:
            return self.numbers[setting.name]
        source = self._survey.spec.settings.get(setting.name, setting.value)
        return self._by_row(source) if isinstance(source, str) else np.full(len(self._survey), source)

    def scaled(self, level: Numeric, setting: Setting) -> Numeric:
        spec = self._survey.spec
        if setting.name in (*self.numbers, *spec.settings):
            return level * self.setting(setting)
        pooled = {dim for row in self._survey.strata for dim, labels in row.items() if len(labels) > 1}
        if pooled - {self._survey.totalled}:
            raise InputError(
                f"{self.origin}: a row pools several strata, which gives their mean and not their sum. Split "
                f"the row, or make '{spec.quantity}' a rate and add a column '{setting.name}'. For the "
                "cases in a band of time, set total = true."
            )
        return level


def likelihood_arguments(
    study: LoadedStudy, surveys: Sequence[Survey], values: Arrays, mean: Callable[[Mean], Value] | None = None
) -> Arguments:
    """`values` holds the cells of the parameters; and, unless `mean` gives them, of the quantities needed."""
    cells = Cells(study, values)
    return {
        (survey.name, name): cells_of(found)
        for survey in surveys
        for name, found in survey.spec.family.arguments(
            _Rows(study, survey, cells, mean or cells.mean)
        ).items()
    }


def means_needed(study: LoadedStudy) -> list[Mean]:
    """By all its surveys."""
    asked: dict[Mean, Value] = {}
    values = study.space.arrays(nodes.variables(len(study.space.free)))
    likelihood_arguments(
        study, study.surveys, values, lambda mean: asked.setdefault(mean, nodes.variables(1)[0])
    )
    return list(asked)


def by_survey[T](arguments: Mapping[tuple[str, str], T]) -> dict[str, dict[str, T]]:
    found: dict[str, dict[str, T]] = {}
    for (survey, name), values in arguments.items():
        found.setdefault(survey, {})[name] = values
    return found


class Observation:
    """The arguments of these surveys' likelihoods, for quantities that a simulator gave as numbers."""

    def __init__(self, study: LoadedStudy, surveys: Sequence[Survey]) -> None:
        theta = nodes.variables(len(study.priors))
        given = {name: nodes.variables(len(study.labels[name])) for name in study.needed_by(surveys)}
        values = {name: np.array(own, object).reshape(study.shape(name)) for name, own in given.items()}
        self._like = likelihood_arguments(study, surveys, study.space.arrays(theta) | values)
        used = set(nodes.ancestry(results := joined(self._like.values())))
        self.elements = [
            (name, i) for name, own in given.items() for i, node in enumerate(own) if node in used
        ]
        self._program = Program([*theta, *(given[name][i] for name, i in self.elements)], results)
        self._free = len(theta)

    def __call__(self, thetas: np.ndarray, values: np.ndarray) -> dict[str, Arrays]:
        """`values` has a column for each of `elements`, which are those that the likelihoods use."""
        return by_survey(unpack(self._program(np.hstack([thetas[:, : self._free], values]))[0], self._like))
