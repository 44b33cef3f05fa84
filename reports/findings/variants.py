"""Six extensions of the Kaokoland model, each against its null setting on the same data."""

from common import chance, draws, estimate, fitted, table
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
    return ", ".join(f'"{title}"' for title in titles) or "none of them"


def in_conflict(run: calib.Run) -> bool:
    return run.record["evidence"]["conflict_p"] < DOUBT


def robustness(base: calib.Run, runs: dict[str, calib.Run]) -> str:
    usual, others = claims(base), {title: claims(run) for title, run in runs.items()}
    moves = []
    for claim, holds in usual.items():
        shifts = {title: abs(own[claim].mean() - holds.mean()) for title, own in others.items()}
        if shifts[title := max(shifts, key=shifts.__getitem__)] > MOVED:
            moves.append(
                f'"{claim[3:]}" goes from {chance(holds)} to {chance(others[title][claim])} under "{title}"'
            )
    return (
        f"Of the {len(usual)} claims above, these variants move {len(moves) or 'none'} by over {100 * MOVED:g} points"
        + (f": {'; '.join(moves)}." if moves else ".")
    )


def winter(run: calib.Run) -> str:
    rows = calib.load_study("kaokoland-seasons").rows()
    place, seen = next((i, own) for i, own in enumerate(rows) if own["season"] == "winter")
    reached = run.tree["posterior_predictive"]["survey"].values[:, :, place, 0] >= seen["high"]
    return (
        f"The seasonal model {'fails' if reached.mean() < 0.01 else 'is able'} to reach winter's "
        f"{seen['high'] / seen['tested']:.0%} at high level: it gives "
        f"{estimate(draws(run, 'prevalence[winter, high]'), '.0%')}, and {chance(reached)} of its simulated surveys "
        "find as many."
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
    level = fitted("kaokoland-seasons-null", "kaokoland-seasons", set={"seasonality": 0, "peak_day": 182})
    rows.append(row("Seasonal contact", "by season", evidence(seasons, level), seasons, "seasonality"))

    header = ["Variant", "Data", "Evidence for it", "Conflict p", "Estimate", "Years untreated: men", "Women"]
    eased = [title for title, run in runs.items() if not in_conflict(run)]
    favoured = [title for title, factor in factors.items() if max(factor, 1 / factor) >= CLEAR]
    return f"""## Variants of the Kaokoland model

Each [variant](../docs/kaokoland.md#variants) is weighed against its null setting on the same data, so rows with
different data cannot be ranked. For symptoms, the null is the dissertation's share without symptoms. The priors of
the added parameters are ours, and the evidence depends on their widths. A conflict p under {DOUBT} means that the
model and its priors did not expect such data.

{table(header, rows)}

- The base model and its priors {"conflict" if in_conflict(base) else "agree"} with the rows by sex. The variants
  that agree with them are {listed(eased)}. The evidence is clear, at {CLEAR} to 1 either way, for {listed(favoured)}.
- {robustness(base, runs)}
- {winter(seasons)}

**What the survey cannot determine.** Under-reporting by women has exactly the effect of higher transmission from
men, so only the priors tell them apart. No validation of the qPCR is published. Seasons were sampled in different
regions, so a season cannot be told from a local outbreak. The symptom table leaves out those recently treated.
"""
