"""Checks a surrogate's fit against fresh runs of the true simulator, at posterior draws."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from calib._declare.elements import Arrays
from calib._infer.density import Density
from calib._predict.observe import Observation
from calib._predict.predictor import Predictor
from calib._predict.simulator import run_simulator
from calib._predict.surrogate import SurrogatePredictor
from calib._progress import progress_bar
from calib._study.joint import simulated_surveys
from calib._surrogate.outcomes import failure_notes, ruled_out

RUNS = 100
_REPLICATES = 200
_MOST_PLOTTED = 8
# In units of the spread that the likelihood allows, and beyond three Monte Carlo errors.
MAX_BIAS, MAX_WIDENING = 0.5, 1.25


def against_simulator(
    density: Density, thetas: np.ndarray, rng: np.random.Generator, progress: bool
) -> tuple[dict[str, Any], list[str], np.ndarray]:
    """What to record, the problems found, and the log of each run's likelihood over the surrogate's."""
    predictor = density.predictor
    assert isinstance(predictor, SurrogatePredictor)
    study, free = predictor.study, len(predictor.space.free)
    with progress_bar("Checking against the simulator", progress) as update:
        runs = run_simulator(study, thetas, rng, update)
    extinct = ruled_out(study, thetas, runs)
    observation = Observation(study, study.fitted)
    arguments = observation(thetas, runs.columns(observation.elements))
    simulated, log_ratios = _cells(predictor, arguments)[0], np.full(len(thetas), -np.inf)
    usable = np.isfinite(simulated).all(axis=1) & ~extinct
    notes = failure_notes(runs, extinct, "that checked the fit")
    record: dict[str, Any] = {"runs": len(thetas), "notes": notes, "cells": []}
    problems = _survival_problems(np.exp(predictor.log_usable(thetas)), usable)
    if usable.sum() < 10:
        problems.append("Too few of the simulator's runs gave a result for the fit to be checked.")
        return record, problems, log_ratios

    thetas, simulated = thetas[usable], simulated[usable]
    replicates = min(_REPLICATES, max(40, 4_000_000 // simulated.size))
    own = predictor.with_noise(thetas, rng.normal(size=(len(thetas), replicates, predictor.size - free)))
    mean, variance = (a.reshape(len(thetas), replicates, -1) for a in _cells(predictor, own))
    expected = logsumexp(density.given_arguments(own).reshape(len(thetas), -1), axis=1, b=1 / replicates)
    with np.errstate(invalid="ignore"):
        log_ratios[usable] = (
            density.given_arguments(arguments)[usable] - expected - predictor.log_usable(thetas)
        )
    for i, label in enumerate(_labels(predictor)):
        if np.nanmean(variance[..., i]) > 0:
            record["cells"].append(
                {"label": label, **_compared(simulated[:, i], mean[..., i], variance[..., i])}
            )
    by_concern = sorted(
        record["cells"], key=lambda cell: (cell["passes"], -abs(cell["bias"]) / cell["allowed_sd"])
    )
    for cell in by_concern[_MOST_PLOTTED:]:
        del cell["points"]
    if by_concern and not (worst := by_concern[0])["passes"]:
        problems.append(
            f"The true simulator disagrees with its surrogate at this posterior: for {worst['label']} it differs "
            f"by {worst['bias']:.2g} on average with a scatter of {worst['scatter']:.2g}, where the likelihood "
            f"allows {worst['noise_sd']:.2g} beside the survey's own {worst['survey_sd']:.2g}. Try the other "
            "surrogate, or an emulator with more runs."
        )
    return record, problems, log_ratios


def _compared(simulated: np.ndarray, replicates: np.ndarray, variance: np.ndarray) -> dict[str, Any]:
    centre, (low, high) = np.nanmean(replicates, axis=1), np.nanquantile(replicates, [0.05, 0.95], axis=1)
    error, runs = simulated - centre, len(simulated)
    noise, survey = np.nanvar(replicates, axis=1).mean(), np.nanmean(variance)
    allowed, error_of_bias = np.sqrt(noise + survey), error.std() / np.sqrt(runs)
    least_square = (error**2).mean() - 3 * (error**2).std() / np.sqrt(runs)
    unbiased = abs(error.mean()) - 3 * error_of_bias <= MAX_BIAS * allowed
    margin = 1e-9 * allowed
    return {
        "bias": error.mean(),
        "bias_se": error_of_bias,
        "scatter": error.std(),
        "noise_sd": np.sqrt(noise),
        "survey_sd": np.sqrt(survey),
        "allowed_sd": allowed,
        "coverage": np.mean((simulated >= low - margin) & (simulated <= high + margin)),
        "passes": bool(unbiased and least_square + survey <= (MAX_WIDENING * allowed) ** 2),
        "points": {"simulator": simulated, "surrogate": centre, "low": low, "high": high},
    }


def _survival_problems(p: np.ndarray, usable: np.ndarray) -> list[str]:
    if abs(usable.mean() - p.mean()) <= 0.1 + 3 * np.sqrt((p * (1 - p)).mean() / len(p)):
        return []
    return [
        f"At this posterior {1 - usable.mean():.0%} of the simulator's runs die out or fail, "
        f"but its surrogate expects {1 - p.mean():.0%}."
    ]


def _cells(predictor: Predictor, arguments: dict[str, Arrays]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sampling variance of every fitted cell. Counts of people are taken as shares."""
    means, variances = [], []
    for survey in simulated_surveys(predictor.study):
        mean, variance = survey.moments(arguments[survey.name])
        size = np.maximum(survey.numbers.get("tested", np.ones(len(survey))), 1)[:, None]
        means.append((mean.reshape(len(mean), len(survey), -1) / size).reshape(len(mean), -1))
        variances.append((variance.reshape(len(mean), len(survey), -1) / size**2).reshape(len(mean), -1))
    return np.hstack(means), np.hstack(variances)


def _labels(predictor: Predictor) -> list[str]:
    several = len(predictor.study.fitted) > 1
    return [
        ": ".join(filter(None, (survey.name * several, row * (row != "all" or not several), name)))
        for survey in simulated_surveys(predictor.study)
        for row, name in survey.cells
    ]
