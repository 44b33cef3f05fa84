"""Whether a prior set was tuned to the very data that are being fitted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calib._likelihoods import LIKELIHOODS
from calib._study.survey import Survey


def tuned_note(name: str) -> str:
    return (
        f"The prior set '{name}' was tuned to this survey, so the fit counts the survey twice. "
        "Its intervals are too narrow, and its agreement with the data is no evidence for it."
    )


def same_data(one: Survey, other: Survey) -> bool:
    """By the numbers alone, so that a copy is caught: whole, in part, pooled, or with its classes merged."""
    return one.spec.counts_people == other.spec.counts_people and _same(one, _rows_of(other))


def same_data_as_record(one: Survey, stored: Mapping[str, Any], observed: np.ndarray) -> bool:
    """The other survey is that of a finished run."""
    if one.spec.counts_people != (LIKELIHOODS[stored["likelihood"]].outcome == "positive"):
        return False
    tested = np.array([row["tested"] for row in stored["rows"]]) if one.spec.counts_people else None
    return _same(one, _rows(observed, tested))


def _same(one: Survey, second: np.ndarray) -> bool:
    first = _rows_of(one)
    pairs = [(first, second)] + [(first.sum(axis=0)[None], second.sum(axis=0)[None])] * one.spec.counts_people
    return any(_within(a, b) or _within(b, a) for a, b in pairs)


def _rows_of(survey: Survey) -> np.ndarray:
    return _rows(survey.observed, survey.numbers["tested"] if survey.spec.counts_people else None)


def _rows(observed: np.ndarray, tested: np.ndarray | None) -> np.ndarray:
    """The number tested, then each count of positives and their sum."""
    if tested is None:
        return np.column_stack([np.zeros(len(observed)), observed])
    found = observed[:, :-1] if observed.ndim > 1 else observed[:, None]
    return np.column_stack([tested, found, found.sum(axis=1)])


def _within(rows: np.ndarray, others: np.ndarray) -> bool:
    known = {(row[0], *sorted(set(row[1:]))) for row in others.tolist()}
    return all(
        any(row[0] == n and set(row[1:]) <= set(counts) for n, *counts in known) for row in rows.tolist()
    )
