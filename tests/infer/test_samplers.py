"""The three samplers against posteriors that are known."""

import numpy as np
import pytest
from scipy import integrate, stats
from small_studies import ALPHA, BETA, conjugate, errors_in_mcse

import calib

SAMPLERS = ["nuts", "emcee", "smc"]
# Mean and SD under the reference priors, by importance sampling.
KAOKOLAND = {
    "beta_high[male]": (0.781, 0.105),
    "beta_high[female]": (0.535, 0.132),
    "beta_low[male]": (0.370, 0.161),
    "beta_low[female]": (0.194, 0.110),
    "high_days[male]": (281, 100),
    "high_days[female]": (563, 162),
    "low_days[male]": (336, 132),
    "low_days[female]": (775, 268),
}


def fit(study, **options):
    return calib.fit(study, progress=False, **{"seed": 1, **options})


def one_parameter(outputs, prior, tested, positive):
    model = calib.FunctionModel(
        parameters={"x": calib.Parameter(0.5)},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": outputs(p.x)},
    )
    return {
        "model": model,
        "priors": {"x": prior},
        "survey": [{"rows": [{"tested": tested, "positive": positive}]}],
    }


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_conjugate_posterior(sampler):
    run, labels = fit(conjugate(), sampler=sampler), ["share[a]", "share[b]"]
    assert run.converged
    assert errors_in_mcse(run, dict(zip(labels, ALPHA / (ALPHA + BETA), strict=True))).max() < 4
    assert run.summary.loc[labels, "sd"].to_numpy() == pytest.approx(stats.beta.std(ALPHA, BETA), rel=0.07)
    without_jacobian = (ALPHA - 1) / (ALPHA + BETA - 2)
    assert errors_in_mcse(run, dict(zip(labels, without_jacobian, strict=True))).max() > 8


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_kaokoland_reference_posterior(sampler):
    run = fit("kaokoland", priors="reference", sampler=sampler, chains=4 if sampler == "nuts" else 2)
    found, (mean, sd) = run.summary.loc[list(KAOKOLAND)], np.array(list(KAOKOLAND.values())).T
    assert run.converged
    assert found["ess_bulk"].min() >= 1000
    assert np.abs((found["mean"] - mean) / sd).max() < 0.15
    assert np.abs(found["sd"] / sd - 1).max() < 0.15
    assert np.abs((found["prior_mean"] - mean) / sd).max() > 1
    verdicts = run.identifiability["verdict"]
    assert verdicts["beta_low[male]"] == verdicts["beta_low[female]"] == "mostly prior"
    assert verdicts["high_days[female]"] == "informed"


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_seed_alone_settles_the_draws(sampler):
    def draws(seed):
        np.random.seed(None)  # noqa: NPY002
        tree = fit(conjugate(), sampler=sampler, seed=seed, chains=2, draws=50).tree
        return np.concatenate([tree["posterior"]["share"], tree["posterior_predictive"]["survey"]])

    first = draws(5)
    assert np.array_equal(first, draws(5))
    assert not np.array_equal(first, draws(6))


@pytest.mark.slow
def test_pointwise_terms_and_predictive_draws():
    tree = fit(conjugate()).tree
    share = tree["posterior"]["share"].values
    assert tree["log_likelihood"]["survey"].values == pytest.approx(
        stats.binom.logpmf([3, 16], [40, 25], share)
    )
    assert tree["log_prior"]["share"].values == pytest.approx(stats.beta.logpdf(share, 2, 3))
    for group, alpha, beta in (("prior_predictive", 2, 3), ("posterior_predictive", ALPHA, BETA)):
        simulated, exact = tree[group]["survey"].values.reshape(-1, 2), stats.betabinom([40, 25], alpha, beta)
        assert np.all(np.abs(simulated.mean(axis=0) - exact.mean()) < 4 * exact.std() / np.sqrt(2000))
        assert simulated.std(axis=0) == pytest.approx(exact.std(), rel=0.06)


@pytest.mark.slow
def test_points_with_no_solution_are_rejected_and_counted():
    study = one_parameter(lambda x: x, {"dist": "Normal", "mu": 0.5, "sigma": 0.5}, 10, 8)
    run = fit(study, sampler="smc")

    def moment(power):
        return integrate.quad(
            lambda x: x**power * stats.binom.pmf(8, 10, x) * stats.norm.pdf(x, 0.5, 0.5), 0, 1
        )[0]

    assert errors_in_mcse(run, {"x": moment(1) / moment(0)}).max() < 4
    assert sum(run.record["sampler"]["rejections"].values()) > 100
    assert sum(run.record["sampler"]["prior_failures"].values()) == pytest.approx(0.3173, abs=0.03)
    assert any("could not be solved" in note for note in run.notes)


@pytest.mark.slow
def test_too_few_draws_are_not_called_converged():
    assert not fit(conjugate(), draws=20, chains=1).converged


@pytest.mark.slow
def test_data_that_no_prior_draw_can_produce():
    with pytest.raises(calib.InputError, match="the row for male: none of"):
        fit(
            "kaokoland",
            priors={"low_days": {"dist": "Gamma", "mu": 99, "sigma": 9}},
            set={"beta_high": 0.001},
        )


@pytest.mark.slow
def test_a_bistable_model_is_fitted_at_the_equilibrium_that_it_reaches():
    model = calib.CompartmentModel(
        parameters={"start": calib.Parameter(0.5), "beta": calib.Parameter(6.0)},
        quantities={"prevalence": calib.Quantity()},
        initial=lambda p: {"S": 1 - p.start, "I": p.start},
        flows=lambda y, p, t: [calib.Flow("S", "I", p.beta * y.S * y.I**2), calib.Flow("I", "S", y.I)],
        outputs=lambda y, p: {"prevalence": y.I},
    )
    priors = {"start": {"dist": "Uniform", "lower": 0.01, "upper": 0.99}}
    run = fit({"model": model, "priors": priors}, draws=100)
    threshold = 0.5 - np.sqrt(0.25 - 1 / 6)
    expected = np.where(run.draws("start", "prior") > threshold, 1 - threshold, 0)
    assert run.draws("prevalence", "prior") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nutz"}, "Did you mean 'nuts'"),
        ({"chains": 0}, "`chains`"),
        ({"draws": 2.5}, "`draws`"),
        ({"seed": -1}, "`seed`"),
        ({"set": {"share": 0.5}}, "no parameter is free"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(calib.InputError, match=message):
        fit(conjugate(), **options)
