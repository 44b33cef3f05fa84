"""Six extensions of the Kaokoland model, each against its null setting on the same data."""

from dataclasses import replace
from typing import Any

import numpy as np
from calib.models import kaokoland
from common import draws, estimate, fitted, probability, table
from questions import MOVED, base_fit, by_sex, claims, evidence, odds

import calib

# Each prior set's title, and the parameter that it frees.
EXTENSIONS = {
    "low-to-high": ("Low level can cause high", "low_to_high"),
    "immunity": ("Partial immunity", "protection"),
    "reporting": ("Women under-report", "women_reporting"),
    "qpcr": ("Imperfect qPCR", "specificity"),
}
CLEAR = 10  # A Bayes factor that `calib compare` calls clear.
DOUBT = 0.05  # A conflict p that it calls doubtful.


def row(title: str, data: str, factor: float | None, run: calib.Run, label: str) -> list[str]:
    years = (by_sex(run, "high_days") + by_sex(run, "low_days")) / 365
    freed = label and f"`{label}` {estimate(draws(run, label))}, {run.identifiability.loc[label, 'verdict']}"
    conflict = f"{run.record['evidence']['conflict_p']:.3f}"
    return [
        title,
        data,
        odds(factor) if factor else "",
        conflict,
        freed,
        *(estimate(own, ".1f") for own in years),
    ]


def listed(titles: list[str]) -> str:
    return ", ".join(f'"{title}"' for title in titles) or "none"


def in_conflict(run: calib.Run) -> bool:
    return run.record["evidence"]["conflict_p"] < DOUBT


def robustness(base: calib.Run, runs: dict[str, calib.Run]) -> str:
    usual, sentences = claims(base), []
    for title, run in runs.items():
        moves = [
            f'"{claim[3:]}" from {probability(usual[claim])} to {probability(holds)}'
            for claim, holds in claims(run).items()
            if abs(holds.mean() - usual[claim].mean()) > MOVED
        ]
        if moves:
            sentences.append(f"**{title}** takes {'; '.join(moves)}.")
    rest = f"{'Otherwise, none' if sentences else 'None'} of the first {len(runs)} variants moves a claim"
    return " ".join([*sentences, f"{rest} by over {100 * MOVED:g} points."])


def without_seasons() -> calib.Run:
    """The seasonal model at its null setting is the base equilibrium, which is far quicker to fit."""
    seasons = calib.load_study("kaokoland-seasons")

    def outputs(y: Any, p: Any) -> dict[str, Any]:
        return {"prevalence": np.stack([kaokoland.outputs(y, p)["prevalence"].mean(axis=0)] * len(p.season))}

    quantities = {"prevalence": seasons.model.quantities["prevalence"]}
    model = replace(seasons.model, flows=kaokoland.flows, outputs=outputs, quantities=quantities, period=None)
    survey = {"rows": seasons.rows(), "likelihood": "multinomial", "classes": "level"}
    return fitted("kaokoland-no-seasons", {"model": model, "priors": "kaokoland-broad", "survey": [survey]})


def winter(run: calib.Run) -> str:
    rows = calib.load_study("kaokoland-seasons").rows()
    place, seen = next((i, own) for i, own in enumerate(rows) if own["season"] == "winter")
    reached = run.tree["posterior_predictive"]["survey"].values[:, :, place, 0] >= seen["high"]
    fails = bool(reached.mean() < 0.01)
    return (
        f"The seasonal model {'fails' if fails else 'is able'} to reach winter's "
        f"{seen['high'] / seen['tested']:.0%} at high level: it gives "
        f"{estimate(draws(run, 'prevalence[winter, high]'), '.0%')}, and {probability(reached)} of its simulated "
        f"surveys find as many.{' Do not quote the estimates in its row.' * fails}"
    )


def section() -> str:
    base = base_fit()
    runs = {
        title: fitted(f"kaokoland-{name}", "kaokoland-variants", priors=name)
        for name, (title, _) in EXTENSIONS.items()
    }
    factors = {title: evidence(run, base) for title, run in runs.items()}
    rows = [row("None", "by sex", None, base, "")]
    rows += [row(title, "by sex", factors[title], runs[title], label) for title, label in EXTENSIONS.values()]

    theta = calib.load_study("kaokoland").model.parameters["asymptomatic"].value
    symptoms = fitted("kaokoland-symptoms", "kaokoland-symptoms")
    fixed = fitted("kaokoland-symptoms-null", "kaokoland-symptoms", set={"asymptomatic": theta})
    rows.append(
        row(
            "Symptoms fitted",
            "by sex, and symptoms",
            evidence(symptoms, fixed),
            symptoms,
            "asymptomatic[male]",
        )
    )
    seasons = fitted("kaokoland-seasons", "kaokoland-seasons")
    rows.append(
        row("Seasonal contact", "by season", evidence(seasons, without_seasons()), seasons, "seasonality")
    )

    header = ["Variant", "Data", "Evidence for it", "Conflict p", "Estimate", "Years untreated: men", "Women"]
    eased = [title for title, run in runs.items() if not in_conflict(run)]
    favoured = [title for title, factor in factors.items() if max(factor, 1 / factor) >= CLEAR]
    return f"""## Variants of the Kaokoland model

Each [variant](../docs/kaokoland.md#variants) is compared with its null setting on the same data, so rows with
different data cannot be ranked. For symptoms, the null is the dissertation's `asymptomatic`, which has the advantage
of coming from the same table. The priors of the added parameters are ours, and the evidence depends on their widths.
A conflict p under {DOUBT} means that the model and its priors did not expect such data.

{table(header, rows)}

- The base model and its priors {"conflict" if in_conflict(base) else "agree"} with the rows by sex.
  Of the first {len(runs)} variants, those without such a conflict: {listed(eased)}.
  Those with clear evidence for or against, at {CLEAR} to 1: {listed(favoured)}.
- {robustness(base, runs)}
- {winter(seasons)}

**What the survey cannot determine.** Under-reporting by women has exactly the effect of higher transmission from
men, so only the priors tell them apart. No validation of the qPCR is published. Seasons were sampled in different
regions, so a season cannot be told from a local outbreak. The symptom table leaves out those recently treated.
"""
