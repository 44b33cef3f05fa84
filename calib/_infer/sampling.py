"""Runs a sampler, and retries it with other settings when the diagnostics call for it."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from calib._checkpoint import Checkpoint
from calib._errors import InputError
from calib._infer.asked import Asked
from calib._infer.centring import centred_form, fitted_coordinates, pilot
from calib._infer.convergence import ESS_KINDS, MAX_DIVERGENT_SHARE, MIN_ESS, diagnostics
from calib._infer.density import Density
from calib._infer.mixture import Gaussian
from calib._infer.modes import Coverage, ModeSearch
from calib._infer.samplers import FOR_MODES, SAMPLERS, sampler_named
from calib._infer.samplers.base import Draws, Request
from calib._numbers import described_modes
from calib._predict.choose import must_integrate_first
from calib._predict.predictor import Predictor
from calib._progress import counted_step, progress_bar, step

_ACCEPT_IF_CROSSED = 0.95  # Structures that share a direction, such as the level, leave a slight funnel.
_R_HAT_AIM = 1.008  # Below the limit, as the quantities are judged too.


@dataclass(frozen=True)
class Sampled:
    density: Density
    name: str  # Of the sampler that gave the draws.
    draws: Draws
    coverage: Coverage


def posterior_draws(
    predictor: Predictor, asked: Asked, rng: np.random.Generator, progress: bool, checkpoint: Checkpoint
) -> Sampled:
    result = _sample(predictor, asked, rng, progress, checkpoint)
    posterior = result.density.constrain(rng.choice(np.concatenate(result.draws.points), 1000))
    tried = np.concatenate([posterior, predictor.prior.draws(1000, rng)])[
        :: 2000 // result.density.affordable(4, 200)
    ]
    with counted_step("Checking the equilibria", 2 * len(tried)):
        leaps = must_integrate_first(predictor, tried, failures_count=False)
    if leaps:
        return _sample(predictor.integrating_first(), asked, rng, progress, checkpoint)
    return result


def _sample(
    predictor: Predictor, asked: Asked, rng: np.random.Generator, progress: bool, checkpoint: Checkpoint
) -> Sampled:
    """A sampler or a number of draws that the caller chose is kept in every retry."""
    with step("Preparing the model"):
        density = Density(predictor)
        sampler_named(asked.name).prepare(density)
    starts = list[np.ndarray]()
    if density.prior.structures:
        with threadpool_limits(1), progress_bar("Finding how to sample the priors", progress) as update:
            thetas = pilot(density, asked.chains, rng.spawn(1)[0], update)
            density = density.in_coordinates(
                fitted_coordinates(centred_form(density), np.concatenate(thetas))
            )
            sampler_named(asked.name).prepare(density)
            starts = list(map(density.unconstrain, thetas))
    search = ModeSearch(density.uncounted(), np.random.default_rng(rng.integers(2**63)))
    name, attempt, retries, seconds, modes = asked.name, 0, list[str](), 0.0, list[Gaussian]()
    while True:
        sampler = sampler_named(name)
        if name != asked.name:
            sampler.prepare(density)
        # Where each evaluation runs Python, take no more draws than are needed.
        usual = sampler.draws // (4 if density.likelihood_program.callbacks else 1)
        draws, label, settings = asked.draws or usual * 2**attempt, SAMPLERS[name], sampler.attempts[attempt]
        if len(density.prior.structures) > 1 and "target_accept" in settings:
            settings = {**settings, "target_accept": max(settings["target_accept"], _ACCEPT_IF_CROSSED)}
        if retries:
            changed = {**({} if asked.draws else {"draws": draws}), **settings}
            label += f", retry after {retries[-1]}, with {', '.join(f'{k} {v}' for k, v in changed.items())}"
        # The last retry is several times as slow, so it is kept for a run that might fail its checks.
        ess_aim = 1.1 * MIN_ESS if attempt else density.affordable(500, 1000)
        wanted = None if asked.draws else partial(_draws_wanted, ess_aim)
        with threadpool_limits(1):
            with progress_bar(label, progress) as update, _in_plain_words(name, density):
                started, own = time.perf_counter(), rng.spawn(1)[0]
                request = Request(
                    asked.chains, draws, settings, own, update, checkpoint, modes, wanted, starts
                )
                result = sampler.sample(density, request)
                seconds += time.perf_counter() - started
            found, evaluations = diagnostics(result.points.transpose(2, 0, 1)), density.status_counts.sum()
            coverage = search.coverage(
                result.points, found["r_hat"].max(), int(evaluations), result.log_posterior
            )
        if result.points.shape[1] > draws:  # Going on counts as a retry.
            ess_aim = 1.1 * MIN_ESS
        shortfall = _shortfall(result, found, coverage, asked.draws is None, ess_aim)
        following = _next_attempt(name, attempt, coverage, asked.sampler is None, bool(modes))
        if not shortfall or following is None:
            break
        retries.append(shortfall)
        name, attempt = following
        modes = coverage.shapes if modes or coverage.modes or coverage.misweighted else []
    settings = {**result.settings, "retries": retries, "seconds": round(seconds, 3), "modes": coverage.modes}
    problems = (*_mode_problems(coverage, name), *result.problems)
    return Sampled(density, name, replace(result, settings=settings, problems=problems), coverage)


@contextmanager
def _in_plain_words(name: str, density: Density) -> Iterator[None]:
    """A sampler's own error speaks of its insides."""
    try:
        yield
    except (InputError, OSError, MemoryError, CancelledError):
        raise
    except Exception as error:
        other = "smc" if name != "smc" else "emcee"
        raise InputError(
            f"{density.study.recipe.place}: the sampler, {SAMPLERS[name]}, could not run on this posterior. Check that "
            f'the model gives finite results over the priors, or fit with `sampler="{other}"`.'
        ) from error


