"""The quicker forms of a program give its answers, or are not used."""

import copy
import pickle

import numpy as np
import pytest
from scipy import special, stats

import calib
from calib._checkpoint import Checkpoint
from calib._infer.samplers import nuts
from calib._infer.samplers.base import Request
from calib._infer.shortcuts import with_loose_tolerance
from calib._kernels import codes
from calib._progress import ignore


def epidemic(rate):
    model = calib.CompartmentModel(
        parameters={"beta": calib.Parameter(1.0)},
        quantities={"prevalence": calib.Quantity(dims="time")},
        initial=lambda p: {"S": 0.99, "I": 0.01, "R": 0},
        flows=lambda y, p, t: [calib.Flow("S", "I", rate(y, p, t) * y.S), calib.Flow("I", "R", y.I)],
        outputs=lambda y, p: {"prevalence": y.I},
    )
    rows = [{"time": time, "tested": 100, "positive": 9} for time in (2, 5)]
    priors = {"beta": {"dist": "LogNormal", "mu": 0.7, "sigma": 0.2}}
    return calib.log_density({"model": model, "priors": priors, "survey": [{"rows": rows}]})._density


@pytest.mark.parametrize(
    "rate",
    [
        lambda y, p, t: p.beta * y.I / (1 + y.R),
        lambda y, p, t: p.beta * y.I**1.1 * np.exp(-y.R) * (1 + np.sin(t) * np.cos(t) / 2),
        lambda y, p, t: p.beta * np.clip(abs(y.I), 0.001, 0.1) * np.where(t < 3, 1, np.log(2 + y.R)),
        lambda y, p, t: p.beta * y.I + np.sqrt(np.maximum(y.R - 2, 0)),  # 0 × ∞ in its derivative
        lambda y, p, t: p.beta * np.tanh(y.I) * (np.floor(t) // 0.1 % 3 + t % 0.7),
        lambda y, p, t: p.beta * special.erf(y.I) * special.erfc(y.R) * np.logaddexp(0, y.S),
        lambda y, p, t: p.beta * y.I * special.gammaln(3 + y.S),  # Its adjoint is interpreted.
    ],
)
def test_machine_code_gives_the_interpreters_answers(rate):
    density, points = epidemic(rate), [[0.5], [0.9]]
    native, interpreted = density.with_gradient, copy.copy(density.with_gradient)
    interpreted.fields = native.fields.copy()
    for head, stored, _ in interpreted.solvers(codes.TIME_COURSE, codes.CYCLE, codes.ADJOINT):
        stored[:] = head._replace(native_step=0, native_rates=0)
    assert (native.fields != interpreted.fields).any()
    expected = interpreted(points)[0]
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(native(points)[0], expected, rtol=1e-6)


def test_a_pickled_program_compiles_its_own_code():
    program = epidemic(lambda y, p, t: p.beta * y.I).with_gradient
    again = pickle.loads(pickle.dumps(program))
    assert (again.fields != program.fields).any()
    np.testing.assert_array_equal(again([0.5])[0], program([0.5])[0])


@pytest.mark.slow
def test_loose_equilibria_match_over_the_prior_boundary_ones_included():
    density = calib.log_density("kaokoland", priors="reference")
    exact, inner = density._density.with_gradient, density._density
    points = inner.unconstrain(inner.study.prior.draws(1000, np.random.default_rng(0)))
    found, expected = with_loose_tolerance(exact, density.starts(1, seed=0)[0])(points)[0], exact(points)[0]
    possible = np.isfinite(expected[:, 0])
    assert 0.5 < possible.mean() < 0.95
    assert (np.isfinite(found[:, 0]) == possible).all()
    np.testing.assert_allclose(found[possible], expected[possible], rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("checked", [True, False])
def test_a_loose_root_on_the_wrong_branch_is_not_kept(checked, monkeypatch):
    """From 0.3 the state settles at 0.8 if the watershed is below it, and otherwise at 0.1."""
    model = calib.CompartmentModel(
        parameters={"watershed": calib.Parameter(0.2)},
        quantities={"prevalence": calib.Quantity()},
        initial=lambda p: {"x": 0.3},
        flows=lambda y, p, t: [calib.Flow(None, "x", (y.x - 0.1) * (y.x - p.watershed) * (0.8 - y.x))],
        outputs=lambda y, p: {"prevalence": y.x},
    )
    priors = {"watershed": {"dist": "Normal", "mu": 0.2, "sigma": 0.1}}
    study = {"model": model, "priors": priors, "survey": [{"rows": [{"tested": 50, "positive": 40}]}]}
    density = calib.log_density(study)._density
    if not checked:
        monkeypatch.setattr(nuts, "_LOOSE_ERROR", np.inf)
    settings = {"tune": 200, "target_accept": 0.9}
    found = nuts.sample(density, Request(2, 300, settings, np.random.default_rng(0), ignore, Checkpoint()))
    roots = density.predictor(np.concatenate(found.points)).quantities["prevalence"]
    assert stats.binom.pmf(40, 50, 0.1) < 1e-25
    assert (roots > 0.5).all() == checked
