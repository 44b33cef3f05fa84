"""Fits with structured priors, against quadrature and closed forms. All of the counts are simulated or made up."""

from dataclasses import replace

import numpy as np
import pytest
from hierarchical_studies import eight_schools, largest_errors, sites
from scipy import stats

import calib

pytestmark = pytest.mark.slow

VAGUE_MEAN = {"dist": "Normal", "mu": 0, "sigma": 1000}
VAGUE_PRECISION = {"dist": "Gamma", "alpha": 0.001, "beta": 0.001}


def fit(study, **given):
    return calib.fit(study, seed=1, progress=False, **given)


@pytest.mark.parametrize(
    "case", [eight_schools, lambda: sites(10, 0.5), lambda: sites(100_000, 0.5), lambda: sites(100_000, 0, 3)]
)
def test_a_hierarchy_matches_quadrature_at_the_first_attempt_with_few_data_or_many(case):
    study, exact = case()
    run = fit(study)
    assert set(run.verdicts.values()) == {"pass"}
    assert not run.record["sampler"]["retries"]
    assert largest_errors(run, exact)[0] < 0.1
    assert run.tree["sample_stats"]["n_steps"].mean() < 20
    assert largest_errors(run, {"spread": (exact["spread"][0] * 1.5, exact["spread"][1])})[0] > 0.2


@pytest.mark.parametrize("sampler", ["smc", "emcee"])
def test_the_other_samplers_agree_on_a_model_without_gradients(sampler):
    study, exact = sites(5000, 0.5, count=4)
    if sampler == "smc":
        study["model"] = replace(
            study["model"], outputs=lambda p: {"prevalence": np.array(p.level, dtype=float)}
        )
    run = fit(study, sampler=sampler, **({"draws": 500, "chains": 2} if sampler == "smc" else {}))
    errors = 4 / np.sqrt(run.summary["ess_bulk"].min())
    assert largest_errors(run, exact)[0] < errors < 0.35


@pytest.mark.parametrize(
    ("people", "priors"),
    [
        (
            15,
            {"level": {"dist": "LogitNormal", "mu": "m", "tau": "t"}, "m": VAGUE_MEAN, "t": VAGUE_PRECISION},
        ),
        (
            20_000,
            {"level": {"dist": "Beta", "mu": 0.2, "nu": "t"}, "t": {"dist": "Pareto", "alpha": 1.5, "m": 1}},
        ),
    ],
)
def test_hyperpriors_that_reach_absurd_values_do_not_stop_a_fit(people, priors):
    assert fit(sites(people, 0.3)[0] | {"priors": priors}).converged


def test_verdicts_tell_a_pooled_site_from_one_with_its_own_data():
    study, _ = sites(2000, 0.7, count=12)
    study["survey"][0]["rows"].pop()
    run = fit(study)
    verdicts = run.identifiability["verdict"]
    assert list(verdicts[["level[g0]", "centre", "spread", "level[g11]"]]) == [
        *["informed"] * 3,
        "only in combination",
    ]
    fixed = fit(study, set={"spread": 0.5})
    assert {"input": "spread", "kind": "fixed input", "change": "", "status": "not measured"} in fixed.record[
        "influence"
    ]
    study["priors"]["centre"] = {"dist": "Normal", "mu": 1.5, "sigma": 0.3}
    study["priors"]["spread"] = {"dist": "HalfNormal", "sigma": 0.2}
    assert fit(study).verdicts["prior_conflict"] == "warn"


