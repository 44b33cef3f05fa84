"""emcee. Its walkers are not chains, so each chain here is a whole ensemble that knows nothing of the others."""

import math

import numpy as np

from calib._infer.density import Density
from calib._infer.draws import Draws
from calib._infer.starts import population
from calib._progress import Update

_KEEP_EVERY = 5
_MAX_STEPS = 40_000
# In autocorrelation times. Kept steps are so far apart that ArviZ's ESS, blind to walkers, holds.
_BURN_IN, _SPACING = 6, 2


def sample(
    density: Density, chains: int, draws: int, effort: int, rng: np.random.Generator, update: Update
) -> Draws:
    walkers = max(32 if density.size < 6 else 64, 4 * density.size)
    results = [
        _ensemble(density, walkers, draws, own, lambda share, k=k: update((k + share) / chains))  # type: ignore[misc]
        for k, own in enumerate(rng.spawn(chains))
    ]
    points, steps, times = zip(*results, strict=True)
    short = f"emcee stopped at its limit of {_MAX_STEPS:,} steps, before its walkers had mixed. Try --sampler nuts."
    return Draws(
        np.array(points),
        settings={"walkers": walkers, "steps": max(steps), "tune": math.ceil(_BURN_IN * max(times))},
        problems=(short,) if max(steps) >= _MAX_STEPS else (),
    )


def _ensemble(
    density: Density, walkers: int, draws: int, rng: np.random.Generator, update: Update
) -> tuple[np.ndarray, int, float]:
    """The draws, the steps taken and the autocorrelation time."""
    import emcee

    usual = 2.38 / math.sqrt(2 * density.size)
    moves = [
        (emcee.moves.DEMove(gamma0=gamma), share)
        for gamma, share in ((usual, 0.3), (usual / 2, 0.65), (1, 0.05))
    ]
    sampler = emcee.EnsembleSampler(walkers, density.size, density.log_posterior, moves=moves, vectorize=True)
    # Without a state of its own, emcee copies NumPy's global one.
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(population(density, 2 * walkers, rng)[:walkers], random_state=random_state)
    slices = math.ceil(draws / walkers)
    history: list[np.ndarray] = []
    wanted = max(300, _KEEP_EVERY * 2 * slices)
    while (taken := len(history) * _KEEP_EVERY) < wanted:
        # The estimate of the autocorrelation time grows with the run, so check it again on the way.
        for _ in range(math.ceil(min(wanted - taken, max(300, taken)) / _KEEP_EVERY)):
            state = sampler.run_mcmc(state, _KEEP_EVERY, store=False, skip_initial_state_check=True)
            history.append(state.coords.copy())
            update(len(history) * _KEEP_EVERY / max(wanted, 3000))
        with np.errstate(all="ignore"):
            times = emcee.autocorr.integrated_time(np.array(history[len(history) // 6 :]), tol=0)
        time = _KEEP_EVERY * max(1.0, float(np.nan_to_num(times, nan=len(history)).max()))
        wanted = min(math.ceil((_BURN_IN + _SPACING * max(slices, 12)) * time), max(_MAX_STEPS, 20 * slices))
    first = min(math.ceil(_BURN_IN * time / _KEEP_EVERY), len(history) // 2)
    kept = np.array(history)[np.linspace(first, len(history) - 1, slices).round().astype(int)]
    return kept.reshape(-1, density.size)[-draws:], taken, time
