"""Curves and forecasts, against closed forms and SciPy's distributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_draws import BETAS, fitted
from scipy import integrate, stats
from small_sis import logistic, sis

import calib
from calib._cli import main

ENDS = [0.055, 0.5, 0.945]


def predict(study, run=None, **given):
    return calib.predict(run or fitted(study), study=study, seed=1, progress=False, **given)


def catalytic(
    outputs=lambda p: {"prevalence": -np.expm1(-p.beta * p.age / 100)}, ages=(5, "10-19", 40), **survey
):
    model = calib.FunctionModel(
        parameters={"beta": calib.Parameter(2.0)},
        quantities={"prevalence": calib.Quantity(dims="age")},
        outputs=outputs,
    )
    rows = [{"age": age, "tested": 50, "positive": 20} for age in ages]
    return sis() | {"model": model, "survey": [{"rows": rows, **survey}]}


def test_a_time_course_between_and_beyond_the_data():
    found = predict(sis(timed=True), until=9)
    times = found.curves["time"].to_numpy()
    assert (len(times), times[0], times[-1]) == (201, 0, 9)
    expected = logistic(0.1, BETAS[:, None], 1, times)
    np.testing.assert_allclose(found.values["prevalence"], expected, rtol=1e-6)
    np.testing.assert_allclose(
        found.curves[["lb", "median", "ub"]].T, np.quantile(expected, ENDS, axis=0), rtol=1e-6
    )
    assert any("No survey goes past time 4" in note for note in found.notes)
    assert not predict(sis(timed=True)).notes


def test_a_new_observation_has_the_tests_error_and_the_samples():
    study, count = catalytic(sensitivity=0.8), 4000
    found = predict(
        study, fitted(study, beta=np.full(count, 2.0)), over={"age": [30]}, tested=900, draws=count
    )
    share, row = -np.expm1(-0.6), found.observations.iloc[0]
    assert found.curves["median"].item() == pytest.approx(share)
    assert row["expected"] == pytest.approx(900 * 0.8 * share)
    # Four Monte Carlo errors of an outer quantile, and one person for rounding.
    allowed = 4 * 2.1 * stats.binom.std(900, 0.8 * share) / count**0.5 + 1
    ends = row[["lb", "median", "ub"]].to_numpy(float)
    assert np.abs(ends - stats.binom.ppf(ENDS, 900, 0.8 * share)).max() < allowed
    assert np.abs(ends - stats.binom.ppf(ENDS, 900, share)).max() > allowed


def test_totals_go_on_in_bands_like_the_surveys():
    rows = [
        {"time": band, "count": 30, "exposure": n}
        for band, n in (("2-<3", 100), ("3-<4", 100), ("6-<7", 200))
    ]
    study = sis(timed=True) | {"survey": [{"rows": rows, "likelihood": "poisson", "total": True}]}
    table = predict(study, until=9.5).observations
    assert table["time"].tolist() == list(range(9)) and table["time_end"].tolist() == list(range(1, 10))
    assert table["exposure"].tolist() == [100] * 5 + [200] * 4
    areas = [integrate.quad(lambda t: logistic(0.1, 2, 1, t), low, low + 1)[0] for low in range(9)]
    np.testing.assert_allclose(table["expected"], table["exposure"] * areas, rtol=1e-6)


def test_a_second_dim_keeps_its_surveyed_values():
    def outputs(p):
        return {"prevalence": -np.expm1(-p.beta * p.age[:, None] * p.time / 1000)}

    model = replace(
        catalytic(outputs)["model"], quantities={"prevalence": calib.Quantity(dims=("age", "time"))}
    )
    rows = [{"age": age, "time": time, "tested": 9, "positive": 2} for age in (5, 20) for time in (1, 3)]
    study = sis() | {"model": model, "survey": [{"rows": rows}]}
    assert set(predict(study).curves["quantity"]) == {"prevalence[5]", "prevalence[20]"}
    table = predict(study, over={"age": [10, 50]}).curves.set_index(["quantity", "age"])
    assert table.loc[("prevalence[3]", 50), "median"] == pytest.approx(-np.expm1(-0.3))


def test_each_part_of_a_joint_study_has_its_curve():
    study = {"parts": {"a": sis(timed=True), "b": catalytic()}}
    found = predict(study, fitted(study, a_beta=BETAS, b_beta=2 * BETAS), until=6)
    last = found.curves.groupby("quantity").tail(1).set_index("quantity")
    assert last.loc["a_prevalence", ["time", "median"]].tolist() == pytest.approx([6, logistic(0.1, 2, 1, 6)])
    assert last.loc["b_prevalence", ["age", "median"]].tolist() == pytest.approx([40, -np.expm1(-1.6)])


def test_a_simulator_is_run_on_the_grid():
    def simulator(p, rng):
        return {"prevalence": -np.expm1(-p.beta * p.age / 100) + 0.1 * rng.uniform()}

    like = catalytic()["model"]
    study = catalytic() | {
        "model": calib.SimulatorModel(
            parameters=like.parameters, quantities=like.quantities, simulator=simulator
        )
    }
    found = predict(study, over={"age": [1, 60]})
    luck = found.values["prevalence"].values + np.expm1(-BETAS[:, None] * [0.01, 0.6])
    np.testing.assert_allclose(luck[:, 0], luck[:, 1])
    assert luck.min() > 0 and luck.max() < 0.1 and luck.std() > 0.01
    assert "luck of a single run" in found.notes[0]


def test_draws_that_fail_on_the_grid_are_a_problem():
    study = catalytic(lambda p: {"prevalence": p.beta * p.age / 100})
    found = predict(study, over={"age": [10, 50]})
    assert "20 of 41 draws gave no result" in found.problems[0]
    assert found.curves["failed"].tolist() == [20, 20]


@pytest.mark.parametrize(
    ("study", "given", "message"),
    [
        (sis(), {}, "no curve to draw"),
        (sis(timed=True), {"over": {"tme": [1]}}, "'tme' is not a dim.*time"),
        (sis(timed=True), {"over": {"time": [-1, 2]}}, "before the model starts"),
        (sis(timed=True), {"over": {"time": [np.nan]}}, "finite numbers"),
        (sis(timed=True), {"over": [1, 2]}, "takes a dict"),
        (sis(timed=True), {"until": 0}, "must come after 0"),
        (catalytic(), {"until": 50}, "needs a time"),
        (
            catalytic(lambda p: {"prevalence": np.cumsum(p.beta + 0 * p.age) / 99}),
            {},
            "depend on which values",
        ),
    ],
)
def test_what_cannot_be_predicted_is_refused(study, given, message):
    with pytest.raises(calib.InputError, match=message):
        predict(study, **given)


@pytest.mark.slow
def test_the_command_on_a_saved_run(tmp_path, capsys):
    calib.fit("sir", chains=2, seed=1, progress=False, out=tmp_path / "run", report=False)
    command = ["predict", str(tmp_path / "run"), "--out", str(tmp_path / "curves"), "--figures", "png"]
    assert main([*command, "--over", "time=0:200:0.5", "--draws", "50"]) == 0
    assert "time 200" in capsys.readouterr().out
    for name in ("curves", "observations"):
        assert (
            pd.read_csv(tmp_path / f"curves/{name}.csv")["time"].unique().tolist()
            == np.arange(0, 200.5, 0.5).tolist()
        )
    assert "New observations" in (tmp_path / "curves/report.html").read_text("utf-8")
    assert list((tmp_path / "curves").rglob("curve-*.png"))
    assert main([*command, "--overwrite", "--over", "time=0:9:0"]) == 2
