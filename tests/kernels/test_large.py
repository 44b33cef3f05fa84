"""Large systems go through LAPACK, and must give the same answers."""

import numpy as np
import pytest
from scipy import optimize, stats

import calib

ACTIVITY = np.linspace(0.2, 3, 71)


def prevalence(beta):
    def infected(force):
        return ACTIVITY * force / (ACTIVITY * force + 1)

    def excess(force):
        return beta * ACTIVITY @ infected(force) / ACTIVITY.sum() - force

    return infected(optimize.brentq(excess, 1e-9, 10, xtol=1e-14)).mean()


def study(seeded):
    def flows(y, p, t):
        force = p.beta * (ACTIVITY @ y.I) / ACTIVITY.sum()
        return [calib.Flow("S", "I", ACTIVITY * force * y.S), calib.Flow("I", "S", y.I)]

    model = calib.CompartmentModel(
        dims={"group": list(range(len(ACTIVITY)))},
        strata="group",
        parameters={"beta": calib.Parameter(1.0)},
        quantities={"prevalence": calib.Quantity()},
        initial=lambda p: {"S": 1 - seeded, "I": seeded},
        flows=flows,
        outputs=lambda y, p: {"prevalence": y.I.mean()},
    )
    priors = {"beta": {"dist": "Normal", "mu": 1, "sigma": 0.2}}
    return {"model": model, "priors": priors, "survey": [{"rows": [{"tested": 100, "positive": 30}]}]}


@pytest.mark.slow
def test_the_equilibrium_and_its_gradient():
    def expected(beta):
        return stats.binom.logpmf(30, 100, prevalence(beta)) + stats.norm.logpdf(beta, 1, 0.2)

    value, gradient = calib.log_density(study(0.01)).with_gradient([1.1])
    assert value == pytest.approx(expected(1.1), abs=1e-7)
    assert gradient[0] == pytest.approx((expected(1.1 + 1e-5) - expected(1.1 - 1e-5)) / 2e-5, rel=1e-6)


def test_an_unstable_point_is_refused():
    with pytest.raises(calib.InputError, match="unstable"):
        calib.simulate(study(0.0))
