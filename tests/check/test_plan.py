"""The expected narrowing, against closed forms."""

import numpy as np
import pytest

import calib
from calib._cli import main

pytestmark = pytest.mark.slow

MODEL = calib.FunctionModel(
    parameters={name: calib.Parameter(0.0) for name in "ab"},
    quantities={"first": calib.Quantity(), "total": calib.Quantity()},
    outputs=lambda p: {"first": p.a, "total": p.a + p.b},
)


def measuring(quantity, sd):
    priors = {name: {"dist": "Normal", "mu": 0, "sigma": 1} for name in "ab"}
    survey = {"quantity": quantity, "likelihood": "normal", "rows": [{"value": 0, "sd": sd}]}
    return {"model": MODEL, "priors": priors, "survey": [survey]}


def test_normal_measurements():
    run = calib.fit(measuring("first", 1), seed=1, progress=False)
    proposals = {"again": measuring("first", 1), "exact sum": measuring("total", 0.01)}
    table = calib.plan(run, proposals, seed=1).set_index(["proposal", "label"])
    # The variances are now 1/2 and 1. Knowing the sum leaves 1/3 for each.
    variance_left = {
        ("again", "a"): 2 / 3,
        ("again", "b"): 1,
        ("exact sum", "a"): 2 / 3,
        ("exact sum", "b"): 1 / 3,
    }
    for key, left in variance_left.items():
        assert table.loc[key, "narrowing"] == pytest.approx(
            1 - np.sqrt(left), abs=4 * table.loc[key, "narrowing_se"]
        )
    assert table["narrowing_se"].max() < 0.02


def test_more_people_narrow_as_the_square_root(tmp_path, capsys):
    calib.init(tmp_path)
    calib.fit(tmp_path / "reports/formula.toml", seed=1, out=tmp_path / "run", report=False, progress=False)
    assert main(["plan", str(tmp_path / "run"), "--larger", "3", "--seed", "1"]) == 0
    _, label, _, narrowing, error = capsys.readouterr().out.splitlines()[1].split(",")
    assert label == "force"
    assert float(narrowing) == pytest.approx(0.5, abs=4 * float(error))
    assert main(["plan", str(tmp_path / "run")]) == 2
