"""Runs of the simulator as rows of outputs, and what the surveys make of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib._errors import InputError
from calib._infer.likelihoods import known_arguments, likelihood_of
from calib._predict.calls import joined
from calib._predict.forward import unpack
from calib._predict.observe import likelihood_arguments, needed_quantities
from calib._predict.simulator import SimulatorRuns
from calib._study.study import Study
from calib._trace import nodes
from calib._trace.arrays import cells_of
from calib._trace.program import Program

MOST_OBSERVED, MOST_OUTPUTS = 100, 150
DIED_OUT = "died out where the data show infection"
_UNUSABLE = "gave values that the survey cannot have, such as a share above 1"
_RULED_OUT = 7.0  # Sampling SDs between a run and a row of the survey.


@dataclass(frozen=True)
class Runs:
    """`losses` says why each run cannot have given the data, or holds "" for a usable one."""

    thetas: np.ndarray
    values: np.ndarray
    losses: list[str]

    @property
    def usable(self) -> np.ndarray:
        return np.array([not loss for loss in self.losses], bool)

    def __getitem__(self, index: Any) -> "Runs":
        return Runs(self.thetas[index], self.values[index], np.array(self.losses, object)[index].tolist())

    def __len__(self) -> int:
        return len(self.losses)

    def tally(self) -> list[tuple[str, int]]:
        return Counter(loss for loss in self.losses if loss).most_common()


def together(parts: Sequence[Runs]) -> Runs:
    thetas, values = np.concatenate([p.thetas for p in parts]), np.concatenate([p.values for p in parts])
    return Runs(thetas, values, [loss for part in parts for loss in part.losses])


class Observer:
    """`outputs` are elements of quantities. The first `size` of them are those that the likelihood uses."""

    def __init__(self, study: Study, most_observed: float = MOST_OBSERVED) -> None:
        self.study = study
        theta = nodes.variables(len(study._priors))
        values = {name: cells_of(array) for name, array in study._values.items()}
        for (name, position), node in zip(study._priors, theta, strict=True):
            values[name].flat[position] = node
        cells: dict[tuple[str, int], nodes.Node] = {}
        for name in needed_quantities(study, with_held_out=False):
            own = nodes.variables(len(study._labels[name]))
            values[name] = np.array(own, object).reshape(study._shape(name))
            cells |= {(name, position): node for position, node in enumerate(own)}
        self._arguments = {
            (survey.name, key): array
            for survey in study._fitted
            for key, array in likelihood_arguments(study, survey, values).items()
        }
        results = joined(list(self._arguments.values()))
        used = set(nodes.ancestry(results))
        observed = {element: node for element, node in cells.items() if node in used}
        self.size = len(observed)
        if not 0 < self.size <= most_observed:
            raise InputError(
                f"{study._recipe.place}: its surveys observe {self.size} of the simulator's outputs, and an "
                f"emulator takes 1 to {MOST_OBSERVED}. {'Merge rows' if self.size else 'Add a [[survey]]'}."
            )
        self._program = Program([*theta, *observed.values()], results)
        self.outputs = list(observed)
        needed = needed_quantities(study)
        for name in sorted(study.model.quantities, key=lambda n: (n not in needed, len(study._labels[n]))):
            others = [(name, i) for i in range(len(study._labels[name])) if (name, i) not in observed]
            if len(self.outputs) + len(others) <= MOST_OUTPUTS:
                self.outputs += others

    def read(self, thetas: np.ndarray, found: SimulatorRuns) -> Runs:
        columns = [
            found.quantities[name].reshape(len(thetas), -1)[:, i]
            if name in found.quantities
            else np.full(len(thetas), np.nan)
            for name, i in self.outputs
        ]
        return Runs(thetas, np.column_stack(columns), list(found.failures))

    def judged(self, runs: Runs) -> Runs:
        """Marks the runs that died out where the data show infection. Their likelihood is as good as zero."""
        values = runs.values[:, : self.size]
        means, variances = self._moments(runs.thetas, values)
        nudged = self._moments(runs.thetas, np.where(values == 0, 1e-6, values))[0]
        data = np.concatenate([survey.observed.ravel() for survey in self.study._fitted])
        with np.errstate(invalid="ignore"):
            died = ((nudged != means) & ((data - means) ** 2 > _RULED_OUT**2 * variances)).any(axis=1)
        unusable = ~np.isfinite(means + variances).all(axis=1)
        reasons = np.where(unusable, _UNUSABLE, np.where(died, DIED_OUT, "")).tolist()
        return replace(runs, losses=[old or new for old, new in zip(runs.losses, reasons, strict=True)])

    def sampling_errors(self, thetas: np.ndarray, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """How closely the surveys measure each observed output, if the others are known, in units of `steps`."""
        means, variances = self._moments(thetas, values)
        information = np.empty(values.shape)
        with np.errstate(all="ignore"):
            for j, axis in enumerate(np.eye(self.size)):
                shifts = self._moments(thetas, values + steps * axis)[0] - means
                information[:, j] = np.nansum(shifts**2 / variances, axis=1)
            return 1 / np.sqrt(information)

    def _moments(self, thetas: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The mean and the variance of every cell of every survey."""
        found = unpack(self._program(np.hstack([thetas, values]))[0], self._arguments)
        parts = []
        for survey in self.study._fitted:
            own = {key: array for (name, key), array in found.items() if name == survey.name}
            moments = likelihood_of(survey).moments(**own, **known_arguments(survey))
            parts.append(np.array(np.broadcast_arrays(*moments)).reshape(2, len(thetas), -1))
        return np.concatenate(parts, axis=2)
