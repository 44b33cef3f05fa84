"""PyMC's sequential Monte Carlo, on the fast density. Each chain is an independent population."""

from collections.abc import Callable

import numpy as np
from pymc.smc.kernels import IMH

from calib._infer.density import Density
from calib._infer.samplers.base import Draws, Request, Sampler

_MIN_PARTICLES = 500
_MAX_STAGES = 200


def sample(density: Density, request: Request) -> Draws:
    chains, draws = request.chains, request.draws
    points, stages, problems = [], [], set()
    for k, own in enumerate(request.rng.spawn(chains)):
        kernel = _Kernel(density, max(draws, _MIN_PARTICLES), own)
        while kernel.beta < 1 and kernel.iteration < _MAX_STAGES:
            kernel.update_beta_and_weights()
            kernel.step()
            request.update((k + kernel.beta / 2) / chains)
        if kernel.beta < 1:
            problems.add(f'SMC did not reach the posterior in {_MAX_STAGES} stages. Try `sampler="nuts"`.')
        # PyMC stops moving once most parameters have converged, which leaves copies on a narrow ridge.
        for _ in range(request.settings["final_rounds"]):
            kernel.tune()
            kernel.mutate()
        # Copies of a particle stay side by side, where ArviZ's ESS sees them.
        points.append(kernel.tempered_posterior[np.linspace(0, kernel.draws - 1, draws).astype(int)])
        stages.append(kernel.iteration)
    return Draws(np.array(points), settings={"stages": max(stages), "tune": 0}, problems=tuple(problems))


SAMPLER = Sampler(sample, draws=2000, attempts=({"final_rounds": 3}, {"final_rounds": 9}))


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
