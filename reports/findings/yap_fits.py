"""The fits of the survey of Yap, under each plausible reading and each published prior set."""

import json
from functools import cache
from typing import Any

import numpy as np
from common import REPORTS, draws, estimate, fitted, span, table, warnings

import calib

# The plausible readings, each with its own fitted inputs. The default's are the model's own.
READINGS: dict[str, dict[str, Any]] = json.loads((REPORTS / "yap-readings.json").read_text(encoding="utf-8"))
READINGS["Default"] = {}
# Each label's heading, and the format of its numbers.
ESTIMATES = {
    "beta[male]": ("Man to woman, per act", ".2f"),
    "beta[female]": ("Woman to man, per act", ".2f"),
    "infectious_days[male]": ("Men's days", ".0f"),
    "infectious_days[female]": ("Women's days", ".0f"),
    "migration_effect[female]": ("Migration adds to women's prevalence", ".3f"),
}
EFFECT = "migration_effect[female]"


@cache
def by_reading() -> dict[str, calib.Run]:
    return {
        title: fitted(f"yap-reading-{n}", "yap", set=own) for n, (title, own) in enumerate(READINGS.items())
    }


@cache
def by_priors() -> dict[str, calib.Run]:
    """A set that was tuned to this survey is no evidence, so it is left out."""
    sets = calib.catalogue()["yap"]
    names = [name for name in sets["literature_priors"] if name not in sets["tuned_priors"]]
    return {f"Priors `{name}`": fitted(f"yap-{name}", "yap", priors=name) for name in names}


def default() -> calib.Run:
    return by_reading()["Default"]


def estimates(runs: dict[str, calib.Run]) -> str:
    rows = [
        [title, *(estimate(draws(run, label), form) for label, (_, form) in ESTIMATES.items()), warnings(run)]
        for title, run in runs.items()
    ]
    return table(["Fit", *(heading for heading, _ in ESTIMATES.values()), "Warnings"], rows)


def medians(runs: dict[str, calib.Run], label: str, form: str = "", scale: float = 1) -> str:
    return span((scale * np.median(draws(run, label)) for run in runs.values()), form or ESTIMATES[label][1])
