"""The four questions of Hazel 2012, chapter 4, answered by the posterior."""

from functools import cache
from typing import Any

import numpy as np
from common import SEED, draws, estimate, fitted, picture, probability, table
from kaokoland_figure import figure

import calib

SEXES = ("male", "female")
PLATT, HOOPER_LOWER, HOOPER_UPPER = 0.5, 0.19, 0.53  # Per exposure.
ACTS = 2.5  # A partnership. Ours, as in the prior sets; the dissertation takes 1.
SMALL = 0.05  # Ours: a change in prevalence that counts as little.
MOVED = 0.2  # Ours: a change in a claim's probability that counts as another answer.
FLAT = {"dist": "Beta", "alpha": 1, "beta": 1}
OTHER_PRIORS: dict[str, Any] = {
    "garnett": "garnett",
    "hethcote": "hethcote",
    "flat": {"about": {"extends": "kaokoland-broad"}, "beta_high": FLAT, "beta_low": FLAT},
}
CHANGES = {"random": {"set": {"mixing": "random"}}, "no low": {"set": {"low_level": False}}}


def base_fit() -> calib.Run:
    return fitted("kaokoland", "kaokoland")


def prior_fit() -> calib.Run:
    rows = calib.load_study("kaokoland").rows()
    survey = {"rows": rows, "likelihood": "multinomial", "classes": "level", "held_out": True}
    return fitted("kaokoland-prior", {"model": "kaokoland", "priors": "kaokoland-broad", "survey": [survey]})


def by_sex(run: calib.Run, name: str) -> np.ndarray:
    return np.array([draws(run, f"{name}[{sex}]") for sex in SEXES])


@cache
def changes(run: calib.Run) -> dict[tuple[str, str], np.ndarray]:
    """For each change and quantity: before and after, by sex and draw. The model's sexes are of equal size."""
    found = calib.project(run, scenarios=CHANGES, draws=4000, seed=SEED, progress=False)
    pairs = {
        (change, name): np.stack([found.pairs[change, f"{name}[{sex}]"] for sex in SEXES], axis=1)
        for change in CHANGES
        for name in ("total_prevalence", "incidence")
    }
    if not np.isfinite(list(pairs.values())).all():
        raise SystemExit(f"Some draws of {run.folder} cannot be solved: {found.notes + found.problems}")
    return pairs


def effect(run: calib.Run, change: str, name: str = "total_prevalence") -> np.ndarray:
    before, after = changes(run)[change, name]
    return np.round(after - before, 8)  # Where infection dies out, the rest is the solver's noise.


def claims(run: calib.Run) -> dict[str, np.ndarray]:
    """Whether each of the dissertation's claims holds at each draw."""
    high, low, untreated = (by_sex(run, name) for name in ("beta_high", "beta_low", "untreated_days"))
    per_act, random = 1 - (1 - high) ** (1 / ACTS), effect(run, "random")
    small = f"under {100 * SMALL:g} points"
    return {
        f"1. Random mixing changes prevalence by {small}": abs(random.mean(axis=0)) < SMALL,
        "1. Random mixing lowers prevalence": random.mean(axis=0) < 0,
        "1. Random mixing lowers men's prevalence": random[0] < 0,
        f"2. Men transmit above Platt's {PLATT}, at 1 act a partnership": high[0] > PLATT,
        f"2. Men transmit above Platt's, at {ACTS} acts": per_act[0] > PLATT,
        f"2. Women transmit above Hooper's lower value, {HOOPER_LOWER}, at 1 act": high[1] > HOOPER_LOWER,
        f"2. Women transmit above Hooper's lower value, at {ACTS} acts": per_act[1] > HOOPER_LOWER,
        "3. At low level, men transmit more than women": low[0] > low[1],
        "3. High level lasts over six months in both sexes": (by_sex(run, "high_days") > 365 / 2).all(axis=0),
        "3. Untreated infection lasts longer in women": untreated[1] > untreated[0],
        f"4. Without low level, prevalence changes by {small}": abs(effect(run, "no low").mean(axis=0))
        < SMALL,
        "4. Without low level, incidence rises": effect(run, "no low", "incidence").mean(axis=0) > 0,
    }


