"""The diagnostics are ArviZ's."""

import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from scipy.stats import rankdata

from calib._infer.convergence import diagnostics, effective_size, error_of_mean, ranks


def series(chains, draws, rng):
    """Independent, sticky, antithetic, apart, tied, heavy-tailed, stuck and undefined."""
    noise = rng.normal(size=(30, chains, draws))
    found = np.array([lfilter([1], [1, -rng.uniform(-0.95, 0.999)], own) for own in noise])
    found[0], found[1], found[2] = noise[0], noise[1].cumsum(axis=1), noise[2] + np.arange(chains)[:, None]
    found[3], found[4], found[5] = found[3].round(), found[4] > 0, noise[5] / noise[6]
    found[6], found[7, 0], found[8, 0, 1] = 2.5, 0.5, np.nan
    found[9] *= 1 + 5 * np.arange(chains)[:, None]
    return found


@pytest.mark.parametrize("chains", [1, 2, 4])
@pytest.mark.parametrize("draws", [3, 4, 7, 10, 13, 50, 251, 1000])
def test_the_diagnostics_equal_those_of_arviz(chains, draws):
    values = series(chains, draws, np.random.default_rng([chains, draws]))
    several = values if chains > 1 else values[:, :, : draws // 2 * 2].reshape(len(values), 2, -1)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        expected = {
            "r_hat": array_stats.rhat(several),
            "ess_bulk": array_stats.ess(values, method="bulk"),
            "ess_tail": array_stats.ess(values, method="tail", prob=0.89),
            "ess_far_tail": array_stats.ess(values, method="tail", prob=0.95),
            "error": array_stats.mcse(values),
        }
        sizes = array_stats.ess(values, method="mean")
    for name, found in (diagnostics(values) | {"error": error_of_mean(values)}).items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-8, err_msg=name)
    if draws > 3:
        assert effective_size(values[1]) == pytest.approx(min(sizes[1], chains * draws))
    assert effective_size(values[6]) == 1


def test_ranks_equal_those_of_scipy():
    values = np.random.default_rng(0).normal(size=(5, 200)).round(1)
    assert np.array_equal(ranks(values), rankdata(values, axis=1))
    assert np.array_equal(ranks(values[0]), rankdata(values[0]))
    assert ranks(np.empty(0)).shape == (0,)
