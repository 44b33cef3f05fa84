"""Predicted effects of priors and fixed inputs, against real refits. Give the names of studies."""

import sys
from copy import deepcopy

import numpy as np
import pandas as pd

import calib

NOTABLE, TOLERANCE = 0.2, 0.25  # Posterior SDs, and a share of the real effect.
SHIFTABLE = ("Normal", "LogNormal")


def shifts(base, other, scales):
    """Of each mean, in the base's SDs, on the scale that the table names."""
    found = {}
    for label, scale in scales.items():
        before, after = (
            np.log(run.draws(label)) if scale == "log" else run.draws(label) for run in (base, other)
        )
        found[label] = (np.nanmean(after) - np.nanmean(before)) / np.nanstd(before)
    return pd.Series(found)


def moved_prior(stated, step):
    """The same family, with its mean moved by so many SDs. For a normal or a log-normal this is exact."""
    prior = deepcopy(stated)
    if prior["dist"] in SHIFTABLE and not {"lower", "upper"} & set(prior):
        return prior | {"mu": prior["mu"] + step * prior["sigma"]}
    if prior["dist"] == "Beta":
        alpha, total = prior["alpha"], prior["alpha"] + prior["beta"]
        alpha += step * total * np.sqrt(alpha * (total - alpha) / total**2 / (total + 1))
        return prior | {"alpha": alpha, "beta": total - alpha} if 0 < alpha < total else None
    return None


def refit(name, resolved, kind, label, change):
    priors, values = dict(resolved["priors"]), {}
    if kind == "prior":
        priors[label] = moved_prior(priors[label], float(change.split()[0]))
        if priors[label] is None:
            return None
    else:
        factor = 1 + float(change[:-1]) / 100
        values = {k: v * factor for k, v in resolved["set"].items() if label in (k, k.partition("[")[0])}
    return calib.fit(
        name, priors=priors, set=values, seed=2, draws=draws, progress=False, simulator_minutes=0
    )


for name in sys.argv[1:] or ["sir", "kaokoland", "yap"]:
    run, draws = calib.fit(name, seed=1, progress=False), 2000 if name == "yap" else 4000
    base = calib.fit(name, seed=3, draws=2 * draws, progress=False, simulator_minutes=0)
    table, rows = run.influence.dropna(subset="shift").query("kind != 'option' and change != '-0.5 SD'"), []
    for (kind, label, change), part in table.groupby(["kind", "input", "change"], sort=False):
        part = part.set_index("label")
        if part["shift"].abs().max() > NOTABLE / 2 and (
            other := refit(name, run.record["resolved"], kind, label, change)
        ):
            rows.append(part.assign(real=shifts(base, other, part["scale"])))
    found = pd.concat(rows).query(f"abs(real) > {NOTABLE}").eval("error = abs(shift / real - 1)")
    for kind, part in found.groupby("kind"):
        within, errors = (
            (part["error"] <= TOLERANCE).sum(),
            part["error"].quantile([0.5, 1]).round(2).tolist(),
        )
        print(
            f"{name}, {kind}: {within} of {len(part)} within {TOLERANCE:.0%}; median and worst error {errors}"
        )
    print(
        found.query(f"error > {TOLERANCE}")[["input", "change", "shift", "shift_se", "real"]]
        .round(2)
        .to_string()
    )
