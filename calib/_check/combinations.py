"""Products, ratios, sums and differences that the data fix better than their parts."""

import math
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from calib._run.draws import entries_of, free_labels, is_structured, prior_of
from calib._run.predictive import INTERVAL
from calib._run.run import Run

# For each number of terms: the largest power or multiple, and the most parameters to search among.
_SEARCH = {2: (3, 40), 3: (2, 16), 4: (2, 10)}
_NARROWER = 1 / 3  # The most variance that may remain, of the prior's and of the parts' taken separately.
_PRICE = 1.25  # A further term or power must cut the variance by this factor.
_MOST, _MOST_TRIED, _PRIOR_DRAWS = 20, 400, 4000


@dataclass(frozen=True)
class Combination:
    """Intervals are 89%. `narrowed` is the prior's width over the posterior's, in logs for a product."""

    formula: str
    median: float
    eti_lb: float
    eti_ub: float
    prior_lb: float
    prior_ub: float
    narrowed: float


@dataclass(frozen=True, eq=False)
class _Scale:
    """Draws by parameter, as logs or as they are."""

    logged: bool
    labels: list[str]
    posterior: np.ndarray
    prior: np.ndarray

    @property
    def prior_variance(self) -> np.ndarray:
        low, _, high = np.quantile(self.prior, INTERVAL, axis=1)  # Some priors have no variance.
        return ((high - low) / 3.2) ** 2


def fixed_combinations(run: Run) -> list[Combination]:
    """The clearest first. None follows from those before it."""
    candidates = [(score, scale, row) for scale in _scales(run) for score, row in _candidates(run, scale)]
    chosen: list[tuple[_Scale, np.ndarray]] = []
    for _, scale, weights in sorted(candidates, key=lambda candidate: candidate[0]):
        # Over a short range a product looks like a sum, so the better of the two stands for both.
        members = _members(scale, weights)
        twin = any(other is not scale and len(members & _members(other, w)) > 1 for other, w in chosen)
        if not twin and _is_news(scale, weights, [w for other, w in chosen if other is scale]):
            chosen.append((scale, weights))
        if len(chosen) == _MOST:
            break
    return [_described(scale, weights) for scale, weights in chosen]


def _scales(run: Run) -> list[_Scale]:
    rng, levels = np.random.default_rng(0), (np.arange(_PRIOR_DRAWS) + 0.5) / _PRIOR_DRAWS
    together = any(is_structured(run, label) for label in free_labels(run))

    def before(label: str) -> np.ndarray:
        return (
            run.draws(label, "prior")[0]
            if together
            else rng.permutation(prior_of(run, label).quantile(levels))
        )

    pairs = {
        label: (run.draws(label).ravel(), before(label))
        for label in free_labels(run)
        if np.ptp(run.draws(label)) > 0 and run.draws(label).size >= 100
    }
    positive = [label for label, pair in pairs.items() if min(map(np.min, pair)) > 0]
    scales = []
    for logged, labels in ((True, positive), (False, list(pairs))):
        if len(labels) > 1:
            sides = (np.array([pairs[label][side] for label in labels]) for side in (0, 1))
            scales.append(_Scale(logged, labels, *(np.log(x) if logged else x for x in sides)))
    return scales


def _candidates(run: Run, scale: _Scale) -> list[tuple[float, np.ndarray]]:
    # The parameters that the others predict best are those on a ridge.
    entangled = np.argsort(-np.diag(np.linalg.pinv(np.corrcoef(scale.posterior), hermitian=True)))
    covariance, prior_variance = np.cov(scale.posterior), scale.prior_variance
    units = [entries_of(run)[label]["unit"] for label in scale.labels]
    found = []
    for size, (largest, among) in _SEARCH.items():
        steps = [step for step in range(-largest, largest + 1) if step]
        patterns = np.array([w for w in product(steps, repeat=size) if w[0] > 0 and math.gcd(*w) == 1])
        for members in map(list, combinations(sorted(entangled[:among]), size)):
            if not scale.logged and len({units[i] for i in members}) > 1:
                continue
            block = covariance[np.ix_(members, members)]
            shares, parts = patterns * (patterns @ block), patterns**2 * np.diag(block)
            variance = shares.sum(axis=1)
            without_one = variance[:, None] - 2 * shares + parts
            good = variance < _NARROWER * np.minimum(parts.sum(axis=1), patterns**2 @ prior_variance[members])
            good &= (without_one > _PRICE * variance[:, None]).all(axis=1)
            if good.any():
                scores = variance / parts.sum(axis=1) * _PRICE ** np.abs(patterns).sum(axis=1)
                best, weights = np.where(good, scores, np.inf).argmin(), np.zeros(len(units), int)
                weights[members] = patterns[best]
                found.append((float(scores[best]), weights))
    return sorted(found, key=lambda candidate: candidate[0])[:_MOST_TRIED]


def _members(scale: _Scale, weights: np.ndarray) -> set[str]:
    return {scale.labels[i] for i in np.flatnonzero(weights)}


def _is_news(scale: _Scale, weights: np.ndarray, earlier: list[np.ndarray]) -> bool:
    """Whether it is still narrowed, once what it shares with the earlier ones is taken out."""
    spread, rest = np.sqrt(scale.prior_variance), weights.astype(float)
    if earlier:
        known = np.array(earlier).T
        rest -= known @ np.linalg.lstsq(known * spread[:, None], weights * spread)[0]
    if np.abs(rest).max() < 1e-6:
        return False
    apart = min(rest**2 @ spread**2, rest**2 @ scale.posterior.var(axis=1))
    return bool((rest @ scale.posterior).var() < _NARROWER * apart)


def _described(scale: _Scale, weights: np.ndarray) -> Combination:
    weights = -weights if (weights < 0).sum() > (weights > 0).sum() else weights
    after, before = (np.quantile(weights @ draws, INTERVAL) for draws in (scale.posterior, scale.prior))
    values = np.array([after[1], after[0], after[2], before[0], before[2]])
    numbers = [*(np.exp(values) if scale.logged else values), np.ptp(before) / np.ptp(after)]
    return Combination(_formula(scale, weights), *map(float, numbers))


def _formula(scale: _Scale, weights: np.ndarray) -> str:
    forms = {1: "{}", 2: "{}²", 3: "{}³"} if scale.logged else {1: "{}", 2: "2 {}", 3: "3 {}"}
    up, down = (
        [forms[abs(w)].format(label) for label, w in zip(scale.labels, weights, strict=True) if w * sign > 0]
        for sign in (1, -1)
    )
    if not scale.logged:
        return " − ".join([" + ".join(up), *down])
    below = f"({' × '.join(down)})" if len(down) > 1 else "".join(down)
    return " / ".join(filter(None, (" × ".join(up), below)))
