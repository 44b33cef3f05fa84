"""The Yap simulator's and surrogate's speed, and the surrogate's accuracy. Run: python benchmarks/yap.py"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from calib.models import yap

import calib
from calib._predict.choose import predictor_for
from calib._study.load import load
from calib._trace import nodes
from calib._trace.arrays import Traced, flat
from calib._trace.derivatives import reverse
from calib._trace.program import Program

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles.yap import plain_run

SETS, RUNS, TOLERANCE = 50, 20, 0.015


def seconds(function, repeats):
    function()
    best = np.inf
    for _ in range(repeats):
        start = time.thread_time()
        function()
        best = min(best, time.thread_time() - start)
    return best


def surrogate_seconds():
    """For the prevalences alone, and with a gradient, at prior draws."""
    study = load("yap")
    predictor, points = predictor_for(study), study.prior.draws(200, np.random.default_rng(0))
    theta = nodes.variables(len(predictor.space.free))
    prevalence = Traced(predictor.quantities(theta, ["prevalence"])["prevalence"])
    total = flat(prevalence.sum())
    programs = Program(theta, flat(prevalence)), Program(theta, [*total, *reverse(total, [1.0], theta)])
    assert all(np.isfinite(program(points)[0]).all() for program in programs)
    return [seconds(lambda program=program: program(points), 10) / len(points) for program in programs]


def speed():
    plain = seconds(lambda: plain_run(yap.values(), 1), 5)
    ours = seconds(lambda: yap.run(1), 15)
    value, gradient = surrogate_seconds()
    print(f"Plain loop: {1e3 * plain:.0f} ms")
    print(f"Simulator: {1e3 * ours:.1f} ms, {plain / ours:.1f} times as fast (required: 5)")
    print(f"Surrogate: {1e6 * value:.0f} µs, {plain / value:,.0f} times as fast (required: 1,000)")
    print(f"Surrogate with gradient: {1e6 * gradient:.0f} µs")
    growth = [
        seconds(lambda size=size: yap.run(1, **size), 3) / ours
        for size in ({"people": 20_000}, {"years": 200})
    ]
    print(f"Ten times the people: {growth[0]:.1f} times as long; the years: {growth[1]:.1f} (allowed: 12)")
    return plain / ours >= 5 and plain / value >= 1000 and max(growth) <= 12


def random_settings(rng):
    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high))).tolist()

    return {
        "beta": spread([0.1, 0.04], [0.9, 0.7]),
        "infectious_days": spread([10, 20], [270, 365]),
        "migrant_share": max(rng.uniform(-0.1, 0.6), 0.0),
        "turnover_days": spread(30, 360),
        "returnee_core_share": rng.uniform(0, 1),
        "visits_per_week": spread(0.25, 7),
    }


def accuracy():
    """On endemic sets, which are those with 5% of women or more infected in the simulator."""
    rng, errors, noise, refused = np.random.default_rng(1930), [], [], 0
    while len(errors) < SETS:
        settings, seeds = random_settings(rng), rng.integers(2**32, size=RUNS)
        p = yap.values(**settings)
        with ThreadPoolExecutor() as pool:
            found = pool.map(partial(yap.simulator, p), map(np.random.default_rng, seeds))
            runs = np.array([run["prevalence"] for run in found])
        if runs[:, 1].mean() < 0.05:
            continue
        try:
            errors.append(yap.outputs(p)["prevalence"] - runs.mean(axis=0))
            noise.append(runs.std(axis=0, ddof=1) / RUNS**0.5)
        except calib.InputError:
            refused += 1
    largest = np.abs(errors).max()
    print(f"Surrogate less simulator on {SETS} sets of {RUNS} runs; it refused {refused} more")
    print(
        f"  largest {largest:.4f} (allowed: {TOLERANCE}); mean for men and women {np.mean(errors, axis=0).round(4)}"
    )
    print(
        f"  root mean square {np.sqrt(np.mean(np.square(errors))):.4f}; Monte Carlo error {np.mean(noise):.4f}"
    )
    return largest <= TOLERANCE


if __name__ == "__main__":
    raise SystemExit(0 if all([speed(), accuracy()]) else 1)
