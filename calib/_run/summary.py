"""The table of estimates, and whether it can be trusted."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from calib._infer.convergence import (
    ESS_KINDS,
    MAX_DIVERGENT_SHARE,
    MAX_R_HAT,
    MIN_ESS,
    diagnostics,
    error_of_mean,
)
from calib._numbers import described_modes
from calib._run.draws import Fit, diverging, entries_of, is_corrected, prior_of
from calib._run.verdicts import numerics_problems
from calib._study.tuned import tuned_note

INTERVAL = 0.89


def _described(draws: np.ndarray) -> list[np.ndarray]:
    """Mean, SD and the interval's ends around the median, over the draws in which each row is defined."""
    rows = np.where(np.isfinite(draws), draws, np.nan).reshape(len(draws), -1)
    levels = [(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2]
    with warnings.catch_warnings(action="ignore"):
        return [
            np.nanmean(rows, axis=1),
            np.nanstd(rows, axis=1, ddof=1),
            *np.nanquantile(rows, levels, axis=1),
        ]


def summarise(run: Fit) -> pd.DataFrame:
    """With one more column than users see, "ess_far_tail"."""
    entries = entries_of(run)
    draws = np.array([run.draws(label) for label in entries])
    table: dict[str, Any] = dict(
        zip(("mean", "sd", "eti_lb", "median", "eti_ub"), _described(draws), strict=True)
    )
    # A quantity that varies only by rounding has no diagnostics.
    varies = np.isfinite(draws).all(axis=(1, 2)) & (table["sd"] > 1e-10 * np.abs(table["mean"]))
    found = {**diagnostics(draws[varies]), "mcse_mean": error_of_mean(draws[varies])} if varies.any() else {}
    for name in ("r_hat", *ESS_KINDS, "mcse_mean"):
        table[name] = np.full(len(entries), np.nan)
        table[name][varies] = found.get(name, np.nan)
    if "sampler" in run.record and "tail_probability" not in run.record["sampler"]:
        table["ess_tail"] = table["ess_far_tail"]  # As that run's own summary.csv has it.
    mean, sd, low, _, high = _described(np.array([run.draws(label, "prior") for label in entries]))
    for row, (label, entry) in enumerate(entries.items()):
        if "prior" in entry:
            low[row], high[row] = prior_of(run, label).quantile([(1 - INTERVAL) / 2, (1 + INTERVAL) / 2])
    table |= {"prior_mean": mean, "prior_sd": sd, "prior_lb": low, "prior_ub": high}
    table["published"] = np.array(
        [None if e.get("assumed") else e["published"] for e in entries.values()], float
    )
    table["unit"] = [entry["unit"] for entry in entries.values()]
    table["kind"] = ["parameter" if "prior" in entry else "quantity" for entry in entries.values()]
    return pd.DataFrame(table, pd.Index(list(entries), name="label"))


def problems(run: Fit, summary: pd.DataFrame) -> list[str]:
    found = [*numerics_problems(run), *run.record["sampler"]["problems"]]
    found += run.record.get("surrogate", {}).get("problems", [])
    stuck = summary.index[(summary["kind"] == "parameter") & summary["r_hat"].isna()]
    if len(stuck):
        found.append(f"The draws of {stuck[0]} are too few or never moved, so they cannot be judged.")
    if is_corrected(run) and diverging(run).size >= 2 * MIN_ESS:  # The weights have passed their own checks.
        return found
    if summary["r_hat"].max() > MAX_R_HAT:
        found.append(
            f"The chains disagree: R-hat is {summary['r_hat'].max():.3f} for {summary['r_hat'].idxmax()}, above "
            f"{MAX_R_HAT}. Take more draws; if that does not help, the posterior may have separate modes."
        )
    if kind := next((kind for kind in ESS_KINDS if summary[kind].min() < MIN_ESS), None):
        found.append(
            f"There are only {int(summary[kind].min())} effective draws of {summary[kind].idxmin()} "
            f"({ESS_KINDS[kind]}), and {MIN_ESS} are needed. Take more draws."
        )
    divergent = diverging(run)
    if divergent.mean() >= MAX_DIVERGENT_SHARE:
        found.append(
            f"{divergent.sum():,} of {divergent.size:,} transitions diverged, so part of the posterior may be "
            'missing. Narrow any prior that allows absurd values, or compare with `sampler="smc"`.'
        )
    return found


def table_doubts(run: Fit) -> list[str]:
    return [
        f"{survey['origin']}: {note}" for survey in run.record["surveys"] for note in survey.get("doubts", ())
    ]


def notes(run: Fit) -> list[str]:
    sampler, priors = run.record["sampler"], run.record["priors"]
    found = [tuned_note(priors["name"])] * priors.get("tuned", False) + list(priors.get("notes", ()))
    found += [*table_doubts(run), *sampler.get("cautions", ())]
    if modes := sampler.get("modes"):
        found.append(
            f"The posterior has {len(modes)} separate modes, with {described_modes(modes)}. A mean or an "
            "interval that spans them describes none of them."
        )
    if surrogate := run.record.get("surrogate"):
        found += [*surrogate["notes"], *surrogate["check"]["notes"]]
    if all(survey["held_out"] for survey in run.record["surveys"]):
        found.append("The study fits no survey, so the posterior is the prior.")
    divergent = diverging(run)
    if 0 < divergent.mean() < MAX_DIVERGENT_SHARE:
        found.append(
            f"{divergent.sum():,} of {divergent.size:,} transitions diverged, "
            f"under the limit of {MAX_DIVERGENT_SHARE:.1%}."
        )
    for reason, share in sampler["prior_failures"].items():
        found.append(
            f"{100 * share:.3g}% of prior draws could not be solved, and the fit rules them out: {reason}."
        )
    undefined = {label: np.mean(~np.isfinite(run.draws(label))) for label in entries_of(run)}
    if labels := [label for label, share in undefined.items() if share]:
        found.append(
            f"{', '.join(labels[:4])}{' and others' * (len(labels) > 4)}: undefined in up to "
            f"{100 * max(undefined.values()):.3g}% of posterior draws. The estimates use the other draws."
        )
    return found
