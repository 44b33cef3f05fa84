"""emcee. Its walkers are not chains, so each chain here is a whole ensemble that knows nothing of the others."""

import math
from functools import partial
from time import monotonic
from typing import Any

import emcee
import numpy as np

from calib._checkpoint import SECONDS_UNSAVED
from calib._infer.density import Density
from calib._infer.samplers.base import Draws, Request, Sampler
from calib._infer.starts import around, population
from calib._progress import Update

_KEEP_EVERY = 5
_MAX_STEPS = 40_000
# In autocorrelation times. Kept steps are so far apart that ArviZ's ESS, blind to walkers, holds.
_BURN_IN, _SPACING = 6, 2


def sample(density: Density, request: Request) -> Draws:
    walkers = max(32 if density.size < 6 else 64, 4 * density.size)

    def advance(chain: int, share: float) -> None:
        request.update((chain + share) / request.chains)

    results = [
        _ensemble(_Walk(density, walkers, own, request), request.draws, partial(advance, chain))
        for chain, own in enumerate(request.rng.spawn(request.chains))
    ]
    points, steps, times = zip(*results, strict=True)
    short = (
        f'emcee stopped at its limit of {_MAX_STEPS:,} steps, before it had converged. Try `sampler="nuts"`.'
    )
    return Draws(
        np.array(points),
        settings={"walkers": walkers, "steps": max(steps), "tune": math.ceil(_BURN_IN * max(times))},
        problems=(short,) if max(steps) >= _MAX_STEPS else (),
    )


SAMPLER = Sampler(sample, resumes=True)


class _Walk:
    """Every fifth step of one ensemble. Steps that the checkpoint holds are read back, and not taken again."""

    def __init__(self, density: Density, walkers: int, rng: np.random.Generator, request: Request) -> None:
        usual, checkpoint = 2.38 / math.sqrt(2 * density.size), request.checkpoint
        moves = [
            (emcee.moves.DEMove(gamma0=gamma), share)
            for gamma, share in ((usual, 0.3), (usual / 2, 0.65), (1, 0.05))
        ]
        self._sampler = emcee.EnsembleSampler(
            walkers, density.size, density.log_posterior, moves=moves, vectorize=True
        )
        self._density, self._checkpoint, self.walkers = density, checkpoint, walkers
        seed = rng.integers(2**32)
        self._name = f"{seed} {density.predictor.integrates_first}"
        self._steps: list[np.ndarray] = []
        piece: Any = None
        while later := checkpoint.done.pop(f"{self._name} {len(self._steps)}", None):
            piece = later
            self._steps += list(piece["steps"])
        if piece:
            self._state = emcee.State(
                self._steps[-1].copy(), piece["log_prob"], random_state=tuple(piece["random_state"])
            )
            # An earlier release knew fewer causes of failure.
            density.status_counts[: len(piece["tally"])] = piece["tally"]
        else:
            # Without a state of its own, emcee copies NumPy's global one.
            random_state = np.random.RandomState(seed).get_state()
            if request.modes:
                starts = around(density, request.modes[0], walkers, rng)
            else:
                starts = population(density, 2 * walkers, rng)[:walkers]
            self._state = emcee.State(starts, random_state=random_state)
        self._saved, self._saved_at = len(self._steps), monotonic()

    def step(self, index: int) -> np.ndarray:
        if index == len(self._steps):
            self._state = self._sampler.run_mcmc(
                self._state, _KEEP_EVERY, store=False, skip_initial_state_check=True
            )
            self._steps.append(self._state.coords.copy())
            if monotonic() - self._saved_at >= SECONDS_UNSAVED:
                self.save()
        return self._steps[index]

    def save(self) -> None:
        if steps := self._steps[self._saved :]:
            state = {"log_prob": self._state.log_prob, "random_state": self._state.random_state}
            piece = {"steps": np.array(steps), "tally": self._density.status_counts, **state}
            self._checkpoint.add(f"{self._name} {self._saved}", piece)
        self._saved, self._saved_at = len(self._steps), monotonic()


def _ensemble(walk: _Walk, draws: int, update: Update) -> tuple[np.ndarray, int, float]:
    """The draws, the steps taken and the autocorrelation time."""
    slices = math.ceil(draws / walk.walkers)
    history: list[np.ndarray] = []
    wanted = max(300, _KEEP_EVERY * 2 * slices)
    while (taken := len(history) * _KEEP_EVERY) < wanted:
        # The estimate of the autocorrelation time grows with the run, so check it again on the way.
        for _ in range(math.ceil(min(wanted - taken, max(300, taken)) / _KEEP_EVERY)):
            history.append(walk.step(len(history)))
            update(len(history) * _KEEP_EVERY / max(wanted, 3000))
        with np.errstate(all="ignore"):
            times = emcee.autocorr.integrated_time(np.array(history[len(history) // 6 :]), tol=0)
        time = _KEEP_EVERY * max(1.0, float(np.nan_to_num(times, nan=len(history)).max()))
        wanted = min(math.ceil((_BURN_IN + _SPACING * max(slices, 12)) * time), max(_MAX_STEPS, 20 * slices))
    walk.save()
    first = min(math.ceil(_BURN_IN * time / _KEEP_EVERY), len(history) // 2)
    kept = np.array(history)[np.linspace(first, len(history) - 1, slices).round().astype(int)]
    return np.concatenate(kept)[-draws:], taken, time
