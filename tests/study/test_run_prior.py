"""A finished run as the prior of the next study, against one fit of both surveys. The counts are made up."""

import shutil

import numpy as np
import pytest
from hierarchical_studies import sites

import calib

pytestmark = pytest.mark.slow

MODEL = """
import numpy as np
import calib
model = calib.FunctionModel(
    outputs=lambda p: {"prevalence": 1 - 1 / (1 + p.beta * p.days / 100), "attack": p.beta},
    parameters={
        "beta": calib.Parameter(0.3, bounds=(0, 1)),
        "days": calib.Parameter(100, bounds=(0, np.inf), unit="days"),
    },
    quantities={"prevalence": calib.Quantity(), "attack": calib.Quantity()},
)
"""
PRIORS = {
    "beta": {"dist": "Beta", "alpha": 2, "beta": 2},
    "days": {"dist": "LogNormal", "mu": 4.5, "sigma": 0.8},
}
FIRST = {"rows": [{"tested": 2000, "positive": 500}]}


def second(positive):
    return {"name": "partners", "quantity": "attack", "rows": [{"tested": 100, "positive": positive}]}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    (folder / "model.py").write_text(MODEL)
    study = {"model": str(folder / "model.py"), "priors": PRIORS, "survey": [FIRST]}
    return study, calib.fit(study, seed=1, progress=False, out=folder / "run", report=False)


def fit(study, *surveys, **given):
    return calib.fit(study | {"survey": list(surveys)}, seed=2, progress=False, report=False, **given)


def test_two_fits_in_turn_give_one_fit_of_both_and_repeat_without_the_first(earlier, tmp_path):
    study, run = earlier
    shutil.copytree(run.folder, tmp_path / "copy")
    both, after = (
        fit(study, FIRST, second(30)),
        fit(study, second(30), priors=tmp_path / "copy", out=tmp_path / "b"),
    )
    assert set(after.verdicts.values()) == {"pass"}
    for label in ("beta", "days", "prevalence"):
        ours, theirs = after.draws(label), both.draws(label)
        assert abs(ours.mean() - theirs.mean()) < 0.15 * theirs.std()
        assert ours.std() == pytest.approx(theirs.std(), rel=0.12)
    # The second survey says nothing of the days, so only the correlation can have narrowed them.
    assert after.draws("days").std() < run.draws("days").std() / 2
    logs = [one.record["evidence"]["log_evidence"] for one in (run, after, both)]
    assert logs[0] + logs[1] == pytest.approx(logs[2], abs=0.15)
    assert "counts the survey twice" in calib.load_study(study, priors=after).notes[0]
    shutil.rmtree(tmp_path / "copy")
    assert np.array_equal(
        calib.fit(tmp_path / "b/run.json", progress=False).draws("days"), after.draws("days")
    )


def test_fixing_one_parameter_conditions_the_other(earlier):
    study, run = earlier
    ours = fit(study, second(30), priors=run, set={"beta": 0.3}).draws("days")
    fixed = fit(study, FIRST, set={"beta": 0.3})
    notes = calib.load_study(study | {"survey": [second(30)]}, priors=fixed, set={"beta": 0.4}).notes
    assert any("beta was 0.3 and is 0.4" in note for note in notes)
    theirs = fixed.draws("days")
    assert abs(ours.mean() - theirs.mean()) < 0.3 * theirs.std()


def test_it_warns_beyond_the_earlier_draws_and_of_the_same_survey(earlier):
    study, run = earlier
    far = fit(study, second(1), priors=run)
    assert far.verdicts["prior_conflict"] == "warn"
    assert any("too few to show its shape" in note for note in far.notes)
    assert "counts the survey twice" in calib.load_study(study, priors=run).notes[0]


def test_an_unusable_run_is_refused(earlier, tmp_path):
    study, run = earlier
    with pytest.raises(calib.InputError, match="failed its checks"):
        calib.load_study(study, priors=fit(study, FIRST, draws=20))
    with pytest.raises(calib.InputError, match="none of that run's free parameters"):
        calib.load_study(sites(10, 0.5)[0], priors=run)
    (tmp_path / "weeks.py").write_text(MODEL.replace('unit="days"', 'unit="weeks"'))
    with pytest.raises(calib.InputError, match="in 'days', and this study in 'weeks'"):
        calib.load_study(study | {"model": str(tmp_path / "weeks.py")}, priors=run)


def test_a_new_site_is_drawn_from_what_the_earlier_sites_taught():
    study, exact = sites(200, 0.5, count=6)
    *old, new = study["survey"][0]["rows"]
    run = fit(sites(200, 0.5, count=5)[0], {"rows": old})
    after = fit(study, {"rows": [new]}, priors=run)
    for label, (mean, sd) in exact.items():
        assert abs(after.draws(label).mean() - mean) < 0.15 * sd