def verdict(before: float, after: float) -> str:
    word = "likely" if after >= 0.9 else "unlikely" if after <= 0.1 else "open"
    shares = np.clip([before, after], 0.01, 0.99)
    odds = shares / (1 - shares)
    return word + ", mostly prior" * bool(1 / 3 < odds[1] / odds[0] < 3)


def spread(holds: list[np.ndarray]) -> str:
    least, most = probability(min(holds, key=np.mean)), probability(max(holds, key=np.mean))
    return least if least == most else f"{least} to {most}"


def evidence(run: calib.Run, other: calib.Run) -> float:
    """The Bayes factor for `run`. `compare` refuses fits of different data."""
    found = calib.compare([run, other])
    if found.problems:
        raise SystemExit(f"The evidence is unreliable: {found.problems}")
    return float(np.exp(found.table["log_evidence"].iloc[0] - found.table["log_evidence"].iloc[1]))


def odds(factor: float) -> str:
    larger = f"{float(f'{max(factor, 1 / factor):.2g}'):,g}"
    return f"{larger} to 1" if factor >= 1 else f"1 to {larger}"


def published(name: str, **settings: Any) -> np.ndarray:
    found = calib.simulate("kaokoland", set=settings)["value"]
    return np.array([found[f"{name}[{sex}]"] for sex in SEXES])


def informed(run: calib.Run, *names: str) -> str:
    verdicts = run.identifiability.loc[[f"{name}[{sex}]" for name in names for sex in SEXES], "verdict"]
    count = int((verdicts == "informed").sum())
    return f"all {count}" if count == len(verdicts) else f"{count or 'none'} of the {len(verdicts)}"


def answers(run: calib.Run) -> str:
    high, low, days = (by_sex(run, name) for name in ("beta_high", "beta_low", "low_days"))
    theirs = {
        name: parameter.value for name, parameter in calib.load_study("kaokoland").model.parameters.items()
    }
    random = fitted("kaokoland-random", "kaokoland", set={"mixing": "random"})
    before, after = changes(run)["no low", "incidence"].mean(axis=1)
    rows = [
        [
            "1. Does contact structure matter?",
            "Little. Random mixing lowers prevalence slightly, mainly in men",
            f"Random mixing changes it by {estimate(100 * effect(run, 'random').mean(axis=0), '+.1f')} points. "
            f"Fitted afresh, the evidence for it over preferred mixing is {odds(evidence(random, run))}",
        ],
        [
            "2. Is transmission above Platt's and Hooper's?",
            "Yes: {} from men, {} from women".format(*theirs["beta_high"]),
            f"{estimate(high[0])} and {estimate(high[1])} **a partnership**. Theirs are per exposure: Platt's "
            f"gives ours with {estimate(np.log1p(-high[0]) / np.log1p(-PLATT), '.1f')} acts, a number that the "
            f"survey did not record. Women pass Hooper's upper value, {HOOPER_UPPER}, with probability "
            f"{probability(high[1] > HOOPER_UPPER)} at 1 act",
        ],
        [
            "3. What is low-level infection like?",
            "Transmission {} from men, {} from women; it lasts {} and {} days".format(
                *theirs["beta_low"], *theirs["low_days"]
            ),
            f"Transmission {estimate(low[0])} and {estimate(low[1])}; it lasts {estimate(days[0], ',.0f')} and "
            f"{estimate(days[1], ',.0f')} days",
        ],
        [
            "4. What changes without it?",
            "Prevalence stays the same, but is all at high level, and reinfection is more frequent",
            f"Prevalence changes by {estimate(100 * effect(run, 'no low').mean(axis=0), '+.1f')} points, and "
            f"incidence by a factor of {estimate(after / before, '.1f')}",
        ],
    ]
    return table(["Question", "The dissertation", "The posterior"], rows)


