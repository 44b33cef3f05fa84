"""From a model's quantities to the arguments of each survey's likelihood."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import Label
from calib._errors import InputError
from calib._likelihoods.base import Setting
from calib._predict.calls import joined, unpack
from calib._study.strata import Stratum
from calib._study.study import LoadedStudy
from calib._study.survey import Survey
from calib._trace import Numeric, Program, Traced, Value, cells_of, nodes

type Arguments = dict[tuple[str, str], np.ndarray]  # By the survey's name and the argument's.


class _Rows:
    """Picks each row's value out of an array over the model's strata, for the survey's likelihood."""

    def __init__(self, study: LoadedStudy, survey: Survey, values: Mapping[str, np.ndarray]) -> None:
        self._study, self._survey, self._values = study, survey, values
        self.origin, self.numbers = survey.origin, survey.numbers
        self.misclassification = survey.spec.misclassification
        self._index = {
            dim: {label: i for i, label in enumerate(labels)} for dim, labels in study.coords.items()
        }

    def _at(self, name: str, cell: Mapping[str, Label]) -> Value:
        dims = self._study.dims(name)
        if missing := [dim for dim in dims if dim not in cell]:
            raise InputError(
                f"'{name}' varies by {missing[0]}, which the rows of '{self._survey.name}' lack."
            )
        return self._values[name][tuple(self._index[dim][cell[dim]] for dim in dims)]

    def _pooled(self, name: str, row: Mapping[str, Stratum]) -> Value | Traced:
        dims = [dim for dim in self._study.dims(name) if dim in row]
        cells = [dict(zip(dims, key, strict=True)) for key in itertools.product(*(row[dim] for dim in dims))]
        if len(cells) == 1:
            return self._at(name, cells[0])
        quantity = self._study.model.quantities.get(name)
        if quantity is None or quantity.weights is None:
            dim = next((dim for dim in dims if len(row[dim]) > 1 and dim in self._study.model.dims), None)
            if dim is None:  # The equal slices of a band.
                return Traced([self._at(name, cell) for cell in cells]).sum() / len(cells)
            raise InputError(
                f"{self._survey.origin}: a row pools several values of {dim}, but the model does not say how "
                f"to weight '{name}'. Split the row, or name the group sizes with Quantity(weights=...)."
            )
        weights = Traced([self._at(quantity.weights, cell) for cell in cells])
        return (weights * Traced([self._at(name, cell) for cell in cells])).sum() / weights.sum()

    def _by_row(self, name: str, **fixed: Stratum) -> Traced:
        return Traced([self._pooled(name, {**row, **fixed}) for row in self._survey.strata])

    def quantity(self) -> Numeric:
        name, dim = self._survey.spec.quantity, self._survey.spec.classes
        if dim is None:
            return self._by_row(name)
        return np.stack([self._by_row(name, **{dim: (label,)}) for label in self._study.coords[dim]], axis=1)

    def setting(self, setting: Setting) -> Numeric:
        if setting.name in self.numbers:
            return self.numbers[setting.name]
        source = self._survey.spec.settings.get(setting.name, setting.value)
        return self._by_row(source) if isinstance(source, str) else np.full(len(self._survey), source)

    def scaled(self, level: Numeric, setting: Setting) -> Numeric:
        spec = self._survey.spec
        if setting.name in (*self.numbers, *spec.settings):
            return level * self.setting(setting)
        if any(len(labels) > 1 for row in self._survey.strata for labels in row.values()):
            raise InputError(
                f"{self.origin}: a row pools several strata, which gives their mean and not their sum. Split "
                f"the row, or make '{spec.quantity}' a rate and add a column '{setting.name}'."
            )
        return level


def likelihood_arguments(study: LoadedStudy, surveys: Sequence[Survey], values: Arrays) -> Arguments:
    """`values` holds the cells of the parameters, and of the quantities that the surveys need."""
    return {
        (survey.name, name): cells_of(cells)
        for survey in surveys
        for name, cells in survey.spec.family.arguments(_Rows(study, survey, values)).items()
    }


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
