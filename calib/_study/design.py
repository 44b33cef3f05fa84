"""The effective counts of a weighted, clustered or stratified survey.

Each cell is a domain of the whole sample. Its weighted shares have Taylor-linearised variances over clusters within
strata, as if those were drawn with replacement (Cochran 1977, chapter 11; Korn and Graubard 1999).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib._errors import Doubt, InputError
from calib._numbers import counted
from calib._read.cells import is_missing_label
from calib._read.grid import alike
from calib._read.table import Table
from calib._study.counts import refuse

DESIGN = ("weight", "cluster", "stratum")
# With fewer people in a class, or fewer clusters, a cell's own variance is mostly noise.
_FEW_PEOPLE, _FEW_CLUSTERS, _ENOUGH_CLUSTERS = 5, 4, 20
_ENOUGH_IN_ALL, _FEW_DEGREES, _SHARED_CLUSTERS = 50, 40, 1.15


class _Sample(NamedTuple):
    """The rows that are used. Clusters are numbered over the whole sample, as each counts in its stratum."""

    weights: np.ndarray
    clusters: np.ndarray | None  # None if each person was drawn alone.
    strata: np.ndarray
    stratum_sizes: np.ndarray  # In clusters, or else in people.
    notes: list[str]

    @property
    def degrees_of_freedom(self) -> int:
        return int(np.maximum(self.stratum_sizes[np.unique(self.strata)] - 1, 1).sum())


def effective_rows(
    table: Table,
    kept: np.ndarray,
    cells: np.ndarray,
    counts: np.ndarray,
    roles: Sequence[str],
    labels: Sequence[str],
) -> tuple[np.ndarray, dict[str, np.ndarray], list[str]]:
    """Each cell's effective counts by class, the estimates that they come from, and notes.

    `counts` is by kept row and class, with the negatives last, and `cells` numbers each row's cell.
    """
    people = counts.sum(axis=1)
    sample = _sample(table, kept, people, roles)
    found = _estimate(sample, cells, counts)
    effects = found.people / np.where(found.sizes > 0, found.sizes, 1)
    shown = {"people": found.people}
    for k, label in enumerate(labels):
        prefix = f"{label}_" * (len(labels) > 1)
        shown |= {f"{prefix}share": _rounded(found.shares[:, k]), f"{prefix}se": _rounded(found.errors[:, k])}
    shown["design_effect"] = np.where(found.people > 0, effects, 1).round(3)
    parts = [f"the weights in '{table.headers['weight']}'"] if "weight" in roles else []
    if sample.clusters is not None:
        parts.append(counted(int(sample.stratum_sizes.sum()), "cluster"))
    if "stratum" in roles:
        parts.append(counted(int((sample.stratum_sizes > 0).sum()), "stratum", "strata"))
    low, high = (f"{each(effects[found.people > 0]):.2f}" for each in (np.min, np.max))
    note = (
        f"Allowed for the survey's design: {', '.join(parts)}. The counts are effective ones, those of a random "
        f"sample with the same share and standard error. The design effect is {low}{f' to {high}' * (high != low)}."
    )
    if "weight" in roles and people.max() > 1:
        note += " Each person of a row has that row's weight."
    if zeros := people[sample.weights == 0].sum():
        note += f" Left out {counted(int(zeros), 'person', 'people')} with a weight of 0."
    return (found.shares * found.sizes[:, None]).round(5), shown, [note, *found.notes]


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.6g}") for value in values.tolist()]).round(12)


def _sample(table: Table, kept: np.ndarray, people: np.ndarray, roles: Sequence[str]) -> _Sample:
    """`people` counts those in each kept row, and `roles` are the parts of the design that the table has."""
    weights = table.values["weight"][kept] if "weight" in roles else np.ones(len(kept))
    below = "{weight} is not a sampling weight, as it is below 0. If it means none, write NA."
    refuse(table, kept, weights < 0, "weight", below, weight=weights)
    if not (weights * people).any():
        raise InputError(
            f"{table.path.name}: every weight in '{table.headers['weight']}' is 0. Check the column."
        )
    size = len(table.rows) + table.filtered_out
    whole = {name: table.unfiltered(name) for name in ("stratum", "cluster") if name in roles}
    known = np.logical_and.reduce([np.ones(size, bool), *(~c.each(is_missing_label) for c in whole.values())])
    strata = whole["stratum"].codes if "stratum" in whole else np.zeros(size, int)
    notes = []
    if "cluster" in whole:
        first, clusters = alike([strata, whole["cluster"].codes], size)
        first = first[known[first]]
        sizes = np.bincount(strata[first], minlength=strata.max() + 1)
        if len(first) < 2:
            raise InputError(
                f"{table.path.name}: '{table.headers['cluster']}' has one cluster, so the survey's sampling error "
                "cannot be estimated. Name the column of the first-stage units, such as villages."
            )
        if len(first) > len(np.unique(whole["cluster"].codes[first])):
            notes.append("Clusters of the same name in different strata were taken as different clusters.")
    else:
        each = np.ones(size)
        each[kept] = people
        clusters, sizes = None, np.bincount(strata, each * known)
    if lonely := int((sizes[np.unique(strata[kept])] == 1).sum()):
        notes.append(
            f"In {counted(lonely, 'stratum', 'strata')} of the design there is only one "
            f"{'person' if clusters is None else 'cluster'}. It was compared with the whole survey in place of its "
            "own stratum, which errs on the side of a larger variance."
        )
    return _Sample(
        weights / weights.max(), None if clusters is None else clusters[kept], strata[kept], sizes, notes
    )


def _variances(sample: _Sample, cells: np.ndarray, scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of each cell's sum of scores. `scores` and `counts` give a person's, and how many, by row and class."""
    sums = (scores * counts).sum(axis=1)
    if sample.clusters is None:
        squares, strata = (scores**2 * counts).sum(axis=1), sample.strata
    else:
        first, units = alike([cells, sample.clusters], len(cells))
        sums, cells, strata = np.bincount(units, sums), cells[first], sample.strata[first]
        squares = sums**2
    first, groups = alike([cells, strata], len(cells))
    size = sample.stratum_sizes[strata[first]]
    squares, sums = np.bincount(groups, squares), np.bincount(groups, sums)
    # The scores sum to 0 over the survey, so a lone cluster is measured from there.
    within = np.where(size > 1, (squares - sums**2 / size) * size / np.maximum(size - 1, 1), squares)
    return np.maximum(np.bincount(cells[first], within), 0)


