"""Whether the draws cover every mode of the posterior, each by its true share.

The space is divided among the modes that climbing finds, or that any chain has sat in. Each part's mass is estimated
without regard to how long the chains stayed there, and the marginal likelihood is the sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

from calib._infer import evidence
from calib._infer.convergence import MIN_ESS, effective_size
from calib._infer.density import Density
from calib._infer.mixture import Gaussian, Mixture
from calib._infer.peaks import climbing_steps, peaks_from
from calib._infer.starts import far_apart, possible_prior_draws

LEAST_SHARE = 0.005  # A mode that holds less is left out of account.
_APART = 1.2  # An R-hat at which each chain is taken for a mode of its own, until it has been weighed.
_GAP = 2.0  # Between separate modes, over the sum of their SDs. The halves of a uniform reach 1.7.
_SEARCH_SHARE = 0.08  # Of the sampler's own evaluations.


@dataclass(frozen=True)
class Coverage:
    shapes: list[Gaussian]  # Of the parts that hold some mass.
    modes: list[dict[str, Any]]  # For run.json, the largest first. Empty if there is only one.
    misweighted: bool
    crossings: float  # The effective number of draws behind the modes' shares.
    evidence: dict[str, Any]

    @property
    def is_sound(self) -> bool:
        return not self.misweighted and self.crossings >= MIN_ESS


class ModeSearch:
    """It remembers what it has seen, so a retry cannot lose a mode."""

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self._density, self._rng = density, rng
        self._known: list[Gaussian] = []
        self._scale = np.empty(0)

    def coverage(
        self, points: np.ndarray, r_hat: float, evaluations: int, log_posterior: np.ndarray | None = None
    ) -> Coverage:
        """`points` and any `log_posterior` are by chain and draw, and the sampler took `evaluations` of the density."""
        pooled = np.concatenate(points)
        starts = [far_apart(chain, 3) for chain in points[:8]]
        if not len(self._scale):
            starts.append(self._prior_starts(evaluations))
        peaks = peaks_from(self._density, np.concatenate(starts), self._scale)
        found = [peak.shape for peak in peaks if peak.log_mass > peaks[0].log_mass - 15]
        if r_hat > _APART:
            found += [Gaussian.of(chain) for chain in points if self._are_enough(chain)]
        shapes = _distinct([*self._known, *found])
        outside = pooled[~np.any([shape.holds(pooled) for shape in shapes] or [pooled[:, 0] * 0], axis=0)]
        if len(outside) > 0.9 * len(pooled) and self._are_enough(outside):
            shapes.append(Gaussian.of(outside))
        shapes = self._refined(shapes, pooled) if len(shapes) > 1 else shapes
        self._known = shapes
        if len(shapes) > 1:
            return self._weighed(shapes, points, log_posterior)
        whole = evidence.bridge(self._density, points, self._rng, None, log_posterior)
        return Coverage(shapes, [], False, np.inf, whole)

    def _prior_starts(self, evaluations: int) -> np.ndarray:
        """Half are any draws, and half the most probable, since a vague prior leaves most on a plateau."""
        density = self._density
        points, heights = possible_prior_draws(density, density.affordable(200, 1000), self._rng)
        self._scale = np.maximum(np.ptp(np.quantile(points, [0.16, 0.84], axis=0), axis=0) / 2, 1e-8)
        each = climbing_steps(density.size) / 3 * (density.size + 1 if density.predictor.no_gradient else 1)
        least = 16 if density.solves else density.affordable(16, 128)
        count = int(np.clip(_SEARCH_SHARE * evaluations / each / 2, least, 128))
        count = min(count, max(8, 500_000 // density.size**2))
        return np.concatenate([points[:count], points[count:][np.argsort(-heights[count:])[:count]]])

    def _are_enough(self, points: np.ndarray) -> bool:
        return len(points) >= 100 + 10 * self._density.size and bool(np.ptp(points, axis=0).all())

    def _refined(self, shapes: list[Gaussian], pooled: np.ndarray) -> list[Gaussian]:
        """Fitted to the draws if they went there, and otherwise by importance sampling, which may rule one out."""
        nearest, refined, masses = _equally(shapes).nearest(pooled), [], []
        for k, shape in enumerate(shapes):
            visited = self._are_enough(pooled[(nearest == k) & shape.holds(pooled)])
            shape = Gaussian.of(pooled[nearest == k]) if visited else shape
            for _ in range(1 if visited else 3):
                drawn, log_weights = self._proposed(shape, shape.holds, 300)
                if not visited and np.isfinite(log_weights).any():
                    weights = softmax(log_weights)
                    shape = shape.refitted(drawn, np.minimum(weights, len(weights) ** -0.5))
            refined.append((visited, shape))
            masses.append(evidence.importance(log_weights)["log_evidence"])
        kept = [
            pair for pair, mass in zip(refined, masses, strict=True) if pair[0] or mass > max(masses) - 10
        ]
        return _distinct([shape for _, shape in sorted(kept, key=lambda pair: not pair[0])])

    def _proposed(
        self, shape: Gaussian, within: Callable[[np.ndarray], np.ndarray], count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        proposal = _equally([shape])
        drawn = proposal.draws(count, self._rng)
        log_weights = self._density.log_posterior(drawn) - proposal.log_density(drawn)
        return drawn, np.where(within(drawn), log_weights, -np.inf)

    def _weighed(
        self, shapes: list[Gaussian], points: np.ndarray, log_posterior: np.ndarray | None
    ) -> Coverage:
        pooled, nearest = np.concatenate(points), _equally(shapes).nearest
        part_of, estimates, fitted = nearest(pooled), [], []
        for k, shape in enumerate(shapes):

            def within(x: np.ndarray, k: int = k) -> np.ndarray:
                return nearest(x) == k

            own, estimate = pooled[part_of == k], None
            if self._are_enough(own[shape.holds(own)]):
                known = None if log_posterior is None else log_posterior.ravel()[None, part_of == k]
                shape = Gaussian.of(own)
                estimate = evidence.bridge(self._density, own[None], self._rng, within, known)
            if estimate is None or np.isnan(estimate["log_evidence"]):
                count = self._density.affordable(500, 4000)
                estimate = evidence.importance(self._proposed(shape, within, count)[1])
            estimates.append(estimate)
            fitted.append(shape)
        total = evidence.summed(estimates)
        shares = np.nan_to_num(np.exp([one["log_evidence"] - total["log_evidence"] for one in estimates]))
        drawn = np.bincount(part_of, minlength=len(shapes)) / len(part_of)
        errors = np.nan_to_num([one["log_evidence_se"] for one in estimates])
        error = np.hypot(shares * (1 - shares) * errors, shares * np.sqrt(shares**2 @ errors**2))
        by_chain = part_of.reshape(points.shape[:2])
        counts = np.array([max(effective_size(1.0 * (by_chain == k)), MIN_ESS) for k in range(len(shapes))])
        allowed = 0.01 + 3 * np.sqrt(error**2 + shares * (1 - shares).clip(0) / counts)
        missed = (shares >= LEAST_SHARE) & (drawn < shares / 4)
        misweighted = bool(missed.any() or (np.abs(shares - drawn) > allowed).any())

        mode_of = connected_components(np.array([[_gap(a, b) < _GAP for b in fitted] for a in fitted]))[1]
        by_mode = [np.bincount(mode_of, weights) for weights in (shares, drawn)]
        order = [m for m in np.argsort(-by_mode[0]) if by_mode[0][m] >= LEAST_SHARE]
        leaders = [fitted[int(np.where(mode_of == m, shares, -1).argmax())] for m in order]
        modes, crossings = [], np.inf
        if len(order) > 1:
            modes = [
                place | {"share": by_mode[0][m], "drawn": by_mode[1][m]}
                for place, m in zip(self._places(leaders), order, strict=True)
            ]
            crossings = min(effective_size(1.0 * (mode_of[by_chain] == m)) for m in order)
        weighty = [fitted[k] for k in np.argsort(-shares) if shares[k] >= LEAST_SHARE / 5]
        return Coverage(weighty, modes, misweighted, crossings, total)

    def _places(self, shapes: Sequence[Gaussian]) -> list[dict[str, Any]]:
        """Each mode's value of the parameter that best tells the two largest apart."""
        first, second = shapes[:2]
        density = self._density
        free = [label for label in density.labels if label in density.study.free]
        spread = np.sqrt(np.diag(first.covariance)) + np.sqrt(np.diag(second.covariance))
        column = int((np.abs(first.centre - second.centre) / spread)[: len(free)].argmax())
        values = density.constrain(np.array([shape.centre for shape in shapes]))[
            :, density.prior.varying[column]
        ]
        return [{"label": free[column], "near": value} for value in values]


def _equally(shapes: Sequence[Gaussian]) -> Mixture:
    return Mixture(shapes, np.ones(len(shapes)))


def _distinct(shapes: Sequence[Gaussian]) -> list[Gaussian]:
    """Without any that overlaps an earlier one, by the Bhattacharyya distance."""

    def distance(a: Gaussian, b: Gaussian) -> float:
        both = Gaussian.with_covariance(a.centre, (a.covariance + b.covariance) / 2)
        apart = both.squared_distance(b.centre[None])[0] / 8
        return float(apart + both.log_volume - (a.log_volume + b.log_volume) / 2)

    kept: list[Gaussian] = []
    for shape in shapes:
        if all(distance(shape, other) > 0.4 + len(shape.centre) / 20 for other in kept):
            kept.append(shape)
    return kept


def _gap(a: Gaussian, b: Gaussian) -> float:
    """Along Fisher's discriminant."""
    if not (apart := a.centre - b.centre).any():
        return 0.0
    direction = np.linalg.solve(a.covariance + b.covariance, apart)
    return float(direction @ apart / sum(np.linalg.norm(direction @ shape.root) for shape in (a, b)))
