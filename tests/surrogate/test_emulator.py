"""Emulated posteriors against exact ones, and simulators that an emulator must refuse."""

from dataclasses import replace

import numpy as np
import pytest
import small_simulators as small
from scipy import stats
from scipy.special import expit

import calib
from calib._checkpoint import Checkpoint
from calib._infer.asked import Asked
from calib._infer.sampling import posterior_draws
from calib._predict.choose import predictor_for
from calib._predict.surrogate import SurrogatePredictor
from calib._study.load import load
from calib._surrogate.emulator.model import Layers
from calib._surrogate.emulator.obtain import obtain
from calib._surrogate.emulator.runs import DIED_OUT, Observer
from calib._surrogate.emulator.validation import validate

# The aim: means within a quarter of an SD, and SDs within a fifth.
MEAN, SD = 0.25, 0.2


def misses(study, emulator, exact):
    """The worst error of a posterior mean, in SDs, and of a posterior SD, as a share."""
    found = posterior_draws(
        SurrogatePredictor(predictor_for(study), emulator),
        Asked(chains=2, draws=1500, seed=0),
        np.random.default_rng(0),
        False,
        Checkpoint(),
    )
    draws = found.density.constrain(np.concatenate(found.draws.points))[:, : len(study.free)]
    mean, sd = exact
    return np.max(np.abs(draws.mean(axis=0) - mean) / sd), np.max(np.abs(draws.std(axis=0) / sd - 1))


def validated(study, runs=None):
    found = obtain(study, False, runs)
    assert not found.problems
    return found.emulator


def agrees(study, emulator, exact):
    of_mean, of_sd = misses(study, emulator, exact)
    return of_mean < MEAN and of_sd < SD


@pytest.fixture(scope="module")
def pair():
    study = small.pair()
    return study, obtain(study, False)


@pytest.mark.slow
def test_correlated_noise_gives_the_exact_posterior(pair):
    study, found = pair
    exact = small.pair_posterior()
    assert not found.problems
    assert all(0.85 < share < 0.95 for share in found.build.validation.coverage.values())
    assert agrees(study, found.emulator, exact)
    assert not agrees(study, replace(found.emulator, mixing=np.eye(2)), exact)


@pytest.mark.slow
def test_expected_is_the_mean_of_runs_for_every_quantity(pair):
    shares = small.pair_shares(-0.7, 0.7, *np.random.default_rng(0).normal(size=(2, 100_000)))
    expected = pair[1].emulator.expected([-0.7, 0.7], equations=None)
    # A few hundred training runs lie near this point.
    assert np.all(np.abs(expected["prevalence"] - shares.mean(axis=0)) < 3 * shares.std(axis=0) / 200**0.5)
    assert expected["cases"] == pytest.approx(500 * shares.sum(axis=1).mean(), rel=0.03)


@pytest.mark.slow
def test_traced_and_plain_emulators_agree(pair):
    study, emulator = pair[0], pair[1].emulator
    rows = np.random.default_rng(0).normal(size=(20, 4))
    found = SurrogatePredictor(predictor_for(study), emulator)(rows)
    x = emulator.inputs.to(rows)
    assert found.arguments["survey"]["p"] == pytest.approx(emulator.runs(x, rows[:, 2:]), rel=1e-6)
    assert found.quantities["prevalence"] == pytest.approx(emulator.means(x)[:, :2], rel=1e-6)


