"""Fits of the same data, side by side. Everything here comes from saved runs, and runs no model."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from calib._check import conclusions
from calib._errors import InputError
from calib._run.predictive import MISFIT, observed_cells
from calib._run.run import Run, checks_of, conflict_of

CLOSE, FAR = math.log(3), math.log(100)
_STRENGTHS = ((FAR, "decisively"), (math.log(10), "clearly"), (CLOSE, "somewhat"))


@dataclass(eq=False, repr=False)
class Comparison:
    """The result of `compare`. `runs` holds each fit by its label, or None where the data were impossible."""

    runs: dict[str, Run | None]
    reasons: dict[str, str]  # Why a set has no fit.
    folder: Path | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """compare.csv: a row for each set, in the order given."""
        rows = {label: _row(run, self.reasons.get(label, "")) for label, run in self.runs.items()}
        ranked = [row for row in rows.values() if row["reliable"] and not row["tuned"]]
        best = max(ranked, key=lambda row: row["log_evidence"], default=None)
        for run, row in zip(self.runs.values(), rows.values(), strict=True):
            if best and row["reliable"]:
                row["log_bayes_factor"] = row["log_evidence"] - best["log_evidence"]
                errors = row["log_evidence_se"], best["log_evidence_se"]
                row["log_bayes_factor_se"] = 0.0 if row is best else math.hypot(*errors)
                row["against_best"] = "best" if row is best else _in_words(row)
            row["verdict"] = row["verdict"] or _verdict(row, conflict_of(run) if run else "")
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="priors"))

    @cached_property
    def values(self) -> pd.DataFrame:
        """values.csv: each published value, and what the data say of it."""
        fair = {
            label: run
            for label, run in converged_fits(self).items()
            if self.table.loc[label, "verdict"] != "ruled out" and not self.table.loc[label, "tuned"]
        }
        return conclusions.published_values(fits_of(self), fair)

    @cached_property
    def conclusions(self) -> dict[str, list[str]]:
        """What holds under every set whose fit passed its checks, and what does not."""
        return conclusions.shared(converged_fits(self))

    @property
    def problems(self) -> list[str]:
        """Why a row cannot be trusted; empty if all can."""
        found = [f"{label}: {problem}" for label, run in fits_of(self).items() for problem in _problems(run)]
        return found if fits_of(self) else ["No set can produce the data, so there is nothing to compare."]

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.runs)}>"


def fits_of(comparison: Comparison) -> dict[str, Run]:
    return {label: run for label, run in comparison.runs.items() if run}


def converged_fits(comparison: Comparison) -> dict[str, Run]:
    return {label: run for label, run in fits_of(comparison).items() if run.converged}


def _problems(run: Run) -> list[str]:
    return [*run.problems, *filter(None, [run.record["evidence"]["problem"]])]


def _row(run: Run | None, reason: str) -> dict[str, Any]:
    numbers = ("log_evidence", "log_evidence_se", "log_bayes_factor", "log_bayes_factor_se", "conflict_p")
    row: dict[str, Any] = dict.fromkeys((*numbers, "predictive_p"), math.nan)
    row |= {"against_best": "", "verdict": "", "tuned": False, "reliable": False, "note": reason}
    row["conflict_p_se"] = math.nan
    if run is None:
        return row | {"log_evidence": -math.inf, "verdict": "impossible"}
    evidence = run.record["evidence"]
    row |= {key: evidence[key] for key in (*numbers, "conflict_p_se") if evidence.get(key) is not None}
    if check := checks_of(run)[0]:
        row["predictive_p"] = check.adjusted_p_value
    doubts = _problems(run)
    return row | {
        "tuned": bool(run.record["priors"].get("tuned")),
        "reliable": not doubts,
        "note": " ".join(doubts),
    }


def _shortfall(row: dict[str, Any]) -> float:
    """The part of the log Bayes factor that Monte Carlo error cannot explain."""
    return abs(row["log_bayes_factor"]) - 2 * row["log_bayes_factor_se"]


def _in_words(row: dict[str, Any]) -> str:
    gap = row["log_bayes_factor"]
    for least, strength in _STRENGTHS:
        if _shortfall(row) > least:
            times = (
                "over a million" if abs(gap) > math.log(1e6) else f"{float(f'{math.exp(abs(gap)):.2g}'):,g}"
            )
            return f"{strength} {'worse' if gap < 0 else 'better'} ({times} to 1)"
    return "about as good"


def _verdict(row: dict[str, Any], conflict: str) -> str:
    """Ruling out takes both signs: a vague set has low evidence, and a small conflict p-value is imprecise."""
    if not row["reliable"]:
        return "unreliable"
    if row["tuned"]:
        return "tuned"
    if conflict == "vague":
        return "vague"
    if row["conflict_p"] < MISFIT and _shortfall(row) > FAR:
        return "ruled out"
    if conflict == "conflict" or row["predictive_p"] < MISFIT:
        return "doubtful"
    return "supported" if _shortfall(row) <= CLOSE else "possible"


def check_comparable(runs: Sequence[Run], places: Sequence[str]) -> None:
    first = _fitted_rows(runs[0])
    for run, place in zip(runs, places, strict=True):
        if "evidence" not in run.record:
            raise InputError(
                f"{place}: the run holds no evidence. Repeat it with `calib fit` on its run.json."
            )
        rows = _fitted_rows(run)
        if not rows:
            raise InputError(f"{place}: the run fitted no data, so there is nothing to rank it by.")
        if rows != first:
            odd = min(set(rows) ^ set(first), default="a repeated row")
            raise InputError(
                f"{place} was fitted to different data from {places[0]}: only one of them has {odd}. "
                "Evidence can rank only runs on the same data. Fit them to the same table."
            )


def _fitted_rows(run: Run) -> list[str]:
    """What the evidence is the probability of, whatever the order of the rows or the names of the files."""
    found = []
    for survey in run.record["surveys"]:
        names = survey["classes"] or ["observed"]
        most = {row: {"up to": high} for row, _, high in survey.get("suppressed", ())}
        for i, (row, cells) in enumerate(
            zip(survey["rows"], observed_cells(run.tree, survey["name"]), strict=True)
        ):
            own = {key: row[key] for key in (*survey["keys"], "tested") if key in row}
            own |= dict(zip(names, cells.tolist(), strict=False)) | most.get(i, {})
            own = {k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in own.items()}
            found += [] if survey["held_out"] else [json.dumps(own, sort_keys=True, ensure_ascii=False)]
    return sorted(found)


def labels_of(runs: Sequence[Run]) -> list[str]:
    """The prior set's name, with whatever else tells apart the runs that share it."""
    facts = [
        {"study": run.record["study"]["name"], **run.record["study"]["options"]}
        | {e["label"]: "free" if e["prior"] else e["value"] for e in run.record["parameters"]}
        for run in runs
    ]
    names = [run.record["priors"]["name"] for run in runs]
    labels = []
    for run, name, own in zip(runs, names, facts, strict=True):
        twins = [other for other, twin in zip(facts, names, strict=True) if twin == name]
        general = ("study", *run.record["study"]["options"])
        differing = [
            f"{key}={value}"
            for key, value in own.items()
            if any(other.get(key, value) != value for other in (facts if key in general else twins))
        ]
        labels.append(f"{name} ({', '.join(differing[:3])})" if differing else name)
    return distinct(labels, [run.folder.name if run.folder else "" for run in runs])


def distinct(labels: Sequence[str], extras: Sequence[str]) -> list[str]:
    for added in (extras, [f"#{i}" for i in range(1, len(labels) + 1)]):
        labels = [
            f"{a} ({b})" if b and labels.count(a) > 1 else a for a, b in zip(labels, added, strict=True)
        ]
    return list(labels)
