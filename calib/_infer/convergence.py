"""Convergence diagnostics, and their limits."""

import warnings

import numpy as np

MAX_LIKELIHOOD_GAP = (
    0.1  # Between two solvers: in the log likelihood, summed over the rows without their signs.
)
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005


def diagnostics(values: np.ndarray) -> dict[str, np.ndarray]:
    """ArviZ's diagnostics of each series in an array by series, chain and draw."""
    from arviz_stats.base import array_stats

    # R-hat needs two chains, so a single one is judged by its halves.
    half = values.shape[2] // 2
    several = values if values.shape[1] > 1 else values[:, :, : 2 * half].reshape(len(values), 2, half)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return {
            "r_hat": array_stats.rhat(several),
            "ess_bulk": array_stats.ess(values, method="bulk"),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95)),
        }


def effective_size(values: np.ndarray) -> float:
    """For the mean of one series, by chain and draw. One that never moves counts as a single draw."""
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        found = float(array_stats.ess(values, method="mean")) if np.ptp(values) else 1.0
    return min(found, values.size) if found > 0 else 1.0
