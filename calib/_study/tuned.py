"""Whether a prior set was tuned to the very data that are being fitted."""

import numpy as np

from calib._study.survey import Survey


def tuned_note(name: str) -> str:
    return (
        f"The prior set '{name}' was tuned to this survey, so the fit counts the survey twice. "
        "Its intervals are too narrow, and its agreement with the data is no evidence for it."
    )


def same_data(one: Survey, other: Survey) -> bool:
    """By the numbers alone, so that a copy is caught: whole, in part, pooled, or with its classes merged."""
    if one.spec.counts_people != other.spec.counts_people:
        return False
    first, second = _rows(one), _rows(other)
    pairs = [(first, second)] + [(first.sum(axis=0)[None], second.sum(axis=0)[None])] * one.spec.counts_people
    return any(_within(a, b) or _within(b, a) for a, b in pairs)


def _rows(survey: Survey) -> np.ndarray:
    """The number tested, then each count of positives and their sum."""
    if not survey.spec.counts_people:
        return np.column_stack([np.zeros(len(survey)), survey.observed])
    found = survey.observed[:, :-1] if survey.classes else survey.observed[:, None]
    return np.column_stack([survey.numbers["tested"], found, found.sum(axis=1)])


def _within(rows: np.ndarray, others: np.ndarray) -> bool:
    known = {(row[0], *sorted(set(row[1:]))) for row in others.tolist()}
    return all(
        any(row[0] == n and set(row[1:]) <= set(counts) for n, *counts in known) for row in rows.tolist()
    )
