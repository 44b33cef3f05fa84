"""The worked examples give what their own SciPy solutions give, and recover the values that made their data."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib

EXAMPLES = Path(__file__).parents[2] / "examples"
SCIPY = runpy.run_path(str(EXAMPLES / "simulate_data.py"))
TRUTH = SCIPY["TRUTH"]


def at_the_truth(name):
    return calib.simulate(EXAMPLES / name / "study.toml", set=TRUTH[name])["value"]


def test_the_tables_are_those_that_the_script_simulates():
    for name, table in SCIPY["tables"](np.random.default_rng(1)).items():
        pd.testing.assert_frame_equal(pd.read_csv(EXAMPLES / name), table)


def test_each_agrees_with_scipy():
    diagnoses, by_risk = SCIPY["screening"](**TRUTH["screening"])
    found = at_the_truth("screening")
    np.testing.assert_allclose(found.filter(like="reports["), diagnoses, rtol=1e-6)
    np.testing.assert_allclose(found.filter(like="prevalence[2016,"), by_risk, rtol=1e-6)
    over_time = SCIPY["mass_treatment"](**TRUTH["mass-treatment"])[1]
    np.testing.assert_allclose(at_the_truth("mass-treatment").drop("R0"), over_time, rtol=1e-6)
    by_age = SCIPY["childhood"](**TRUTH["childhood"])
    np.testing.assert_allclose(at_the_truth("childhood").filter(like="prevalence"), by_age, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTH)
def test_each_recovers_its_truth(name):
    run = calib.fit(EXAMPLES / name / "study.toml", seed=1, chains=2, progress=False)
    assert not run.problems
    assert [run.verdicts[check] for check in ("convergence", "fit", "numerics")] == ["pass"] * 3
    for label, value in TRUTH[name].items():
        draws = run.draws(label)
        assert abs(draws.mean() - value) < 3 * draws.std() < abs(draws.mean() - 3 * value), label
    if name == "childhood":
        table = calib.project(run, set={"vaccinated": 0.5}, draws=51, seed=1).table
        expected = SCIPY["childhood"](np.median(run.draws("q")), vaccinated=0.5)
        found = table[table["quantity"].str.startswith("prevalence")]
        assert np.all((found["value_lb"] < expected) & (expected < found["value_ub"]))
