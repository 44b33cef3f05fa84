from dataclasses import replace

import numpy as np
import pytest
from known_draws import BETAS, fitted
from small_sis import logistic, sis

import calib
from calib._cli import main


def project(study, **given):
    return calib.project(fitted(study), study=study, seed=1, progress=False, **given)


def assert_matches(row, key, values):
    expected = np.quantile(values, [0.055, 0.5, 0.945])
    assert [row[f"{key}_lb"], row[key], row[f"{key}_ub"]] == pytest.approx(expected, abs=1e-5)


def test_sis_relaxes_from_each_draws_equilibrium():
    found = project(sis(), set={"gamma": 1.2}, scale={"beta": 0.9}, times=[0, 0.5, 3])
    before = 1 - 1 / BETAS
    assert_matches(found.table.iloc[0], "difference", 1 - 1.2 / (0.9 * BETAS) - before)
    pairs = found.pairs[tuple(found.table.loc[0, ["scenario", "quantity"]])]
    assert pairs == pytest.approx(np.array([before, 1 - 1.2 / (0.9 * BETAS)]))
    for row in found.course.to_dict("records"):
        after = logistic(before, 0.9 * BETAS, 1.2, row["time"])
        assert_matches(row, "difference", after - before)
        assert_matches(row, "ratio", after / before)
        assert row["chance_falls"] == (row["time"] > 0)


def test_a_time_course_model_changes_at_the_time_given():
    found = project(sis(timed=True), set={"gamma": 3}, at=2, until=5)
    after = logistic(logistic(0.1, BETAS, 1, 2), BETAS, 3, 3)
    (row,) = found.table.to_dict("records")
    assert row["quantity"] == "prevalence at 5"
    assert_matches(row, "value", after)
    assert_matches(row, "baseline", logistic(0.1, BETAS, 1, 5))


def test_no_change_gives_exactly_no_difference():
    found = project(sis(), scenarios={"same": {"scale": {"beta": 1}, "set": {"gamma": 1}}}, until=3)
    for table in (found.table, found.course):
        assert not table[["difference_lb", "difference_ub", "difference_mean", "chance_falls"]].any(axis=None)


def noisy(p, rng):
    if p.beta > 3:
        raise ValueError("too high")
    return {"prevalence": p.beta / 10 + 0.1 * rng.random()}


def black_box(**more):
    model = sis()["model"]
    declared = {"parameters": model.parameters, "quantities": model.quantities}
    return sis() | {"model": calib.SimulatorModel(**declared, simulator=noisy, **more)}


def test_a_black_box_is_run_with_common_random_numbers():
    def course(before, after, times, rng):
        return {"prevalence": (after.beta - before.beta) * times + rng.random()}

    found = project(black_box(course=course), scale={"beta": 0.5}, times=[2])
    assert_matches(found.table.iloc[0], "difference", -BETAS / 20)
    assert_matches(found.course.iloc[0], "difference", -BETAS)


def test_failed_draws_are_counted():
    found = project(black_box(), scale={"beta": 1.4})
    assert found.table["failed"][0] == (1.4 * BETAS > 3).sum() > 0
    assert "too high" in found.problems[0]


@pytest.mark.slow
def test_a_failed_fit_is_flagged_on_the_page(tmp_path):
    study = sis()
    run, changes = fitted(study, ["R-hat is high."]), {"<b>": {"set": {"beta": 0}}}
    found = calib.project(run, study=study, scenarios=changes, until=2, out=tmp_path, figures=["svg"])
    page = (tmp_path / "report.html").read_text()
    assert "R-hat is high" in found.problems[0]
    assert "do not quote" in page
    assert "&lt;b&gt;" in page
    assert list(tmp_path.rglob("course.svg"))


@pytest.mark.parametrize(
    ("study", "given", "message"),
    [
        (sis(), {}, "Say what changes"),
        (sis(), {"scale": {"beta": 4.5}}, "outside its bounds"),
        (sis(), {"set": {"beta": 1}, "scale": {"beta": 2}}, "both set and scaled"),
        (sis(), {"set": {"beta": 1}, "at": 1, "until": 2}, "fitted to a time course"),
        (sis(), {"set": {"beta": 1}, "until": np.nan}, "finite times"),
        (black_box(), {"set": {"beta": 1}, "until": 2}, "no differential equations"),
    ],
)
def test_bad_input_is_refused(study, given, message):
    with pytest.raises(calib.InputError, match=message):
        project(study, **given)


def test_a_course_refuses_a_change_of_population():
    study = sis()
    study["model"] = replace(study["model"], initial=lambda p: {"s": 0.9 * p.gamma, "i": 0.1})
    with pytest.raises(calib.InputError, match="starting population"):
        project(study, set={"gamma": 1.1}, until=1)


def test_a_change_before_the_first_scenario_is_refused(capsys):
    assert main(["project", "run", "--set", "a=1", "--scenario", "b", "--set", "a=2"]) == 2
    assert "after the --scenario" in capsys.readouterr().err


def test_screening_in_kaokoland_acts_as_turnover_does():
    screened, replaced = (
        calib.simulate("kaokoland", set=s) for s in ({"screening": 4e-4}, {"turnover": 5e-4})
    )
    assert screened["value"].to_numpy() == pytest.approx(replaced["value"].to_numpy())


def test_a_bistable_model_stays_on_the_baselines_branch():
    """From the seed, infection dies out once the watershed passes 0.3. From the endemic state it does not."""
    model = calib.CompartmentModel(
        parameters={"beta": calib.Parameter(2.0), "watershed": calib.Parameter(0.1)},
        quantities={"prevalence": calib.Quantity()},
        initial=lambda p: {"x": 0.3},
        flows=lambda y, p, t: [calib.Flow(None, "x", y.x * (y.x - p.watershed) * (p.beta / 3 - y.x))],
        outputs=lambda y, p: {"prevalence": y.x},
    )
    study = sis() | {"model": model}
    assert_matches(project(study, set={"watershed": 0.4}).table.iloc[0], "value", BETAS / 3)
    assert calib.simulate(study, set={"watershed": 0.4})["value"].item() == 0
