"""The regression against SciPy's densities and against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import calib
from calib._regression.records import Question, read_records
from calib._regression.study import as_study
from calib._run.record import describe, plain
from calib._run.repeat import study_of
from calib._study.load import load, table_source


@pytest.mark.slow
def test_posterior_agrees_with_quadrature_and_is_saved(tmp_path):
    rows = [{"x": "no", "n": 30, "pos": 3}, {"x": "yes", "n": 10, "pos": 6}]
    found = calib.risk(
        rows, outcome="pos", tested="n", by="x", seed=1, out=tmp_path, report=False, progress=False
    )
    assert found.run.converged
    a, b = np.meshgrid(np.linspace(-6, 4, 401), np.linspace(-3, 9, 1201), indexing="ij")

    def marginal(prior_sd):
        weight = stats.norm.pdf(a, 0, 2.5) * stats.norm.pdf(b, 0, prior_sd)
        weight *= stats.binom.pmf(3, 30, special.expit(a - b / 4))
        weight *= stats.binom.pmf(6, 10, special.expit(a + 3 * b / 4))
        return weight.sum(axis=0) / weight.sum()

    row = found.run.summary.loc["log_odds_ratio[x: yes vs no]"]
    assert abs(row["mean"] - marginal(2.5) @ b[0]) < 4 * row["mcse_mean"]
    assert abs(row["mean"] - marginal(1) @ b[0]) > 4 * row["mcse_mean"]
    levels = np.array([0.025, 0.5, 0.975])
    limits = np.log(found.table.loc[0, ["adjusted_lb", "adjusted", "adjusted_ub"]].astype(float))
    reached = np.interp(limits, b[0], marginal(2.5).cumsum())
    assert np.all(abs(reached - levels) < 4 * np.sqrt(levels * (1 - levels) / row["ess_tail"]))
    assert "adjusted_lb" in (tmp_path / "odds-ratios.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("classes", "ages"), [(["no", "yes"], 40), (["no", "total", "n, 'x'"], 2)])
def test_density_is_that_of_the_people_and_survives_the_record(tmp_path, classes, ages):
    rng, n, k = np.random.default_rng(1), 300, len(classes) - 1
    places = ['"A"', "St. B's, [east]", "C\\"]
    x, age, place, y = (np.r_[0:m, rng.integers(m, size=n - m)] for m in (2, ages, 3, k + 1))
    rows = [
        {"x": "ab"[x[i]], "age": 20 + age[i], "place": places[place[i]], "y": classes[y[i]]} for i in range(n)
    ]
    records = read_records(table_source(rows), Question(["y"], None, ["x"], ["age"], "place", {}, {}))
    assert len(records.counts) == len(set(zip(x, age, place, strict=True)))
    study = calib.load_study(as_study(records, tmp_path))
    record = plain(describe(load(study)))
    (tmp_path / "regression.py").unlink()

    def expected(point, place):
        slopes, intercept, log_sd, z = np.split(point.reshape(-1, k), [2, 3, 4])
        odds = intercept + np.c_[x - x.mean(), age - age.mean()] @ slopes + (np.exp(log_sd) * z)[place]
        return (
            special.log_softmax(np.c_[np.zeros(n), odds], axis=1)[np.arange(n), y].sum()
            + stats.norm.logpdf(slopes, 0, [[2.5], [2.5 / (2 * age.std())]]).sum()
            + stats.norm.logpdf(intercept, 0, 2.5).sum()
            + (stats.halfnorm.logpdf(np.exp(log_sd)) + log_sd).sum()
            + stats.norm.logpdf(z).sum()
        )

    points = rng.normal(0, 0.2, (4, 7 * k))
    # Differences, as pooling changes the constant.
    ours = np.diff(calib.log_density(study_of(record, "run.json"))(points))
    assert ours == pytest.approx(np.diff([expected(point, place) for point in points]), rel=1e-8)
    assert ours != pytest.approx(np.diff([expected(point, (place + 1) % 3) for point in points]), rel=1e-4)


def test_a_number_on_a_large_scale_is_taken_in_round_steps(tmp_path):
    rows = [{"income": income, "y": y} for income in (1000, 3000) for y in (0, 1)]
    study = calib.load_study(
        as_study(
            read_records(table_source(rows), Question(["y"], None, [], ["income"], None, {}, {})), tmp_path
        )
    )
    assert study.free[0] == "log_odds_ratio[income: per 1000]"
    shares = calib.simulate(study, set={"log_odds_ratio": np.log(3)})["value"]
    assert [shares[f"share[income {income}]"] for income in (1000, 3000)] == pytest.approx([0.25, 0.75])
