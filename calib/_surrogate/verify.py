"""Whether a surrogate's posterior is the simulator's: verified, corrected, or said to be unverified."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import softmax

from calib._cluster import threads
from calib._declare.elements import Arrays
from calib._infer.density import Density
from calib._parallel import cores
from calib._predict.simulator import run_simulator
from calib._study.study import LoadedStudy
from calib._surrogate.check import RUNS, against_simulator
from calib._surrogate.correction import ENOUGH, FEWEST_RUNS, Corrector, difference

MINUTES = 5.0
_QUICK = 15.0  # Seconds. A correction that may take no longer is made even if the first runs agree.
_AGREED = 0.3  # Posterior SDs, with two Monte Carlo errors, by which the first runs may move an estimate.
_MOST_CHECKS = 4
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
    surrogate, free, correcting = (
        density.predictor.surrogate,
        len(density.study.prior.varying),
        rng.spawn(1)[0],
    )
    assert surrogate
    thetas, chosen = density.constrain(points), np.resize(rng.permutation(len(points)), (_MOST_CHECKS, RUNS))
    check, problems, log_ratios = against_simulator(density, thetas[chosen[0]], rng, progress)
    problems += surrogate.problems(thetas[:, : len(density.study.priors)])
    least = FEWEST_RUNS * _seconds_a_run(density.study, thetas[:3])
    spared = minutes is None and least > _QUICK
    found = _by_first_runs(points[:, :free], chosen, log_ratios)
    for rows in chosen[1:]:
        if spared and not problems and _AGREED < found["within"] < np.inf:
            log_ratios = np.append(log_ratios, against_simulator(density, thetas[rows], rng, progress)[2])
            found = _by_first_runs(points[:, :free], chosen, log_ratios)
    agrees = not problems and found["within"] <= _AGREED
    seconds = 60 * (MINUTES if minutes is None else minutes)
    if not (spared and agrees) and least <= seconds and len(np.unique(points, axis=0)) > 10 * free:
        corrector = Corrector(density, points[:, :free], correcting)
        correction = corrector(seconds, progress)
        runs = correction.best
        weighed: dict[str, Any] = {
            "runs": correction.count,
            "effective": runs.effective,
            "pareto_k": runs.pareto_k,
        }
        weighed |= difference(density.labels, points[:, :free], runs) if runs.effective else {}
        if runs.suffice(ENOUGH):
            weighed |= {
                "status": "verified" if weighed.pop("same") else "corrected",
                "exact": runs is correction.exact,
            }
            # The parameters no longer rest on the surrogate, but the quantities that follow from them do.
            record = {"check": check, "problems": [], "correction": weighed | {"doubts": problems}}
            if weighed["status"] == "verified":
                return Verification(record, correction.evidence if weighed["exact"] else {})
            rows, latents = (
                runs.resampled(len(points), correcting),
                correcting.normal(size=points[:, free:].shape),
            )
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


def _seconds_a_run(study: LoadedStudy, thetas: np.ndarray) -> float:
    """With the work shared as it will be."""
    times = []
    for theta in thetas:
        started = time.perf_counter()
        run_simulator(study, theta[None, : len(study.priors)], np.random.default_rng(0))
        times.append(time.perf_counter() - started)
    return min(times) / (threads() or cores())


def _by_first_runs(points: np.ndarray, rows: np.ndarray, log_ratios: np.ndarray) -> dict[str, Any]:
    """The check's runs, each weighted by its likelihood over the surrogate's. Equal weights would move nothing."""
    chosen = points[rows.ravel()[: len(log_ratios)]]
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
