"""Code that cannot be traced gets a clear error, and the right density without gradients."""

import math

import numpy as np
import pytest
from scipy import stats
from small_studies import errors_in_mcse

import calib

PRIORS = {"beta": {"dist": "LogNormal", "mu": 0.7, "sigma": 0.4}}
AT_TIMES = [{"time": t, "tested": 100, "positive": k} for t, k in ((0, 1), (2, 9), (5, 40), (9, 30))]
STEADY = [{"tested": 100, "positive": 45}]


def sis(rate, rows):
    model = calib.CompartmentModel(
        parameters={"beta": calib.Parameter(2.0)},
        quantities={"prevalence": calib.Quantity(dims="time" if "time" in rows[0] else ())},
        initial=lambda p: {"S": 0.99, "I": 0.01},
        flows=lambda y, p, t: [calib.Flow("S", "I", rate(p.beta, t) * y.S * y.I), calib.Flow("I", "S", y.I)],
        outputs=lambda y, p: {"prevalence": y.I},
    )
    return {"model": model, "priors": PRIORS, "survey": [{"rows": rows}]}


def capped(beta, t):
    if beta > 2.5:
        return 2.5
    return max(beta, 1.5)


def halved(beta, t):
    while beta > 2.5:
        beta = beta / 2
    return beta


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "untraceable", "traceable"),
    [
        (STEADY, capped, lambda b, t: np.clip(b, 1.5, 2.5)),
        (STEADY, halved, lambda b, t: np.where(b > 2.5, b / 2, b)),
        (STEADY, lambda b, t: 3 * stats.expon.cdf(b), lambda b, t: -3 * np.expm1(-b)),
        (AT_TIMES, lambda b, t: b if t < 6 else b / 2, lambda b, t: np.where(t < 6, b, b / 2)),
        (AT_TIMES, lambda b, t: b * (1 + math.sin(t) / 2), lambda b, t: b * (1 + np.sin(t) / 2)),
    ],
)
def test_the_density_is_that_of_the_traceable_twin(rows, untraceable, traceable):
    points = np.log([[1.2], [2.0], [3.0]])
    density = calib.log_density(sis(untraceable, rows))
    assert density(points) == pytest.approx(calib.log_density(sis(traceable, rows))(points), abs=2e-4)
    with pytest.raises(calib.InputError, match=r'test_untraceable\.py, line \d+: .* `sampler="emcee"`'):
        density.with_gradient(points)


def test_nuts_shows_the_line_and_the_mend():
    with pytest.raises(calib.InputError, match=r"`if beta > 2.5:`.*np.where"):
        calib.fit(sis(capped, STEADY))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["emcee", "smc"])
def test_a_call_into_scipy_is_fitted(sampler):
    def outputs(p):
        if p.z > 3:
            raise ValueError("out of range")
        return {"prevalence": math.erfc(-p.z / math.sqrt(2)) / 2}

    model = calib.FunctionModel(
        parameters={"z": calib.Parameter(0.0)}, quantities={"prevalence": calib.Quantity()}, outputs=outputs
    )
    study = {
        "model": model,
        "priors": {"z": {"dist": "Normal", "mu": 0, "sigma": 1}},
        "survey": [{"rows": STEADY}],
    }
    run = calib.fit(study, sampler=sampler, seed=1, progress=False)
    assert run.converged
    assert errors_in_mcse(run, {"prevalence": 46 / 102}).max() < 4
    assert errors_in_mcse(run, {"prevalence": 0.5}).max() > 8
