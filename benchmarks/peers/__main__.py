"""calib beside its peers, on the same posteriors. Arguments choose cases and programs; the default is all.

./run --with-requirements benchmarks/peers/requirements.txt python benchmarks/peers

With the argument `gradients`, it times those of calib and NumPyro alone, in turns.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import cases
import numpy as np
from arviz_stats.base import array_stats
from with_calib import STUDIES

import calib
from calib._cache import cache_folder

PROGRAMS = ("calib", "numpyro", "scipy_emcee", "pymc_ode")
# The slower two run on these alone. One gradient of pymc.ode on `large` takes over a minute.
CASES_OF = {"scipy_emcee": ("kaokoland", "sir", "large"), "pymc_ode": ("kaokoland", "sir")}
TIME_LIMITS = {"density": 240, "sample": 600}
SLOWEST_GRADIENT = 0.1  # Seconds. Any slower, and sampling could not end within its limit.
COLUMNS = ("Least ESS", "ESS a second", "Cold, s", "Warm, s", "Peak MB", "Agrees")


def process(arguments, folder, limit):
    """Seconds and megabytes, or None past the limit. Every cache is kept in the folder, so the first run is cold."""
    caches = ("CALIB_CACHE", "JAX_COMPILATION_CACHE_DIR", "NUMBA_CACHE_DIR")
    settings = {name: str(folder / name) for name in caches} | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    settings |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0", "OPENBLAS_NUM_THREADS": "1"}
    with (folder / "log").open("w") as log:
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], stdout=log, stderr=log, env=os.environ | settings, process_group=0
        )
        timer = threading.Timer(limit, os.killpg, (child.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(child.pid, 0)
        timer.cancel()
    seconds = time.perf_counter() - started
    if seconds < limit and os.waitstatus_to_exitcode(status) not in (0, 3):
        raise SystemExit((folder / "log").read_text())
    return (seconds, usage.ru_maxrss / 1024) if seconds < limit else None


def job(program, case, name, folder):
    script = Path(__file__).with_name(f"with_{program}.py")
    return process([script, case, name, folder], folder, TIME_LIMITS[name])


def results(folder):
    lines = (folder / "found.jsonl").read_text().splitlines() if (folder / "found.jsonl").exists() else []
    return {key: value for line in lines for key, value in json.loads(line).items()}


def measure_calib(case, folder):
    study, priors = STUDIES[case]
    command = ["-m", "calib", "fit", study, *(["--priors", priors] if priors else []), "--no-report"]
    command += ["--draws", str(cases.DRAWS[case]), "--seed", "1", "--out", folder / "run", "--overwrite"]
    command += ["--chains", str(cases.CHAINS[case])]
    cold, warm = (process(command, folder, TIME_LIMITS["sample"]) for _ in range(2))
    run = calib.load_run(folder / "run")
    draws = np.stack([run.draws(label) for label in calib.load_study(study, priors=priors).free], axis=2)
    reference = np.random.default_rng(0).permutation(np.concatenate(draws))
    np.save(folder / "reference.npy", reference)
    job("calib", case, "density", folder)
    sampling = run.record["sampler"]["seconds"]
    return results(folder) | {"cold": cold, "warm": warm, "draws": draws, "sampling": sampling}, reference


def measure_peer(program, case, folder):
    job(program, case, "density", folder)
    if results(folder).get("gradient", np.inf) > SLOWEST_GRADIENT:
        return results(folder)
    cold = job(program, case, "sample", folder)
    # SciPy compiles nothing, and in a long run compiling hardly counts.
    once = not cold or program == "scipy_emcee" or cold[0] > 120
    warm = cold if once else job(program, case, "sample", folder)
    return results(folder) | (
        {"cold": cold, "warm": warm, "draws": np.load(folder / "draws.npy")} if warm else {}
    )


def agreement(found, ours):
    """The log likelihoods may differ by a constant, and the means by four standard errors."""
    differences = np.subtract(found["likelihoods"], ours["likelihoods"][: len(found["likelihoods"])])
    agrees, text = np.ptp(differences) < 0.01, f"likelihood {np.ptp(differences):.0e}"
    if "gradients" in found:
        gaps = (
            np.abs(np.subtract(found["gradients"], ours["gradients"])).max() / np.abs(ours["gradients"]).max()
        )
        agrees, text = agrees and gaps < 1e-4, f"{text}, gradient {gaps:.0e}"
    if "draws" in found:
        both = [each["draws"].transpose(2, 0, 1) for each in (found, ours)]
        errors = np.hypot(*(array_stats.mcse(draws, method="mean") for draws in both))
        worst = np.abs((both[0].mean(axis=(1, 2)) - both[1].mean(axis=(1, 2))) / errors).max()
        agrees, text = agrees and worst < 4, f"{text}, means {worst:.1f} SE"
    return f"{'yes' if agrees else 'NO'}: {text}"


def row(found, ours):
    if "gradient" not in found:
        return [f"no result in {TIME_LIMITS['density']} s", *[""] * 5]
    cells = ["too slow to sample", *[""] * 4]
    if "draws" in found:
        ess = array_stats.ess(found["draws"].transpose(2, 0, 1), method="bulk").min()
        times = f"{found['cold'][0]:.1f}", f"{found['warm'][0]:.1f}"
        cells = [f"{ess:,.0f}", f"{ess / found['sampling']:,.1f}", *times, f"{found['warm'][1]:,.0f}"]
    return [*cells, "" if found is ours else agreement(found, ours)]


def gradients(case, root):
    """The best of three turns each, as a shared machine's speed drifts. calib's kernels are in its usual cache."""
    study, priors = STUDIES[case]
    density = calib.log_density(study, priors=priors)
    if case in cases.SEIR:
        centre = np.r_[cases.SEIR_MU, np.zeros(cases.SEIR[case][1])]
        points = np.random.default_rng(0).lognormal(centre, 0.2, (5, len(centre)))
    else:
        points = density.constrain(density.starts(5 if case == "large" else 20, seed=0))
    turns = {"calib": [], "numpyro": []}
    for program in turns:
        (root / program).mkdir()
        np.save(root / program / "reference.npy", points)
    (root / "calib/CALIB_CACHE").mkdir()
    (root / "calib/CALIB_CACHE/kernels").symlink_to(cache_folder("kernels"))
    for program in 3 * list(turns):
        started, (_, memory) = time.time(), job(program, case, "density", root / program)
        turns[program].append(results(root / program) | {"started": started, "memory": memory})
    ours, theirs = (min(own, key=lambda turn: turn["gradient"]) for own in turns.values())
    first, times = turns["calib"][0], (f"{1e6 * own['gradient']:,.0f}" for own in (ours, theirs))
    ready = f"{first['ready'] - first['started']:.1f}", f"{first['memory']:,.0f}"
    ratio = f"{theirs['gradient'] / ours['gradient']:.2f}"
    return [case, str(points.shape[1]), *times, theirs["mode"], ratio, *ready, agreement(theirs, ours)]


def main_of_gradients():
    agreed = True
    print(
        "| Case | Free | calib, µs | JAX, µs | Mode | Ratio | Ready, s | Peak MB | Agrees |\n"
        + "| --- " * 9
        + "|"
    )
    for case in [name for name in STUDIES if name in sys.argv] or STUDIES:
        with tempfile.TemporaryDirectory() as name:
            line = gradients(case, Path(name))
        print("|", " | ".join(line), "|", flush=True)
        agreed &= line[-1].startswith("yes")
    return agreed


def main():
    chosen = [[name for name in names if name in sys.argv] or names for names in (cases.CHAINS, PROGRAMS)]
    lines = [["Case", "Program", *COLUMNS], ["---"] * 8]
    for line in lines:
        print("|", " | ".join(line), "|")
    for case in chosen[0]:
        for program in dict.fromkeys(["calib", *chosen[1]]):
            if case not in CASES_OF.get(program, STUDIES):
                continue
            with tempfile.TemporaryDirectory() as name:
                if program == "calib":
                    ours, reference = measure_calib(case, Path(name))
                else:
                    np.save(Path(name, "reference.npy"), reference)
                found = ours if program == "calib" else measure_peer(program, case, Path(name))
            lines.append([case, program, *row(found, ours)])
            print("|", " | ".join(lines[-1]), "|", flush=True)
    return not any(line[-1].startswith("NO") for line in lines)


raise SystemExit(0 if (main_of_gradients() if "gradients" in sys.argv else main()) else 1)
