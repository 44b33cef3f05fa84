import numpy as np
import pytest
from oracles import kaokoland as oracle
from scipy import special, stats
from small_studies import ALPHA, BETA, conjugate

import calib
from calib._infer.conflict import prior_conflict
from calib._infer.density import Density
from calib._infer.evidence import bridge
from calib._predict.choose import predictor_for
from calib._study.load import load

EXACT = stats.betabinom.logpmf([3, 16], [40, 25], 2, 3).sum()


def density_of(study, **settings):
    return Density(predictor_for(load(study)), **settings)


def chains(rng, correlation, draws=500):
    """Exact draws of the conjugate posterior, as autocorrelated as asked."""
    z = rng.standard_normal((draws, 4, 2))
    for t in range(1, draws):
        z[t] = correlation * z[t - 1] + (1 - correlation**2) ** 0.5 * z[t]
    return special.logit(stats.beta.ppf(special.ndtr(z), ALPHA, BETA)).swapaxes(0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_estimate_meets_the_closed_form_with_an_honest_error(correlation):
    density, rng = density_of(conjugate()), np.random.default_rng(1)
    found = [bridge(density, chains(rng, correlation), rng) for _ in range(30)]
    misses = np.array([one["log_evidence"] - EXACT for one in found])
    scores = misses / [one["log_evidence_se"] for one in found]
    assert np.abs(misses).max() < 0.1
    assert stats.chi2.ppf(0.001, 30) < (scores**2).sum() < stats.chi2.ppf(0.999, 30)


def test_too_few_draws_are_called_unreliable():
    rng = np.random.default_rng(1)
    assert bridge(density_of(conjugate()), chains(rng, 0.9, draws=10), rng)["problem"]


@pytest.mark.slow
def test_a_truncated_prior_is_normalised():
    study = conjugate() | {"priors": {"share": {"dist": "Beta", "alpha": 2, "beta": 3, "upper": 0.6}}}
    kept = stats.beta.logcdf(0.6, ALPHA, BETA) - stats.beta.logcdf(0.6, 2, 3)
    found = calib.fit(study, seed=1, progress=False).record["evidence"]
    assert found["log_evidence"] == pytest.approx(EXACT + kept.sum(), abs=4 * found["log_evidence_se"])


@pytest.mark.slow
def test_conflict_matches_the_exact_tail_and_is_loud_when_far_off():
    mass = np.outer(stats.betabinom.pmf(range(41), 40, 2, 3), stats.betabinom.pmf(range(26), 25, 2, 3))
    found = prior_conflict(predictor_for(load(conjugate())))
    assert found["conflict_p"] == pytest.approx(
        mass[mass <= mass[3, 16]].sum(), abs=4 * found["conflict_p_se"]
    )
    assert found["conflict_p_se"] < 0.02
    far = conjugate() | {"priors": {"share": {"dist": "Beta", "alpha": 80, "beta": 20}}}
    assert prior_conflict(predictor_for(load(far)))["conflict_p"] < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(("tested", "positive"), [(500, 0), (500, 500), (20, 7), (100_000, 3)])
def test_ties_under_a_flat_prior_are_no_conflict(tested, positive):
    """Every count is equally likely, so the exact p-value is 1."""
    study = conjugate([{"group": "a", "tested": tested, "positive": positive}])
    study["priors"] = {"share": {"dist": "Beta", "alpha": 1, "beta": 1}}
    assert prior_conflict(predictor_for(load(study)))["conflict_p"] > 0.9


@pytest.mark.slow
def test_kaokoland_agrees_with_an_independent_importance_sampler():
    run = calib.fit("kaokoland", priors="reference", seed=1, progress=False)
    study, rng = load("kaokoland", priors="reference"), np.random.default_rng(2)
    priors = [stats.beta(*pair) for pair in ((6, 3), (4, 5), (2, 5), (2, 8))]
    priors += [stats.lognorm(0.6, scale=180)] * 2 + [stats.lognorm(0.7, scale=270)] * 2
    # The draws only shape the proposal: any proposal with heavy tails gives the same answer.
    draws = np.array([run.draws(label).ravel() for label in study.free]).T
    draws = np.hstack([special.logit(draws[:, :4]), np.log(draws[:, 4:])])
    proposal = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T), df=6)
    z = proposal.rvs(5000, random_state=rng)
    thetas = np.hstack([special.expit(z[:, :4]), np.exp(z[:, 4:])])
    weights = sum(prior.logpdf(column) for prior, column in zip(priors, thetas.T, strict=True))
    weights += np.log(thetas).sum(axis=1) + np.log1p(-thetas[:, :4]).sum(axis=1) - proposal.logpdf(z)
    states = oracle.by_generations([oracle.Equations(**oracle.values_of(study, t)) for t in thetas])
    weights += oracle.log_likelihood(np.array([oracle.prevalence(y) for y in states]))
    orders = special.gammaln([223, 210]).sum() - special.gammaln([34, 95, 96, 40, 112, 60]).sum()
    expected = special.logsumexp(weights) - np.log(len(z)) + orders
    assert run.record["evidence"]["log_evidence"] == pytest.approx(expected, abs=0.1)
