"""Profile likelihoods against brute force, with likelihoods written in NumPy and SciPy alone."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize import brentq, minimize_scalar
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

from calib._cli import main
from calib._optimize import estimate, search

CUTOFF = stats.chi2.ppf(0.95, 1) / 2
NORMAL = {"dist": "Normal", "mu": 0, "sigma": 1}


def on_grid(log_likelihood, grid):
    """The highest value on a grid, and then on a finer one around that."""
    for _ in range(2):
        heights = np.nan_to_num(log_likelihood(grid), nan=-np.inf)
        k = heights.argmax()
        grid = np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)], 201)
    return heights.max()


def assert_matches(found, label, brute_force):
    own = found.profiles[(found.profiles["label"] == label) & (found.profiles["drop"] < 5)]
    assert len(own) > 15
    assert own["log_likelihood"].tolist() == pytest.approx([brute_force(x) for x in own["value"]], abs=1e-4)
    for end in found.table.loc[label, ["lower95", "upper95"]]:
        if 0 < abs(end) < np.inf:
            assert found.log_likelihood - brute_force(end) == pytest.approx(CUTOFF, abs=1e-3)


@pytest.mark.parametrize("positive", [SEROPOSITIVE, [9, 22, 38, 65, 92]], ids=["inside", "on a bound"])
def test_profiles_match_a_grid(positive):
    def log_likelihood(force, reversion):
        prevalence = reversible(np.reshape(force, (-1, 1)), np.reshape(reversion, (-1, 1)), AGES)
        return stats.binom.logpmf(positive, TESTED, prevalence).sum(axis=1)

    found, grid = optimize(serosurvey(positive), profile=True), np.linspace(1e-12, 0.3, 601)
    assert_matches(found, "force", lambda x: on_grid(lambda other: log_likelihood(x, other), grid))
    assert_matches(found, "reversion", lambda x: on_grid(lambda other: log_likelihood(other, x), grid))
    assert not found.problems
    # A slice, which holds the other parameter still, would fail.
    upper = found.table.loc["force", "upper95"]
    assert (
        positive is not SEROPOSITIVE
        or found.log_likelihood - log_likelihood(upper, found.values["reversion"]) > 3
    )


def test_a_profile_changes_to_another_branch_where_that_is_higher():
    def prevalence(a, b, age):
        return 0.4 + 0.25 * np.sin(b * age / 10) * a + 0.1 * (1 - a) * np.cos(b * age / 7)

    positive, other = [52, 49, 47, 36, 41], ((0, 12), {"dist": "Uniform", "lower": 0, "upper": 12})
    found = optimize(
        study(lambda p: prevalence(p.a, p.b, p.age), TESTED, positive, a=(SHARE, FLAT), b=other), profile="a"
    )
    grid = np.linspace(0, 12, 2401)

    def heights(a, b):
        return stats.binom.logpmf(positive, TESTED, prevalence(a, b[:, None], AGES)).sum(axis=1)

    own = found.profiles[found.profiles["drop"] < 4]
    assert np.abs(np.diff([grid[heights(a, grid).argmax()] for a in own["value"]])).max() > 0.5
    expected = [on_grid(lambda b, a=a: heights(a, b), grid) for a in own["value"]]
    assert own["log_likelihood"].tolist() == pytest.approx(expected, abs=1e-3)


def test_the_profiles_of_an_ode_match_scipy():
    data = pd.read_csv(Path(__file__).parents[2] / "data/sir.csv")

    def log_likelihood(beta, gamma):
        def rates(y, t):  # Of the logarithms of the shares.
            return [-beta * np.exp(y[1]), beta * np.exp(y[0]) - gamma]

        logs = integrate.odeint(rates, np.log([1 - 1e-6, 1e-6]), data["time"], rtol=1e-10, atol=1e-10)
        return stats.binom.logpmf(data["positive"], data["tested"], np.exp(logs[:, 1])).sum()

    found = optimize("sir", profile="gamma")
    for gamma, drop in zip(
        found.table.loc["gamma", ["lower95", "value", "upper95"]], (CUTOFF, 0, CUTOFF), strict=True
    ):
        grid = np.linspace(0.5, 0.75, 26)
        near = grid[np.argmax([log_likelihood(beta, gamma) for beta in grid])]
        best = minimize_scalar(
            lambda beta, g=gamma: -log_likelihood(beta, g), (near - 0.01, near, near + 0.01)
        )
        assert found.log_likelihood + best.fun == pytest.approx(drop, abs=1e-3)
    assert not found.problems


def test_profiles_are_flat_along_a_ridge():
    ridge = study(
        lambda p: 1 - np.exp(-p.a * p.b), 3000, 900, a=(POSITIVE, LOG_NORMAL), b=(POSITIVE, LOG_NORMAL)
    )
    found = optimize(ridge, profile=True)
    own = found.profiles
    assert own["log_likelihood"].tolist() == pytest.approx(
        [stats.binom.logpmf(900, 3000, 0.3)] * len(own), abs=1e-6
    )
    assert own["value"].min() < 1e-6 and own["value"].max() > 1e3
    assert found.table.loc["a", "lower95":].tolist() == [0, np.inf, "bound", "open"]
    assert said(found.warnings, "open") and said(found.problems, "do not determine a, b")


def test_a_ridge_that_a_bound_cuts_off_has_a_one_sided_interval():
    found = optimize(study(lambda p: p.a * p.b, 200, 60, a=(SHARE, FLAT), b=(SHARE, FLAT)), profile="a")
    end = brentq(lambda a: stats.binom.logpmf(60, 200, a) - found.log_likelihood + CUTOFF, 0.1, 0.3)
    assert found.table.loc["a", "lower95":].tolist() == [pytest.approx(end, rel=1e-5), 1, "", "bound"]


def test_no_cases_give_the_closed_form_limit_and_a_prior_does_not_cut_it_unseen():
    narrow = {"dist": "Uniform", "lower": 0, "upper": 0.01}
    found = optimize(study(catalytic, 30, 0, force=(POSITIVE, narrow)), profile=True)
    assert found.table.loc["force", ["value", "lower95", "upper95"]].tolist() == [
        0,
        0,
        pytest.approx(CUTOFF / 30, rel=1e-5),
    ]
    assert said(optimize(study(catalytic, 30, 0, force=(ANY, narrow)), profile=True).problems, "cut short")


def test_an_interval_in_two_pieces_says_so():
    found = optimize(study(lambda p: 1 - np.exp(-(p.root**2)), 300, 90, root=(ANY, NORMAL)), profile=True)
    assert found.table.loc["root", "lower95"] == pytest.approx(-found.table.loc["root", "upper95"], rel=1e-5)
    assert said(found.warnings, "in pieces")


def test_a_narrow_slanting_valley_gives_a_whole_interval():
    def prevalence(a, b, age):
        return 1 / (1 + np.exp(-a - b * (age + 2000)))

    positive, vague = [520, 610, 790, 1240, 2510], {"dist": "Normal", "mu": 0, "sigma": 1000}
    found = optimize(
        study(lambda p: prevalence(p.a, p.b, p.age), 5000, positive, a=(ANY, vague), b=(ANY, NORMAL)),
        profile="a",
    )

    def brute_force(a):
        grid = -a / 2000 + np.linspace(-0.003, 0.003, 2001)
        return on_grid(
            lambda b: stats.binom.logpmf(positive, 5000, prevalence(a, b[:, None], AGES)).sum(axis=1), grid
        )

    assert_matches(found, "a", brute_force)
    assert not found.problems + found.warnings


def test_a_higher_optimum_that_a_profile_finds_is_used(monkeypatch):
    def from_one_side(objective, centre, count, rng):
        return search.concluded(
            objective, search.ascend(objective, objective.coordinates.of(np.full((3, 1), -0.5)))
        )

    def prevalence(p):  # The peak near -1 falls short of the survey's 0.6.
        return 0.5 + 0.06 * np.exp(-2 * (p.x + 1) ** 2) + 0.1 * np.exp(-2 * (p.x - 1) ** 2)

    monkeypatch.setattr(estimate, "searched", from_one_side)
    own = study(prevalence, 50, 31, x=(ANY, NORMAL))
    assert optimize(own, maximum_likelihood=True).values["x"] == pytest.approx(-1, abs=0.01)
    found = optimize(own, profile=True)
    assert found.values["x"] == pytest.approx(1, abs=0.01)
    assert math.isclose(found.profiles["log_likelihood"].max(), found.log_likelihood)


def test_the_command_saves_the_profiles_and_their_plot(tmp_path, capsys):
    arguments = ["optimize", "sir", "--profile", "beta", "--figures", "svg", "--out", str(tmp_path)]
    assert main(arguments) == 0
    beta = next(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert float(beta["lower95"]) < float(beta["value"]) < float(beta["upper95"])
    assert set(pd.read_csv(tmp_path / "profiles.csv")["label"]) == {"beta"}
    assert "Profile likelihood of beta" in (tmp_path / "report.html").read_text("utf-8")
    assert "beta" in (tmp_path / "profiles.svg").read_text("utf-8")
    assert main(arguments) == 2
