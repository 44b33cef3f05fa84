"""Builds an emulator in waves, as history matching does (Vernon, Goldstein and Bower 2010)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.starts import population
from calib._predict.choose import predictor_for
from calib._predict.predictor import Predictor
from calib._predict.surrogate import SurrogatePredictor
from calib._study.study import LoadedStudy
from calib._surrogate.emulator import design
from calib._surrogate.emulator.model import Emulator
from calib._surrogate.emulator.runs import Observer, Runs, together
from calib._surrogate.emulator.scales import Inputs
from calib._surrogate.emulator.training import fewest_usable, train
from calib._surrogate.emulator.validation import Validation, pairs_for, validate

# Runs the simulator at some rows, given a seed and a label for the progress bar.
type Runner = Callable[[np.ndarray, int, str], Runs]

_SHARES = (0.25, 0.2, 0.2, 0.35)  # Of the runs, by wave.
_RETRIES, _RETRY_SHARE = 2, 0.5
_WIDENED = 0.7
_DRAWS = 800


@dataclass(frozen=True)
class Build:
    """`waves` are the runs that trained the emulator, and `unseen` those that tested it."""

    emulator: Emulator
    validation: Validation
    waves: list[Runs]
    unseen: Runs
    runs: int
    seed: int


def usual_runs(study: LoadedStudy) -> int:
    return 600 + 300 * len(Inputs.of(study).columns)


def build(observer: Observer, runner: Runner, runs: int, seed: int) -> Build:
    """An emulator that fails validation gets more runs. If it still fails it is returned as it is."""
    study, inputs, rng = observer.study, Inputs.of(observer.study), np.random.default_rng(seed)
    equations = predictor_for(study)

    def run(thetas: np.ndarray, label: str) -> Runs:
        return runner(thetas, int(rng.integers(2**63)), f"{label}: {len(thetas):,} runs")

    def refit(region: design.Region | None, last: bool) -> tuple[Emulator, np.ndarray]:
        with threadpool_limits(1):  # So that the result does not depend on the number of cores.
            emulator = train(observer, inputs, waves, region, observed_only=not last)
            return emulator, _plausible(equations, emulator, rng)

    def refine(draws: np.ndarray, share: float, last: bool) -> tuple[Emulator, np.ndarray]:
        thetas = design.near(study, draws, round(share * runs), _WIDENED, rng)
        waves.append(run(thetas, f"Emulator, wave {len(waves) + 1}"))
        # The region's extent comes from many more points than are run, so that it is steady.
        extent = design.near(study, draws, 1000, _WIDENED, rng)
        return refit(design.Region.around(inputs.to(extent)), last)

    waves = [_first_wave(study, run, runs, rng)]
    emulator, draws = refit(None, last=False)
    for number, share in enumerate(_SHARES[1:], 2):
        emulator, draws = refine(draws, share, last=number == len(_SHARES))
    for retries_left in range(_RETRIES, -1, -1):
        points = design.near(study, draws, pairs_for(emulator, draws), 0, rng)
        unseen = run(np.tile(points, (2, 1)), "Emulator, validation")
        with threadpool_limits(1):
            validation = validate(emulator, observer, unseen, draws, rng)
        if validation.passed or not retries_left:
            break
        waves.append(unseen)
        emulator, draws = refine(draws, _RETRY_SHARE, last=True)
    return Build(emulator, validation, waves, unseen, runs, seed)


def _first_wave(
    study: LoadedStudy, run: Callable[[np.ndarray, str], Runs], runs: int, rng: np.random.Generator
) -> Runs:
    """Over the whole prior. It grows if too few of its runs are usable."""
    parts, fewest = list[Runs](), fewest_usable(Inputs.of(study))
    for _ in range(4):
        count = max(round(_SHARES[0] * runs), fewest)
        parts.append(run(design.over_prior(study, count, rng), "Emulator, wave 1"))
        wave = together(parts)
        if wave.usable.sum() >= fewest:
            return wave
        if not wave.usable.any() and len(wave) >= 200:
            break
    reason, count = wave.loss_counts()[0]
    raise InputError(
        f"{study.recipe.place}: only {wave.usable.sum()} of {len(wave):,} runs over the priors were usable, "
        f"too few for an emulator. The commonest reason ({count:,} runs): {reason.rstrip('.')}. "
        "Fix the simulator, move the priors, or give `calib emulate` more `runs`."
    )


def _plausible(equations: Predictor, emulator: Emulator, rng: np.random.Generator) -> np.ndarray:
    """Approximate posterior draws of the free elements."""
    density = Density(SurrogatePredictor(equations, emulator))
    return density.constrain(population(density, _DRAWS, rng))[:, : equations.size]
