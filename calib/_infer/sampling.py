"""Runs a sampler, and tries harder on its own when the diagnostics call for it."""

import time
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from calib._declare.model import SimulatorModel
from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.draws import MAX_DIVERGENT_SHARE, MIN_ESS, Draws, mixing
from calib._journal import Journal
from calib._predict.forward import Forward
from calib._predict.quick import at_equilibrium
from calib._progress import progress_bar
from calib._study.study import Study

# Each sampler's module, its name for people, its default draws a chain, and how many efforts it has.
SAMPLERS = {
    "nuts": ("nuts", "NUTS", 1000, 3),
    "emcee": ("ensemble", "emcee", 1000, 1),
    "smc": ("smc", "SMC", 2000, 2),
}
_R_HAT_AIM = 1.008  # Below the limit, as the quantities are judged too.


def sample(
    density: Density,
    sampler: str,
    chains: int,
    draws: int | None,
    rng: np.random.Generator,
    progress: bool,
    journal: Journal | None = None,
) -> Draws:
    """A number of draws that the caller chose is kept, whatever the effort."""
    module, title, usual, efforts = SAMPLERS[sampler]
    method = import_module(f"calib._infer.{module}")
    run = method.sample
    if sampler == "emcee":  # The others take seconds, and keep no checkpoint.
        run = partial(run, journal=journal)
    if density.likelihood_program.callbacks:  # Each evaluation runs Python, so take no more than are needed.
        usual //= 4
    if sampler == "nuts":
        method.prepare(density)
    retries: list[str] = []
    seconds = 0.0
    for effort in range(efforts):
        label = f"{title}, again with more care ({retries[-1]})" if retries else title
        with progress_bar(label, progress) as update, threadpool_limits(1):
            started = time.perf_counter()
            result: Draws = run(density, chains, draws or usual * 2**effort, effort, rng.spawn(1)[0], update)
            seconds += time.perf_counter() - started
        # The last effort is several times as slow, so it is kept for a run that might fail its checks.
        ess_aim = 1.1 * MIN_ESS if effort else density.affordable(500, 1000)
        shortfall = _shortfall(result, draws is None, ess_aim)
        if not shortfall or effort == efforts - 1:
            break
        retries.append(shortfall)
    return replace(result, settings={**result.settings, "retries": retries, "seconds": round(seconds, 3)})


def _shortfall(result: Draws, may_lengthen: bool, ess_aim: float) -> str:
    divergent = result.stats.get("diverging", np.zeros(1))
    if divergent.mean() >= MAX_DIVERGENT_SHARE:
        return f"{divergent.sum()} divergences"
    if not may_lengthen:
        return ""
    found = mixing(result.points.transpose(2, 0, 1))
    if not found["r_hat"].max() <= _R_HAT_AIM:
        return f"R-hat {found['r_hat'].max():.3f}"
    enough = found["ess_bulk"].min() >= ess_aim and found["ess_tail"].min() >= 1.1 * MIN_ESS
    return "" if enough else f"ESS {min(found['ess_bulk'].min(), found['ess_tail'].min()):.0f}"


def long_steps_mislead(density: Density, thetas: np.ndarray) -> bool:
    """Whether the quick solver and the path in time reach different equilibria, as in a bistable model."""
    study = density.study
    names = [name for name in at_equilibrium(study.model) if name in study.model.quantities]
    if not names or isinstance(study.model, SimulatorModel) or density.likelihood_program.callbacks:
        return False
    thetas = thetas[:: max(1, len(thetas) // density.affordable(4, 200))]
    quick, careful = density.forward(thetas), Forward.of_priors(study, follow_path=True)(thetas, names)
    return any(
        np.any(np.abs(quick.quantities[name] - values) > 1e-4 * np.nan_to_num(np.abs(values)).max() + 1e-9)
        for name, values in careful.quantities.items()
    )


def posterior_draws(
    study: Study,
    sampler: str,
    chains: int,
    draws: int | None,
    rng: np.random.Generator,
    progress: bool,
    journal: Journal | None = None,
) -> tuple[Density, Draws]:
    forward = Forward.of_priors(study)
    if sampler == "nuts" and forward.no_gradient and study.options.get("surrogate") != "emulator":
        raise InputError(forward.no_gradient)  # Before PyMC is loaded.
    density = Density(forward)
    result = sample(density, sampler, chains, draws, rng, progress, journal)
    checked = np.concatenate(
        [density.constrain(rng.choice(np.concatenate(result.points), 1000)), study._prior_draws(1000, rng)]
    )
    if long_steps_mislead(density, checked):
        density = Density(Forward.of_priors(study, follow_path=True))
        result = sample(density, sampler, chains, draws, rng, progress, journal)
    return density, result
