"""PyMC's sequential Monte Carlo, on the fast density. Each chain is an independent population."""

from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any

import numpy as np
from pymc.smc.kernels import IMH

from calib._checkpoint import SECONDS_UNSAVED
from calib._infer.density import Density
from calib._infer.mixture import Gaussian, Mixture
from calib._infer.samplers.base import Draws, Request, Sampler
from calib._infer.samplers.likelihoods import Likelihoods

_MIN_PARTICLES = 500
_MAX_STAGES = 200
_USUAL_STEPS = 30  # Of each particle, for a first guess at the time left.
_STEPS_A_ROUND = 25  # At most, among modes.


def sample(density: Density, request: Request) -> Draws:
    checkpoint, particles = request.checkpoint, max(request.draws, _MIN_PARTICLES)
    name = density.fingerprint() if checkpoint.path else ""
    chains, evaluations, began = list[dict[str, Any]](), 0, monotonic()

    def note(count: int) -> None:
        """The first chain shows how long the others will take."""
        nonlocal evaluations
        evaluations += count
        expected = chains[0]["counts"].sum() if chains else _USUAL_STEPS * particles
        request.update((len(chains) + min(evaluations / expected, 0.95)) / request.chains)

    likelihoods = Likelihoods(checkpoint, name, note)
    for rng in request.rng.spawn(request.chains):
        key, evaluations = f"{name} {rng.bit_generator.state} {request.draws} {request.settings}", 0
        if not (chain := checkpoint.done.get(key)):
            chain = _chain(density.evaluated_by(likelihoods), request, particles, rng)
            if monotonic() - began >= SECONDS_UNSAVED:
                checkpoint.add(key, chain)
        chains.append(chain)
        density.status_counts += chain["counts"]
    short = f'SMC did not reach the posterior in {_MAX_STAGES} stages. Try `sampler="nuts"`.'
    return Draws(
        np.array([chain["points"] for chain in chains]),
        settings={"stages": max(chain["stages"] for chain in chains), "tune": 0},
        problems=() if all(chain["arrived"] for chain in chains) else (short,),
    )


SAMPLER = Sampler(sample, draws=2000, attempts=({"final_rounds": 3}, {"final_rounds": 9}), resumes=True)


def _chain(density: Density, request: Request, particles: int, rng: np.random.Generator) -> dict[str, Any]:
    kernel, rounds = _Kernel(density, particles, rng), request.settings["final_rounds"]
    while kernel.beta < 1 and kernel.iteration < _MAX_STAGES:
        kernel.update_beta_and_weights()
        kernel.step()
    # PyMC stops moving once most parameters have converged, which leaves copies on a narrow ridge.
    for _ in range(rounds):
        kernel.tune()
        kernel.mutate()
    if request.modes:
        _jump(density, kernel.tempered_posterior, request.modes, rounds, rng)
    return {
        # Copies of a particle stay side by side, where ArviZ's ESS sees them.
        "points": kernel.tempered_posterior[np.linspace(0, particles - 1, request.draws).astype(int)],
        "stages": kernel.iteration,
        "arrived": bool(kernel.beta >= 1),
        "counts": density.status_counts,
    }


def _jump(
    density: Density, particles: np.ndarray, modes: Sequence[Gaussian], rounds: int, rng: np.random.Generator
) -> None:
    """Moves within and between modes, in place. PyMC's one normal proposal mostly lands in the gaps between them.

    Each half of the particles shapes the other's proposals, so every move keeps the posterior exactly.
    """
    heights, jumps = density.log_posterior(particles), np.zeros(len(particles))
    halves = np.array_split(np.arange(len(particles)), 2)

    def move(rows: np.ndarray, proposed: np.ndarray, log_hastings: np.ndarray | float) -> np.ndarray:
        height = density.log_posterior(proposed)
        accepted = -rng.exponential(size=len(rows)) < height - heights[rows] + log_hastings
        particles[rows[accepted]], heights[rows[accepted]] = proposed[accepted], height[accepted]
        return accepted

    for _ in range(_STEPS_A_ROUND * rounds):
        for rows, others in (halves, halves[::-1]):
            nearest = Mixture(modes, np.ones(len(modes))).nearest(particles[others])
            parts = [mode.refitted(particles[others][nearest == k]) for k, mode in enumerate(modes)]
            mixture = Mixture(
                parts, np.bincount(nearest, minlength=len(modes)) / len(others) + 0.3 / len(modes)
            )
            proposed = mixture.draws(len(rows), rng)
            jumps[rows] += move(
                rows, proposed, mixture.log_density(particles[rows]) - mixture.log_density(proposed)
            )
            # Short steps reach the curved tails that the mixture misses.
            part = parts[rng.choice(nearest)]
            steps = (part.draws(len(rows), rng) - part.centre) * 10 ** rng.uniform(-1, 0, (len(rows), 1))
            move(rows, particles[rows] + 2.38 / density.size**0.5 * steps, 0.0)
        if np.quantile(jumps, 0.02) >= rounds:
            break


class _Proposals:
    """Evaluates each batch of proposals at once, where the kernel would ask for them one by one."""

    def __init__(self, distribution: object, kernel: "_Kernel") -> None:
        self._distribution, self._kernel = distribution, kernel
        self.logpdf = distribution.logpdf  # type: ignore[attr-defined]

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        points = self._distribution.rvs(size=size, random_state=random_state).reshape(size, -1)  # type: ignore[attr-defined]
        self._kernel.prior_logp_func = _in_turn(self._kernel.density.log_prior(points))
        self._kernel.likelihood_logp_func = _in_turn(self._kernel.density.log_likelihood(points))
        return points


def _in_turn(values: np.ndarray) -> Callable[[np.ndarray], float]:
    remaining = iter(values.tolist())
    return lambda point: next(remaining)


class _Kernel(IMH):
    """PyMC's own constructor would compile the density again, so this one sets the state by hand."""

    def __init__(self, density: Density, particles: int, rng: np.random.Generator) -> None:
        self.density, self.draws, self.rng = density, particles, rng
        self.threshold, self.correlation_threshold = 0.5, 0.01
        self._reset_state()
        points = np.empty((0, density.size))
        for _ in range(1000):
            fresh = density.unconstrain(density.prior.draws(particles, rng))
            points = np.concatenate([points, fresh[np.isfinite(density.log_posterior(fresh))]])
            if len(points) >= particles:
                break
        self.tempered_posterior = np.resize(points, (particles, density.size))
        self.prior_logp = density.log_prior(self.tempered_posterior)
        self.likelihood_logp = density.log_likelihood(self.tempered_posterior)

    def tune(self) -> None:
        super().tune()
        self.proposal_dist = _Proposals(self.proposal_dist, self)  # type: ignore[has-type]
