"""Runs of a simulator as its study's surveys would see them."""

from dataclasses import replace

import numpy as np

from calib._kernels import codes
from calib._predict.calls import joined
from calib._predict.forward import Predictions, unpack
from calib._predict.observe import likelihood_arguments, needed_quantities
from calib._predict.simulator import SimulatorRuns
from calib._study.study import Study
from calib._trace import nodes
from calib._trace.arrays import cells_of
from calib._trace.program import Program


def surveyed(study: Study, thetas: np.ndarray, runs: SimulatorRuns) -> tuple[Study, Predictions]:
    """Simulator runs as the surveys would see them, and the study less any survey that they say nothing of."""
    surveys = tuple(
        survey
        for survey in study._surveys
        if set(needed_quantities(replace(study, _surveys=(survey,)))) <= set(runs.quantities)
    )
    study = replace(study, _surveys=surveys)
    names, inputs = needed_quantities(study), nodes.inputs(len(study._priors))
    values = {name: cells_of(array) for name, array in study._values.items()}
    for (name, position), node in zip(study._priors, inputs, strict=True):
        values[name].flat[position] = node
    for name in names:
        values[name] = np.array(nodes.variables(len(study._labels[name])), object).reshape(study._shape(name))
    like = {(s.name, k): a for s in surveys for k, a in likelihood_arguments(study, s, values).items()}
    program = Program([*inputs, *joined([values[name] for name in names])], joined(list(like.values())))
    columns, _ = program(np.hstack([thetas, *(runs.quantities[n].reshape(len(thetas), -1) for n in names)]))
    statuses = np.where(np.isfinite(columns).all(axis=1), codes.OK, codes.NOT_FINITE)
    statuses[[bool(failure) for failure in runs.failures]] = codes.RAISED
    arguments: dict[str, dict[str, np.ndarray]] = {}
    for (survey, key), array in unpack(columns, like).items():
        arguments.setdefault(survey, {})[key] = array
    return study, Predictions(runs.quantities, arguments, statuses)
