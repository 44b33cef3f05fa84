"""Convergence diagnostics (Vehtari and others 2021), and their limits.

They are ArviZ's, for many series at once and without the second that it takes to import. Tests compare the two.
Each function takes an array by series, chain and draw.
"""

import numpy as np

from calib._trace.nodes import sp

MAX_LIKELIHOOD_GAP = (
    0.1  # Between two solvers: in the log likelihood, summed over the rows without their signs.
)
MAX_R_HAT = 1.01
MIN_ESS = 400
# `arviz.summary` takes the tails beyond the 11% and 89% quantiles. Our intervals end further out, so we also check the
# 5% and 95% of Vehtari and others.
TAIL_PROBABILITY, _FAR_TAIL_PROBABILITY = 0.89, 0.95
ESS_KINDS = {
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "ess_far_tail": "ESS of the 5% and 95% quantiles",
}
MAX_DIVERGENT_SHARE = 0.005
_FEWEST_DRAWS = 4
_CELLS_AT_ONCE = 100_000


def diagnostics(values: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat, and each kind of ESS. They are NaN for a series that holds a NaN or is too short."""
    found = np.full((1 + len(ESS_KINDS), len(values)), np.nan)
    usable = np.flatnonzero(~np.isnan(values).any(axis=(1, 2)) & (values.shape[2] >= _FEWEST_DRAWS))
    with np.errstate(all="ignore"):
        for rows in _batches(usable, values):
            some = values[rows]
            scores = _normal_scores(_halves(some))
            tails = _tail_ess(some, TAIL_PROBABILITY), _tail_ess(some, _FAR_TAIL_PROBABILITY)
            found[:, rows] = _rank_r_hat(some, scores), _ess(scores), *tails
    return dict(zip(("r_hat", *ESS_KINDS), found, strict=True))


def error_of_mean(values: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error."""
    with np.errstate(all="ignore"):
        return values.std(axis=(1, 2), ddof=1) / np.sqrt(_ess_of_mean(values))


def effective_size(values: np.ndarray) -> float:
    """For the mean of one series, by chain and draw. One that never moves counts as a single draw."""
    with np.errstate(all="ignore"):
        found = float(_ess_of_mean(values[None])[0]) if np.ptp(values) else 1.0
    return min(found, values.size) if found > 0 else 1.0


def ranks(rows: np.ndarray) -> np.ndarray:
    """From 1, along the last axis. Equal values share the mean of their ranks."""
    order = rows.argsort(axis=-1)
    ordered = np.take_along_axis(rows, order, axis=-1)
    is_first = np.ones(rows.shape, bool)
    is_first[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    firsts = np.flatnonzero(is_first)
    ties = np.diff(firsts, append=rows.size)
    shared = np.repeat(firsts % max(rows.shape[-1], 1) + (ties + 1) / 2, ties)
    found = np.empty(rows.shape)
    np.put_along_axis(found, order, shared.reshape(rows.shape), axis=-1)
    return found


def _batches(rows: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    size = max(1, _CELLS_AT_ONCE // max(values.shape[1] * values.shape[2], 1))
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), -1)
    count = rows.shape[1]
    by_twice_the_rank = sp.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    return by_twice_the_rank[(2 * ranks(rows)).astype(int)].reshape(values.shape)


def _rank_r_hat(values: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """`scores` are those of the chains' halves."""
    if values.shape[1] == 1:  # R-hat needs two chains, so a single one is judged by its halves.
        half = values.shape[2] // 2
        if half < _FEWEST_DRAWS:
            return np.full(len(values), np.nan)
        values = values[:, :, : 2 * half].reshape(len(values), 2, half)
        scores = _normal_scores(_halves(values))
    split = _halves(values)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    bulk, tail = _r_hat(scores), _r_hat(folded)
    return np.where(tail > bulk, tail, bulk)


def _r_hat(values: np.ndarray) -> np.ndarray:
    between, within = values.mean(axis=2).var(axis=1, ddof=1), values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / values.shape[2])


def _tail_ess(values: np.ndarray, probability: float) -> np.ndarray:
    ends = np.quantile(values, [1 - probability, probability], axis=(1, 2), keepdims=True)
    return np.minimum(*(_ess(1.0 * _halves(values <= end)) for end in ends))


def _ess_of_mean(values: np.ndarray) -> np.ndarray:
    found = np.full(len(values), np.nan)
    for rows in _batches(np.arange(len(values)), values) if values.shape[2] >= _FEWEST_DRAWS else ():
        found[rows] = _ess(_halves(values[rows]))
    return found


def _ess(values: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs while those are positive, and made to fall (Geyer 1992)."""
    count, chains, draws = values.shape
    means, length = values.mean(axis=2, keepdims=True), 1 << (2 * draws - 1).bit_length()
    spectrum = np.fft.rfft(values - means, length)
    covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :draws] / draws
    within = covariances[:, :1] * draws / (draws - 1)
    correlations = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1))
    correlations[:, 0] = 1
    most = max((draws - 1) // 2, 1)
    even = correlations[:, : 2 * most : 2]
    pairs = even + correlations[:, 1 : 2 * most : 2]
    ends = ~(pairs > 0)
    ends[:, -1] = True
    last, series = ends.argmax(axis=1), np.arange(count)
    summed = np.where(np.arange(most) < last[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    rest = np.where(pairs[series, last] >= 0, even[series, last], np.maximum(even[series, last], 0))
    time = np.maximum(2 * summed + rest - 1, 1 / np.log10(chains * draws))
    time[np.isnan(pairs[:, 0])] = np.nan
    return chains * draws / np.where(np.ptp(values, axis=(1, 2)) < np.finfo(float).resolution, 1, time)
