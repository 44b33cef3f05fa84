"""The fertility model's expectation and simulator. Run: python benchmarks/yap_fertility.py"""

import time

import numpy as np

import calib

REQUIRED_SECONDS = {"Tracing, with the gradient": 3, "Log posterior and gradient": 0.3e-3}


def cpu_time(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def main():
    # Loads the interpreter and the libraries, which no model should be charged for.
    warm = calib.log_density("kaokoland")
    warm.with_gradient(np.zeros(len(warm.labels)))

    study = calib.load_study("yap-fertility")
    start = time.process_time()
    density = calib.log_density(study)
    points = np.random.default_rng(0).normal(0, 0.3, (200, len(density.labels)))
    density.with_gradient(points[0])
    tracing = time.process_time() - start
    assert np.isfinite(density.with_gradient(points)[1]).all()
    gradient = min(cpu_time(lambda: [density.with_gradient(point) for point in points]) for _ in range(5))

    found = dict(zip(REQUIRED_SECONDS, (tracing, gradient / len(points)), strict=True))
    for task, seconds in found.items():
        print(f"{task}: {1e3 * seconds:.4g} ms (required: {1e3 * REQUIRED_SECONDS[task]:g})")
    million = cpu_time(lambda: calib.simulate(study, set={"women": 1e6}, simulator=True, runs=1, seed=0))
    print(f"A million simulated women, model 1: {million:.2f} s")
    return all(found[task] <= limit for task, limit in REQUIRED_SECONDS.items())


if __name__ == "__main__":
    raise SystemExit(0 if main() else 1)
