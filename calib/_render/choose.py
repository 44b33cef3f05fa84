"""Which parameters get a panel, when there are too many to draw them all."""

import numpy as np

from calib._run.draws import free_labels
from calib._run.run import Run

MOST_PANELS, MOST_PAIRED = 20, 5


def most_changed(run: Run) -> list[str]:
    """Those that the data moved or narrowed most."""
    rows = run.summary.loc[free_labels(run)]
    width = rows["prior_ub"] - rows["prior_lb"]
    change = (abs(rows["eti_lb"] - rows["prior_lb"]) + abs(rows["eti_ub"] - rows["prior_ub"])) / width
    return _highest(list(rows.index), change.to_numpy(float), MOST_PANELS)


def least_converged(run: Run) -> list[str]:
    labels = free_labels(run)
    return _highest(labels, run.summary.loc[labels, "r_hat"].to_numpy(float), MOST_PANELS)


def most_correlated(run: Run) -> list[str]:
    """The members of the pairs with the strongest rank correlation."""
    labels = [label for label in free_labels(run) if np.ptp(run.draws(label)) > 0]
    if len(labels) <= MOST_PAIRED:
        return labels
    ranks = np.array([run.draws(label).ravel().argsort().argsort() for label in labels])
    strength = np.abs(np.corrcoef(ranks) - np.eye(len(labels)))
    chosen = list(np.unravel_index(strength.argmax(), strength.shape))
    while len(chosen) < MOST_PAIRED:
        open_pairs = strength.copy()
        open_pairs[chosen] = -1
        if len(chosen) == MOST_PAIRED - 1:  # The last has no room for a partner of its own.
            open_pairs = open_pairs[:, chosen]
        chosen.append(open_pairs.max(axis=1).argmax())
    return [labels[i] for i in sorted(chosen)]


def _highest(labels: list[str], scores: np.ndarray, most: int) -> list[str]:
    """In the model's order. A score that could not be computed counts as the highest."""
    order = np.argsort(-np.where(np.isnan(scores), np.inf, scores), kind="stable")
    return [labels[i] for i in sorted(order[:most])]
