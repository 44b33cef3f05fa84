"""A model's quantities, and the likelihoods of new surveys, at times and ages that were not surveyed."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib._declare.elements import Coords
from calib._kernels import codes
from calib._predict.observe import Mean, likelihood_arguments, means_needed
from calib._predict.predictor import Predictions, Predictor
from calib._predict.simulator import run_simulator
from calib._progress import Update
from calib._study.study import LoadedStudy
from calib._trace import Value

type Curves = Mapping[str, Coords]  # By quantity, the values of each of its dims.


class CurvePredictor(Predictor):
    """`study` is that of the `equations`, with the new surveys in place of its own."""

    def __init__(self, study: LoadedStudy, equations: Predictor, curves: Curves) -> None:
        super().__init__(study, equations.space)
        self._equations, self._curves = equations, curves

    def trace(self, theta: Sequence[Value], names: Iterable[str] = ()) -> dict[Any, np.ndarray]:
        cells = {
            name: [
                Mean((name,), tuple(zip(self._curves[name], at, strict=True)))
                for at in itertools.product(*self._curves[name].values())
            ]
            for name in names
        }
        wanted = list(dict.fromkeys([*itertools.chain(*cells.values()), *means_needed(self.study)]))
        mean = dict(zip(wanted, self._equations.means(theta, wanted), strict=True)).__getitem__
        found: dict[Any, np.ndarray] = {
            name: np.array(list(map(mean, own)), object).reshape(
                [len(x) for x in self._curves[name].values()]
            )
            for name, own in cells.items()
        }
        return found | likelihood_arguments(self.study, self.study.surveys, self.space.arrays(theta), mean)


def solved(
    study: LoadedStudy, equations: Predictor, curves: Curves, thetas: np.ndarray
) -> tuple[Predictions, list[str]]:
    """With why each draw failed, or ""."""
    found = CurvePredictor(study, equations, curves)(thetas, curves)
    for values in found.quantities.values():
        values[found.statuses != codes.OK] = np.nan
    return found, codes.reasons(found.statuses.tolist())


def simulated(
    study: LoadedStudy, curves: Curves, thetas: np.ndarray, rng: np.random.Generator, update: Update
) -> tuple[Predictions, list[str]]:
    """One run of the simulator for each draw."""
    coords = dict(study.coords)
    for dim in study.model.open_dims:
        rows = [*curves.values(), *(row for survey in study.surveys for row in survey.strata)]
        coords[dim] = sorted({at for row in rows for at in row.get(dim, ())}, key=float)
    study = replace(study, coords=coords)
    runs = run_simulator(study, thetas, rng, update)
    quantities = {
        name: runs.quantities[name][
            np.ix_(range(len(thetas)), *(np.isin(coords[d], at) for d, at in own.items()))
        ]
        for name, own in curves.items()
        if name in runs.quantities
    }
    return replace(runs.surveyed(study, thetas), quantities=quantities), runs.failures
