"""A prior set or a setting gives a design effect to surveys that have none."""

import numpy as np
import pytest
from scipy import stats

import calib
from calib._infer.starts import possible_prior_draws

MODEL = calib.FunctionModel(
    parameters={"share": calib.Parameter(0.3, bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity()},
    outputs=lambda p: {"prevalence": p.share},
)
SURVEY = {"rows": [{"tested": 101, "positive": 20}]}
FLAT = {"share": {"dist": "Beta", "alpha": 1, "beta": 1}}
PLAIN = stats.binom.logpmf(20, 101, 0.3)
FIVEFOLD = stats.betabinom.logpmf(20, 101, 0.3 * 24, 0.7 * 24)  # A correlation of (5 - 1) / 100.


def study(*surveys, priors=FLAT, **keys):
    return {"model": MODEL, "priors": priors, "survey": list(surveys or [SURVEY]), **keys}


def log_likelihood(study, at=(0.3,), **changes):
    density = calib.log_density(study, prior=False, jacobian=False, **changes)
    return density(density.unconstrain(list(at)))


def test_a_setting_a_value_and_a_prior_each_give_it(tmp_path):
    (tmp_path / "base.toml").write_text("[design_effect]\nvalue = 5")
    uncertain = FLAT | {"design_effect": {"dist": "Uniform", "lower": 1, "upper": 9}}
    assert log_likelihood(study()) == pytest.approx(PLAIN)
    for found in (
        log_likelihood(study(), set={"design_effect": 5}),
        log_likelihood(study(set={"design_effect": 5})),
        log_likelihood(study(), priors=FLAT | {"about": {"extends": str(tmp_path / "base.toml")}}),
        log_likelihood(study(), (0.3, 5), priors=uncertain),
    ):
        assert found == pytest.approx(FIVEFOLD)


def test_it_goes_when_other_priors_take_the_place_of_those_that_gave_it():
    clustered = calib.load_study(study(priors=FLAT | {"design_effect": {"value": 5}}))
    assert log_likelihood(clustered, priors=FLAT) == pytest.approx(PLAIN)


@pytest.mark.parametrize(
    "other",
    [
        SURVEY | {"design_effect": 2},
        SURVEY | {"likelihood": "beta_binomial", "icc": 0.1},
        SURVEY | {"effective": True},
        {"quantity": "sensitivity", "rows": [{"tested": 50, "correct": 50}]},
        {"likelihood": "normal", "rows": [{"value": 0.2, "sd": 0.1}]},
    ],
)
def test_a_survey_with_a_design_or_of_another_kind_is_left_alone(other):
    both = study(SURVEY, other)
    assert log_likelihood(both, set={"design_effect": 5}) - log_likelihood(both) == pytest.approx(
        FIVEFOLD - PLAIN
    )


def test_a_survey_that_names_it_keeps_it_to_itself():
    both = study(SURVEY, SURVEY | {"design_effect": "design_effect"})
    assert log_likelihood(both, set={"design_effect": 5}) == pytest.approx(PLAIN + FIVEFOLD)


def test_a_hyperparameter_of_that_name_stays_one():
    priors = {"share": {"dist": "Beta", "alpha": "design_effect", "beta": 1}, "design_effect": {"value": 5}}
    assert log_likelihood(study(priors=priors)) == pytest.approx(PLAIN)


@pytest.mark.parametrize(("survey", "value"), [(SURVEY, 0.5), (SURVEY | {"design_effect": 2}, 5)])
def test_one_below_1_or_with_no_survey_to_take_it_is_refused(survey, value):
    with pytest.raises(calib.InputError, match="design_effect"):
        calib.load_study(study(survey), set={"design_effect": value})


@pytest.mark.slow
def test_a_plan_says_when_its_survey_lacks_the_fits_design_effect():
    run = calib.fit(study(), set={"design_effect": 5}, seed=1, progress=False)
    proposals = {"plain": study(), "clustered": study(set={"design_effect": 5})}
    notes = calib.plan(run, proposals, seed=1).attrs["notes"]
    assert [note.partition(":")[0] for note in notes if "simple random sample" in note] == ["plain"]


def test_the_search_for_starts_goes_on_while_infection_dies_out_in_every_draw():
    model = calib.FunctionModel(
        parameters={"r0": calib.Parameter(2.0, bounds=(0, np.inf))},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": np.maximum(1 - 1 / p.r0, 0)},
    )
    priors = {"r0": {"dist": "LogNormal", "mu": -2.3, "sigma": 1}}  # One draw in 93 is over 1.
    density = calib.log_density(study(priors=priors) | {"model": model}, set={"design_effect": 5})._density
    points, _ = possible_prior_draws(density, 20, np.random.default_rng(1))
    assert (density.constrain(points) > 1).sum() >= 10
