"""Simulation-based calibration passes a right fit, and fails a wrong one."""

from types import SimpleNamespace

import numpy as np
import pytest
from small_studies import conjugate

import calib
from calib._check.sbc import RankCheck
from calib._cli import main
from calib._infer import replicates
from calib._infer.density import Density
from calib._predict.choose import predictor_for
from calib._study.load import load


def sbc(study, **options):
    return calib.sbc(study, progress=False, **{"replicates": 60, **options})


@pytest.mark.slow
def test_a_right_fit_passes_and_recovers_its_parameters(tmp_path):
    found = sbc(conjugate(), out=tmp_path)
    assert found.passed
    assert found.table["coverage"].dropna().to_numpy() == pytest.approx(
        0.89, abs=4 * np.sqrt(0.89 * 0.11 / 60)
    )
    assert found.table["recovered"].min() > 0.6
    assert "calibration passed" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_wrong_likelihood_fails():
    found = sbc(conjugate(), truth={"sensitivity": 0.7})
    assert "not uniform" in found.problems[0]


@pytest.mark.slow
def test_a_fit_that_ignores_the_data_fails_on_the_likelihood_alone(monkeypatch):
    def prior_draws(density, request):
        chains, draws, rng = request.chains, request.draws, request.rng
        points = density.unconstrain(density.study.prior.draws(chains * draws, rng))
        return replicates.Draws(points.reshape(chains, draws, -1), {"diverging": np.zeros(1)})

    monkeypatch.setattr(replicates.nuts, "sample", prior_draws)
    assert sbc(conjugate()).table["passes"].tolist() == [True, True, False]


def test_new_data_give_the_density_of_a_new_study():
    rows = [{"group": "a", "tested": 40, "positive": 0}, {"group": "b", "tested": 25, "positive": 25}]
    varied = Density(predictor_for(load(conjugate())), data_vary=True)
    found = varied.with_data({"survey": np.array([0, 25])}).with_gradient([-1.0, 0.4])[0][0]
    value, gradient = calib.log_density(conjugate(rows)).with_gradient([-1.0, 0.4])
    assert found == pytest.approx([value, *gradient])


@pytest.mark.slow
def test_even_ranks_raise_false_alarms_at_the_stated_rate_and_failed_fits_count():
    rng, study = np.random.default_rng(1), SimpleNamespace(free=[f"x{i}" for i in range(1999)])
    results = [{"ranks": rng.integers(100, size=2000), "failure": "stuck" * (i < 11)} for i in range(200)]
    found = RankCheck(study, results)
    assert np.mean(found.p_values < 0.05) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 2000))
    assert "11 of 200 fits failed, over 5%." in found.problems


@pytest.mark.slow
def test_an_interrupted_job_resumes_to_the_same_result(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(
        "import calib\nmodel = calib.FunctionModel(parameters={'x': calib.Parameter(0.5)},\n"
        "    quantities={'prevalence': calib.Quantity()}, outputs=lambda p: {'prevalence': p.x})"
    )
    (tmp_path / "study.toml").write_text(
        'model = "model.py"\npriors.x = { dist = "Beta", alpha = 2, beta = 2 }\n'
        "[[survey]]\nrows = [{ tested = 30, positive = 3 }]"
    )
    fit_one, fitted = replicates.Replicates.__call__, []

    def watched(self, seed, index):
        fitted.append(index)
        if fitted.count(7) == 1 and index == 7:
            raise KeyboardInterrupt
        return fit_one(self, seed, index)

    def run(name):
        return main(
            ["sbc", str(tmp_path / "study.toml"), "--replicates", "10", "--out", str(tmp_path / name)]
        )

    assert run("whole") == 0
    monkeypatch.setattr(replicates.Replicates, "__call__", watched)
    assert run("resumed") == 130
    assert run("resumed") == 0
    assert sorted(fitted) == sorted([*range(10), 7])
    assert len({(tmp_path / name / "replicates.csv").read_text() for name in ("whole", "resumed")}) == 1


def test_the_truth_cannot_name_a_free_parameter():
    with pytest.raises(calib.InputError, match="`truth` names a free"):
        sbc(conjugate(), truth={"share[a]": 0.5})
