"""Posteriors with two modes, whose shares and marginal likelihood are known by quadrature."""

import numpy as np
import pytest
import two_modes

import calib

pytestmark = pytest.mark.slow


def is_right(run, problem):
    error = np.sqrt(problem.above * (1 - problem.above) / run.summary.loc[problem.label, "ess_bulk"])
    return abs(problem.share_in(run) - problem.above) < 4 * error


@pytest.mark.parametrize("index", range(len(two_modes.KINDS)))
def test_the_default_weighs_both_modes_and_says_so(index):
    problem = two_modes.generated(index)
    run = calib.fit(problem.study, seed=1, progress=False)
    assert run.converged and is_right(run, problem)
    assert run.record["evidence"]["log_evidence"] == pytest.approx(problem.log_evidence, abs=0.15)
    assert any("2 separate modes" in note for note in run.notes)


@pytest.mark.parametrize(("sampler", "chains"), [("nuts", 4), ("nuts", 1)])
def test_a_chosen_sampler_is_kept_and_fails_honestly(sampler, chains):
    """A single chain has no other to disagree with, so only the search can show what it missed."""
    problem = two_modes.generated(1)
    run = calib.fit(problem.study, sampler=sampler, chains=chains, draws=500, seed=1, progress=False)
    assert run.record["sampler"]["name"] == sampler
    assert run.verdicts["convergence"] == "fail"
    assert "2 separate modes" in run.problems[0]
    assert run.record["evidence"]["log_evidence"] == pytest.approx(problem.log_evidence, abs=0.15)


def test_emcee_is_right_or_says_that_it_is_not():
    problem = two_modes.generated(1)
    run = calib.fit(problem.study, sampler="emcee", chains=2, draws=500, seed=1, progress=False)
    assert is_right(run, problem) if run.converged else "2 separate modes" in run.problems[0]
