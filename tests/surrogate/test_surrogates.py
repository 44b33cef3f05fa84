"""Simulators, and fits through their own equations."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from small_studies import errors_in_mcse

import calib
from calib._predict import simulator

PRIORS = {"x": {"dist": "Normal", "mu": 0, "sigma": 1}}
ROWS = [{"site": site, "value": value, "sd": 0.1} for site, value in zip("abc", [0.9, 1.0, 1.1], strict=True)]


def toy(run, rows=ROWS, **survey):
    model = calib.FunctionModel(
        dims={"site": list("abc")},
        parameters={"x": calib.Parameter(0.5)},
        quantities={"level": calib.Quantity(dims="site")},
        outputs=lambda p: {"level": p.x * np.ones(3)},
        simulator=lambda p, rng: {"level": run(p.x, rng) * np.ones(3)},
    )
    surveys = [{"rows": rows, "quantity": "level", "likelihood": "normal", **survey}]
    return {"model": model, "priors": PRIORS, "survey": surveys}


def fit(study, **options):
    return calib.fit(study, seed=2, progress=False, **options)


@pytest.mark.slow
def test_shared_noise_and_a_bias_enter_the_likelihood():
    run = fit(toy(lambda x, rng: x + 0.4 + 0.3 * rng.normal()))
    variance = 0.3**2 + 0.1**2 / 3  # The noise is common to the three rows, so it does not average out.
    mean, sd = 0.6 / (1 + variance), np.sqrt(variance / (1 + variance))
    # 120 runs measure the bias to 0.3 / √120, and the noise to 1 / √240 of itself.
    assert run.summary.loc["x", "mean"] == pytest.approx(mean, abs=3 * 0.3 / np.sqrt(120))
    assert run.summary.loc["x", "sd"] == pytest.approx(sd, rel=3 / np.sqrt(240))
    assert run.summary.loc["x", "sd"] > 1.3 * np.sqrt((0.3**2 + 0.1**2) / 3)
    assert run.converged
    # Coverage varies with the 100 fresh runs (0.03), and with the measured noise (0.022).
    for cell in run.record["surrogate"]["check"]["cells"]:
        assert cell["coverage"] == pytest.approx(0.9, abs=4 * np.hypot(0.03, 0.022))


@pytest.mark.slow
def test_the_check_fails_when_the_simulator_is_not_what_was_measured(tmp_path):
    calls = itertools.count()
    study = toy(lambda x, rng: x + 0.02 * rng.normal() + 0.2 * (next(calls) >= 120))
    run = fit(study, out=tmp_path, simulator_minutes=0)
    assert any("disagrees with its surrogate" in problem for problem in run.problems)
    assert run.verdicts["surrogate"] == "fail"
    assert "The surrogate cannot be trusted" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_simulators_runs_correct_a_surrogate_that_is_far_off():
    calls = itertools.count()
    run = fit(toy(lambda x, rng: x + 0.02 * rng.normal() + 0.2 * (next(calls) >= 120)))
    variance = 0.02**2 + 0.1**2 / 3
    assert errors_in_mcse(run, {"x": 0.8 / (1 + variance)}).max() < 4
    assert errors_in_mcse(run, {"x": 1 / (1 + variance)}).max() > 40
    found = run.record["evidence"]
    exact = stats.multivariate_normal.logpdf([0.7, 0.8, 0.9], cov=1 + 0.02**2 + 0.1**2 * np.eye(3))
    assert found["log_evidence"] == pytest.approx(exact, abs=4 * found["log_evidence_se"])
    assert (run.converged, run.verdicts["surrogate"]) == (True, "warn")
    assert any("quantities still come from the surrogate" in note for note in run.notes)


@pytest.mark.slow
def test_runs_that_die_out_are_reported_and_send_the_user_to_the_emulator():
    run = fit(toy(lambda x, rng: (x + 0.05 * rng.normal()) * (rng.random() < 0.6)), simulator_minutes=0)
    assert any("died out" in note for note in run.notes)
    assert any('"surrogate": "emulator"' in problem for problem in run.problems)


@pytest.mark.slow
def test_a_posterior_that_the_runs_cannot_confirm_is_called_unverified():
    """The noise is so much wider than the survey's that few of the first runs have any weight."""
    run = fit(toy(lambda x, rng: x + rng.normal()), simulator_minutes=0)
    assert (run.converged, run.verdicts["surrogate"]) == (True, "warn")
    assert any("unverified" in note for note in run.notes)


@pytest.mark.slow
def test_held_out_rows_are_predicted_but_not_fitted(tmp_path):
    study = toy(lambda x, rng: x)
    study["survey"].append(
        {**study["survey"][0], "rows": [{"site": "a", "value": 3, "sd": 0.1}], "held_out": True}
    )
    run = fit(study, out=tmp_path)
    assert errors_in_mcse(run, {"x": 300 / 301}).max() < 4
    assert list(run.tree["log_likelihood"]) == ["survey"]
    page = (tmp_path / "report.html").read_text()
    assert "Fits the data" in page and "Misses the held-out data" in page


def test_a_normal_survey_needs_its_sd():
    with pytest.raises(calib.InputError, match="no column 'sd'"):
        calib.load_study(toy(lambda x, rng: x, rows=[{"site": "a", "value": 1}]))


@pytest.mark.slow
def test_simulate_gives_the_mean_and_counts_what_failed():
    def run(x, rng):
        return 1 / 0 if rng.random() < 0.2 else x * rng.poisson(1.0)

    table = calib.simulate(toy(run), simulator=True, runs=2000, seed=1, set={"x": 2})
    row = table.loc["level[a]"]
    assert row["value"] == pytest.approx(2, abs=4 * row["se"])
    assert stats.binomtest(row["runs"], 2000, 0.8).pvalue > 1e-3
    assert stats.binomtest(row["zero_runs"], row["runs"], np.exp(-1)).pvalue > 1e-3
    assert "ZeroDivisionError" in table.attrs["notes"][0]


@pytest.mark.slow
def test_worker_processes_give_the_same_runs(monkeypatch):
    study = toy(lambda x, rng: rng.normal() + np.random.normal())  # noqa: NPY002
    alone = calib.simulate(study, simulator=True, runs=30, seed=4)
    monkeypatch.setattr(simulator, "_WORTH_WORKERS", 0)
    assert calib.simulate(study, simulator=True, runs=30, seed=4).equals(alone)
    assert not calib.simulate(study, simulator=True, runs=30, seed=5).equals(alone)


def test_a_model_without_a_simulator_says_so():
    with pytest.raises(calib.InputError, match="has no simulator"):
        calib.simulate("kaokoland", simulator=True)


def test_a_fixed_point_and_its_gradient_give_an_epidemics_final_size():
    model = calib.FunctionModel(
        parameters={"r": calib.Parameter(2.0)},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": calib.fixed_point(lambda z: 1 - np.exp(-p.r * z), 0.5)},
    )
    study = {"model": model, "survey": [{"rows": [{"tested": 10, "positive": 7}]}]}
    size = optimize.brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1)
    assert calib.simulate(study)["value"].item() == pytest.approx(size, abs=1e-10)
    assert calib.simulate(study, set={"r": 0.7})["value"].item() == 0
    density = calib.log_density(study, priors={"r": {"dist": "Normal", "mu": 2, "sigma": 1}})
    slope = (7 / size - 3 / (1 - size)) * size * (1 - size) / (1 - 2 * (1 - size))
    assert density.with_gradient([2.0])[1] == pytest.approx([slope])
