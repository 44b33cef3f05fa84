"""The expected narrowing, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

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


def surveying(tested, positive, priors=None, **more):
    model = calib.FunctionModel(
        parameters={"x": calib.Parameter(0.1, bounds=(0, 1))},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": p.x},
    )
    priors = {"x": {"dist": "Beta", "alpha": 1, "beta": 1}} | (priors or {})
    return {
        "model": model,
        "priors": priors,
        "survey": [{"rows": [{"tested": tested, "positive": positive}]}],
        **more,
    }


def test_a_proposal_keeps_its_own_test_and_a_model_in_memory_can_be_enlarged():
    run = calib.fit(surveying(100, 20), seed=1, progress=False)
    unknown = {"specificity": {"dist": "Uniform", "lower": 0.7, "upper": 1}}
    proposals = {"poor": surveying(1000, 0, set={"specificity": 0.7}), "unknown": surveying(1000, 0, unknown)}
    table = calib.plan(run, proposals, larger=[10], seed=1)
    rng, found = np.random.default_rng(0), table.query("label == 'x'")
    scores = rng.normal(size=100_000)
    x = stats.beta.ppf(stats.norm.cdf(scores), 21, 81)
    for specificity, row in zip((1, 0.7, rng.uniform(0.7, 1, len(x))), found.itertuples(), strict=True):
        counts = rng.binomial(1000, x + (1 - x) * (1 - specificity))
        left = scores - pd.Series(scores).groupby(counts).transform("mean")
        assert row.narrowing == pytest.approx(1 - left.std(), abs=4 * row.narrowing_se)
    assert any("own priors" in note and "specificity" in note for note in table.attrs["notes"])
