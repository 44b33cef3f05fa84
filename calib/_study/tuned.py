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


def counts_of_record(stored: Mapping[str, Any], observed: np.ndarray) -> dict[str, Any]:
    """Enough of a finished run's survey to know it again."""
    of_people = LIKELIHOODS[stored["likelihood"]].outcome == "positive"
    tested = np.array([row["tested"] for row in stored["rows"]]) if of_people else None
    return {"of_people": of_people, "rows": _rows(observed, tested).tolist()}


def has_counts(survey: Survey, counts: Mapping[str, Any]) -> bool:
    return survey.spec.counts_people == counts["of_people"] and _same(survey, np.array(counts["rows"]))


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
