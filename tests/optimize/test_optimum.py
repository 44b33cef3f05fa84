"""The optimum against closed forms and SciPy, and what is said when it is not a plain one."""

import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize as scipy_optimize
from scipy import stats
from small_optima import (
    AGES,
    ANY,
    FLAT,
    LOG_NORMAL,
    POSITIVE,
    SEROPOSITIVE,
    SHARE,
    TESTED,
    catalytic,
    optimize,
    reversible,
    said,
    serosurvey,
    study,
)
from small_simulators import one_share, smooth

import calib
from calib._cli import main
from calib._optimize import ascent
from calib._study.study import for_users

NORMAL = {"dist": "Normal", "mu": 0, "sigma": 1}


def uniform(upper):
    return {"dist": "Uniform", "lower": 0, "upper": upper}


def beta(a, b):
    return {"dist": "Beta", "alpha": a, "beta": b}


def test_the_mode_has_no_jacobian():
    one_in_30 = study(catalytic, 30, 1, force=(POSITIVE, uniform(5)))
    found = optimize(one_in_30)
    assert found.values == {"force": pytest.approx(-math.log(29 / 30), rel=1e-6)}
    assert found.table.loc["prevalence", "value"] == pytest.approx(1 / 30, rel=1e-6)
    assert found.log_likelihood == pytest.approx(stats.binom.logpmf(1, 30, 1 / 30))
    assert not found.problems + found.warnings
    for jacobian, peak in ((False, 0.0339), (True, 0.0673)):
        density = calib.log_density(one_in_30, jacobian=jacobian)
        point = scipy_optimize.minimize(lambda x, f=density: -f(x), [0.0]).x
        assert density.constrain(point) == pytest.approx(peak, abs=1e-4)


@pytest.mark.parametrize("jacobian", [False, True])
@pytest.mark.parametrize("prior", [False, True])
def test_log_density_leaves_out_what_it_is_told_to(jacobian, prior):
    def expected(x):
        force, reversion = np.exp(x)
        likelihood = stats.binom.logpmf(SEROPOSITIVE, TESTED, reversible(force, reversion, AGES)).sum()
        return (
            likelihood
            + prior * stats.lognorm(1, scale=np.exp(-1)).logpdf(np.exp(x)).sum()
            + jacobian * x.sum()
        )

    density, x = calib.log_density(serosurvey(), jacobian=jacobian, prior=prior), np.array([-2.5, -3.0])
    value, gradient = density.with_gradient(x)
    assert [density(x), value, *density([x, x])] == pytest.approx([expected(x)] * 4)
    assert gradient == pytest.approx(
        [(expected(x + h) - expected(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)], 1e-6
    )


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([8, 300, 10**5, 10**8]), st.floats(0, 1), st.floats(1.5, 20), st.floats(1.5, 20))
def test_a_beta_prior_gives_the_closed_forms(tested, share, a, b):
    positive = round(share * tested)
    own = study(lambda p: p.share, tested, positive, share=(SHARE, beta(a, b)))
    mode, best = optimize(own), optimize(own, maximum_likelihood=True)
    assert mode.values["share"] == pytest.approx((positive + a - 1) / (tested + a + b - 2), rel=1e-4)
    assert best.values["share"] == pytest.approx(positive / tested, rel=1e-4)
    assert not mode.problems + mode.warnings + best.problems
    assert said(best.warnings, "on a bound of the parameter") == (positive in (0, tested))


def test_the_mode_of_kaokoland_is_the_peak_of_its_log_density():
    found, density = (
        optimize("kaokoland", priors="reference"),
        calib.log_density("kaokoland", priors="reference", jacobian=False),
    )
    start = density.starts(1, seed=0)[0]
    peak = scipy_optimize.minimize(
        lambda x: tuple(-own for own in density.with_gradient(x)), start, jac=True, tol=1e-9
    )
    assert list(found.values.values()) == pytest.approx(density.constrain(peak.x), rel=1e-4)
    assert not found.problems


def test_kaokoland_s_likelihood_fits_the_survey_exactly_and_pins_no_parameter():
    found = optimize("kaokoland", priors="reference", maximum_likelihood=True)
    counts = np.array([[33, 94, 95], [39, 111, 59]])
    assert found.log_likelihood == pytest.approx(
        sum(stats.multinomial.logpmf(k, k.sum(), k / k.sum()) for k in counts)
    )
    assert set(found.table.loc[[*found.values, "incidence[male]"], "status"]) == {"not determined"}
    assert found.table.loc["prevalence[male, high]", "status"] == ""


def test_maximum_likelihood_leaves_the_prior_s_support_or_says_that_it_cannot():
    mode = optimize(own := study(catalytic, 30, 15, force=(POSITIVE, uniform(0.2))))
    assert mode.values["force"] == 0.2 and said(mode.warnings, "only the prior sets") and not mode.problems
    assert optimize(own, maximum_likelihood=True).values["force"] == pytest.approx(math.log(2))
    confined = optimize(study(catalytic, 30, 15, force=(ANY, uniform(0.2))), maximum_likelihood=True)
    assert said(confined.problems, "only the prior sets: force = 0.2") and said(confined.notes, "kept to")


