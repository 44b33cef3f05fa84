"""From a model's quantities to the arguments of each survey's likelihood."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from calib._errors import InputError
from calib._study.strata import Stratum
from calib._study.study import Study
from calib._study.survey import Survey
from calib._trace.arrays import Traced, cells_of

# A beta-binomial has no density at a correlation of 0 or 1. Below the first limit, rounding in its
# log-gamma terms would outweigh the difference from a binomial.
_LEAST_CORRELATION, _MOST_CORRELATION = 1e-8, 0.999
# Nor has a negative binomial at a dispersion of 0, or any count or logarithm at a mean of 0.
_LEAST_DISPERSION, _LEAST_MEAN = 1e-8, 1e-100


def needed_quantities(study: Study, with_held_out: bool = True) -> list[str]:
    quantities = study.model.quantities
    names: list[str | float | None] = []
    for survey in study._surveys if with_held_out else study._fitted:
        observed = quantities.get(survey.spec.quantity)
        names += [survey.spec.quantity, *survey.spec.settings.values()]
        names.append(observed.weights if observed else None)
    return [name for name in quantities if name in names]


class _Reader:
    """Picks each row's value out of an array over the model's strata."""

    def __init__(self, study: Study, survey: Survey, values: Mapping[str, Any]) -> None:
        self._study, self._survey, self._values = study, survey, values
        self._index = {
            dim: {label: i for i, label in enumerate(labels)} for dim, labels in study._coords.items()
        }

    def _at(self, name: str, cell: Mapping[str, Any]) -> Any:
        dims = self._study._dims(name)
        if missing := [dim for dim in dims if dim not in cell]:
            raise InputError(
                f"'{name}' varies by {missing[0]}, which the rows of '{self._survey.name}' lack."
            )
        return self._values[name][tuple(self._index[dim][cell[dim]] for dim in dims)]

    def _pooled(self, name: str, row: Mapping[str, Stratum]) -> Any:
        dims = [dim for dim in self._study._dims(name) if dim in row]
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

    def by_row(self, name: str, **fixed: Stratum) -> Traced:
        return Traced([self._pooled(name, {**row, **fixed}) for row in self._survey.strata])

    def setting(self, setting: str) -> Any:
        source = getattr(self._survey.spec, setting)
        if setting in self._survey.numbers:
            return self._survey.numbers[setting]
        return self.by_row(source) if isinstance(source, str) else np.full(len(self._survey), source)


def likelihood_arguments(study: Study, survey: Survey, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """`values` holds the cells of the parameters and of the quantities that are needed."""
    spec, reader = survey.spec, _Reader(study, survey, values)
    if not spec.counts_people:
        return {name: cells_of(cells) for name, cells in _about_a_level(survey, reader).items()}
    labels = study._coords[spec.classes] if spec.classes else ()
    columns = [reader.by_row(spec.quantity, **{str(spec.classes): (label,)}) for label in labels]
    infected = np.stack(columns or [reader.by_row(spec.quantity)], axis=1)
    uninfected = 1 - infected.sum(axis=1)
    if spec.misclassification is not None:
        found = (np.column_stack([infected, uninfected]) @ np.array(spec.misclassification))[:, :-1]
    else:
        found = infected * reader.setting("sensitivity")[:, None]
        # False positives fall in the last class, which should be the weakest result.
        found[:, -1] += (1 - reader.setting("specificity")) * uninfected
    # Rounding can leave a share just outside 0 to 1. One far outside is a fault, and must stay visible.
    shares = np.column_stack([found, 1 - found.sum(axis=1)])
    shares = np.where((shares >= -1e-9) & (shares <= 1 + 1e-9), np.clip(shares, 0, 1), np.nan)
    if not spec.clustering:
        return {"p": cells_of(shares if survey.classes else shares[:, 0])}
    # A share of 0 is not allowed either. This one is never drawn, and leaves the other classes as they are.
    weights = shares * _concentration(survey, reader.setting(spec.clustering))[:, None] + 1e-100
    if survey.classes:
        return {"a": cells_of(weights)}
    return {"alpha": cells_of(weights[:, 0]), "beta": cells_of(weights[:, 1])}


def _about_a_level(survey: Survey, reader: _Reader) -> dict[str, Any]:
    """The arguments for counts of events, or for measurements."""
    spec = survey.spec
    level: Any = reader.by_row(spec.quantity)
    if spec.likelihood == "normal":
        return {"mu": level, "sigma": reader.setting("sd")}
    # A solver can leave a level just below 0. One far below is a fault, and must stay visible.
    level = np.where(level >= -1e-6, np.maximum(level, 0), np.nan)
    if spec.likelihood == "lognormal":
        return {"mu": np.log(level + _LEAST_MEAN), "sigma": reader.setting("sd")}
    if "exposure" in (*survey.numbers, *spec.settings):
        level = level * reader.setting("exposure")
    elif any(len(labels) > 1 for row in survey.strata for labels in row.values()):
        raise InputError(
            f"{survey.origin}: a row pools several strata, which gives their mean and not their sum. Split "
            f"the row, or make '{spec.quantity}' a rate and add a column 'exposure'."
        )
    if spec.likelihood == "poisson":
        return {"mu": level + _LEAST_MEAN}
    dispersion = reader.setting("dispersion")
    alpha = np.where(dispersion >= 0, 1 / np.maximum(dispersion, _LEAST_DISPERSION), np.nan)
    return {"mu": level + _LEAST_MEAN, "alpha": alpha}


def _concentration(survey: Survey, setting: Any) -> Any:
    """The sum of a row's Dirichlet weights. Its design effect is 1 + (n - 1) * correlation."""
    if survey.spec.clustering == "icc":
        correlation, valid = setting, (setting >= 0) & (setting <= 1)
    else:
        correlation, valid = (setting - 1) / np.maximum(survey.numbers["tested"] - 1, 1), setting >= 1
    return np.where(valid, 1 / np.clip(correlation, _LEAST_CORRELATION, _MOST_CORRELATION) - 1, np.nan)
