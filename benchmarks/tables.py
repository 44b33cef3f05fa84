"""Time and peak memory to load a million people, beside pandas.read_csv: python benchmarks/tables.py"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import calib

PEOPLE, REPEATS = 1_000_000, 3
SURVEY = {"likelihood": "multinomial", "classes": "level", "cuts": {"low": 75, "high": 1000}}
DESIGN = {
    "columns": {"weight": "weight", "cluster": "cluster", "stratum": "stratum"},
    "filter": {"round": [1, 2]},
}
# The columns of each table besides id, sex and age, and what its survey adds.
CASES = {
    "result": (["village", "result"], {}),
    "copies": (["village", "copies"], {}),
    "weighted": (["result", "weight", "cluster", "stratum", "round"], DESIGN),
}


def write(case: str, path: str) -> None:
    rng = np.random.default_rng(0)
    copies, cluster = rng.lognormal(5, 4, PEOPLE), rng.integers(0, 5000, PEOPLE)
    columns = {
        "id": [f"#{person}" for person in range(PEOPLE)],
        "sex": rng.choice(["M", "F"], PEOPLE),
        "age": rng.integers(15, 80, PEOPLE),
        "village": [f"v{person % 28}" for person in range(PEOPLE)],
        "copies": copies.round(2),
        "result": np.array(["negative", "low", "high"])[np.searchsorted([75, 1000], copies)],
        "weight": rng.lognormal(0, 0.5, PEOPLE).round(9),
        "cluster": cluster,
        "stratum": cluster % 50,
        "round": rng.integers(1, 4, PEOPLE),
    }
    pd.DataFrame(columns)[["id", "sex", "age", *CASES[case][0]]].to_csv(path, index=False)


def load(case: str, path: str) -> None:
    survey = {"file": path, **SURVEY, **CASES[case][1]}
    rows = calib.load_study({"model": "kaokoland", "survey": [survey]}).rows()
    assert case == "weighted" or sum(row["tested"] for row in rows) == PEOPLE


def read_csv(case: str, path: str) -> None:
    pd.read_csv(path)


def measure(job: str, case: str, path: str) -> None:
    """Prints the least CPU time of a few runs, which leaves out the imports, and the peak memory."""
    seconds = []
    for _ in range(1 if job == "write" else REPEATS):
        started = time.process_time()
        {"write": write, "load": load, "read_csv": read_csv}[job](case, path)
        seconds.append(time.process_time() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(min(seconds), peak)


def in_new_process(*arguments: str) -> list[float]:
    printed = subprocess.run([sys.executable, __file__, *arguments], check=True, stdout=subprocess.PIPE)
    return [float(word) for word in printed.stdout.split()]


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as folder:
            for case in CASES:
                in_new_process("write", case, path := str(Path(folder, f"{case}.csv")))
                ours, theirs = (in_new_process(job, case, path) for job in ("load", "read_csv"))
                print(
                    f"{case}: {ours[0]:.2f} s and {ours[1]:.0f} MB; read_csv {theirs[0]:.2f} s and "
                    f"{theirs[1]:.0f} MB; {ours[0] / theirs[0]:.1f} times as long",
                    flush=True,
                )
