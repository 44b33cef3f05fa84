"""A model's quantities at its fixed values, from its equations or from runs of its simulator."""

from typing import Any

import numpy as np

from calib._errors import InputError
from calib._kernels import codes
from calib._predict.choose import fixed_predictor
from calib._predict.simulator import run_simulator
from calib._progress import progress_bar
from calib._study.study import LoadedStudy
from calib._surrogate.outcomes import failure_notes

type Rows = list[dict[str, Any]]


def deterministic(study: LoadedStudy) -> tuple[Rows, list[str]]:
    predictor = fixed_predictor(study)
    found = predictor(np.empty((1, 0)))
    if (status := int(found.statuses[0])) != codes.OK:
        fix = "Check the values set and the model's equations, and that each share lies between 0 and 1."
        if status == codes.NO_EQUILIBRIUM:
            fix += ' To count cases, name their flow, as in Flow(..., name="cases"), and add no compartment.'
        raise InputError(
            f"{study.recipe.place}: the model cannot be solved at these values: {codes.explained(status, fix)}"
        )
    rows = [
        {"quantity": label, "value": float(value), "unit": quantity.unit}
        for name, quantity in study.model.quantities.items()
        for label, value in zip(study.labels[name], found.quantities[name].flat, strict=True)
    ]
    # No quantity holds a band's total, so the rows that observe one are shown too.
    for survey in (survey for survey in study.surveys if survey.totalled):
        means = survey.moments(found.arguments[survey.name])[0]
        for (row, kind), mean in zip(survey.cells, means.flat, strict=True):
            label = f"{survey.name}[{', '.join(filter(None, [row, kind]))}]"
            rows.append({"quantity": label, "value": float(mean), "unit": "expected in the survey"})
    return rows, predictor.cautions


def stochastic(study: LoadedStudy, count: int, seed: int, progress: bool) -> tuple[Rows, list[str]]:
    with progress_bar("Simulating", progress) as update:
        runs = run_simulator(study, np.empty((count, 0)), np.random.default_rng(seed), update)
    notes = failure_notes(runs, np.zeros(count, bool))
    if all(runs.failures):
        raise InputError(f"{study.recipe.place}: {notes[0]}")
    rows = [
        {"quantity": label, **_spread(column), "unit": study.model.quantities[name].unit}
        for name, values in runs.quantities.items()
        for label, column in zip(study.labels[name], values.reshape(count, -1).T, strict=True)
    ]
    return rows, notes


def _spread(values: np.ndarray) -> dict[str, float]:
    """Over the runs that gave a number. Those that died out are among them, and `zero_runs` counts them."""
    known = values[np.isfinite(values)]
    sd = float(known.std(ddof=1)) if len(known) > 1 else np.nan
    mean, low, high = [known.mean(), *np.quantile(known, [0.055, 0.945])] if len(known) else [np.nan] * 3
    spread = {"sd": sd, "se": sd / max(len(known), 1) ** 0.5, "eti_lb": float(low), "eti_ub": float(high)}
    return {"value": float(mean), **spread, "runs": len(known), "zero_runs": int((known == 0).sum())}
