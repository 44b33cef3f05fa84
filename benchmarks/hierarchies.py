"""Hierarchical fits with default settings, on 20 seeds each, against quadrature."""

import sys
from pathlib import Path

import numpy as np

import calib

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hierarchical_studies import eight_schools, largest_errors, sites

SEEDS = 20
CASES = {
    "Eight schools": eight_schools,
    "Eight schools, errors ÷ 100": lambda: eight_schools(100),
    "8 sites of 10 people": lambda: sites(10, 0.5),
    "8 sites of 100,000": lambda: sites(100_000, 0.5),
    "8 alike sites of 100,000": lambda: sites(100_000, 0),
    "3 sites of 1,000": lambda: sites(1000, 0.5, count=3),
}

if __name__ == "__main__":
    print(
        "| Case | Converged | Retried | With a divergence | Largest error of a mean | Of an SD |\n"
        + "|---" * 6
        + "|"
    )
    for name, case in CASES.items():
        study, exact = case()
        runs = [calib.fit(study, seed=seed, progress=False) for seed in range(SEEDS)]
        counts = [
            sum(run.converged for run in runs),
            sum(bool(run.record["sampler"]["retries"]) for run in runs),
            sum(bool(run.tree["sample_stats"]["diverging"].any()) for run in runs),
        ]
        errors = np.max([largest_errors(run, exact) for run in runs], axis=0)
        print(f"| {name} | {' | '.join(map(str, counts))} | {errors[0]:.2f} | {errors[1]:.2f} |", flush=True)
