"""`calib plan`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calib._api.arguments import seed_or_new
from calib._declare.elements import split_label
from calib._errors import InputError
from calib._kernels import codes
from calib._run.repeat import study_of
from calib._run.run import Run, load_run
from calib._study.load import StudyLike, load_study
from calib._study.study import Study

if TYPE_CHECKING:
    import pandas as pd

_MIN_DRAWS, _MOST_DRAWS = 400, 20_000


def plan(
    run: Run | str | Path,
    proposals: Mapping[str, StudyLike] | None = None,
    *,
    larger: Sequence[float] = (),
    seed: int | None = None,
) -> "pd.DataFrame":
    """The expected narrowing of each estimate of a fit, if a further survey were done.

    Each proposal is a study of the same parameters; its surveys give their design, and their results are ignored.
    Each of `larger` repeats the fit's own surveys with so many times the people. This runs the models' code.
    """
    rng = np.random.default_rng(seed_or_new(seed))
    if not (proposals or larger):
        raise InputError("Propose a survey: give a study file that describes it, or --larger with a factor.")
    if not all(isinstance(factor, int | float) and 0 < factor <= 1e6 for factor in larger):
        raise InputError(f"--larger takes factors above 0, such as 1 or 4, not {list(larger)}.")
    fitted = run if isinstance(run, Run) else load_run(run)
    designs = {f"{factor:g} × the people": _larger(fitted, factor) for factor in larger}
    designs |= {name: _with_the_fits_values(fitted, name, study) for name, study in (proposals or {}).items()}

    import pandas as pd

    table = pd.DataFrame([row for name, study in designs.items() for row in _rows(fitted, name, study, rng)])
    table.attrs["problems"] = fitted.problems
    return table


def _larger(run: Run, factor: float) -> Study:
    study = study_of(run.record, run.folder or "the run")
    if not study._fitted or not all("tested" in survey.numbers for survey in study._fitted):
        raise InputError(
            "--larger needs surveys that count the people tested. Describe the survey in a study file."
        )
    scaled = (
        replace(s, numbers={**s.numbers, "tested": (s.numbers["tested"] * factor).round()})
        for s in study._fitted
    )
    return replace(study, _surveys=tuple(scaled))


def _with_the_fits_values(run: Run, name: str, proposal: StudyLike) -> Study:
    study, resolved = load_study(proposal), run.record["resolved"]
    known = {*study._parameters, *study.options}
    priors, fixed = (
        {k: v for k, v in resolved[key].items() if split_label(k)[0] in known} for key in ("priors", "set")
    )
    if not priors or not study._fitted:
        raise InputError(
            f"The proposal '{name}' needs a [[survey]], and a model with the fit's free parameters."
        )
    return load_study(study, priors=priors, set=fixed)


def _rows(run: Run, name: str, study: Study, rng: np.random.Generator) -> list[dict[str, Any]]:
    from calib._check.narrowing import narrowing
    from calib._infer.tree import replicate
    from calib._predict.quick import trusted_forward

    every = np.array([run.draws(label).ravel() for label in run._entries]).T
    every = every[:: -(-len(every) // _MOST_DRAWS)]
    thetas = every[:, [list(run._entries).index(label) for label in study.free]]
    found = trusted_forward(study, thetas)(thetas, ())
    if (failed := found.statuses != codes.OK).any():
        raise InputError(
            f"The proposal '{name}' cannot be predicted at {failed.sum():,} posterior draws: "
            f"{codes.FAILURES[int(found.statuses[failed][0])]}. Check its model."
        )
    if len(thetas) < _MIN_DRAWS:
        raise InputError(
            f"The fit has {len(thetas)} draws, and planning needs {_MIN_DRAWS}. Fit with more --draws."
        )
    cells = (
        np.hstack([group[s.name].reshape(len(thetas), -1) for s in study._fitted])
        for group in replicate(study, found, rng)
    )
    varies = run.summary["ess_bulk"].notna().to_numpy()
    shares, errors = narrowing(every[:, varies], *cells)
    return [
        {"proposal": name, "label": label, "kind": row["kind"], "narrowing": share, "narrowing_se": error}
        for (label, row), share, error in zip(run.summary[varies].iterrows(), shares, errors, strict=True)
    ]