@pytest.mark.slow
def test_it_does_not_extrapolate_in_silence(pair):
    emulator, rng = pair[1].emulator, np.random.default_rng(0)
    assert emulator.log_usable([0.0, 0.0]) == 0
    assert emulator.log_usable([9.0, 0.0]) == -np.inf
    assert np.isnan(emulator.expected([9.0, 0.0], equations=None)["prevalence"].astype(float)).all()
    assert emulator.problems(rng.normal([-0.7, 0.7], 0.2, (500, 2))) == []
    (away,) = emulator.problems(rng.normal([2, -2], 0.2, (500, 2)))
    assert "outside the region" in away
    strays = np.vstack([rng.normal([-0.7, 0.7], 0.2, (495, 2)), np.full((5, 2), [2, -2])])
    assert "1.0% of the posterior lies outside" in emulator.problems(strays)[0]
    assert (
        "posterior of a lies past"
        in emulator.problems(rng.normal([emulator.limits[1, 0], 0], 0.2, (500, 2)))[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shifts", "independent", "test"),
    [({}, False, None), ({0: 0.15}, False, "bias"), ({3: -0.4}, False, "coverage"), ({}, True, "joint")],
)
def test_validation_notices_a_spoilt_emulator(pair, shifts, independent, test):
    study, build = pair[0], pair[1].build
    emulator, weights = build.emulator, build.emulator.surface.fine.weights.copy()
    for column, shift in shifts.items():  # The means of three outputs come first, then their log SDs.
        weights[0, column] += shift
    surface = Layers(
        emulator.surface.broad, replace(emulator.surface.fine, weights=weights), emulator.surface.region
    )
    opposed = emulator.mixing * [[1, 1], [-1, 1]]
    spoilt = replace(emulator, surface=surface, mixing=opposed if independent else emulator.mixing)
    found = validate(spoilt, Observer(study), build.unseen, build.unseen.thetas, np.random.default_rng(0))
    failed = {check.test for check in found.checks if not check.passed}
    assert test in failed if test else not failed


@pytest.mark.slow
def test_runs_that_die_out_enter_the_likelihood():
    study = small.one_share(small.sis, 40, 12, {"dist": "LogNormal", "mu": -0.5, "sigma": 0.5})
    emulator = validated(study)
    assert agrees(study, emulator, small.sis_posterior())
    for a in (0.6, 0.7, 0.9):
        assert np.exp(emulator.log_usable([a])) == pytest.approx(1 - small.sis_law(a)[0], abs=0.08)
    assert emulator.record["lost_runs"][DIED_OUT] > 500
    assert any("means of the runs that neither" in note for note in emulator.record["notes"])


@pytest.mark.slow
def test_crashes_and_nan_are_counted_and_weigh_against_their_values():
    study = small.one_share(small.fragile, 20, 8)
    emulator, exact = validated(study), small.fragile_posterior()
    assert agrees(study, emulator, exact)
    assert not agrees(study, replace(emulator, odds=None), exact)
    reasons = " ".join(emulator.record["lost_runs"])
    assert "ValueError: too low" in reasons
    assert "'prevalence' was not finite" in reasons


@pytest.mark.slow
def test_an_epidemic_curve_is_off_by_no_more_than_the_docs_say():
    """Its noise is not normal, and the means miss the aim of a quarter of an SD by a little."""
    study = small.sir()
    of_mean, of_sd = misses(study, validated(study), small.sir_posterior())
    assert of_mean < 0.26 + 3 * 0.03  # The documented error, and the Monte Carlo error of both posteriors.
    assert of_sd < SD


@pytest.mark.slow
def test_a_simulator_with_no_noise_is_emulated():
    study = small.one_share(lambda p, rng: {"prevalence": expit(p.a + np.sin(p.a))})
    a = np.linspace(-2, 2, 2001)
    exact = small.moments(a, stats.norm.pdf(a) * stats.binom.pmf(120, 400, expit(a + np.sin(a))))
    assert agrees(study, validated(study), exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("logit", "reason"),
    [
        (lambda a, rng: a + rng.choice([-0.7, 0.7]), "two groups"),
        (lambda a, rng: 0.1 * a - 0.85 + 0.3 * np.sign(np.sin(9 * a)), "jumps"),
    ],
)
def test_a_simulator_that_cannot_be_emulated_is_refused_after_more_runs(logit, reason):
    study = small.one_share(lambda p, rng: {"prevalence": expit(logit(p.a, rng) + 0.03 * rng.normal())})
    found = calib.emulate(study, runs=400, progress=False)
    assert not found.passed
    assert sum(obtain(study, False).emulator.record["waves"]) > 800
    with pytest.raises(calib.InputError, match=f"failed validation.* as when (it|they fall into) {reason}"):
        calib.fit(study, progress=False)


@pytest.mark.slow
def test_extinction_that_the_data_allow_is_not_set_aside():
    """With no positives, an extinct run is the likeliest. Half the runs are, so no normal law fits."""
    study = small.one_share(lambda p, rng: {"prevalence": rng.integers(2) * expit(p.a / 4)}, 100, 0)
    found = obtain(study, False, runs=200)
    assert found.emulator.record["lost_runs"] == {}
    assert found.problems


@pytest.mark.slow
def test_an_unobserved_quantity_that_fails_is_left_undefined():
    model = calib.SimulatorModel(
        parameters={"a": calib.Parameter(0.0)},
        quantities={"prevalence": calib.Quantity(), "rough": calib.Quantity(), "absent": calib.Quantity()},
        simulator=lambda p, rng: small.smooth(p, rng) | {"rough": np.sin(500 * p.a)},
    )
    rows = [{"tested": 400, "positive": 120}]
    study = load({"model": model, "priors": {"a": small.STANDARD}, "survey": [{"rows": rows}]})
    emulator = validated(study, runs=200)
    expected = emulator.expected([-0.8], equations=None)
    assert set(expected) == {"prevalence", "rough"}
    assert np.isnan(float(expected["rough"]))
    assert [note.split(": ")[-1] for note in emulator.record["notes"][1:]] == ["rough.", "absent."]


def test_a_simulator_that_always_fails_is_named_with_its_line():
    with pytest.raises(calib.InputError, match=r"only 0 of .*test_emulator.py, line .*ZeroDivisionError"):
        calib.emulate(small.one_share(lambda p, rng: 1 // 0), progress=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        {"dist": "Uniform", "lower": -0.9, "upper": 3},
        {"dist": "Cauchy", "alpha": 0, "beta": 1},
        {"dist": "Normal", "mu": 1, "sigma": 0.25},
    ],
    ids=["at a bound", "heavy tails", "far in the tail"],
)
def test_awkward_priors(prior):
    study = small.one_share(lambda p, rng: small.smooth(p, rng), prior=prior)
    edges = np.linspace(-2.5, 1.5, 801)
    a, mass = (edges[1:] + edges[:-1]) / 2, np.diff(study.priors["a", 0].cdf(edges))
    exact = small.moments(a, mass * small.smooth_likelihood(a, 400, 120))
    assert agrees(study, validated(study, runs=600), exact)
