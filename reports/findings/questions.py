"""The four questions of Hazel 2012, chapter 4, answered by the posterior."""

from functools import cache

import numpy as np
from common import SEED, SEXES, by_sex, estimate, evidence, fitted, odds, probabilities, probability, table
from kaokoland_fits import by_sex_survey, fit, headline_fit, other_priors, variant_fits

import calib

PLATT, HOOPER_LOWER, HOOPER_UPPER = 0.5, 0.19, 0.53  # Per exposure.
ACTS = 2.5  # A partnership. Ours, as in the prior sets; the dissertation takes 1.
SMALL = 0.05  # Ours: a change in prevalence that counts as little.
MOVED = 0.2  # Ours: a change in a claim's probability that counts as another answer.
CHANGES = {"random": {"set": {"mixing": "random"}}, "no low": {"set": {"low_level": False}}}


def prior_fit() -> calib.Run:
    survey = by_sex_survey() | {"held_out": True}
    return fitted("kaokoland-prior", {"model": "kaokoland", "priors": "kaokoland-full", "survey": [survey]})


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
    word = "likely" if round(after, 2) >= 0.9 else "unlikely" if round(after, 2) <= 0.1 else "open"
    shares = np.clip([before, after], 0.01, 0.99)
    odds = shares / (1 - shares)
    return word + ", mostly prior" * bool(1 / 3 < odds[1] / odds[0] < 3)


def answers(run: calib.Run) -> str:
    high, low, days = (by_sex(run, name) for name in ("beta_high", "beta_low", "low_days"))
    theirs = {
        name: parameter.value for name, parameter in calib.load_study("kaokoland").model.parameters.items()
    }
    random = evidence(fit(variant="random"))[0] - evidence(run)[0]
    before, after = changes(run)["no low", "incidence"].mean(axis=1)
    rows = [
        [
            "1. Does contact structure matter?",
            "Little. Random mixing lowers prevalence slightly, mainly in men",
            f"Only within the model, whose activity groups the survey does not bear out: random mixing "
            f"changes it by {estimate(100 * effect(run, 'random').mean(axis=0), '+.1f')} points. "
            f"Fitted afresh, its evidence beside preferred mixing is {odds(random)}",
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
            "Transmission {} from men, {} from women; it lasts {} and {} days by the equations, though the prose "
            "swaps the two levels".format(*theirs["beta_low"], *theirs["low_days"]),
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


def moved_by(title: str, usual: dict[str, np.ndarray], other: dict[str, np.ndarray]) -> str:
    moves = [
        f'"{claim[3:]}" from {probability(usual[claim])} to {probability(holds)}'
        for claim, holds in other.items()
        if abs(holds.mean() - usual[claim].mean()) > MOVED
    ]
    return f"- **{title}** " + (f"takes {'; '.join(moves)}." if moves else "moves none.")


def page() -> str:
    run = headline_fit()
    before, after = claims(prior_fit()), claims(run)
    others = [claims(other) for other in (*other_priors().values(), fit("garnett"), fit("hethcote"))]
    variants = {
        title: claims(own) for title, own in variant_fits("low-to-high", "immunity", "as-run").items()
    }
    rows = [
        [
            claim,
            probability(before[claim]),
            f"**{probability(holds)}**",
            verdict(before[claim].mean(), holds.mean()),
            probabilities([other[claim] for other in others]),
            probabilities([other[claim] for other in variants.values()]),
        ]
        for claim, holds in after.items()
    ]
    moves = "\n".join(moved_by(title, after, other) for title, other in variants.items())
    return f"""# Kaokoland: the dissertation's four questions

Hazel (2012, chapter 4) put four questions to a model tuned by hand. Here the posterior under the prior set `full`
answers them. Questions 1 and 4 are experiments on the model, which no observation tests. Question 1 also turns on the
activity groups, so read it beside [the check of those](findings-checks.md#prevalence-by-number-of-partners).

{answers(run)}

## The probability of each claim

{table(["The dissertation's claim", "Prior", "Posterior", "Verdict", "Other priors", "Variants"], rows)}

"Likely" is 90% or more, "unlikely" 10% or less, and "mostly prior" means that the survey moved the odds by less than
a factor of 3. The other priors are [our alternatives](findings-kaokoland.md#other-priors), with `garnett` and
`hethcote`. The dissertation assumes 1 act a partnership; {ACTS} is our alternative. Platt's and Hooper's values are
taken as exact.

These are the variants, with the claims that each moves by over {100 * MOVED:g} points:

{moves}
"""
