"""Proposed surveys, simulated at a fit's posterior draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calib._check.narrowing import narrowing
from calib._declare.elements import split_label
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.choose import trusted_predictor
from calib._predict.replicate import replicate, side_by_side
from calib._run.draws import entries_of
from calib._run.repeat import study_of
from calib._run.run import Run
from calib._study.load import StudyLike, load
from calib._study.study import LoadedStudy

_MIN_DRAWS, _MOST_DRAWS = 400, 20_000


def planned(
    run: Run, proposals: Mapping[str, StudyLike], larger: Sequence[float], rng: np.random.Generator
) -> pd.DataFrame:
    designs = {f"{factor:g} × the people": _larger(run, factor) for factor in larger}
    designs |= {name: _with_the_fits_values(run, name, study) for name, study in proposals.items()}
    table = pd.DataFrame([row for name, study in designs.items() for row in _rows(run, name, study, rng)])
    table.attrs["problems"] = run.problems
    return table


def _larger(run: Run, factor: float) -> LoadedStudy:
    study = study_of(run.record, run.folder or "the run")
    if not study.fitted or not all("tested" in survey.numbers for survey in study.fitted):
        raise InputError(
            "`larger` needs surveys that count the people tested. Describe the survey in a study file."
        )
    scaled = (
        replace(s, numbers={**s.numbers, "tested": (s.numbers["tested"] * factor).round()})
        for s in study.fitted
    )
    return replace(study, surveys=tuple(scaled))


def _with_the_fits_values(run: Run, name: str, proposal: StudyLike) -> LoadedStudy:
    study, resolved = load(proposal), run.record["resolved"]
    known = {*study.parameters, *study.options}
    priors, fixed = (
        {k: v for k, v in resolved[key].items() if split_label(k)[0] in known} for key in ("priors", "set")
    )
    if not priors or not study.fitted:
        raise InputError(
            f"The proposal '{name}' needs a [[survey]], and a model with the fit's free parameters."
        )
    return load(study, priors=priors, set=fixed)


def _rows(run: Run, name: str, study: LoadedStudy, rng: np.random.Generator) -> list[dict[str, Any]]:
    every = np.array([run.draws(label).ravel() for label in entries_of(run)]).T
    every = every[:: -(-len(every) // _MOST_DRAWS)]
    thetas = every[:, [list(entries_of(run)).index(label) for label in study.free]]
    found = trusted_predictor(study, thetas)(thetas, ())
    if (failed := found.statuses != codes.OK).any():
        raise InputError(
            f"The proposal '{name}' cannot be predicted at {failed.sum():,} posterior draws: "
            f"{codes.FAILURES[int(found.statuses[failed][0])]}. Check its model."
        )
    if len(thetas) < _MIN_DRAWS:
        raise InputError(
            f"The fit has {len(thetas)} draws, and planning needs {_MIN_DRAWS}. Fit with more `draws`."
        )
    cells = (side_by_side(study.fitted, group) for group in replicate(study, found, rng))
    varies = run.summary["ess_bulk"].notna().to_numpy()
    shares, errors = narrowing(every[:, varies], *cells)
    return [
        {"proposal": name, "label": label, "kind": row["kind"], "narrowing": share, "narrowing_se": error}
        for (label, row), share, error in zip(run.summary[varies].iterrows(), shares, errors, strict=True)
    ]
