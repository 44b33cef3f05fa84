"""Joint studies: against their parts fitted alone, and against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, expit, logit
from small_simulators import moments, one_share, smooth
from small_studies import ALPHA, BETA, ROWS, conjugate, errors_in_mcse

import calib
from calib._cli import main

QUIET = {"seed": 1, "progress": False}


def normal(mu=0, sigma=1):
    return {"dist": "Normal", "mu": mu, "sigma": sigma}


def measured(value, sd=1.0, prior=None, start=0.5, **about):
    """One parameter, seen once with normal error."""
    model = calib.FunctionModel(
        parameters={"x": calib.Parameter(start, **about)},
        quantities={"seen": calib.Quantity(unit=about.get("unit", ""))},
        outputs=lambda p: {"seen": p.x},
    )
    survey = {"rows": [{"value": value, "sd": sd}], "quantity": "seen", "likelihood": "normal"}
    return {"model": model, "priors": {"x": prior} if prior else {}, "survey": [survey]}


def linked(a, b, members=("a_x", "b_x"), **link):
    return {"parts": {"a": a, "b": b}, "links": {"x": {"members": list(members), **link}}}


@pytest.mark.slow
def test_with_nothing_shared_the_density_is_the_sum_of_the_parts():
    """An equilibrium, and two time courses whose times differ."""
    later = calib.load_study("sir", data=[{"time": 40, "tested": 100, "positive": 20}])
    parts = {"k": calib.load_study("kaokoland", set={"mixing": "as_run"}), "s": "sir", "later": later}
    joint, alone = calib.log_density({"parts": parts}), [calib.log_density(p) for p in parts.values()]
    assert joint.labels == [f"{n}_{label}" for n, d in zip(parts, alone, strict=True) for label in d.labels]
    points = [density.starts(5, seed=1) for density in alone]
    values, slopes = zip(*(d.with_gradient(x) for d, x in zip(alone, points, strict=True)), strict=True)
    value, slope = joint.with_gradient(np.hstack(points))
    assert value == pytest.approx(sum(values), rel=1e-12)
    assert slope == pytest.approx(np.hstack(slopes), rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_with_nothing_shared_the_posterior_and_evidence_are_those_of_the_parts():
    run = calib.fit({"parts": {"a": conjugate(), "b": measured(2, prior=normal())}}, **QUIET)
    means = dict(zip(["a_share[a]", "a_share[b]"], ALPHA / (ALPHA + BETA), strict=True))
    assert errors_in_mcse(run, means | {"b_x": 1}).max() < 4
    assert errors_in_mcse(run, {"b_x": 1.2}).min() > 4
    evidence = stats.betabinom.logpmf([3, 16], [40, 25], 2, 3).sum() + stats.norm.logpdf(2, 0, 2**0.5)
    found = run.record["evidence"]
    assert abs(found["log_evidence"] - evidence) < 4 * found["log_evidence_se"]


def test_a_shared_prior_counts_once():
    other = conjugate([row | {"positive": 10} for row in ROWS])
    study = calib.load_study(linked(conjugate(), other, ["a_share", "b_share"]))
    assert study.free == ["x[a]", "x[b]"]
    assert "takes the prior or value of 'a_share'" in study.notes[0]
    density, shares = calib.log_density(study), np.array([[0.2, 0.5], [0.3, 0.4]])
    alpha, beta = ALPHA + 10, BETA + np.array([30, 15])
    constant = stats.binom.logpmf([3, 16, 10, 10], [40, 25, 40, 25], 0.5).sum() + 130 * np.log(2)
    exact = (alpha * np.log(shares) + beta * np.log1p(-shares) - betaln(2, 3)).sum(axis=1) + constant
    assert density(logit(shares)) == pytest.approx(exact, rel=1e-10)


@pytest.mark.slow
def test_partial_pooling_matches_the_normal_closed_form():
    study = linked(measured(-1, 0.5, normal(5, 0.1)), measured(3, 1, normal(9, 0.1)), spread=0.8)
    run = calib.fit(study, priors={"x": normal(0, 2)}, **QUIET)
    prior, noise, data = 4 + 0.64 * np.eye(2), np.diag([0.25, 1]), [-1, 3]
    gain = prior @ np.linalg.inv(prior + noise)
    assert errors_in_mcse(run, dict(zip(["a_x", "b_x"], gain @ data, strict=True))).max() < 4
    assert errors_in_mcse(run, {"b_x": -0.19}).min() > 4  # The answer if it were shared.
    rows = run.summary.loc[["a_x", "b_x"]]
    assert np.all(
        abs(rows["sd"] - np.sqrt(np.diag(gain @ noise))) < 4 * rows["sd"] / np.sqrt(2 * rows["ess_tail"])
    )
    found, exact = run.record["evidence"], stats.multivariate_normal.logpdf(data, cov=prior + noise)
    assert abs(found["log_evidence"] - exact) < 4 * found["log_evidence_se"]


@pytest.mark.parametrize(
    ("first", "second", "link", "expected"),
    [
        ({"unit": "weeks"}, {"unit": "days"}, {}, 0.4 * 7),
        ({"unit": "per week"}, {"unit": "1/d"}, {}, 0.4 / 7),
        ({"unit": "per act"}, {"unit": "per partnership"}, {"acts_per_partnership": 3}, 1 - 0.6**3),
        ({"unit": "weeks"}, {"unit": "days", "bounds": (0, np.inf)}, {"spread": 0.5}, 2.8 * np.e),
        ({"bounds": (0, 1)}, {}, {"spread": 0.5}, expit(logit(0.4) + 1)),
    ],
)
def test_units_are_converted_aloud_and_scatter_keeps_within_bounds(first, second, link, expected):
    study = linked(measured(0, **first), measured(1, **second), **link)
    found = calib.simulate(study, set={"x": 0.4} | ({"b_x_offset": 2} if "spread" in link else {}))
    assert found.loc[["a_seen", "b_seen", "b_x"], "value"].tolist() == pytest.approx(
        [0.4, expected, expected]
    )
    assert any("For b_x, the value" in note for note in found.attrs["notes"]) == ("unit" in first)


def test_a_quantity_sets_a_later_parts_parameter():
    second = measured(0.3, 0.1, {"dist": "Beta", "alpha": 5, "beta": 1, "upper": 0.7}, bounds=(0, 0.7))
    joint = calib.log_density(linked(conjugate(), second, ["a_prevalence[b]", "b_x"]))
    points = logit(np.array([[0.1, 0.5], [0.1, 0.8]]))
    added = joint(points) - calib.log_density(conjugate())(points)
    assert added.tolist() == pytest.approx([stats.norm.logpdf(0.3, 0.5, 0.1), -np.inf])


def noisy(bias):
    study = measured(2, 0.3, normal())
    return study | {
        "model": replace(study["model"], simulator=lambda p, rng: {"seen": p.x + bias + rng.normal()})
    }


@pytest.mark.slow
def test_a_simulator_keeps_its_error_its_noise_and_its_check():
    run = calib.fit(linked(noisy(bias=1.5), measured(-1)), **QUIET)
    surrogate = run.record["surrogate"]
    (error,), (cell,) = surrogate["errors"], surrogate["check"]["cells"]
    assert (error["label"], cell["label"], run.problems) == ("a_seen", "a_survey", [])
    assert abs(error["shift"] - 1.5) < 4 / surrogate["runs"] ** 0.5
    assert abs(error["sd"] - 1) < 4 / (2 * surrogate["runs"]) ** 0.5
    precision = 1 / (0.09 + error["sd"] ** 2 * 121 / 119)  # Widened for the error of the shift.
    assert errors_in_mcse(run, {"x": (precision * (2 - error["shift"]) - 1) / (2 + precision)}).max() < 4
    assert errors_in_mcse(run, {"x": (2 / 0.09 - 1) / (2 + 1 / 0.09)}).min() > 4
    runs = calib.simulate(linked(noisy(0), measured(-1)), simulator=True, runs=30, seed=1)
    assert runs.loc["a_seen", "sd"] > 0.5 and runs.loc[["b_seen", "b_x"], "sd"].tolist() == [0, 0]


@pytest.mark.slow
def test_a_part_with_no_equations_is_emulated():
    run = calib.fit(linked(one_share(smooth), measured(-1.3, 0.2), ["a_a", "b_x"]), **QUIET)
    x, noise = np.linspace(-2, 0, 400), stats.norm.ppf(np.linspace(0.0025, 0.9975, 200))
    alone = stats.norm.pdf(x) * stats.binom.pmf(120, 400, expit(x[:, None] + 0.1 * noise)).mean(axis=1)
    (mean, sd), (unlinked, _) = (moments(x, alone * w) for w in (stats.norm.pdf(-1.3, x, 0.2), 1))
    assert (run.record["surrogate"]["kind"], run.problems) == ("emulator", [])
    # The emulator's own error counts too, so Monte Carlo error alone is too strict.
    assert abs(run.draws("x").mean() - mean) < sd / 4 < abs(unlinked - mean) / 4


@pytest.mark.slow
def test_the_commands_take_a_joint_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text(
        "import calib\nmodel = calib.FunctionModel(parameters={'x': calib.Parameter(0.5, bounds=(0, 1))},\n"
        "  quantities={'prevalence': calib.Quantity()}, outputs=lambda p: {'prevalence': p.x})"
    )
    part = 'model = "m.py"\npriors.x = {dist = "Beta", alpha = 2, beta = 2}\nsurvey = [{rows = [%s]}]\n'
    (tmp_path / "a.toml").write_text(part % "{tested = 50, positive = 10}")
    (tmp_path / "both.toml").write_text(
        'links.x = {members = ["a_x", "b_x"], spread = 0.5}\nparts.a = "a.toml"\n[parts.b]\n'
        + part % "{tested = 60, positive = 30}"
        + "set.sensitivity = 0.9"
    )
    assert main(["data", "both.toml"]) == 0
    assert capsys.readouterr().out.split() == ["survey,tested,positive", "a_survey,50,10", "b_survey,60,30"]
    assert main(["check", "both.toml", "--seed", "1", "--out", "checked"]) == 0
    assert main(["fit", "both.toml", "--seed", "1", "--out", "first"]) == 0
    assert "scatters about x" in (tmp_path / "first/report.html").read_text(encoding="utf-8")
    for name in ("m.py", "a.toml", "both.toml"):
        (tmp_path / name).unlink()
    assert main(["fit", "first/run.json", "--out", "again", "--no-report"]) == 0
    assert (tmp_path / "again/summary.csv").read_text() == (tmp_path / "first/summary.csv").read_text()
    assert json.loads((tmp_path / "again/run.json").read_text())["resolved"]["set"]["b_sensitivity"] == 0.9
    assert len(calib.compare(["first", "again"]).table) == 2


@pytest.mark.slow
def test_the_built_in_study_pools_the_durations_and_keeps_the_other_priors():
    joint = calib.load_study("joint")
    for name, pooled in (("yap", "infectious_days"), ("kaokoland", "high_days")):
        own = {f"{name}_{label}" for label in calib.load_study(name).free if not label.startswith(pooled)}
        assert own == {label for label in joint.free if label.startswith(name) and "offset" not in label}
    tuned = {"parts": {"k": calib.load_study("kaokoland", priors="hazel"), "s": "sir"}}
    assert "twice" in calib.load_study(tuned).notes[0]
    assert "count twice" in calib.load_study({"parts": {"a": "sir", "b": "sir"}}).notes[-1]


def pair(first=None, second=None, **link):
    return linked(measured(0, **first or {}), measured(1, **second or {}), **link)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (pair(members=["a_x", "b_xx"]), r"\[links.x\]: 'b_xx' is not in any part.*Did you mean 'b_x'"),
        (pair(members=["a_x", "a_x"]), "twice"),
        (pair(members=["a_x"]), "two or more names"),
        (pair(members=["a_x", "b_seen"]), "Put it first"),
        (pair(members=["b_seen", "a_x"]), "only a later part"),
        (pair(spread=-1), "at least 0"),
        (pair(acts_per_partnership=2), "Remove it"),
        (pair({"unit": "days"}), "State the unit in both"),
        (pair({"unit": "days"}, {"unit": "per day"}), "no rule"),
        (pair({"unit": "per act"}, {"unit": "per partnership"}), "Add acts_per_partnership"),
        (pair({"bounds": (0, 1)}, {"bounds": (2, 3), "start": 2}), "within the bounds"),
        (pair({"prior": normal()}, {"bounds": (0, 1)}), "as taken from 'a_x'.*reaches outside"),
        (linked(conjugate(), measured(0), ["a_share", "b_x"]), "same labels"),
        (linked(conjugate(), measured(0), ["a_share[a]", "b_x"]), "linked whole"),
        (pair() | {"links": {n: {"members": ["a_x", "b_x"]} for n in "uv"}}, r"also in \[links.u\]"),
        (pair() | {"links": {"a_seen": {"members": ["a_x", "b_x"]}}}, "would name two things"),
        (pair() | {"priors": {"b_x": normal()}}, "not a parameter"),
        ({"parts": {"a": "sir"}}, "two or more studies"),
        ({"parts": {"a": "sir", "b": "joint"}}, "cannot itself be a joint"),
        ({"parts": {"a": "sir", "b c": "sir"}}, "Rename it"),
        ({"parts": {"a": "sir", "b": "yapp"}}, r"\[parts\] b.*Did you mean 'yap'"),
    ],
)
def test_refusals(study, message):
    with pytest.raises(calib.InputError, match=message):
        calib.load_study(study)
