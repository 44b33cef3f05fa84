"""A finished run as the prior of the next study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from calib._cache import remembered
from calib._declare.elements import Coords, labels
from calib._declare.model import Parameter
from calib._declare.prior_entries import parse_prior_set
from calib._declare.prior_set import PriorSet
from calib._declare.structured.fit_mixture import fitted_mixture
from calib._declare.structured.marginal import stored_prior
from calib._declare.structured.scales import Interval
from calib._declare.units import conversion
from calib._errors import InputError, located
from calib._numbers import listed
from calib._study.study import FinishedRun
from calib._study.tuned import counts_of_record


def is_run(path: Path) -> bool:
    return path.name == "run.json" or (path / "run.json").is_file()


def opened(given: FinishedRun | Path) -> FinishedRun:
    from calib import load_run

    return load_run(given) if isinstance(given, Path) else given


def as_prior_set(
    given: FinishedRun | Path,
    name: str,
    place: str,
    parameters: Mapping[str, Parameter],
    coords: Coords,
    names_only: bool,
) -> PriorSet:
    with located(place):
        run: Any = opened(given)
    declared = {
        key: {"dims": entry["dims"]}
        for key, entry in run.record["resolved"]["priors"].items()
        if "dims" in entry
        and key not in parameters
        and set(entry["dims"]) <= set(coords)
        and all(_is_free(run, label) for label in labels(key, entry["dims"], coords))
    }
    found = parse_prior_set(name, place, declared, parameters, coords, names_only=True)
    if names_only:
        return found
    with located(place):
        table, notes = _table(run, {**parameters, **found.hyperparameters}, coords)
    fitted = [survey for survey in run.record["surveys"] if not survey["held_out"]]
    counts = [counts_of_record(own, run.tree["observed_data"][own["name"]].values) for own in fitted]
    if run.record["priors"].get("tuned"):
        notes.append("The earlier fit counted its survey twice, so this prior is too narrow.")
    return replace(
        parse_prior_set(name, place, declared | table, parameters, coords),
        notes=notes,
        earlier_counts=[*run.record["priors"].get("earlier_counts", ()), *counts],
        earlier_settings=run.record["resolved"]["set"],
    )


def _is_free(run: Any, label: str) -> bool:
    return any(entry["label"] == label and entry["prior"] for entry in run.record["parameters"])


def _table(run: Any, parameters: Mapping[str, Parameter], coords: Coords) -> tuple[dict[str, Any], list[str]]:
    """The entries of a prior set, and its notes."""
    if run.problems:
        raise InputError(f"that run failed its checks, so its draws cannot be a prior. {run.problems[0]}")
    known = {label: p for name, p in parameters.items() for label in labels(name, p.dims, coords)}
    free = [entry for entry in run.record["parameters"] if entry["prior"]]
    if not (shared := [entry for entry in free if entry["label"] in known]):
        raise InputError(
            f"none of that run's free parameters ({listed([e['label'] for e in free])}) is in this study."
        )
    for entry in shared:
        with located(entry["label"]):
            if conversion(entry["unit"], known[entry["label"]].unit, None).rule:
                raise InputError(
                    f"the run has it in '{entry['unit']}', and this study in '{known[entry['label']].unit}'."
                )
    name = run.record["study"]["name"]
    told = {"source": f"The posterior of a fit of '{name}', made on {run.record['created'][:10]}."}
    table: dict[str, Any] = {"about": {"description": told["source"]}}
    carried = [entry["label"] for entry in shared]
    notes = [f"The earlier fit's posterior of {listed(carried)} is taken as a prior."]
    for shares in _dirichlets(run.record, carried):
        table[f"shares of {shares[0]}"] = _dirichlet_like(run, shares) | told
        notes.append(
            f"The shares {listed(shares)} carry over as a Dirichlet, which has no correlation with the rest."
        )
        shared = [entry for entry in shared if entry["label"] not in shares]
    if shared:
        table["earlier fit"] = _mixture_like(run, shared, is_whole=len(shared) == len(free)) | told
    if dropped := [entry["label"] for entry in free if entry["label"] not in known]:
        notes.append(f"These parameters of the earlier fit are not in this study: {listed(dropped)}.")
    return table, notes


def _dirichlets(record: Mapping[str, Any], carried: Sequence[str]) -> list[list[str]]:
    entries = record["resolved"]["priors"].values()
    found = [entry["of"] for entry in entries if entry.get("dist") == "Dirichlet"]
    return [shares for shares in found if set(shares) <= set(carried)]


def _dirichlet_like(run: Any, shares: list[str]) -> dict[str, Any]:
    """With the same means, and the same sum of variances."""
    draws = np.array([run.draws(label).ravel() for label in shares])
    mean = draws.mean(axis=1)
    total = (mean * (1 - mean)).sum() / draws.var(axis=1).sum() - 1
    return {"dist": "Dirichlet", "of": shares, "a": (mean * total).tolist()}


def _mixture_like(run: Any, entries: Sequence[Mapping[str, Any]], is_whole: bool) -> dict[str, Any]:
    intervals = [_interval(entry["prior"]) for entry in entries]
    columns = [
        own.unconstrained(own.inside(run.draws(entry["label"]).ravel()))
        for entry, own in zip(entries, intervals, strict=True)
    ]
    log_posterior: Any = None
    evidence = run.record.get("evidence", {})
    if is_whole and "surrogate" not in run.record and evidence.get("log_evidence") is not None:
        fitted = [survey["name"] for survey in run.record["surveys"] if not survey["held_out"]]
        terms = [*run.tree["log_prior"].data_vars.values(), *(run.tree["log_likelihood"][k] for k in fitted)]
        log_posterior = sum(term.values.reshape(len(columns[0]), -1).sum(axis=1) for term in terms)
        log_posterior += sum(own.log_slope(y) for own, y in zip(intervals, columns, strict=True))
        log_posterior -= evidence["log_evidence"]
    y = np.column_stack(columns)
    with threadpool_limits(1):
        found = remembered("mixtures", [y, log_posterior], lambda: fitted_mixture(y, log_posterior))
    return {
        "dist": "NormalMixture",
        "of": [entry["label"] for entry in entries],
        "supports": [list(own) for own in intervals],
        **{key: array.tolist() for key, array in found.items()},
    }


def _interval(stored: Mapping[str, Any]) -> Interval:
    return Interval.between(*stored_prior(stored).support)
