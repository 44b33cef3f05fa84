"""The weighted shares of a survey's cells, and the size of a random sample that would know as much of each.

Each cell is a domain of the whole sample. Its variances are Taylor-linearised over clusters within strata, as if
those were drawn with replacement.
"""

from typing import NamedTuple

import numpy as np

from calib._read.grid import alike

# With fewer people in a class, or fewer clusters, a cell's own variance is mostly noise.
_FEW_PEOPLE, _FEW_CLUSTERS, _ENOUGH_CLUSTERS = 5, 4, 20
_ENOUGH_IN_ALL = 50


class Sample(NamedTuple):
    """The rows that are used. Clusters are numbered over the whole sample, as each counts in its stratum."""

    weights: np.ndarray
    clusters: np.ndarray | None  # None if each person was drawn alone.
    strata: np.ndarray
    stratum_sizes: np.ndarray  # In clusters, or else in people.


class Estimates(NamedTuple):
    """By cell, and by class with the negatives last."""

    people: np.ndarray
    shares: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray  # Effective.
    is_own: np.ndarray  # Whether that size comes from the cell's own variance.
    knows_clustering: bool  # Whether the others could allow for it.
    degrees_of_freedom: float  # The least behind any size.
    dependence: float  # The standard error of the cells' overall level, over that of independent cells.


class _Units:
    """The sums of each cell in each cluster, or with no clusters in each stratum. Arrays are by unit and class."""

    def __init__(self, sample: Sample, cells: np.ndarray, counts: np.ndarray) -> None:
        self.is_clustered, self._sizes = sample.clusters is not None, sample.stratum_sizes
        places = sample.strata if sample.clusters is None else sample.clusters
        first, units = alike([cells, places], len(cells))
        self.cells, self.places, self.strata = cells[first], places[first], sample.strata[first]
        self.people, weights, squares = (
            np.column_stack([np.bincount(units, column * factor) for column in counts.T])
            for factor in (sample.weights > 0, sample.weights, sample.weights**2)
        )
        totals = np.bincount(self.cells, weights.sum(axis=1))
        totals = np.where(totals > 0, totals, 1)[self.cells, None]
        self.weights, self.squares = weights / totals, squares / totals**2  # As shares of their cell.

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self.cells, column) for column in values.T])

    def variances(self, residuals: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Of the weighted sum of a person's `residuals`, over each group of units."""
        first, merged = alike([groups, self.places], len(groups))
        sums = np.bincount(merged, (self.weights * residuals).sum(axis=1))
        squares = (
            sums**2 if self.is_clustered else np.bincount(merged, (self.squares * residuals**2).sum(axis=1))
        )
        groups, strata = groups[first], self.strata[first]
        first, merged = alike([groups, strata], len(groups))
        size, squares, sums = (
            self._sizes[strata[first]],
            np.bincount(merged, squares),
            np.bincount(merged, sums),
        )
        # The residuals sum to 0 over the survey, so a lone cluster is measured from there.
        within = np.where(size > 1, (size * squares - sums**2) / np.maximum(size - 1, 1), squares)
        return np.maximum(np.bincount(groups[first], within), 0)


def estimate(sample: Sample, cells: np.ndarray, counts: np.ndarray) -> Estimates:
    """`counts` is by row and class, and `cells` numbers each row's cell."""
    units = _Units(sample, cells, counts)
    found, shares = units.by_cell(units.people), units.by_cell(units.weights)
    people, seen = found.sum(axis=1), found > 0
    residuals = [
        is_class - shares[units.cells, k, None] for k, is_class in enumerate(np.eye(counts.shape[1]))
    ]
    spread = np.column_stack([units.variances(own, units.cells) for own in residuals])
    with np.errstate(all="ignore"):
        # One over the effective size. Over several classes it is Rao and Scott's mean.
        own = np.where(seen, spread / shares, 0).sum(axis=1) / (seen.sum(axis=1) - 1)
    # A cell's clusters, or with none its people.
    clusters = np.bincount(units.cells, units.people.any(axis=1)) if units.is_clustered else people
    variety = 1 - shares.max(axis=1) - (people == 0)
    borrowed, knows_clustering = _borrowed(units, own, clusters, variety)
    is_own = (np.sort(found, axis=1)[:, -2] >= _FEW_PEOPLE) & (own > borrowed / 20)
    # Among many cells, one that is too sure by chance would outweigh the rest.
    is_own &= clusters >= np.clip(2 * (people > 0).sum(), _FEW_CLUSTERS, _ENOUGH_CLUSTERS)
    # A cell that has few positives by chance also has a small variance, and so too much say. Each such cell costs
    # the pooled estimate about 0.4 of a positive, whose standard error is the root of all the positives.
    is_own &= is_own.sum() ** 2 <= 2 * (variety[people > 0] / borrowed[people > 0]).sum()
    with np.errstate(divide="ignore"):
        sizes = np.where(people > 0, 1 / np.where(is_own, own, borrowed), 0)
    together = units.variances(residuals[-1] * sizes[units.cells, None], 0 * units.cells)[0]
    apart = spread[:, -1] @ sizes**2
    degrees = np.maximum(sample.stratum_sizes[np.unique(units.strata)] - 1, 1).sum()
    return Estimates(
        people=people,
        shares=shares,
        errors=np.sqrt(spread),
        sizes=sizes,
        is_own=is_own,
        knows_clustering=knows_clustering,
        degrees_of_freedom=min(degrees, clusters[is_own].min(initial=np.inf) - 1),
        dependence=np.sqrt(together / apart) if apart > 1e-12 else 1.0,
    )


def _borrowed(
    units: _Units, own: np.ndarray, clusters: np.ndarray, variety: np.ndarray
) -> tuple[np.ndarray, bool]:
    """One over each cell's effective size, from its weights and the survey's correlation within clusters.

    It hardly depends on the cell's own results. Also returns whether that correlation could be estimated, if it is
    needed. `variety` is the share outside the commonest class.
    """
    # As if the people of a cluster were independent, and as if they were all alike.
    alone = np.bincount(units.cells, units.squares.sum(axis=1))
    identical = np.bincount(units.cells, units.weights.sum(axis=1) ** 2) if units.is_clustered else alone
    use = np.isfinite(own) & (clusters >= _FEW_CLUSTERS) & (identical < 0.9)
    # Residuals about the cell's own share are too small by the part that each cluster has in it.
    found, evidence = own[use] / (1 - identical[use]), variety[use] / alone[use]
    excess, room = (evidence @ (each / alone[use] - 1) for each in (found, identical[use]))
    borrowed = alone + (np.clip(excess / room, 0, 1) if room > 1e-9 else 0.0) * (identical - alone)
    if evidence.sum() >= _ENOUGH_IN_ALL:  # Strata, and weights that go with the result, may change them all.
        borrowed = borrowed * max(np.average(found / borrowed[use], weights=evidence), 0.25)
    return borrowed, bool(room > 1e-9) or np.allclose(identical, alone)
