"""Simulator runs that gave nothing to compare. They are counted and reported, never dropped unseen."""

from collections import Counter

import numpy as np

from calib._predict.simulator import SimulatorRuns
from calib._study.study import LoadedStudy
from calib._surrogate.emulator.runs import DIED_OUT, Observer


def ruled_out(study: LoadedStudy, thetas: np.ndarray, runs: SimulatorRuns) -> np.ndarray:
    """The runs that died out where the data show infection."""
    judged = Observer(study, most_observed=np.inf).judged(thetas[:, : len(study.priors)], runs)
    return np.array(judged.losses) == DIED_OUT


def failure_notes(runs: SimulatorRuns, extinct: np.ndarray, which: str = "") -> list[str]:
    of_all = f"of the {len(runs.failures):,} runs {which}".rstrip()
    reasons = Counter(filter(None, runs.failures))
    notes = [
        f"{reasons.total():,} {of_all} failed, most often at {why}." for why, _ in reasons.most_common(1)
    ]
    if extinct.any():
        notes.append(f"Infection died out in {extinct.sum():,} {of_all}, which the data rule out.")
    return notes