def test_a_prior_that_is_far_off_does_not_mislead_maximum_likelihood():
    far = {"dist": "LogNormal", "mu": 3, "sigma": 0.05}
    found = optimize(study(catalytic, 10**6, 3, force=(POSITIVE, far)), maximum_likelihood=True)
    assert found.values["force"] == pytest.approx(3e-6, rel=1e-4) and not found.problems + found.warnings


def test_many_parameters_on_their_bounds_give_the_isotonic_regression():
    counts = np.random.default_rng(0).binomial(50, np.linspace(0.1, 0.6, 15))
    model = calib.FunctionModel(
        dims={"band": list(range(15))},
        parameters={"force": calib.Parameter(0.05, dims="band", bounds=POSITIVE)},
        quantities={"prevalence": calib.Quantity(dims="band")},
        outputs=lambda p: {"prevalence": 1 - np.exp(-np.cumsum(p.force))},
    )
    rows = [{"band": band, "tested": 50, "positive": int(k)} for band, k in enumerate(counts)]
    found = optimize(
        {"model": model, "priors": {"force": LOG_NORMAL}, "survey": [{"rows": rows}]}, maximum_likelihood=True
    )
    forces = np.diff(-np.log1p(-scipy_optimize.isotonic_regression(counts / 50).x), prepend=0)
    assert list(found.values.values()) == pytest.approx(forces, abs=1e-5)
    assert list(found.table["status"][:15]) == ["on a bound" * int(force < 1e-9) for force in forces]


@pytest.mark.parametrize(
    ("prevalence", "tested", "positive", "bounds", "prior"),
    [
        (lambda p: 1 - np.exp(-p.a * p.b), 3000, 900, POSITIVE, LOG_NORMAL),
        (lambda p: p.a * p.b, 10**7, 9 * 10**6, SHARE, FLAT),
        (lambda p: p.a + p.b, 10**5, 100, SHARE, FLAT),
        (lambda p: 1 / (1 + np.exp(p.a - 3 * p.b)), 100, 30, ANY, NORMAL),
    ],
)
def test_a_ridge_is_named(prevalence, tested, positive, bounds, prior):
    found = optimize(
        study(prevalence, tested, positive, a=(bounds, prior), b=(bounds, prior)), maximum_likelihood=True
    )
    assert len(found.problems) == 1 and said(found.problems, "do not determine a, b")
    assert found.table.loc["prevalence", ["value", "status"]].tolist() == [
        pytest.approx(positive / tested),
        "",
    ]


@pytest.mark.parametrize("unit", [1e-6, 1, 300, 1e4])
def test_a_peak_is_no_ridge_in_any_unit(unit):
    vague = {"dist": "Normal", "mu": 0, "sigma": 10 * unit}
    found = optimize(
        study(lambda p: 1 / (1 + np.exp(-p.x / unit)), 20, 10, x=(ANY, vague)), maximum_likelihood=True
    )
    assert found.values["x"] == pytest.approx(0, abs=1e-4 * unit) and not found.problems


def test_only_the_parameter_that_the_data_miss_is_named_and_a_prior_settles_it():
    own = study(catalytic, 30, 5, force=(POSITIVE, LOG_NORMAL), idle=(POSITIVE, LOG_NORMAL))
    assert said(optimize(own, maximum_likelihood=True).problems, "do not determine idle.")
    mode = optimize(own)
    assert mode.values["idle"] == pytest.approx(math.exp(-2), rel=1e-5) and not mode.problems


@pytest.mark.parametrize(
    ("prevalence", "positive", "bounds", "prior", "text"),
    [
        (catalytic, 30, POSITIVE, uniform(100), "force goes to infinity"),
        (lambda p: p.force / (1 + p.force), 30, POSITIVE, LOG_NORMAL, "force goes to infinity"),
        (lambda p: 1 / (1 + np.exp(-p.force)), 0, ANY, NORMAL, "force goes to minus infinity"),
        (lambda p: p.force, 30, POSITIVE, LOG_NORMAL, "at an edge in force"),
    ],
)
def test_a_likelihood_with_no_peak_is_a_problem(prevalence, positive, bounds, prior, text):
    assert said(
        optimize(study(prevalence, 30, positive, force=(bounds, prior)), maximum_likelihood=True).problems,
        text,
    )


def test_an_infinite_density_is_a_problem_only_where_the_data_allow_the_bound():
    def fitted(prevalence, positive):
        return optimize(study(prevalence, 300, positive, share=(SHARE, beta(0.5, 0.5))))

    none, some, imperfect = (
        fitted(lambda p: p.share, 0),
        fitted(lambda p: p.share, 90),
        fitted(lambda p: 0.02 + 0.9 * p.share, 90),
    )
    assert none.table.loc["share", ["value", "status"]].tolist() == [0, "infinite density"]
    assert said(none.problems, "without limit towards share = 0,")
    assert some.values["share"] == pytest.approx(89.5 / 299) and not some.problems
    assert said(imperfect.problems, "share = 0, share = 1") and imperfect.values["share"] == pytest.approx(
        0.31, abs=0.01
    )


