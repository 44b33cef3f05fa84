"""Simulator runs that gave nothing to compare. They are counted and reported, never dropped unseen."""

from collections import Counter

import numpy as np

from calib._predict.simulator import SimulatorRuns
from calib._study.study import Study


def ruled_out(study: Study, runs: SimulatorRuns) -> np.ndarray:
    """The runs with no infection at all in a quantity where a survey found some."""
    extinct = np.zeros(len(runs.failures), bool)
    for survey in study._fitted:
        found = survey.observed[:, :-1] if survey.classes else survey.observed
        if survey.spec.quantity in runs.quantities and found.any():
            extinct |= (runs.quantities[survey.spec.quantity].reshape(len(extinct), -1) == 0).all(axis=1)
    return extinct


def failure_notes(runs: SimulatorRuns, extinct: np.ndarray, which: str = "") -> list[str]:
    of_all = f"of the {len(runs.failures):,} runs {which}".rstrip()
    reasons = Counter(filter(None, runs.failures))
    notes = (
        [f"{reasons.total():,} {of_all} failed, most often at {reasons.most_common(1)[0][0]}."]
        if reasons
        else []
    )
    if extinct.any():
        notes.append(f"Infection died out in {extinct.sum():,} {of_all}, which the data rule out.")
    return notes
