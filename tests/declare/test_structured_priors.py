"""What a prior set may say of structure, and what is refused."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta

import calib
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._study.load import load

MODEL = calib.FunctionModel(
    outputs=lambda p: {"prevalence": p.risk[0]},
    dims={"sex": ["male", "female"], "year": [2001, 2002, 2003], "age": [1, 2, 5]},
    parameters={
        "risk": calib.Parameter(0.2, dims="sex", bounds=(0, 1)),
        "force": calib.Parameter(0.1, dims=["sex", "year"], bounds=(0, np.inf), unit="per year"),
        "slope": calib.Parameter(0, dims="age"),
        "days": calib.Parameter(30, bounds=(0, np.inf)),
        "shift": calib.Parameter(0.5),
    },
    quantities={"prevalence": calib.Quantity()},
)
NORMAL, HALF = {"dist": "Normal", "mu": 0, "sigma": 1}, {"dist": "HalfNormal", "sigma": 1}
POOLED = {
    "risk": {"dist": "LogitNormal", "mu": "centre", "sigma": "spread"},
    "centre": NORMAL,
    "spread": HALF,
}
WALK = {"dist": "GaussianRandomWalk", "along": "year", "link": "log", "sigma": 0.3, "init_dist": HALF}
PAIR = {
    "dist": "MvNormal",
    "of": ["days", "shift"],
    "link": "log",
    "mu": [3, 0],
    "sigma": [1, 2],
    "corr": -0.8,
}
SHARES = {"dist": "Dirichlet", "a": [1, 2, 5], "along": "year"}


def study(priors, settings=None, **keys):
    return load({"model": MODEL, "priors": priors, **keys}, set=settings)


def draws(loaded, count=20_000):
    return dict(zip(loaded.free, loaded.prior.draws(count, np.random.default_rng(1)).T, strict=True))


def test_a_new_name_becomes_a_parameter_that_can_be_fixed_and_goes_when_nothing_needs_it():
    assert study(POOLED).free == ["risk[male]", "risk[female]", "centre", "spread"]
    found = draws(study(POOLED, {"spread": 1e-8, "centre": 0}))
    assert found["risk[male]"] == pytest.approx(0.5)
    assert study(POOLED | {"days": HALF}, {"risk": 0.3}).free == ["days"]
    nested = POOLED | {"centre": NORMAL | {"mu": "shift"}, "shift": NORMAL}
    assert study(nested, {"risk": 0.3}).free == ["shift"]
    own = study(POOLED, set={"spread": 0.5})
    assert load(own, priors={"days": HALF}).free == ["days"]
    assert not load(own, priors={}).free


def test_an_argument_is_matched_along_its_dims_or_by_a_list():
    by_sex = {
        "level": {"dims": "sex", "value": [1, 5]},
        "force": {"dist": "Gamma", "mu": "level", "sigma": 1e-3},
    }
    assert study(by_sex).prior.medians()[0] == pytest.approx([1, 1, 1, 5, 5, 5], rel=1e-5)
    listed = {"slope": {"dist": "Normal", "mu": ["days", 7, "risk[female]"], "sigma": "shift"}}
    assert study(listed).prior.medians()[0] == pytest.approx([30, 7, 0.2])


def test_each_label_of_the_other_dims_has_its_own_walk():
    logs = np.log(list(draws(study({"force": WALK}, {"force[male, 2001]": 1})).values()))
    assert np.cov(logs[:2]) == pytest.approx(0.09 * np.array([[1, 1], [1, 2]]), rel=0.04)
    assert abs(np.corrcoef(logs[1], logs[4])[0, 1]) < 0.03
    uneven = {"slope": {"dist": "GaussianRandomWalk", "sigma": 1, "init_dist": {"value": 0}}}
    assert "not evenly spaced" in study(uneven).notes[0]
    assert not study({"force": WALK}).notes


def test_correlated_normals_are_conditional_on_a_fixed_member():
    logs = np.log(list(draws(study({"pair": PAIR})).values()))
    assert np.corrcoef(logs)[0, 1] == pytest.approx(-0.8, abs=0.01)
    days = np.log(draws(study({"pair": PAIR}, {"shift": float(np.exp(2))}))["days"])
    assert (days.mean(), days.std()) == pytest.approx((3 - 0.8, 0.6), abs=0.015)


def test_a_marginal_prior_is_that_of_the_draws():
    share = study({"force": SHARES}).priors["force", 2]
    levels = np.array([0.055, 0.5, 0.945])
    assert share.quantile(levels) == pytest.approx(beta(5, 3).ppf(levels), abs=0.01)
    assert share.cdf(share.quantile(levels)) == pytest.approx(levels)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.lists(st.floats(0.02, 50), min_size=3, max_size=3))
def test_shares_are_positive_and_add_up_to_one(a):
    found = np.array(list(draws(study({"force": SHARES | {"a": a}}), 300).values())).reshape(2, 3, -1)
    assert found.min() > 0
    assert found.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("priors", "fixed"),
    [
        (POOLED, {"spread": 0.4, "risk[male]": 0.3}),
        ({"force": WALK | {"sigma": "step"}, "step": HALF | {"dims": "sex"}}, {"force[male, 2001]": 1}),
        (
            {
                "force": WALK | {"init_dist": {"dist": "LogNormal", "mu": "shift", "sigma": 1}},
                "shift": NORMAL,
            },
            {},
        ),
        ({"pair": PAIR | {"published": [20, 1]}}, {"days": 20}),
        ({"force": SHARES}, {}),
        ({"days": {"dist": "Uniform", "lower": 1, "upper": "cap"}, "cap": {"value": 5}}, {}),
    ],
)
def test_the_record_of_a_study_gives_the_same_priors(priors, fixed):
    first = study(priors, fixed)
    record = json.loads(json.dumps(plain(study_record(first))))
    second = study(record["priors"], set=record["set"])
    assert plain(study_record(second)) == record
    assert draws(second, 5) == {k: pytest.approx(v) for k, v in draws(first, 5).items()}


def test_a_set_that_extends_another_can_change_a_hyperparameter(tmp_path):
    (tmp_path / "base.toml").write_text(
        'days = { dist = "LogNormal", mu = 3, sigma = "spread" }\nspread = { dist = "HalfNormal", sigma = 1 }'
    )
    base = {"about": {"extends": str(tmp_path / "base.toml")}}
    assert str(study(base | {"spread": HALF | {"sigma": 2}}).priors["spread", 0]) == "HalfNormal(sigma=2)"
    assert study(base | {"days": HALF}).free == ["days"]


def test_a_note_names_each_tie_that_is_cut():
    assert "tell centre, spread nothing" in study(POOLED, {"risk[male]": 0.3}).notes[0]
    slopes = {"slope": {"dist": "MvNormal", "mu": 0, "sigma": 1, "corr": 0.9}}
    assert "cuts the tie to slope[2], slope[5]" in study(slopes | {"slope[1]": NORMAL}).notes[0]
    assert not study(slopes, {"slope[1]": 0}).notes


def test_parts_can_share_a_hyperparameter_and_drop_one_that_a_link_replaces():
    parts = {name: {"model": MODEL, "priors": POOLED} for name in "ab"}
    shared = {
        "parts": parts,
        "links": {"centre": {"members": ["a_centre", "b_centre"]}},
        "set": {"a_spread": 1e-8},
    }
    found = draws(load(shared, set={"b_spread": 1e-8}), 50)
    assert found["a_risk[male]"] == pytest.approx(found["b_risk[female]"])
    assert not load(shared, priors={}).free
    linked = load({"parts": parts, "links": {"risk": {"members": ["a_risk", "b_risk"]}}})
    assert linked.free == ["risk[male]", "risk[female]", "a_centre", "a_spread"]
    shared["links"]["centre"]["spread"] = 0.2
    with pytest.raises(calib.InputError, match="whose link has a spread"):
        load(shared)


def test_a_part_of_a_joint_study_keeps_its_structure():
    part = {"model": MODEL, "priors": POOLED}
    found = draws(load({"parts": {"a": part, "b": part}}, set={"a_spread": 1e-8}))
    assert found["a_risk[male]"] == pytest.approx(found["a_risk[female]"])
    assert 0.3 < np.corrcoef(found["b_risk[male]"], found["b_risk[female]"])[0, 1] < 0.8


@pytest.mark.parametrize(
    ("priors", "fixed", "message"),
    [
        ({"shift": NORMAL | {"mu": "shift"}}, {}, "circle: that of shift names shift"),
        (
            {"shift": NORMAL | {"mu": "a"}, "a": NORMAL | {"mu": "b"}, "b": NORMAL | {"mu": "shift"}},
            {},
            r"circle: that of (\w+) names \w+, whose prior names \w+, whose prior names \1\.",
        ),
        ({"shift": NORMAL | {"sigma": "dayz"}}, {}, "'dayz', which is new.*Did you mean 'days'"),
        ({"shift": NORMAL | {"sigma": "prevalence"}}, {}, "computed by the model"),
        ({"shift": NORMAL | {"sigma": "0.5"}}, {}, "is text"),
        ({"shift": NORMAL | {"sigma": "risk"}}, {}, "differs by sex"),
        ({"shift": NORMAL | {"sigma": "days", "mu": True}}, {}, "takes a number"),
        ({"shift": {"dist": "Normal", "mu": "days", "sigma": -1}}, {}, "sigma must be above 0"),
        ({"shift": {"dist": "Normal", "mu": "days"}}, {}, "Normal takes mu and sigma"),
        (POOLED | {"spread": NORMAL}, {}, "sigma must be above 0, but spread has a prior"),
        (POOLED | {"spread": {"dist": "Gamma", "alpha": 0.01, "beta": 0.01}}, {}, "too narrow to compute"),
        (POOLED, {"spread": 0}, "spread is fixed at 0"),
        (POOLED | {"risk": NORMAL | {"mu": "centre", "sigma": "spread"}}, {}, "outside the bounds"),
        ({"risk": {"dist": "Beta", "mu": 0.2, "sigma": "s"}, "s": HALF}, {}, "Give mu and nu"),
        ({"shift": {"dist": "Uniform", "lower": 1, "upper": "days"}, "days": HALF}, {}, "is no distribution"),
        ({"days": {"dist": "Gamma", "mu": "shift", "sigma": 1, "upper": 9}}, {}, "cannot be truncated"),
        ({"force": {"dist": "HalfNormal", "sigma": "days", "unit": "per day"}}, {}, "not converted"),
        ({"force": WALK | {"link": "identity"}}, {}, 'A link = "log"'),
        ({"force": WALK | {"along": "age"}}, {}, 'along = "sex" or along = "year"'),
        ({"force": WALK | {"init_dist": {"value": 0}}}, {}, "must be above 0.*fixed at 0"),
        ({"force": {k: v for k, v in WALK.items() if k != "init_dist"}}, {}, "its first element"),
        ({"force": WALK}, {"force[male, 2003]": 1}, "Only the first elements"),
        ({"force": SHARES}, {"force[male, 2001]": 0.2}, "Fix all of them"),
        ({"force": {"dist": "Dirichlet", "mu": 0.5, "nu": 4, "along": "year"}}, {}, "add up to 1"),
        ({"days": {"dist": "Dirichlet", "a": 1}}, {}, "for several elements"),
        ({"pair": PAIR | {"corr": 1.2}}, {}, "not positive definite"),
        ({"pair": PAIR | {"corr": [[1, 0.2], [0.3, 1]]}}, {}, "not symmetric"),
        ({"pair": PAIR | {"upper": 25}}, {}, "may remove at most 1%"),
        ({"pair": PAIR, "days": HALF}, {}, "an entry of its own too"),
        ({"days": HALF | {"dims": "sex"}}, {}, "the model gives this parameter its dims"),
    ],
)
def test_what_is_no_prior_is_refused_with_its_cause(priors, fixed, message):
    with pytest.raises(calib.InputError, match=message):
        study(priors, fixed)
