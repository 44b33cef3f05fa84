"""`calib optimize`: its time beside `simulate`, and its answers on generated serosurveys beside a grid's.

python benchmarks/optimize.py times
python benchmarks/optimize.py grids
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar

import calib

SURVEYS, CUTOFF = 100, stats.chi2.ppf(0.95, 1) / 2
FORMS = {
    "seroreversion": lambda a, b, age: a / (a + b) * -np.expm1(-(a + b) * age),
    "ceiling": lambda a, b, age: -np.expm1(-a * age) / (1 + b),
    "rising force": lambda a, b, age: -np.expm1(-a * age - b * age**2 / 50),
    "false positives": lambda a, b, age: 1 - np.exp(-a * age) / (1 + b),
}


def times() -> None:
    """The best of three. A cold run has the compiled solvers, but not this study's density."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: str, cold: bool = False) -> float:
            if cold:
                shutil.rmtree(Path(folder, "densities"), ignore_errors=True)
            started, command = time.perf_counter(), [sys.executable, "-m", "calib", *arguments]
            done = subprocess.run(command, env=os.environ | {"CALIB_CACHE": folder}, capture_output=True)
            assert done.returncode in (0, 3), done.stderr
            return time.perf_counter() - started

        profile = ("--profile", "--overwrite", "--out", str(Path(folder, "out")))
        for study in ("sir", "kaokoland"):
            for name, arguments in {
                "simulate": ("simulate", study),
                "optimize, cold": ("optimize", study),
                "optimize": ("optimize", study),
                "maximum likelihood": ("optimize", study, "--maximum-likelihood"),
                "all profiles": ("optimize", study, *profile),
            }.items():
                best = min(seconds(*arguments, cold="cold" in name) for _ in range(3))
                print(f"{study}, {name}: {best:.1f} s", flush=True)


def errors(seed: int) -> tuple[float, float, bool]:
    """In the log likelihood: the worst along the profile of `a`, and at its interval's ends. Then any problem."""
    rng = np.random.default_rng(seed)
    form, ages = list(FORMS.values())[seed % len(FORMS)], np.sort(rng.uniform(1, 60, rng.integers(2, 9)))
    tested = int(10 ** rng.uniform(0.7, 4))
    positive = rng.binomial(tested, form(*np.exp(rng.normal(-3.5, 1.3, 2)), ages))
    model = calib.FunctionModel(
        parameters={name: calib.Parameter(0.1, bounds=(0, np.inf)) for name in "ab"},
        quantities={"prevalence": calib.Quantity(dims="age")},
        outputs=lambda p: {"prevalence": form(p.a, p.b, p.age)},
    )
    rows = [
        {"age": x, "tested": tested, "positive": k}
        for x, k in zip(ages.tolist(), positive.tolist(), strict=True)
    ]
    priors = {name: {"dist": "LogNormal", "mu": -3, "sigma": 1} for name in "ab"}
    found = calib.optimize(
        {"model": model, "priors": priors, "survey": [{"rows": rows}]}, profile=True, progress=False
    )

    def profile(a: float) -> float:
        def heights(logs: np.ndarray) -> np.ndarray:
            return stats.binom.logpmf(positive, tested, form(a, np.exp(logs)[..., None], ages)).sum(axis=-1)

        grid = np.linspace(-30, 27, 1141)
        near = grid[np.nan_to_num(heights(grid), nan=-np.inf).argmax()]
        best = minimize_scalar(
            lambda x: -heights(np.array(x)), bounds=(near - 0.05, near + 0.05), options={"xatol": 1e-9}
        )
        return -best.fun

    own = found.profiles.query("label == 'a' and drop < 4 and value > 1e-9")
    along = max(
        abs(profile(a) - height) for a, height in zip(own["value"], own["log_likelihood"], strict=True)
    )
    along = max(along, max(map(profile, np.geomspace(1e-5, 100, 30))) - found.log_likelihood)
    ends = [a for a in found.table.loc["a", ["lower95", "upper95"]] if 0 < a < np.inf]
    return (
        along,
        max((abs(found.log_likelihood - profile(a) - CUTOFF) for a in ends), default=0),
        bool(found.problems),
    )


def grids() -> None:
    with np.errstate(all="ignore"):
        found = np.array([errors(seed) for seed in range(SURVEYS)])
    print(f"{SURVEYS} simulated surveys, of which {found[:, 2].sum():.0f} were given a problem")
    for name, column in zip(("along the profile", "at the ends of the interval"), found.T, strict=False):
        print(f"Largest error {name}: {column.max():.2g}, at seed {column.argmax()}")


if __name__ == "__main__":
    {"times": times, "grids": grids}[sys.argv[1]]()
