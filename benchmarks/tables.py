"""CPU time and peak memory to load a table of a million people: python benchmarks/tables.py"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import calib

PEOPLE = 1_000_000
SURVEY = {"likelihood": "multinomial", "classes": "level", "cuts": {"low": 75, "high": 1000}}


def write(path: Path, column: str) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(f"id,sex,age,village,{column}\n")
        for first in range(0, PEOPLE, 10_000):
            copies = rng.lognormal(5, 4, 10_000)
            results = np.array(["negative", "low", "high"])[np.searchsorted([75, 1000], copies)]
            sexes, ages = rng.choice(["M", "F"], 10_000), rng.integers(15, 80, 10_000)
            rows = zip(sexes, ages, copies.round(2) if column == "copies" else results, strict=True)
            file.writelines(
                f"#{i},{s},{age},v{i % 28},{found}\n" for i, (s, age, found) in enumerate(rows, first)
            )


def measure(path: str) -> None:
    started = time.process_time()
    rows = calib.load_study({"model": "kaokoland", "survey": [{"file": path, **SURVEY}]}).rows()
    assert sum(row["tested"] for row in rows) == PEOPLE
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{Path(path).stem}: {time.process_time() - started:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as folder:
            for column in ("result", "copies"):
                write(path := Path(folder, f"{column}.csv"), column)
                subprocess.run([sys.executable, __file__, str(path)], check=True)
