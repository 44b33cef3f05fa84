"""Kaokoland's equilibrium and gradient, against one SciPy solve. Run: python benchmarks/equilibrium.py"""

import time
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import calib
from calib._predict.choose import predictor_for
from calib._study.load import load
from calib._trace import nodes
from calib._trace.arrays import Traced, flat
from calib._trace.derivatives import reverse
from calib._trace.program import Program

REQUIRED_SPEEDUP = 500


def best_time(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        function()
        times.append(time.thread_time() - start)
    return min(times)


def likelihood_program(predictor):
    """Gives the survey's log likelihood, and then its gradient."""
    theta = nodes.variables(len(predictor.space.free))
    shares = Traced(predictor.trace(theta)["survey", "p"])
    value = flat((np.log(shares) * [[33, 94, 95], [39, 111, 59]]).sum())
    return Program(theta, [*value, *reverse(value, [1.0], theta)])


def posterior_points(study, program, count):
    rng = np.random.default_rng(0)
    draws = study.prior.draws(100_000, rng)
    weights = np.exp(program(draws)[0][:, 0])
    return draws[rng.choice(len(draws), count, p=weights / weights.sum())]


def scipy_prevalence(p):
    """LSODA to 100 years, with whatever does not depend on the state worked out beforehand."""
    size, c, r = p["group_size"], p["contacts"], p["preference"]
    offered = (1 - r) * (c * size)[::-1, None, :]
    meetings = c[:, :, None] * (np.diag(r) + (1 - r[:, None]) * offered / offered.sum(axis=2, keepdims=True))
    by_high, by_low = (meetings * (p[b][:, None] / size)[::-1, None, :] for b in ("beta_high", "beta_low"))
    sigma, psi, gamma = (1 / p[f"{kind}_days"][:, None] for kind in ("symptomatic", "high", "low"))
    theta, mu = p["asymptomatic"][:, None], p["turnover"]

    def rates(t, y):
        symptomatic, high, low = y.reshape(3, 2, 4)
        susceptible = size - symptomatic - high - low
        new_high = susceptible * np.einsum("sij,sj->si", by_high, (symptomatic + high)[::-1])
        new_low = susceptible * np.einsum("sij,sj->si", by_low, low[::-1])
        return np.concatenate(
            [
                (1 - theta) * new_high - (sigma + mu) * symptomatic,
                theta * new_high - (psi + mu) * high,
                new_low + psi * high - (gamma + mu) * low,
            ],
            axis=None,
        )

    start = np.multiply.outer([0.01, 0.2, 0.3], size).ravel()
    y = solve_ivp(rates, (0, 36_500), start, method="LSODA", rtol=1e-8, atol=1e-8).y[:, -1].reshape(3, 2, 4)
    return np.stack([y[0] + y[1], y[2]], axis=2).sum(axis=1) / size.sum(axis=1, keepdims=True)


def seconds_until_ready(study, priors=None):
    """From the study's file to its first gradient, once the libraries are loaded."""
    start = time.thread_time()
    density = calib.log_density(study, priors=priors)
    published = density.unconstrain([0.8, 0.5, 0.4, 0.1, 213, 274, 274, 365])
    assert np.isfinite(density.with_gradient(published)[0])
    return time.thread_time() - start


def main():
    study = load("kaokoland", priors="reference")
    predictor = predictor_for(study)
    program = likelihood_program(predictor)
    points = posterior_points(study, program, 200)
    assert np.isfinite(program(points)[0]).all()
    values = [predictor.space.namespace(point.tolist()) for point in points[:10]]
    error = np.abs([scipy_prevalence(p) for p in values] - predictor(points[:10]).quantities["prevalence"])
    assert error.max() < 1e-6

    ours = best_time(lambda: program(points), 30) / len(points)
    theirs = best_time(lambda: [scipy_prevalence(p) for p in values], 5) / len(values)
    print(f"Equilibrium and gradient, 24 unknowns: {1e6 * ours:.1f} µs")
    print(f"SciPy LSODA, no gradient: {1e6 * theirs:,.0f} µs (largest difference {error.max():.0e})")
    print(f"Ratio: {theirs / ours:.0f} (required: {REQUIRED_SPEEDUP})")

    small = min(seconds_until_ready("kaokoland", "reference") for _ in range(2))
    large = seconds_until_ready(Path(__file__).parent / "peers/large.toml")
    print(f"Ready to sample: {small:.1f} s with 24 unknowns, {large:.1f} s with 240")
    return theirs / ours >= REQUIRED_SPEEDUP


if __name__ == "__main__":
    raise SystemExit(0 if main() else 1)
