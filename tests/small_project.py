"""A small project whose model can be stopped part-way, for the tests of clusters and of interruptions."""

import os
import shutil
import subprocess
import sys
import time

HELPER = "def logit(p):\n    return p.a + 0.0\n"
_START = """
import os
from pathlib import Path
import numpy as np
import calib
from parts.link import logit

SHIFT = float((Path(__file__).parent.parent / "data" / "shift.txt").read_text())
DECLARED = {"parameters": {"a": calib.Parameter(0.0)}, "quantities": {"prevalence": calib.Quantity()}}
"""
FORMULA = f"""{_START}
model = calib.FunctionModel(outputs=lambda p: {{"prevalence": 1 / (1 + np.exp(-logit(p) - SHIFT))}}, **DECLARED)
"""
SIMULATOR = f"""{_START}
def simulator(p, rng):
    if "RUN_LOG" in os.environ:
        with open(os.environ["RUN_LOG"], "a") as log:
            if log.tell() == int(os.environ.get("KILL_AT", -1)):
                os.kill(os.getpid(), 9)
            log.write(".")
    if rng.random() < 0.02:
        raise ValueError("unlucky")
    return {{"prevalence": 1 / (1 + np.exp(-logit(p) - SHIFT - 0.1 * np.random.normal()))}}

model = calib.SimulatorModel(simulator=simulator, **DECLARED)
"""
SETS = [{"a": {"dist": "Normal", "mu": mu, "sigma": 1}} for mu in (0, -1, 1)]


def project(folder):
    files = {
        "models/parts/link.py": HELPER,
        "data/shift.txt": "0.25",
        "data/survey.csv": "tested,positive\n400,120",
    }
    for name, code in (("formula", FORMULA), ("simulator", SIMULATOR)):
        files[f"models/{name}.py"] = code
        files[f"{name}.toml"] = (
            f'model = "models/{name}.py"\npriors.a = {{ dist = "Normal", mu = 0, sigma = 1 }}\n'
            '[[survey]]\nfile = "data/survey.csv"'
        )
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def own_cache(folder):
    """Empty but for the compiled kernels, which would take half a minute to make again."""
    from calib._cache import cache_folder

    folder.mkdir()
    if os.name == "nt":  # A link needs special rights there.
        shutil.copytree(cache_folder("kernels"), folder / "kernels")
    else:
        (folder / "kernels").symlink_to(cache_folder("kernels").resolve())
    return str(folder)


def python(*words, cwd, **environment):
    return subprocess.Popen([sys.executable, *map(str, words)], cwd=cwd, env=os.environ | environment)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