class _Estimates(NamedTuple):
    """By cell, and by class with the negatives last."""

    people: np.ndarray
    shares: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray  # Effective.
    notes: list[str]


def _estimate(sample: _Sample, cells: np.ndarray, counts: np.ndarray) -> _Estimates:
    """`counts` is by row and class, and `cells` numbers each row's cell."""
    counts = counts * (sample.weights > 0)[:, None]
    found = np.column_stack([np.bincount(cells, column) for column in counts.T])
    weighted = np.column_stack([np.bincount(cells, column * sample.weights) for column in counts.T])
    people, totals = found.sum(axis=1), np.where(found.any(axis=1), weighted.sum(axis=1), 1)
    shares, relative = weighted / totals[:, None], sample.weights / totals[cells]

    def scores(of: int) -> np.ndarray:
        return relative[:, None] * ((np.arange(counts.shape[1]) == of) - shares[cells, of, None])

    classes = range(counts.shape[1] if counts.shape[1] > 2 else 1)
    spread = np.column_stack([_variances(sample, cells, scores(k), counts) for k in classes]) * np.ones_like(
        shares
    )
    seen = found > 0
    with np.errstate(all="ignore"):
        # One over the effective size. Over several classes it is Rao and Scott's (1981) mean.
        own = np.where(seen, spread / shares, 0).sum(axis=1) / (seen.sum(axis=1) - 1)
    variety = 1 - shares.max(axis=1) - (people == 0)
    typical, clusters, is_known = _typical(sample, cells, relative, counts.sum(axis=1), own, variety)
    is_sound = (np.sort(found, axis=1)[:, -2] >= _FEW_PEOPLE) & (clusters >= _FEW_CLUSTERS)
    # Among many cells, one that is too sure by chance would outweigh the rest.
    is_sound &= (own > typical / 20) & (clusters >= min(2 * (people > 0).sum(), _ENOUGH_CLUSTERS))
    # A cell that has few positives by chance also has a small variance, and so too much say. Each such cell costs
    # the pooled estimate about 0.4 of a positive, whose standard error is the root of all the positives.
    is_sound &= is_sound.sum() ** 2 <= 2 * (variety[people > 0] / typical[people > 0]).sum()
    with np.errstate(divide="ignore"):
        sizes = np.where(people > 0, 1 / np.where(is_sound, own, typical), 0)
    notes = [*sample.notes, *_thin_cells(people, is_sound, is_known)]
    degrees = min(sample.degrees_of_freedom, clusters[is_sound].min(initial=np.inf) - 1)
    if sample.clusters is not None and degrees < _FEW_DEGREES:
        notes.append(
            Doubt(
                f"Some design effects rest on only {degrees:.0f} degrees of freedom, as there are few clusters. "
                "They are uncertain but are taken as known, so the intervals will be somewhat too narrow."
            )
        )
    if (people > 0).sum() > 1:
        together = _variances(sample, 0 * cells, scores(counts.shape[1] - 1) * sizes[cells, None], counts)[0]
        apart = (spread[:, -1] * sizes**2).sum()
        notes.append(_independence(np.sqrt(together / apart) if apart > 1e-12 else 1.0))
    return _Estimates(people, shares, np.sqrt(spread), sizes, notes)


