"""What lies between nutpie and the density: the shear, the kept gradients, and chains that go on."""

import ctypes

import numpy as np
import pytest
from scipy import special, stats
from small_studies import conjugate, errors_in_mcse

import calib
from calib._checkpoint import Checkpoint
from calib._infer import sampling
from calib._infer.convergence import diagnostics
from calib._infer.samplers import nuts
from calib._infer.samplers.base import Draws, Request
from calib._infer.samplers.gradients import Gradients
from calib._infer.samplers.shear import Shear
from calib._progress import ignore

TESTED, POSITIVE = 400, 120
RIDGE = {
    "model": calib.FunctionModel(
        parameters={"beta": calib.Parameter(0.5, bounds=(0, 1)), "days": calib.Parameter(1.0)},
        quantities={"prevalence": calib.Quantity()},
        outputs=lambda p: {"prevalence": -np.expm1(-p.beta * p.days)},
    ),
    "priors": {
        "beta": {"dist": "Beta", "alpha": 2, "beta": 2},
        "days": {"dist": "LogNormal", "mu": 0, "sigma": 1},
    },
    "survey": [{"rows": [{"tested": TESTED, "positive": POSITIVE}]}],
}


@pytest.fixture(scope="module")
def ridge():
    density = calib.log_density(RIDGE)
    points = density.starts(200, seed=1)
    return density._density, points, Shear.fitted(points, density.with_gradient(points)[1])


def called(gradients, points):
    """As nutpie calls it."""
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_size_t] * 5)(gradients.address)
    found = np.empty((len(points), 1 + points.shape[1]))
    gradients.rewind()
    for point, row in zip(points, found, strict=True):
        function(len(point), *(a.ctypes.data for a in (point, row[1:], row, gradients.user_data)))
    return found


def sample(density, draws, wanted=None):
    rng, settings = np.random.default_rng(1), {"target_accept": 0.9}
    return nuts.sample(
        density.uncounted(), Request(4, draws, settings, rng, ignore, Checkpoint(), (), wanted)
    )


def test_the_shear_keeps_volumes_and_its_gradient_is_that_of_its_density(ridge):
    density, points, shear = ridge
    straight, steps = shear.straightened(points[:20]), 1e-6 * np.eye(2)
    assert np.abs(straight - points[:20]).max() > 0.1
    np.testing.assert_allclose(shear.points(straight), points[:20], atol=1e-12)
    ends = [(shear.points(straight + step), shear.points(straight - step)) for step in steps]
    np.testing.assert_allclose(np.linalg.det(np.stack([(a - b) / 2e-6 for a, b in ends], 1)), 1, rtol=1e-6)
    found = called(Gradients(density.with_gradient, shear, None), straight)
    np.testing.assert_allclose(found[:, 0], density.log_posterior(points[:20]), rtol=1e-10)
    slopes = [(density.log_posterior(a) - density.log_posterior(b)) / 2e-6 for a, b in ends]
    np.testing.assert_allclose(found[:, 1:], np.transpose(slopes), rtol=1e-4, atol=1e-4)


def test_a_straight_ridge_and_a_collapsed_cloud_get_no_shear():
    covariance = np.array([[1, 0.99], [0.99, 1]])
    points = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 200)
    gradients = -points @ np.linalg.inv(covariance)
    for rows in (np.arange(200), np.arange(200) % 3):
        assert np.array_equal(Shear.fitted(points[rows], gradients[rows]).points(points), points)
    assert np.array_equal(Shear.fitted(points, gradients * np.nan).points(points), points)


@pytest.mark.slow
def test_a_curved_ridge_is_sampled_rightly_and_for_fewer_gradients(ridge, monkeypatch):
    logit, log_days = np.meshgrid(np.linspace(-8, 8, 1500), np.linspace(-2, 6, 3000))
    beta, days = special.expit(logit), np.exp(log_days)
    likelihood = stats.binom.pmf(POSITIVE, TESTED, -np.expm1(-beta * days))
    mass = (beta * (1 - beta)) ** 2 * stats.norm.pdf(log_days) * likelihood
    run = calib.fit(RIDGE, seed=1, draws=4000, progress=False)
    means = {"beta": np.average(beta, weights=mass), "days": np.average(days, weights=mass)}
    assert run.converged and errors_in_mcse(run, means).max() < 4
    sd = np.average((beta - means["beta"]) ** 2, weights=mass) ** 0.5
    assert run.summary.loc["beta", "sd"] == pytest.approx(sd, rel=0.04)

    def efficiency():
        found = sample(ridge[0], 1000)
        return diagnostics(found.points.transpose(2, 0, 1))["ess_bulk"].min() / found.stats["n_steps"].sum()

    sheared = efficiency()
    monkeypatch.setattr(Shear, "fitted", lambda points, gradients: Shear.none(2))
    assert sheared > 2 * efficiency()


def test_kept_gradients_are_used_only_for_their_own_point_and_if_whole(ridge, tmp_path):
    (density, points, _), path, none = ridge, tmp_path / "gradients", Shear.none(2)
    other, points = calib.log_density(conjugate())._density.with_gradient, points[:6].copy()
    first = Gradients(density.with_gradient, none, path)
    earlier = called(first, points)
    first.save()
    stored = np.fromfile(path).reshape(6, -1)
    stored[1, -1] += 1e-9
    path.write_bytes(stored.tobytes()[:-1])
    points[3, 0] += 1e-12
    # Another program shows which answers were computed.
    second = Gradients(other, none, path)
    found, was_kept = called(second, points), np.array([True, False, True, False, True, False])
    assert np.array_equal(found, np.where(was_kept[:, None], earlier, other(points)[0]))
    assert second.status_counts.sum() == 6


@pytest.mark.slow
def test_chains_that_go_on_are_those_that_were_longer_from_the_start(ridge):
    longer, whole = sample(ridge[0], 100, lambda draws: 150), sample(ridge[0], 150)
    assert longer.points.shape == (4, 150, 2) and np.array_equal(longer.points, whole.points)


def test_only_chains_that_move_well_and_fall_a_little_short_go_on():
    points, calm = np.random.default_rng(0).normal(size=(4, 1000, 1)), np.zeros((4, 1000), bool)
    ess = diagnostics(points.transpose(2, 0, 1))["ess_bulk"][0]
    wanted = [sampling._draws_wanted(ess * k, Draws(points, {"diverging": calm})) for k in (0.9, 1.2, 1.8, 3)]
    assert wanted == [1000, 1500, 2000, 1000]
    calm[0, :15] = True
    assert sampling._draws_wanted(ess * 1.2, Draws(points, {"diverging": calm})) == 1000
