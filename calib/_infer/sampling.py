"""Runs a sampler, and retries it with other settings when the diagnostics call for it."""

import secrets
import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from calib._checkpoint import Checkpoint
from calib._errors import InputError
from calib._infer.convergence import MAX_DIVERGENT_SHARE, MIN_ESS, diagnostics
from calib._infer.density import Density
from calib._infer.samplers import DEFAULT, SAMPLERS, sampler_named
from calib._infer.samplers.base import Draws, Request
from calib._predict.choose import must_integrate_first
from calib._predict.predictor import Predictor
from calib._progress import progress_bar

_R_HAT_AIM = 1.008  # Below the limit, as the quantities are judged too.


@dataclass(frozen=True, kw_only=True)
class Asked:
    """What the caller chose, as run.json keeps it. None leaves the choice to us."""

    sampler: str | None = None
    chains: int = 4
    draws: int | None = None
    seed: int

    @property
    def name(self) -> str:
        return self.sampler or DEFAULT


def new_seed() -> int:
    return secrets.randbelow(2**31)


def posterior_draws(
    predictor: Predictor, asked: Asked, rng: np.random.Generator, progress: bool, checkpoint: Checkpoint
) -> tuple[Density, Draws]:
    if predictor.no_gradient and sampler_named(asked.name).needs_gradient:
        raise InputError(predictor.no_gradient)  # Before PyMC is loaded.
    density = Density(predictor)
    result = _sample(density, asked, rng, progress, checkpoint)
    posterior = density.constrain(rng.choice(np.concatenate(result.points), 1000))
    tried = np.concatenate([posterior, predictor.prior.draws(1000, rng)])[
        :: 2000 // density.affordable(4, 200)
    ]
    if must_integrate_first(predictor, tried, failures_count=False):
        density = Density(predictor.integrating_first())
        result = _sample(density, asked, rng, progress, checkpoint)
    return density, result


def _sample(
    density: Density, asked: Asked, rng: np.random.Generator, progress: bool, checkpoint: Checkpoint
) -> Draws:
    """A number of draws that the caller chose is kept in every retry."""
    sampler, retries, seconds = sampler_named(asked.name), list[str](), 0.0
    # Where each evaluation runs Python, take no more draws than are needed.
    usual = sampler.draws // (4 if density.likelihood_program.callbacks else 1)
    sampler.prepare(density)
    for attempt, settings in enumerate(sampler.attempts):
        draws, label = asked.draws or usual * 2**attempt, SAMPLERS[asked.name]
        if retries:
            changed = {**({} if asked.draws else {"draws": draws}), **settings}
            label += f", retry after {retries[-1]},\nwith {', '.join(f'{k} {v}' for k, v in changed.items())}"
        with progress_bar(label, progress) as update, threadpool_limits(1):
            started = time.perf_counter()
            result = sampler.sample(
                density, Request(asked.chains, draws, settings, rng.spawn(1)[0], update, checkpoint)
            )
            seconds += time.perf_counter() - started
        # The last retry is several times as slow, so it is kept for a run that might fail its checks.
        ess_aim = 1.1 * MIN_ESS if attempt else density.affordable(500, 1000)
        shortfall = _shortfall(result, asked.draws is None, ess_aim)
        if not shortfall or attempt == len(sampler.attempts) - 1:
            break
        retries.append(shortfall)
    return replace(result, settings={**result.settings, "retries": retries, "seconds": round(seconds, 3)})


def _shortfall(result: Draws, may_lengthen: bool, ess_aim: float) -> str:
    divergent = result.stats.get("diverging", np.zeros(1))
    if divergent.mean() >= MAX_DIVERGENT_SHARE:
        return f"{divergent.sum()} divergences"
    if not may_lengthen:
        return ""
    found = diagnostics(result.points.transpose(2, 0, 1))
    if not found["r_hat"].max() <= _R_HAT_AIM:
        return f"R-hat {found['r_hat'].max():.3f}"
    enough = found["ess_bulk"].min() >= ess_aim and found["ess_tail"].min() >= 1.1 * MIN_ESS
    return "" if enough else f"ESS {min(found['ess_bulk'].min(), found['ess_tail'].min()):.0f}"
