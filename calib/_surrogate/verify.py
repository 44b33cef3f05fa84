"""Whether a surrogate's posterior is the simulator's: verified, corrected, or said to be unverified."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import softmax

from calib._declare.elements import Arrays
from calib._infer.density import Density
from calib._surrogate.check import RUNS, against_simulator
from calib._surrogate.correction import ENOUGH, FEWEST_RUNS, Corrector, difference

MINUTES = 5.0
_QUICK = 20.0  # Seconds. A correction that takes no longer is made even if the first runs agree.
_AGREED = 0.3  # Posterior SDs, with two Monte Carlo errors, by which the first runs may move an estimate.
_CLEARLY_OFF = 0.3


@dataclass(frozen=True)
class Verification:
    record: dict[str, Any]  # What joins the surrogate's own in run.json.
    evidence: dict[str, Any] = field(default_factory=dict)  # The simulator's own, if its runs can tell.
    points: np.ndarray | None = None  # The corrected draws, if they differ from the surrogate's.
    arguments: dict[str, Arrays] | None = None  # Of the fitted surveys' likelihoods, at those.


def verified(
    density: Density, points: np.ndarray, minutes: float | None, rng: np.random.Generator, progress: bool
) -> Verification:
    """`minutes` is the most to spend on a correction. Left alone, a slow simulator that agrees is spared it."""
    study, surrogate, started = density.study, density.predictor.surrogate, time.perf_counter()
    assert surrogate
    free, chosen = len(study.priors), rng.choice(points, RUNS, replace=len(points) < RUNS)
    check, problems, log_ratios = against_simulator(density, density.constrain(chosen), rng, progress)
    least = (time.perf_counter() - started) / RUNS * FEWEST_RUNS
    problems += surrogate.problems(density.constrain(points)[:, :free])
    found = _by_first_runs(points[:, :free], chosen[:, :free], log_ratios)
    agrees = not problems and found["within"] <= _AGREED
    seconds = 60 * minutes if minutes is not None else _QUICK if agrees else 60 * MINUTES
    if least <= seconds and len(points) > 2 * free and np.ptp(points, axis=0).all():
        corrector = Corrector(density, points[:, :free], rng.spawn(1)[0])
        correction = corrector(seconds, progress)
        runs = correction.best
        weighed = {"runs": correction.count, "effective": runs.effective, "pareto_k": runs.pareto_k}
        weighed |= difference(study.free, points[:, :free], runs) if runs.effective else {}
        if runs.suffice(ENOUGH):
            weighed |= {
                "status": "verified" if weighed.pop("same") else "corrected",
                "exact": runs is correction.exact,
            }
            record = {"check": check, "problems": [], "correction": weighed}
            if weighed["status"] == "verified":
                return Verification(record, correction.evidence if weighed["exact"] else {})
            rows, latents = runs.resampled(len(points), rng), rng.normal(size=points[:, free:].shape)
            arguments = corrector.arguments(runs.points[rows], runs.outputs[rows])
            return Verification(
                record, correction.evidence, np.hstack([runs.points[rows], latents]), arguments
            )
        if runs.effective >= 30 and abs(weighed["shift"]) - 3 / runs.effective**0.5 > _CLEARLY_OFF:
            problems.append(
                f"Runs of the true simulator put {weighed['label']} about {abs(weighed['shift']):.1f} SD from where "
                "its surrogate does, but are too few to correct it. Allow more time with `simulator_minutes`."
            )
        if problems or not agrees:
            found = {key: weighed[key] for key in ("runs", "effective", "pareto_k")}
    found["status"] = "verified" if agrees and not problems else "unverified"
    return Verification({"check": check, "problems": problems, "correction": found})


def _by_first_runs(points: np.ndarray, chosen: np.ndarray, log_ratios: np.ndarray) -> dict[str, Any]:
    """The check's runs, each weighted by its likelihood over the surrogate's. Equal weights would move nothing."""
    if np.isnan(log_ratios).any() or not np.isfinite(log_ratios.max()):
        return {"runs": len(chosen), "effective": 0.0, "within": np.inf}
    weights, scores = (
        softmax(log_ratios),
        (chosen - chosen.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300),
    )
    shifts, effective = weights @ scores, 1 / (weights @ weights)
    errors = np.linalg.norm(weights[:, None] * (scores - shifts) - scores / len(scores), axis=0)
    within = (np.abs(shifts) + 2 * errors).max() if effective >= len(chosen) / 3 else np.inf
    return {"runs": len(chosen), "effective": effective, "within": within}
