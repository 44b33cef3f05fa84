"""Optima under hierarchical, random-walk and Dirichlet priors, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from small_optima import ANY, SHARE, optimize, said

import calib

# The eight schools of Rubin (1981).
EFFECTS, ERRORS = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
POOLED = {
    "x": {"dist": "Normal", "mu": "centre", "sigma": "spread"},
    "centre": {"dist": "Normal", "mu": 0, "sigma": 5},
    "spread": {"dist": "HalfCauchy", "beta": 5},
}


def by_group(priors, rows, bounds, **survey):
    model = calib.FunctionModel(
        dims={"group": list(range(len(rows)))},
        parameters={"x": calib.Parameter(0.25, dims="group", bounds=bounds)},
        quantities={"mean": calib.Quantity(dims="group")},
        outputs=lambda p: {"mean": p.x},
    )
    rows = [{"group": k, **row} for k, row in enumerate(rows)]
    return {"model": model, "priors": priors, "survey": [{"rows": rows, "quantity": "mean", **survey}]}


def schools(priors=POOLED):
    rows = [{"value": y, "sd": sd} for y, sd in zip(EFFECTS.tolist(), ERRORS.tolist(), strict=True)]
    return by_group(priors, rows, ANY, likelihood="normal")


def mode_given(spread):
    weights = 1 / (ERRORS**2 + spread**2)
    centre = weights @ EFFECTS / (weights.sum() + 1 / 25)
    return [*(centre + spread**2 * weights * (EFFECTS - centre)), centre]


def test_a_spread_is_held_at_its_marginal_mode_and_that_is_a_problem():
    def log_marginal(spread):
        covariance = np.diag(ERRORS**2 + spread**2) + 25
        return stats.multivariate_normal(cov=covariance).logpdf(EFFECTS) + stats.halfcauchy(scale=5).logpdf(
            spread
        )

    found = optimize(schools())
    *others, spread = found.values.values()
    assert spread == pytest.approx(
        max(np.geomspace(0.1, 30, 600), key=lambda x: log_marginal(x) + np.log(x)), rel=0.02
    )
    assert others == pytest.approx(mode_given(spread), rel=1e-5)
    assert len(found.problems) == 1 and said(found.problems, "not the joint posterior mode")
    assert found.table.loc["spread", "status"] == "held"


def test_a_fixed_spread_leaves_a_true_mode():
    found = optimize(schools(), set={"spread": 4})
    assert list(found.values.values()) == pytest.approx(mode_given(4), rel=1e-5) and not found.problems


def test_maximum_likelihood_leaves_the_hyperparameters_out():
    found = optimize(schools(), profile=True)
    assert list(found.values.values()) == pytest.approx(EFFECTS, abs=1e-4)
    assert found.table["upper95"][:8].tolist() == pytest.approx(EFFECTS + 1.959964 * ERRORS, rel=1e-4)
    assert said(found.notes, "centre, spread") and not found.problems
    with pytest.raises(calib.InputError, match="only priors depend"):
        optimize(schools(), profile="spread")


def test_a_random_walk_gives_the_penalised_least_squares():
    walk = {
        "dist": "GaussianRandomWalk",
        "along": "group",
        "sigma": 3,
        "init_dist": {"dist": "Normal", "mu": 0, "sigma": 20},
    }
    steps = np.diff(np.eye(8), axis=0)
    precision = np.diag(ERRORS**-2) + steps.T @ steps / 9 + np.diag(np.eye(8)[0]) / 400
    found = optimize(schools({"x": walk}))
    assert list(found.values.values()) == pytest.approx(
        np.linalg.solve(precision, EFFECTS / ERRORS**2), rel=1e-5
    )


def test_shares_add_up_to_one_in_the_mode_and_along_a_profile():
    counts, a = np.array([5, 12, 23, 0]), np.array([2, 3, 4, 2])
    # Counts whose means are the shares have a likelihood in proportion to the multinomial.
    rows = [{"count": int(k)} for k in counts]
    own = by_group({"x": {"dist": "Dirichlet", "a": a.tolist()}}, rows, SHARE, likelihood="poisson")
    mode, best = optimize(own), optimize(own, profile=True)
    assert list(mode.values.values()) == pytest.approx((counts + a - 1) / (counts + a - 1).sum(), rel=1e-5)
    assert list(best.values.values()) == pytest.approx(counts / 40, abs=1e-6)
    for k, label in zip(counts, best.values, strict=True):
        top = stats.binom.logpmf(k, 40, k / 40) - stats.chi2.ppf(0.95, 1) / 2
        upper = brentq(lambda x, k=k, top=top: stats.binom.logpmf(k, 40, x) - top, k / 40, 0.99)
        assert best.table.loc[label, "upper95"] == pytest.approx(upper, rel=1e-4)
    assert not mode.problems + best.problems and best.table["status"][:4].tolist() == [
        "",
        "",
        "",
        "on a bound",
    ]
    density, shares = calib.log_density(own), list(mode.values.values())
    assert len(density.labels) == 3 and density.constrain(density.unconstrain(shares)) == pytest.approx(
        shares
    )
