"""The checks before a fit, on the model's equations or its simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib._check import before_fit, sensitivity
from calib._check.before_fit import PriorCheck
from calib._errors import InputError
from calib._infer.conflict import conflict_among, prior_conflict
from calib._jobs.pages import Destination
from calib._kernels import codes
from calib._predict.choose import trusted_predictor
from calib._predict.predictor import Predictions, Predictor
from calib._predict.simulator import run_simulator
from calib._progress import counted_step, progress_bar
from calib._study.study import LoadedStudy
from calib._surrogate.choose import ready_to_fit
from calib._surrogate.outcomes import failure_notes

DRAWS, SIMULATOR_RUNS = 4000, 300


def checked_priors(study: LoadedStudy, seed: int, out: Destination | None, progress: bool) -> PriorCheck:
    drawing, surveying, designing = np.random.default_rng(seed).spawn(3)
    predictor, notes = _predictor(study, progress)
    if predictor and study.model.simulator is None:
        with counted_step("Solving draws from the priors", DRAWS):
            found = predictor.salvaged(study.prior.draws(DRAWS, drawing))
    else:
        study, found = _simulated(study, drawing, progress, notes)
    cells = before_fit.predicted_cells(study, found, surveying)
    fitting = _as_in_a_fit(study, predictor, progress)
    conflict = prior_conflict(fitting) if fitting else conflict_among(study, found, surveying)
    p_value, error = np.array([conflict["conflict_p"], conflict["conflict_p_se"]], float).tolist()
    local, point, remarks = sensitivity.local(predictor) if predictor else ([], "", [])
    sobol, solves, failures = sensitivity.sobol(predictor, designing) if predictor else ([], 0, [])
    result = PriorCheck(
        verdict=before_fit.verdict_on(
            cells,
            int(np.sum(found.statuses == codes.OK)),
            p_value,
            lambda: bool(fitting and study.fitted and before_fit.only_vague(fitting, surveying)),
        ),
        p_value=p_value,
        p_value_se=error,
        predictive=pd.DataFrame(cells),
        outcomes=pd.DataFrame(before_fit.outcomes(study, found)),
        local=pd.DataFrame(local),
        sobol=pd.DataFrame(sobol),
        local_point=point,
        draws=len(found.statuses),
        solves=solves,
        seed=seed,
        notes=[*notes, *remarks, *failures],
    )
    if out is None:
        return result

    from calib._render.prior_check import figures, page

    tables = [t.to_dict("records") for t in (result.predictive, result.outcomes, result.local, result.sobol)]
    return replace(result, folder=out.save(tables, page(study, result), figures(result)))


def _predictor(study: LoadedStudy, progress: bool) -> tuple[Predictor | None, list[str]]:
    """What sensitivity is measured on: the equations, or else an emulator."""
    lead = "The predictions and the shares that die out come from the simulator itself."
    if study.model.simulator is None or study.options.get("surrogate") == "mechanistic":
        notes = [f"{lead} Sensitivity is that of the equations."] if study.model.simulator else []
        return trusted_predictor(study, study.prior.draws(40, np.random.default_rng(0))), notes
    try:
        return ready_to_fit(study, progress), [
            f"{lead} Sensitivity is that of the emulator's mean over the runs that neither fail nor die out. "
            "The emulator is validated near the data only, so the Sobol indices are approximate."
        ]
    except InputError as error:  # Priors that miss the data can cause this, and that is worth reporting.
        return None, [f"{lead} Sensitivity is left out, as there is no emulator. {error}"]


def _as_in_a_fit(study: LoadedStudy, predictor: Predictor | None, progress: bool) -> Predictor | None:
    """What gives a fit's p-value for conflict, if it can be had."""
    if study.model.simulator is None or study.options.get("surrogate") != "mechanistic":
        return predictor
    try:
        return ready_to_fit(study, progress)
    except InputError:
        return None


def _simulated(
    study: LoadedStudy, rng: np.random.Generator, progress: bool, notes: list[str]
) -> tuple[LoadedStudy, Predictions]:
    """With the study less any survey that the simulator says nothing of."""
    thetas = study.prior.draws(SIMULATOR_RUNS, rng)
    with progress_bar("Simulating", progress) as update:
        runs = run_simulator(study, thetas, rng, update)
    seen = replace(
        study, surveys=tuple(s for s in study.surveys if set(study.needed_by([s])) <= set(runs.quantities))
    )
    notes += failure_notes(runs, np.zeros(len(thetas), bool))
    notes += [
        f"The simulator does not give what '{survey.name}' observes, so that survey is left out."
        for survey in study.surveys
        if survey not in seen.surveys
    ]
    return seen, runs.surveyed(seen, thetas)
