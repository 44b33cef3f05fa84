"""Whole-process time and peak memory of a command, warm: python benchmarks/fit.py fit kaokoland"""

import os
import subprocess
import sys
import tempfile
import time


def measure(arguments: list[str]) -> tuple[float, float]:
    """Seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "calib", *arguments, "--out", folder]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"calib {' '.join(arguments)} failed")
        return time.perf_counter() - started, usage.ru_maxrss / 1024


if __name__ == "__main__":
    arguments = sys.argv[1:] or ["fit", "kaokoland"]
    measure(arguments)
    for seed in "123":
        print("{:.1f} s, {:.0f} MB".format(*measure([*arguments, "--seed", seed])))