def effect_of_error(printed: dict[str, np.ndarray], as_run: dict[str, np.ndarray]) -> str:
    moved = [claim for claim in printed if abs(as_run[claim].mean() - printed[claim].mean()) > MOVED]
    if not moved:
        return f"It moves no claim by over {100 * MOVED:g} points."
    questions = " and ".join(dict.fromkeys(claim[0] for claim in moved))
    shifts = " and ".join(
        f'"{c[3:]}" from {probability(printed[c])} to {probability(as_run[c])}' for c in moved
    )
    return (
        f"**The error changes the answer to question {questions}**: it takes {shifts}. "
        f"No other claim moves by over {100 * MOVED:g} points."
    )


def headline() -> str:
    run, rows = base_fit(), calib.load_study("kaokoland").rows()
    surveyed = sum(row["high"] + row["low"] for row in rows) / sum(row["tested"] for row in rows)
    years, theirs = by_sex(run, "untreated_days") / 365, published("untreated_days") / 365
    return (
        f"In Kaokoland, Namibia, {surveyed:.0%} of the adults surveyed tested positive for gonorrhoea. "
        "If Hazel's (2012) model and the reported partnerships are right, "
        f"an untreated infection lasts {estimate(years[0], '.1f')} years in men "
        f"and {estimate(years[1], '.1f')} in women (medians and 89% intervals), against the published "
        f"{theirs[0]:.1f} and {theirs[1]:.1f}. By itself the survey fixes {informed(run, 'high_days', 'low_days')} "
        f"durations in the figure, and {informed(run, 'beta_high', 'beta_low')} transmission probabilities; "
        "the others rest mostly on the priors."
        + " Those priors are in conflict with the survey."
        * (run.verdicts["prior_conflict"] != "pass")
    )


def section() -> str:
    run, prior = base_fit(), prior_fit()
    before, after = claims(prior), claims(run)
    others = [
        claims(fitted(f"kaokoland-{name}", "kaokoland", priors=own)) for name, own in OTHER_PRIORS.items()
    ]
    as_run = claims(fitted("kaokoland-as-run", "kaokoland", set={"mixing": "as_run"}))
    rows = [
        [
            claim,
            probability(before[claim]),
            f"**{probability(holds)}**",
            verdict(before[claim].mean(), holds.mean()),
            spread([other[claim] for other in others]),
            probability(as_run[claim]),
        ]
        for claim, holds in after.items()
    ]
    free = len(calib.load_study("kaokoland").free)
    shown = picture(
        figure(run), "kaokoland", "Prevalence, transmission and duration: prior, posterior and published"
    )
    return f"""## The dissertation's four questions

{shown}

{answers(run)}

{table(["The dissertation's claim", "Prior", "Posterior", "Verdict", "Other priors", "`as_run`"], rows)}

"Likely" is 90% or more, "unlikely" 10% or less, and "mostly prior" means that the survey moved the odds by less than
a factor of 3. The other priors are `garnett`, `hethcote`, and `broad` with flat transmission. The dissertation assumes
1 act a partnership; {ACTS} is our alternative. Platt's and Hooper's values are taken as exact.

`as_run` refits with the dissertation's [mixing error](../docs/kaokoland.md#table-41-and-the-mixing-error).
{effect_of_error(after, as_run)}

**What the survey cannot determine.** Four prevalences cannot fix {free} parameters. By themselves they fix
{informed(run, "high_days", "low_days")} durations in the figure, and {informed(run, "beta_high", "beta_low")}
transmission probabilities. Nobody was tested twice, so durations rest on the reported partnerships: twice as many,
with infections half as long, would give almost the same prevalences. Questions 1 and 4 are experiments on the model,
which no observation tests. The variants below show which answers rest on its structure.
"""
