"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib._check.same_data import fitted_rows
from calib._numbers import counted
from calib._run.draws import free_labels
from calib._run.run import Run

FEWEST_ROWS = 8
LEAST_GAP = 4  # Of elpd. Below it the standard error of a difference is itself unreliable.
_MOST_K = 0.7
_STEADY = 0.01  # Of a row's log likelihood over the draws. Weights so alike have no tail to fit.
_NUMBERS = ("elpd_loo", "elpd_loo_se", "elpd_diff", "elpd_diff_se", "p_loo")
_DIAGNOSTICS = ("loo_rows", "pareto_k_high", "pareto_k_max")


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """By row, in the order of `fitted_rows`. With a `doubt`, the elpd must not be shown."""

    doubt: str = ""
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    elpd: np.ndarray = field(default_factory=lambda: np.empty(0))
    p_loo: float = math.nan


def leave_one_out(run: Run | None) -> LeaveOneOut:
    if run is None:
        return LeaveOneOut("there is no fit")
    surveys = {survey["name"]: survey for survey in run.record["surveys"]}
    rows = [(name, i) for name, i in fitted_rows(run) if surveys[name]["rows"][i].get("tested") != 0]
    if len(rows) < FEWEST_ROWS:
        doubt = f"too few rows ({len(rows)}, and {FEWEST_ROWS} are needed)"
        return LeaveOneOut(doubt, {"loo_rows": len(rows)})
    if not run.converged:
        return LeaveOneOut("the fit failed its checks")
    if run.record["priors"].get("tuned"):
        return LeaveOneOut("the priors were tuned to these rows, so none can be left out")
    stored = {name: values.values for name, values in run.tree["log_likelihood"].data_vars.items()}
    draws = math.prod(stored[rows[0][0]].shape[:2])
    efficiency = float(run.summary.loc[free_labels(run), "ess_bulk"].mean()) / draws
    elpd, k, p_loo = np.array([_left_out(stored[name][:, :, i], efficiency) for name, i in rows]).T
    limit = min(1 - 1 / math.log10(draws), _MOST_K)
    high = int((k > limit).sum())
    diagnostics = dict(zip(_DIAGNOSTICS, (len(rows), high, float(k.max())), strict=True))
    if high:
        name, i = rows[k.argmax()]
        worst = f"{name}: " * (len(surveys) > 1) + surveys[name]["row_labels"][i]
        doubt = f"Pareto k is over {limit:.2g} in {high:,} of {counted(len(rows), 'row')} (most in '{worst}')"
        return LeaveOneOut(doubt, diagnostics)
    return LeaveOneOut("", diagnostics, elpd, float(p_loo.sum()))


def _left_out(log_likelihood: np.ndarray, efficiency: float) -> tuple[float, float, float]:
    """One row's elpd, Pareto k and effective parameters. A tail that cannot be fitted has an infinite k."""
    from arviz_stats.base import array_stats

    if not np.isfinite(log_likelihood).all():
        return math.nan, math.inf, math.nan
    if np.ptp(log_likelihood) < _STEADY:
        return float(log_likelihood.mean()), 0.0, 0.0
    try:
        with np.errstate(all="ignore"):
            elpd, k, p_loo = map(float, array_stats.loo(log_likelihood, r_eff=efficiency))
    except ValueError:  # The largest weights are all the same.
        return math.nan, math.inf, math.nan
    return elpd, math.inf if math.isnan(k + elpd) else k, p_loo


def loo_columns(found: Mapping[str, LeaveOneOut]) -> dict[str, dict[str, Any]]:
    """Each fit's cells of compare.csv. Differences are from the best of those that have an estimate."""
    usable = [one.elpd for one in found.values() if not one.doubt]
    best = max(usable, key=np.sum, default=None)
    rows = {}
    for label, one in found.items():
        row: dict[str, Any] = dict.fromkeys((*_NUMBERS, *_DIAGNOSTICS), math.nan) | dict(one.diagnostics)
        if not one.doubt:
            gap = total(one.elpd - best) if len(usable) > 1 else (math.nan, math.nan)
            row |= dict(zip(_NUMBERS, (*total(one.elpd), *gap, one.p_loo), strict=True))
        rows[label] = row | {"loo_note": one.doubt}
    return rows


def total(by_row: np.ndarray) -> tuple[float, float]:
    """The sum, and its standard error as a sample of rows."""
    return float(by_row.sum()), float(np.sqrt(len(by_row) * by_row.var(ddof=1)))


def predicts_better(one: LeaveOneOut, other: LeaveOneOut) -> bool:
    if one.doubt or other.doubt:
        return False
    gap, error = total(one.elpd - other.elpd)
    return gap > max(LEAST_GAP, 2 * error)
