"""SciPy's LSODA with emcee, on all cores. The walkers start at posterior draws, so no warm-up is charged."""

import multiprocessing
import time

import cases
import emcee
import numpy as np
from scipy import special
from scipy.integrate import odeint

SECONDS, WALKERS = 30, 24
case, job, reference = cases.asked()
system = None if case == "sir" else cases.Kaokoland(case)


def likelihood(p):
    if system:
        rates, jacobian = (lambda y, t, *p, f=f: f(y, *p) for f in (system.rates, system.jacobian))
        y = odeint(rates, system.start, [0, 1e6], system.by_group(p), jacobian, rtol=1e-4, atol=1e-8)[-1]
        return (cases.COUNTS * np.log(system.shares(y))).sum()
    path = odeint(lambda y, t: cases.sir_rates(*y, *p[:2]), [762, 1], [0, *cases.DAYS], rtol=1e-6, atol=1e-6)
    mean, size, seen = np.maximum(path[1:, 1], 1e-12), 1 / p[2], cases.IN_BED
    ways = special.gammaln(seen + size) - special.gammaln(size)
    return (ways + size * np.log(size / (size + mean)) + seen * np.log(mean / (size + mean))).sum()


def constrained(x):
    return np.concatenate([special.expit(x[..., :4]), np.exp(x[..., 4:])], axis=-1) if system else np.exp(x)


def posterior(x):
    """On the real line, with the Jacobian."""
    p = constrained(x)
    if system:
        prior = cases.ALPHA @ np.log(p[:4]) + cases.BETA @ np.log1p(-p[:4])
        prior -= (((x[4:] - cases.MU) / cases.SIGMA) ** 2).sum() / 2
    else:
        prior = x.sum() - (p[0] - 2) ** 2 / 2 - ((p[1] - 0.4) / 0.5) ** 2 / 2 - 5 * p[2]
    return prior + likelihood(p)


if job == "density":
    points = reference[:20]
    each = cases.seconds_each(lambda: [likelihood(p) for p in points], len(points))
    cases.report(gradient=each, likelihoods=[likelihood(p) for p in points])
else:
    first = reference[:WALKERS]
    start = np.hstack([special.logit(first[:, :4]), np.log(first[:, 4:])]) if system else np.log(first)
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    with multiprocessing.get_context("fork").Pool() as pool:
        sampler = emcee.EnsembleSampler(*start.shape, posterior, pool=pool, moves=moves)
        state, started = (
            emcee.State(start, random_state=np.random.RandomState(1).get_state()),
            time.perf_counter(),
        )
        while time.perf_counter() - started < SECONDS:
            state = sampler.run_mcmc(state, 5)
    cases.report(constrained(sampler.get_chain()).swapaxes(0, 1), sampling=time.perf_counter() - started)
