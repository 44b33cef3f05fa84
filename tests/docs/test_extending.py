"""The architecture page's likelihood, prior family and sampler work, once they are added as it says."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).parents[2]
VALUES = [1.9, 2.4, 2.2, 3.1, 6.0]
SCRIPT = f"""
import json, sys, calib
calib.__path__.insert(0, "extended")
model = calib.FunctionModel(
    parameters={{"level": calib.Parameter(1.0, unit="days")}},
    quantities={{"mean": calib.Quantity()}},
    outputs=lambda p: {{"mean": p.level}},
)
survey = {{"quantity": "mean", "likelihood": "laplace", "scale": 0.8, "rows": [{{"value": x}} for x in {VALUES}]}}
priors = {{"level": {{"dist": "Gumbel", "mu": 24, "beta": 12, "unit": "hours"}}}}
study = {{"model": model, "priors": priors, "survey": [survey]}}
runs = {{name: calib.fit(study, sampler=name, seed=1, out=name) for name in ("nuts", "metropolis")}}
print(json.dumps({{k: [*run.summary.loc["level", ["mean", "mcse_mean"]], run.converged] for k, run in runs.items()}}))
"""


def extend(engine):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    for package in ("_likelihoods", "_declare", "_infer"):
        shutil.copytree(ROOT / "calib" / package, engine / package)
    files = re.findall(r"```py\n# calib/(\S+)\n(.*?)```", page, re.DOTALL)
    lines = re.findall(r"`calib/(\S+\.py)`[^#]*?```diff\n (.*)\n\+(.*)\n```", page)
    assert (len(files), len(lines)) == (2, 3)
    for name, code in files:
        (engine / name).write_text(code, "utf-8")
    for name, before, line in lines:
        code = (engine / name).read_text("utf-8")
        (engine / name).write_text(code.replace(before, f"{before}\n{line}"), "utf-8")


def exact_mean(likelihood):
    grid = np.linspace(-2, 10, 20_001)
    weights = stats.gumbel_r.pdf(grid, 1, 0.5) * likelihood.pdf(np.c_[VALUES], grid, 0.8).prod(axis=0)
    return np.average(grid, weights=weights)


@pytest.mark.slow
def test_the_three_examples_give_the_exact_posterior(tmp_path):
    extend(tmp_path / "extended")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for mean, error, converged in json.loads(done.stdout).values():
        assert converged
        assert abs(mean - exact_mean(stats.laplace)) < 4 * error < abs(mean - exact_mean(stats.norm))
    assert "random-walk Metropolis" in (tmp_path / "metropolis/report.html").read_text("utf-8")
