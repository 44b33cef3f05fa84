"""The verdicts on problems whose right answers are known, and the places that show them."""

import logging

import known_verdicts as known
import numpy as np
import pytest
from scipy import stats
from two_modes import formula, rows

import calib
from calib._cli import main
from calib._declare.prior import Prior
from calib._infer.prior_position import piled_against

QUIET = {"seed": 1, "progress": False}
# One count of 530 in 1,000 puts `days` near 213.
CAPPED = """
model = "model.py"
priors.days = {{ dist = "Uniform", lower = 30, upper = {} }}
[[survey]]
rows = [{{ tested = 1000, positive = 530 }}]
"""
MODEL = """
import calib
model = calib.FunctionModel(
    parameters={"days": calib.Parameter(100.0, bounds=(0, 1e4))},
    quantities={"prevalence": calib.Quantity()},
    outputs=lambda p: {"prevalence": p.days / (p.days + 189)},
)
"""


@pytest.mark.slow
def test_generated_problems_get_no_false_comfort_and_few_false_alarms():
    kinds = [kind for kind in known.KINDS if kind is not known.separate_modes]
    scores = [pair for kind in kinds for seed in (0, 2) for pair in known.scored(kind, seed).values()]
    faulty, sound = (
        [objected for deserved, objected in scores if deserved == side] for side in (True, False)
    )
    assert len(faulty) >= 8 and all(faulty)
    assert sum(sound) <= stats.binom.ppf(0.99, len(sound), 0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("upper", "status"), [(180, "warn"), (1000, "pass")])
def test_the_run_the_terminal_and_the_report_agree(tmp_path, capsys, upper, status):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(CAPPED.format(upper))
    assert main(["fit", str(tmp_path / "study.toml"), "--seed", "1", "--out", str(tmp_path / "run")]) == 0
    run, printed = calib.load_run(tmp_path / "run"), " ".join(capsys.readouterr().out.split())
    assert list(run.verdicts) == ["convergence", "fit", "prior_conflict", "prior_bound", "numerics"]
    assert run.verdicts["prior_bound"] == status
    assert all(f"{check} {verdict} " in printed for check, verdict in run.verdicts.items())
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert ("days at 180" in page) == ("days at 180" in printed) == (status == "warn")
    assert ("Fits the data" in page) == (status == "pass")
    projected = calib.project(run, scale={"days": 0.5}, **QUIET)
    assert any("bound sets the answer" in note for note in projected.notes) == (status == "warn")


@pytest.mark.slow
def test_a_script_is_warned_without_asking(caplog):
    with caplog.at_level(logging.WARNING, "calib"):
        calib.fit(known.conflicting_prior(np.random.default_rng(0)).study, seed=1)
    assert "The priors conflict with the data" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "before", "compared"),
    [
        ({"dist": "Uniform", "lower": 0, "upper": 10}, "vague", "vague"),
        (known.log_normal(0.1, 0.3), "conflict", "ruled out"),
    ],
)
def test_fit_check_and_compare_share_one_test_and_tell_vague_from_wrong(prior, before, compared):
    study = known.serosurvey(np.random.default_rng(0), 0.01, prior)
    sets = [{"force": prior}, {"force": known.log_normal(0.01, 0.5)}]
    checked, found = calib.check(study, **QUIET), calib.compare(study, priors=sets, **QUIET)
    row, run = found.table.iloc[0], next(iter(found.runs.values()))
    assert checked.p_value == row["conflict_p"] == run.record["evidence"]["conflict_p"] < 0.05
    assert (checked.verdict, row["verdict"]) == (before, compared)
    assert (run.verdicts["prior_conflict"] == "pass") == (compared == "vague")
    # The model's published 0.5 lies hundreds of SDs out, though a window of the vague prior holds them both.
    assert found.values["verdict"].item() == ("ruled out" if compared == "vague" else "not tested")


@pytest.mark.slow
def test_a_model_that_fails_beside_the_posterior_is_reported():
    data = rows(tested=100, positive=[2])
    study = formula(lambda p: np.sqrt(p.x), {"x": {"dist": "Normal", "mu": 0.001, "sigma": 0.001}}, data)
    assert calib.fit(study, sampler="smc", **QUIET).verdicts["numerics"] == "warn"


@pytest.mark.parametrize(
    ("prior", "own", "centre", "bound"),
    [
        (Prior("Uniform", (0, 1)), (0, np.inf), 1, 1),
        (Prior("Uniform", (0, 1)), (0, 1), 1, None),
        (Prior("Uniform", (0, 1)), (-np.inf, np.inf), 0, None),
        (Prior("Uniform", (0, 1)), (-1, 1), 0, 0),
        (Prior("Uniform", (0, 1)), (0, np.inf), 0.94, None),
        (Prior("Beta", (1, 1)), (-np.inf, np.inf), 1, None),
        (Prior("Beta", (1, 1)), (0, np.inf), 1, None),
        (Prior("Normal", (0.5, 1), lower=0.2), (0, np.inf), 0.2, 0.2),
    ],
)
def test_only_a_bound_that_the_prior_chose_and_the_draws_reach_counts(prior, own, centre, bound):
    draws = np.random.default_rng(0).normal(centre, 0.02, 8000)
    draws = draws[(draws > prior.support[0]) & (draws < prior.support[1])]
    assert piled_against(prior, own, draws, len(draws)) == bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("positive", "verdict"),
    [(0, "one-sided"), (200, "one-sided"), (1, "informed"), (90, "informed")],
)
def test_a_survey_that_only_limits_a_rate_does_not_inform_it(positive, verdict):
    priors, data = {"force": known.log_normal(0.02, 2.5)}, rows(tested=200, positive=[positive])
    run = calib.fit(formula(lambda p: 1 - np.exp(-30 * p.force), priors, data), **QUIET)
    assert run.identifiability.loc["force", "verdict"] == verdict