def _typical(
    sample: _Sample,
    cells: np.ndarray,
    relative: np.ndarray,
    people: np.ndarray,
    own: np.ndarray,
    variety: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """One over each cell's effective size, from its weights and the survey's correlation within clusters.

    It hardly depends on the cell's own results (Gabler, Häder and Lahiri 1999). Also returns each cell's number of
    clusters, and whether the correlation could be estimated. `variety` is the share outside the commonest class.
    """
    alone = together = np.bincount(cells, relative**2 * people)
    clusters = np.bincount(cells, people * (relative > 0))
    if sample.clusters is not None:
        first, units = alike([cells, sample.clusters], len(cells))
        weights = np.bincount(units, relative * people)
        together, clusters = (np.bincount(cells[first], each) for each in (weights**2, weights > 0))
    use = np.isfinite(own) & (clusters >= _FEW_CLUSTERS) & (together < 0.9)
    # Residuals about the cell's own share are too small by the part that each cluster has in it.
    found, evidence = own[use] / (1 - together[use]), variety[use] / alone[use]
    excess, room = (evidence @ (each / alone[use] - 1) for each in (found, together[use]))
    typical = alone + (np.clip(excess / room, 0, 1) if room > 1e-9 else 0.0) * (together - alone)
    if evidence.sum() >= _ENOUGH_IN_ALL:  # Strata, and weights that go with the result, may lower them all.
        typical = typical * max(np.average(found / typical[use], weights=evidence), 0.25)
    return typical, clusters.astype(float), bool(room > 1e-9) or np.allclose(together, alone)


def _thin_cells(people: np.ndarray, is_sound: np.ndarray, is_known: bool) -> list[str]:
    notes = []
    if empty := int((people == 0).sum()):
        notes.append(
            f"Nobody has a weight above 0 in {counted(empty, 'cell')}, where the fit learns nothing."
        )
    if thin := int(((people > 0) & ~is_sound).sum()):
        note = (
            f"In {counted(thin, 'cell')} there are too few positives, negatives or clusters to estimate a design "
            "effect of their own without bias. Theirs was worked out from their weights"
        )
        unknown = (
            f"{note} alone, as no cell shows how alike the people of a cluster are. The intervals may be far too "
            "narrow, unless each cluster is a stratum of the model itself."
        )
        notes.append(f"{note} and from the survey as a whole." if is_known else Doubt(unknown))
    return notes


def _independence(ratio: float) -> str:
    note = "The fit takes the cells as independent."
    if ratio < _SHARED_CLUSTERS:
        return note
    return Doubt(
        f"{note} They are not, as they share clusters: the standard error of their overall level is {ratio:.1f} "
        "times what that implies. Intervals of parameters that the cells share may be too narrow by as much."
    )
