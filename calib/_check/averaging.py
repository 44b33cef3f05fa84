"""Bayesian model averaging: each model's posterior probability, and the mixture of their posteriors."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib._numbers import listed, plain
from calib._run.draws import entries_of, free_labels, named_by, prior_of
from calib._run.run import Run
from calib._run.summary import INTERVAL

NEGLIGIBLE = 0.01  # The most weight that an average may leave out.
_UNMOVED = (
    0.08  # Between two CDFs. Chance gives this once in 100 times, with the fewest effective draws allowed.
)
_STATISTICS = ("mean", "sd", "eti_lb", "median", "eti_ub", "mcse_mean")


class Weighted(NamedTuple):
    run: Run
    weight: float
    log_evidence_se: float


def model_weights(log_evidence: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At equal prior odds, with their Monte Carlo errors by the delta method."""
    weights = np.exp(log_evidence - log_evidence.max())
    weights /= weights.sum()
    slopes = np.diag(weights) - np.outer(weights, weights)
    return weights, np.linalg.norm(slopes * errors, axis=1)


def averaged(models: Mapping[str, Weighted], doubts: str) -> pd.DataFrame:
    """A row for each label that is estimated in some model, or fixed at different values. Each bears the `doubts`."""
    entries = {
        name: {entry["label"]: entry for entry in model.run.record["parameters"]}
        | dict(entries_of(model.run))
        for name, model in sorted(models.items(), key=lambda pair: -pair[1].weight)
    }
    rows = {}
    for label in dict.fromkeys(label for own in entries.values() for label in own):
        having = {name: own[label] for name, own in entries.items() if label in own}
        if not all(map(_is_fixed, having.values())) or len({e["value"] for e in having.values()}) > 1:
            rows[label] = _row(label, having, models, doubts)
    columns = [*_STATISTICS, "unit", "kind", "weight", "note"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="label"), columns)


def _is_fixed(entry: Mapping[str, Any]) -> bool:
    return "prior" in entry and not entry["prior"]


def _row(
    label: str, having: Mapping[str, dict[str, Any]], models: Mapping[str, Weighted], doubts: str
) -> dict[str, Any]:
    """`having` holds the label's entry in each model that has it, the heaviest first."""
    heaviest, first = next(iter(having.items()))
    reasons = {name: "absent from" for name in models if name not in having}
    parts = []
    for name, entry in having.items():
        run, weight, error = models[name]
        if difference := _difference(first, models[heaviest].run, entry, run):
            reasons[name] = difference
            continue
        if _is_fixed(entry):
            draws, mcse = np.array([entry["value"]], float), 0.0
        else:
            draws, mcse = run.draws(label).ravel(), float(run.summary["mcse_mean"][label])
        defined = np.isfinite(draws)
        if not defined.all():
            reasons[name] = "undefined in draws of"
        if weight * defined.mean() > 0:
            parts.append(_Part(draws[defined], weight * defined.mean(), np.nan_to_num(mcse), error))
    covered = min(sum(part.weight for part in parts), 1.0)
    row = {"unit": first["unit"], "kind": "parameter" if "prior" in first else "quantity", "weight": covered}
    if covered < 1 - NEGLIGIBLE:
        return (
            row | dict.fromkeys(_STATISTICS, math.nan) | {"note": f"Not averaged: {_why(reasons, models)}."}
        )
    weighty = {name: entry for name, entry in having.items() if models[name].weight >= NEGLIGIBLE}
    note = " ".join(filter(None, [*_not_from_data(weighty, models), doubts]))
    return row | dict(zip(_STATISTICS, _mixture(parts), strict=True)) | {"note": note}


def _not_from_data(having: Mapping[str, dict[str, Any]], models: Mapping[str, Weighted]) -> Iterator[str]:
    """Where a parameter is fixed, or keeps its prior, as one does that a variant ignores."""
    if fixed := [
        f"{plain(entry['value'], 4)} in {name}" for name, entry in having.items() if _is_fixed(entry)
    ]:
        yield f"Fixed at {listed(fixed)}."
    free = {name: entry["label"] for name, entry in having.items() if entry.get("prior")}
    if unmoved := [name for name, label in free.items() if _keeps_its_prior(models[name].run, label)]:
        yield f"Only its prior in {listed(unmoved)}."


def _keeps_its_prior(run: Run, label: str) -> bool:
    levels = np.sort(prior_of(run, label).cdf(run.draws(label).ravel()))
    return bool(np.abs(levels - np.linspace(0, 1, len(levels))).max() < _UNMOVED)


def _difference(ours: Mapping[str, Any], our_run: Run, theirs: Mapping[str, Any], their_run: Run) -> str:
    """Why one label may mean two things. Only within a study is a description sure to be worded alike."""
    if ours["unit"] != theirs["unit"]:
        return "in another unit in"
    is_one_study = our_run.record["study"]["name"] == their_run.record["study"]["name"]
    reworded = is_one_study and ours["description"] != theirs["description"]
    governed = [
        _governed_by(run, ours["label"]) if "prior" in ours else set() for run in (our_run, their_run)
    ]
    return "with another meaning in" * (reworded or (all(governed) and governed[0] != governed[1]))


def _governed_by(run: Run, label: str) -> set[str]:
    """The elements whose priors take it as an argument. A hyperparameter means nothing without them."""
    return {child for child in free_labels(run) if label in named_by(run, child)}


def _why(reasons: Mapping[str, str], models: Mapping[str, Weighted]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        if models[name].weight >= NEGLIGIBLE / len(models):
            by_reason.setdefault(reason, []).append(name)
    return "; ".join(f"{reason} {listed(names)}" for reason, names in by_reason.items())


class _Part(NamedTuple):
    draws: np.ndarray
    weight: float
    mcse_mean: float
    log_evidence_se: float


def _mixture(parts: list[_Part]) -> list[float]:
    """The statistics of all the draws together, each with an equal share of its model's weight."""
    weights, mcse, errors = np.array([part[1:] for part in parts]).T
    weights /= weights.sum()
    sizes = np.array([len(part.draws) for part in parts])
    draws, shares = np.concatenate([part.draws for part in parts]), np.repeat(weights / sizes, sizes)
    levels = [(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2]
    low, median, high = np.quantile(draws, levels, weights=shares, method="inverted_cdf")
    mean = median + shares @ (draws - median)  # So that a constant stays exact.
    gaps = np.array([part.draws.mean() for part in parts]) - mean
    error = np.linalg.norm(weights * np.hypot(mcse, gaps * errors))
    return [mean, np.sqrt(shares @ (draws - mean) ** 2), low, median, high, float(error)]


def selection(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Of the averages that vary, for a short list: the single numbers, and elements evenly spaced among the rest."""
    table = table[table["eti_lb"] < table["eti_ub"]]
    is_element = np.array(["[" in label for label in table.index], bool)
    single, elements = table[~is_element].head(most), table[is_element]
    places = np.linspace(0, len(elements) - 1, min(most - len(single), len(elements)))
    return pd.concat([single, elements.iloc[places.round().astype(int)]])
