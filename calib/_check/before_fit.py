"""Can the priors produce the data? How often does infection die out, or the model fail?"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from calib._check.predictive import DOUBT, MISFIT, interval, mid_p
from calib._declare.elements import Arrays
from calib._declare.model import clock_of
from calib._kernels import codes
from calib._predict.predictor import Predictions
from calib._predict.replicate import replicate, side_by_side
from calib._study.study import LoadedStudy

type Rows = list[dict[str, Any]]

GONE = 1e-6  # Infection has died out below one in a million.


@dataclass(frozen=True, eq=False)
class PriorCheck:
    """The tables are those of the CSV files. `verdict` is plausible, doubtful, conflict or unchecked."""

    verdict: str
    p_value: float
    predictive: pd.DataFrame
    outcomes: pd.DataFrame
    local: pd.DataFrame
    sobol: pd.DataFrame
    local_point: str
    draws: int
    solves: int
    seed: int
    notes: list[str]
    folder: Path | None = None


@dataclass(frozen=True)
class PriorPredictive:
    """`joint` is the prior probability of less likely data (Evans and Moshonov 2006)."""

    cells: Rows
    joint: float
    solved: int

    @property
    def p_value(self) -> float:
        """The less of the joint test and the worst cell, allowing for the number of tests (Bonferroni)."""
        tails = [min(cell["tail"], 1 - cell["tail"]) for cell in self.cells]
        worst = 2 * max(min(tails), 0.5 / self.solved) * len(tails)
        return min(1.0, 2 * min(self.joint, worst))

    @property
    def verdict(self) -> str:
        if not self.cells:
            return "unchecked"
        return "plausible" if self.p_value >= DOUBT else "doubtful" if self.p_value >= MISFIT else "conflict"


def prior_predictive(study: LoadedStudy, found: Predictions, rng: np.random.Generator) -> PriorPredictive:
    solved = found.statuses == codes.OK
    if solved.sum() < 20 or not study.surveys:
        return PriorPredictive([], np.nan, int(solved.sum()))
    simulated, mean, sd = (
        side_by_side(study.surveys, group)[solved] for group in replicate(study, found, rng)
    )
    places = [(survey, *cell) for survey in study.surveys for cell in survey.cells]
    observed = np.concatenate([survey.observed.ravel() for survey in study.surveys])
    cells = [
        {"survey": survey.name, "row": row, "class": kind, "observed": float(value)}
        | {"median": middle, "eti_lb": low, "eti_ub": high, "tail": tail}
        for (survey, row, kind), value, low, middle, high, tail in zip(
            places, observed, *interval(simulated).tolist(), mid_p(simulated, observed).tolist(), strict=True
        )
    ]
    # Half a person either way keeps a count that cannot vary from having an infinite density.
    variance = sd**2 + np.array([0.25 * survey.spec.counts_people for survey, _, _ in places]) + 1e-200
    return PriorPredictive(cells, _joint_tail(observed, simulated, mean, variance), int(solved.sum()))


def _joint_tail(observed: np.ndarray, simulated: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> float:
    """Half the draws approximate the density, and the rest rank the data by it. A poor one still ranks fairly."""
    half = len(mean) // 2
    data, mean = np.vstack([observed, simulated[half:]]) - observed, mean[:half] - observed
    weights = 1 / variance[:half]
    squares = data**2 @ weights.T - 2 * data @ (mean * weights).T + (mean**2 * weights).sum(axis=1)
    density = logsumexp((np.log(weights).sum(axis=1) - squares) / 2, axis=1)
    tied = np.isclose(density, density[0], rtol=0, atol=1e-9)
    return float(np.where(tied, 0.5, density < density[0]).mean())


def died_out(study: LoadedStudy, quantities: Arrays) -> dict[str, np.ndarray]:
    """For each draw: whether infection is gone "wholly", and from each observed class or group."""
    parts = dict(_gone(study, quantities))
    if not parts:
        return {}
    return {"wholly": np.all(list(parts.values()), axis=0), **(parts if len(parts) > 1 else {})}


def _gone(study: LoadedStudy, quantities: Arrays) -> Iterator[tuple[str, np.ndarray]]:
    clock = clock_of(study.model)[0]
    time = clock or "time"
    for survey in study.fitted:
        name, classes = survey.spec.quantity, survey.spec.classes
        if name not in quantities or not (survey.spec.counts_people or clock):
            continue
        gone: np.ndarray = np.abs(quantities[name]) < GONE
        dims = list(study.dims(name))
        if time in dims:
            gone = gone.take(-1, axis=1 + dims.index(time))
            dims.remove(time)
        if not dims:
            yield name, gone
            continue
        dim = classes or dims[0]
        for label, part in zip(study.coords[dim], np.moveaxis(gone, 1 + dims.index(dim), 0), strict=True):
            yield f"{name}, {dim} {label}", part.reshape(len(part), -1).all(axis=1)


def outcomes(study: LoadedStudy, found: Predictions) -> Rows:
    """Shares of all the draws. One that failed is not counted as having died out."""
    solved = found.statuses == codes.OK
    events = [("dies out", where, gone & solved) for where, gone in died_out(study, found.quantities).items()]
    events.append(("fails", "for any reason", ~solved))
    events += [("fails", why, found.statuses == code) for code, why in codes.FAILURES.items()]
    return [
        {"outcome": outcome, "detail": detail, "draws": int(hits.sum()), "share": float(hits.mean())}
        | {"se": float(hits.std() / len(hits) ** 0.5)}
        for outcome, detail, hits in events
        if hits.any() or detail not in codes.FAILURES.values()
    ]
