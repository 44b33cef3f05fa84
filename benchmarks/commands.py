"""Whole-process time and peak memory of the commands, warm, and how they grow: python benchmarks/commands.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import calib

FORMULA = "reports/formula.toml"


def measure(command: str, status: int = 0) -> tuple[float, float]:
    """Seconds and megabytes."""
    started = time.perf_counter()
    arguments = [sys.executable, "-m", "calib", *command.split()]
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, ending, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(ending) != status:
        raise SystemExit(f"calib {command} did not exit with {status}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def write_survey(rows: int) -> None:
    ages = np.linspace(1, 60, rows)
    positive = np.random.default_rng(0).binomial(20, 1 - np.exp(-0.05 * ages))
    lines = [f"{age:.4f},20,{count}\n" for age, count in zip(ages, positive, strict=True)]
    Path(f"{rows}.csv").write_text("age,tested,positive\n" + "".join(lines))


def main() -> None:
    calib.init(".")
    for rows in (200, 2000):
        write_survey(rows)
    measure("fit kaokoland --seed 1")
    for command, status in (
        ("--help", 0),
        ("list", 0),
        ("fit kaokoland --set beta_hihg=0.5", 2),
        ("fit kaokoland --seed 1 --no-report", 0),
        ("fit kaokoland --seed 1", 0),
    ):
        seconds, memory = np.median([measure(command, status) for _ in range(3)], axis=0)
        print(f"| `calib {command}` | {seconds:.1f} s | {memory:.0f} MB |", flush=True)
    for what, command, size in (
        ("rows", f"fit {FORMULA} --seed 1 --no-report --data {{}}.csv", 200),
        ("draws a chain", "fit kaokoland --priors reference --seed 1 --no-report --draws {}", 2000),
        ("replicates", f"sbc {FORMULA} --replicates {{}}", 100),
    ):
        small, large = (np.array(measure(command.format(count))) for count in (size, 10 * size))
        times, memory = large / small
        print(f"| {size:,} to {10 * size:,} {what} | {times:.1f} times | {memory:.1f} times |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
