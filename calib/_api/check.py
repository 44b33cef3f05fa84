"""`calib check`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calib._api.arguments import seed_or_new, with_free_parameters
from calib._api.pages import check_page_destination, save_page
from calib._errors import InputError
from calib._progress import progress_bar
from calib._study.load import PriorsLike, StudyLike
from calib._study.study import Study

if TYPE_CHECKING:
    import pandas as pd

    from calib._predict.forward import Forward, Predictions

FILES = ("predictive.csv", "outcomes.csv", "local.csv", "sobol.csv", "report.html")
DRAWS, SIMULATOR_RUNS = 4000, 300


@dataclass(frozen=True, eq=False)
class PriorCheck:
    """The tables are those of the CSV files. `verdict` is plausible, doubtful, conflict or unchecked."""

    verdict: str
    p_value: float
    predictive: "pd.DataFrame"
    outcomes: "pd.DataFrame"
    local: "pd.DataFrame"
    sobol: "pd.DataFrame"
    local_point: str
    draws: int
    solves: int
    seed: int
    notes: list[str]
    folder: Path | None = None


def check(
    study: StudyLike,
    *,
    priors: PriorsLike | None = None,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    figures: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
) -> PriorCheck:
    """Before fitting: whether the priors can produce the data, how often infection dies out, and sensitivity.

    `study`, `priors`, `data` and `set` are as for `load_study`. With `out`, the tables and a page are saved
    there, and the figures too in each of the formats in `figures`: "svg", "pdf" or "png".
    """
    seed, formats = seed_or_new(seed), check_page_destination(out, FILES, figures, overwrite)
    loaded = with_free_parameters(study, priors, data, set)

    import pandas as pd

    from calib._check import before_fit, sensitivity

    drawing, surveying, designing = np.random.default_rng(seed).spawn(3)
    forward, notes = _forward(loaded, progress)
    seen, found = _at_prior_draws(loaded, forward, drawing, progress, notes)
    predictive = before_fit.prior_predictive(seen, found, surveying)
    local, point, remarks = sensitivity.local(forward) if forward else ([], "", [])
    sobol, solves, failures = sensitivity.sobol(forward, designing) if forward else ([], 0, [])
    tables = predictive.cells, before_fit.outcomes(seen, found), local, sobol
    cells, outcomes, slopes, indices = map(pd.DataFrame, tables)
    result = PriorCheck(
        verdict=predictive.verdict,
        p_value=predictive.p_value if predictive.cells else np.nan,
        predictive=cells,
        outcomes=outcomes,
        local=slopes,
        sobol=indices,
        local_point=point,
        draws=len(found.statuses),
        solves=solves,
        seed=seed,
        notes=[*notes, *remarks, *failures],
    )
    if out is None:
        return result

    from calib._render import prior_check

    page, drawings = prior_check.page(loaded, result), prior_check.figures(result)
    return replace(result, folder=save_page(Path(out), FILES, tables, page, drawings, formats, overwrite))


def _forward(study: Study, progress: bool) -> "tuple[Forward | None, list[str]]":
    """What sensitivity is measured on: the equations, or else an emulator."""
    from calib._predict.forward import Forward
    from calib._predict.quick import trusted_forward
    from calib._surrogate.choose import ready_to_fit

    def equations() -> Forward:
        return trusted_forward(study, study._prior_draws(40, np.random.default_rng(0)))

    if study.model.simulator is None:
        return equations(), []
    lead = "The predictions and the shares that die out come from the simulator itself."
    if study.options.get("surrogate") == "mechanistic":
        return equations(), [f"{lead} Sensitivity is that of the equations."]
    try:
        forward = Forward.of_priors(ready_to_fit(study, progress))
    except InputError as error:  # Priors that miss the data can cause this, and that is worth reporting.
        return None, [f"{lead} Sensitivity is left out, as there is no emulator. {error}"]
    return forward, [
        f"{lead} Sensitivity is that of the emulator's mean over the runs that neither fail nor die out. "
        "The emulator is validated near the data only, so the Sobol indices are rough."
    ]


def _at_prior_draws(
    study: Study, forward: "Forward | None", rng: np.random.Generator, progress: bool, notes: list[str]
) -> "tuple[Study, Predictions]":
    from calib._infer.tree import predict
    from calib._predict.simulator import run_simulator
    from calib._predict.surveyed import surveyed
    from calib._surrogate.outcomes import failure_notes

    if forward and study.model.simulator is None:
        return study, predict(forward, study._prior_draws(DRAWS, rng))
    thetas = study._prior_draws(SIMULATOR_RUNS, rng)
    with progress_bar("Simulating", progress) as update:
        runs = run_simulator(study, thetas, rng, update)
    seen, found = surveyed(study, thetas, runs)
    notes += failure_notes(runs, np.zeros(len(thetas), bool))
    notes += [
        f"The simulator does not give what '{survey.name}' observes, so that survey is left out."
        for survey in study._surveys
        if survey not in seen._surveys
    ]
    return seen, found