def _next_attempt(
    name: str, attempt: int, coverage: Coverage, may_switch: bool, was_guided: bool
) -> tuple[str, int] | None:
    is_last = attempt == len(sampler_named(name).attempts) - 1
    if not coverage.is_sound:
        if may_switch and name != FOR_MODES and (coverage.modes or is_last):
            return FOR_MODES, 0
        if coverage.modes and name != FOR_MODES and coverage.crossings < MIN_ESS / 20:
            return None  # A longer run will not cross between them either.
        if not was_guided and not coverage.modes and len(coverage.shapes) == 1:
            return name, attempt  # The chains only started in the wrong place.
    return None if is_last else (name, attempt + 1)


def _mode_problems(coverage: Coverage, name: str) -> list[str]:
    if coverage.is_sound:
        return []
    fix = "Take more draws" if name == FOR_MODES else f'Fit with `sampler="{FOR_MODES}"`, which weights them'
    if not coverage.modes:
        return [
            f"The draws miss part of the posterior, or give it the wrong weight. It may have separate modes. {fix}."
        ]
    fault = "do not give them these weights" if coverage.misweighted else "move between them too seldom"
    return [
        f"The posterior has {len(coverage.modes)} separate modes, with {described_modes(coverage.modes)}, and "
        f"the chains {fault}. {fix}, or narrow the priors to the one that you mean."
    ]


def _draws_wanted(ess_aim: float, result: Draws) -> int:
    """Chains that move well and fall only a little short go on, as a retry would cost several times as much."""
    found, draws = diagnostics(result.points.transpose(2, 0, 1)), result.points.shape[1]
    ratios = [aim / found[kind] for kind, aim in _ess_aims(ess_aim).items()]
    short = np.max([(found["r_hat"] - 1) / (_R_HAT_AIM - 1), *ratios])
    if not 1 < short <= 2 or result.stats.get("diverging", np.zeros(1)).mean() > MAX_DIVERGENT_SHARE / 2:
        return draws
    return math.ceil(draws * (1.5 if short <= 1.3 else 2))


def _shortfall(
    result: Draws, found: dict[str, np.ndarray], coverage: Coverage, may_lengthen: bool, ess_aim: float
) -> str:
    if not coverage.is_sound:
        return "separate modes" if coverage.modes else f"missed mass (R-hat {found['r_hat'].max():.3f})"
    divergent = result.stats.get("diverging", np.zeros(1))
    if divergent.mean() >= MAX_DIVERGENT_SHARE:
        return f"{divergent.sum()} divergences"
    if not may_lengthen:
        return ""
    if not found["r_hat"].max() <= _R_HAT_AIM:
        return f"R-hat {found['r_hat'].max():.3f}"
    for kind, aim in _ess_aims(ess_aim).items():
        if not found[kind].min() >= aim:
            return f"{ESS_KINDS[kind]} {found[kind].min():.0f}"
    return ""


def _ess_aims(bulk: float) -> dict[str, float]:
    return dict.fromkeys(ESS_KINDS, 1.1 * MIN_ESS) | {"ess_bulk": bulk}