def test_a_walk_matches_the_kalman_smoother_and_its_evidence():
    years, rng = list(range(25)), np.random.default_rng(0)
    values = np.cumsum(rng.normal(0, 0.3, 25)) + rng.normal(0, 0.05, 25)
    model = calib.FunctionModel(
        outputs=lambda p: {"prevalence": p.level},
        dims={"year": years},
        parameters={"level": calib.Parameter(0, dims="year")},
        quantities={"prevalence": calib.Quantity(dims="year")},
    )
    start = {"dist": "Normal", "mu": 0, "sigma": 2}
    priors = {"level": {"dist": "GaussianRandomWalk", "sigma": "step", "init_dist": start}}
    rows = [{"year": year, "value": values[year]} for year in years[5:]]
    survey = {"rows": rows, "likelihood": "normal", "sd": 0.05}
    run = fit(
        {"model": model, "priors": priors | {"step": {"dist": "HalfNormal", "sigma": 1}}, "survey": [survey]}
    )

    steps = np.linspace(0.01, 1.5, 300)
    before = 4 + steps[:, None, None] ** 2 * np.minimum.outer(years, years)
    seen = before[:, 5:, 5:] + 0.05**2 * np.eye(20)
    weights = np.array([stats.multivariate_normal(cov=c).pdf(values[5:]) for c in seen]) * stats.halfnorm.pdf(
        steps
    )
    evidence = run.record["evidence"]
    assert (
        abs(evidence["log_evidence"] - np.log(np.trapezoid(weights, steps))) < 4 * evidence["log_evidence_se"]
    )
    means = (before[:, :, 5:] @ np.linalg.solve(seen, values[5:])[..., None])[..., 0]
    exact = np.average(np.c_[means, steps], axis=0, weights=weights)
    found = run.summary.iloc[:26]
    assert (np.abs(found["mean"] - exact) < 4 * found["sd"] / np.sqrt(found["ess_bulk"])).all()


SHARES = """
import calib
model = calib.FunctionModel(
    outputs=lambda p: {"prevalence": p.share},
    dims={"kind": ["a", "b", "c"]},
    parameters={"share": calib.Parameter(1 / 3, dims="kind", bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity(dims="kind")},
)
"""


def test_shares_match_their_closed_form_and_every_command_takes_them(tmp_path):
    (tmp_path / "model.py").write_text(SHARES)
    survey = {"rows": [{"kind": "a", "tested": 40, "positive": 7}]}
    priors = {"share": {"dist": "Dirichlet", "a": [2, 1, 3]}}
    study = {"model": str(tmp_path / "model.py"), "priors": priors, "survey": [survey]}
    run = fit(study, out=tmp_path / "run")
    first, table = 9 / 46, run.summary.iloc[:3]
    exact = [first, (1 - first) / 4, 3 * (1 - first) / 4]
    assert (np.abs(table["mean"] - exact) < 4 * table["sd"] / np.sqrt(table["ess_bulk"])).all()
    assert run.record["evidence"]["log_evidence"] == pytest.approx(
        stats.betabinom(40, 2, 4).logpmf(7), abs=0.05
    )
    assert "Dirichlet(a=3)" in (tmp_path / "run/report.html").read_text("utf-8")
    again = calib.fit(tmp_path / "run/run.json", progress=False)
    assert np.array_equal(again.draws("share[c]"), run.draws("share[c]"))
    proposal = study | {"survey": [{"rows": [{"kind": "b", "tested": 400, "positive": 0}]}]}
    assert calib.plan(run, {"more": proposal}, seed=1).set_index("label")["narrowing"]["share[b]"] > 0.8
    assert calib.check(study, seed=1, progress=False).notes
    density = calib.log_density(study)
    assert density.labels == ["share[a]", "share[b]"]
    assert density.constrain(density.unconstrain([0.2, 0.3, 0.5])) == pytest.approx([0.2, 0.3, 0.5])
    carried = calib.fit(proposal, priors=run, seed=1, progress=False).draws("share[a]", "prior")
    assert carried.mean() == pytest.approx(first, abs=0.015)


def test_the_pymc_model_of_a_hierarchy_can_be_drawn_from():
    import pymc as pm

    model = calib.pymc_model(sites(10, 0.5)[0])
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    level, centre = pm.draw([model["level"], model["centre"]], 300, random_seed=1, mode="FAST_COMPILE")
    assert np.corrcoef(level[:, 0], centre)[0, 1] > 0.75


def test_simulation_based_calibration_passes_and_fails_with_a_wrong_test():
    study = sites(500, 0.5, count=4)[0]
    assert calib.sbc(study, replicates=30, seed=1, progress=False).passed
    assert not calib.sbc(study, truth={"sensitivity": 0.3}, replicates=30, seed=1, progress=False).passed
