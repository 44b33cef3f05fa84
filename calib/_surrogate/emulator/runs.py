"""Runs of the simulator as rows of outputs, and what the surveys make of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib._errors import InputError
from calib._predict.observe import Observation
from calib._predict.replicate import nearest_data
from calib._predict.simulator import SimulatorRuns
from calib._study.study import LoadedStudy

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

    def __getitem__(self, index: slice | np.ndarray) -> "Runs":
        return Runs(self.thetas[index], self.values[index], np.array(self.losses, object)[index].tolist())

    def __len__(self) -> int:
        return len(self.losses)

    def loss_counts(self) -> list[tuple[str, int]]:
        return Counter(loss for loss in self.losses if loss).most_common()


def together(parts: Sequence[Runs]) -> Runs:
    thetas, values = np.concatenate([p.thetas for p in parts]), np.concatenate([p.values for p in parts])
    return Runs(thetas, values, [loss for part in parts for loss in part.losses])


class Observer:
    """`outputs` are elements of quantities. The first `size` of them are those that the likelihood uses."""

    def __init__(self, study: LoadedStudy, most_observed: float = MOST_OBSERVED) -> None:
        self.study, self._observation = study, Observation(study, study.fitted)
        observed = self._observation.elements
        self.size = len(observed)
        if not 0 < self.size <= most_observed:
            raise InputError(
                f"{study.recipe.place}: its surveys observe {self.size} of the simulator's outputs, and an "
                f"emulator takes 1 to {MOST_OBSERVED}. {'Merge rows' if self.size else 'Add a [[survey]]'}."
            )
        self.outputs = list(observed)
        needed = study.needed_by(study.surveys)
        for name in sorted(study.model.quantities, key=lambda n: (n not in needed, len(study.labels[n]))):
            others = [(name, i) for i in range(len(study.labels[name])) if (name, i) not in observed]
            if len(self.outputs) + len(others) <= MOST_OUTPUTS:
                self.outputs += others

    def judged(self, thetas: np.ndarray, found: SimulatorRuns) -> Runs:
        """Marks the runs that died out where the data show infection. Their likelihood is as good as zero."""
        every = found.columns(self.outputs)
        means, variances = self._moments(thetas, values := every[:, : self.size])
        nudged = self._moments(thetas, np.where(values == 0, 1e-6, values))[0]
        data = nearest_data(self.study.fitted, means)
        with np.errstate(invalid="ignore"):
            died = ((nudged != means) & ((data - means) ** 2 > _RULED_OUT**2 * variances)).any(axis=1)
        unusable = ~np.isfinite(means + variances).all(axis=1)
        reasons = np.where(unusable, _UNUSABLE, np.where(died, DIED_OUT, "")).tolist()
        return Runs(thetas, every, [old or new for old, new in zip(found.failures, reasons, strict=True)])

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
        found, parts = self._observation(thetas, values), []
        for survey in self.study.fitted:
            moments = survey.moments(found[survey.name])
            parts.append(np.array(np.broadcast_arrays(*moments)).reshape(2, len(thetas), -1))
        return np.concatenate(parts, axis=2)