def test_a_vague_gamma_prior_does_not_hide_a_peak_or_make_one():
    model = calib.FunctionModel(
        outputs=lambda p: {
            "prevalence": p.force / (p.force + p.loss) * -np.expm1(-(p.force + p.loss) * p.age)
        },
        parameters=dict.fromkeys(("force", "loss"), calib.Parameter(0.5, bounds=(0, np.inf))),
        quantities={"prevalence": calib.Quantity(dims="age")},
    )
    ages = np.array([2, 5, 10, 20, 40])
    positive = (1e6 * 0.8 * -np.expm1(-0.1 * ages)).round().astype(int)
    rows = [
        {"age": a, "tested": 10**6, "positive": k}
        for a, k in zip(ages.tolist(), positive.tolist(), strict=True)
    ]
    priors = {name: {"dist": "Gamma", "alpha": 0.001, "beta": 0.001} for name in ("force", "loss")}
    study = {"model": model, "priors": priors, "survey": [{"rows": rows, "completed_years": False}]}
    for maximum_likelihood in (False, True):
        found = calib.optimize(study, maximum_likelihood=maximum_likelihood, progress=False)
        assert found.values == pytest.approx({"force": 0.08, "loss": 0.02}, rel=1e-3)
    assert not found.problems + found.warnings


def test_the_unseen_start_of_a_walk_is_not_determined():
    model = calib.FunctionModel(
        outputs=lambda p: {"prevalence": p.share},
        dims={"year": [1, 2]},
        parameters={"share": calib.Parameter(0.5, dims="year", bounds=(0, 1))},
        quantities={"prevalence": calib.Quantity(dims="year")},
    )
    walk = {"dist": "GaussianRandomWalk", "link": "logit", "sigma": 1, "init_dist": beta(2, 2)}
    survey = {"rows": [{"year": 2, "tested": 50, "positive": 10}]}
    study = {"model": model, "priors": {"share": walk}, "survey": [survey]}
    assert (
        "do not determine share[1]."
        in calib.optimize(study, maximum_likelihood=True, progress=False).problems[0]
    )


def test_several_optima_are_listed_and_a_tie_is_a_problem():
    def fitted(prior):
        return optimize(study(lambda p: 1 - np.exp(-(p.root**2)), 300, 90, root=(ANY, prior)))

    tied, uneven = fitted(NORMAL), fitted({"dist": "Normal", "mu": 1, "sigma": 0.5})
    assert sorted(tied.optima["root"]) == pytest.approx([-0.5966, 0.5966], abs=1e-4)
    assert tied.optima["starts reached"].sum() == 32 and said(tied.problems, "2 optima")
    assert uneven.values["root"] > 0 and said(uneven.warnings, "2 optima") and not uneven.problems


def test_a_search_that_does_not_converge_is_a_problem(monkeypatch):
    def climbs_stop_early(objective, starts, held, *_, **__):
        points = starts + 1e-3 * np.sign(objective.slopes(starts, held)[1])
        return points, objective.heights(points)

    monkeypatch.setattr(ascent, "_bfgs", climbs_stop_early)
    assert said(optimize(serosurvey(), starts=4).problems, "did not converge")


def test_a_model_without_gradients_gives_the_same_answer():
    by_hand = optimize(
        serosurvey(prevalence=lambda p: reversible(math.fsum([p.force]), float(p.reversion), p.age))
    )
    assert by_hand.values == pytest.approx(optimize(serosurvey()).values, rel=1e-5)
    assert said(by_hand.notes, "no gradients") and not by_hand.problems


@pytest.mark.slow
def test_a_simulator_s_optimum_is_only_a_guide():
    found = optimize(for_users(one_share(smooth)), maximum_likelihood=True)
    assert found.values == {"a": pytest.approx(math.log(120 / 280), abs=0.05)}
    assert len(found.problems) == 1 and said(found.problems, "surrogate")


def test_the_command_prints_label_and_value_first_and_fails_on_a_ridge(capsys):
    assert main(["optimize", "sir", "--set", "gamma=0.18", "--seed", "3"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    values = {label: float(value) for label, value, *_ in rows}
    assert header[:2] == ["label", "value"] and "gamma" not in values
    assert values["R0"] == pytest.approx(values["beta"] / 0.18, rel=1e-5)
    assert main(["optimize", "kaokoland", "--priors", "reference", "--maximum-likelihood"]) == 3
    assert "Problem: The data do not determine" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"profile": "betta"}, "Did you mean 'beta'"),
        ({"profile": 3}, "`profile` takes"),
        ({"starts": 1}, "`starts` takes"),
        ({"figures": ["pdf"]}, "Add `profile`"),
        ({"set": {"beta": 1, "gamma": 1}}, "no parameter is free"),
    ],
)
def test_bad_arguments_are_refused(arguments, text):
    with pytest.raises(calib.InputError, match=text):
        optimize("sir", **arguments)


def test_impossible_data_are_explained():
    with pytest.raises(calib.InputError, match="draws from the priors"):
        optimize(study(lambda p: 0 * p.share, 30, 3, share=(SHARE, FLAT)))
