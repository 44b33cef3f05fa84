"""The fertility model's expectation and simulator. Run: python benchmarks/yap_fertility.py"""

import time

import numpy as np

import calib
from calib._predict.choose import predictor_for
from calib._study.load import load
from calib._trace import nodes
from calib._trace.derivatives import reverse
from calib._trace.program import Program


def cpu_time(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def traced(study):
    """The check of the tracing, then the program for the observed quantities and their gradient."""
    predictor = predictor_for(study)
    theta = nodes.variables(predictor.size)
    found = predictor.quantities(theta, ["never_conceived", "pregnancy_loss", "growth"])
    values = [cells.item() for cells in found.values()]
    return Program(theta, [*values, *reverse(values, [1.0] * len(values), theta)])


def main():
    # Loads the interpreter and the libraries, which no model should be charged for.
    warm = calib.log_density("kaokoland")
    warm.with_gradient(np.zeros(len(warm.labels)))

    study = load("yap-fertility")
    tracing = min(cpu_time(lambda: traced(study)) for _ in range(3))
    density = calib.log_density(study)
    points = np.random.default_rng(0).normal(0, 0.3, (200, len(density.labels)))
    assert np.isfinite(density.with_gradient(points)[1]).all()
    gradient = min(cpu_time(lambda: [density.with_gradient(point) for point in points]) for _ in range(5))

    print(f"Tracing, with the gradient: {tracing:.1f} s")
    print(f"Log posterior and gradient: {1e3 * gradient / len(points):.2f} ms")
    million = cpu_time(lambda: calib.simulate(study, set={"women": 1e6}, simulator=True, runs=1, seed=0))
    print(f"A million simulated women, model 1: {million:.2f} s")


if __name__ == "__main__":
    main()
