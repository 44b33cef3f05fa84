"""The Kaokoland survey by region and by season, which are two margins of the same people."""

import numpy as np
from common import SEED, SEXES, draws, estimate, fitted, objections, probability, table, warnings
from kaokoland_fits import entries, headline_fit, priors_of, years_cells

import calib

BUSIER = 4  # Ours: far more than the priors allow for the whole population.
RARE = 0.01
LEVELS = ("high", "low")


def regional_fit(alike: bool = False) -> calib.Run:
    same = {"infection_odds_ratio": 1, "high_odds_ratio": 1}
    return fitted("kaokoland-regions" + "-alike" * alike, "kaokoland-regions", set=same if alike else {})


def seasonal_fit() -> calib.Run:
    """Without the design effect, which would explain any season away."""
    priors = priors_of(uncertain=("contacts", "qpcr")) | entries("seasons-broad")
    return fitted("kaokoland-seasons", "kaokoland-seasons", priors=priors)


def rows_of(study: str) -> list[dict]:
    return calib.load_study(study).rows()


def highest(study: str) -> dict:
    return max(rows_of(study), key=lambda row: row["high"] / row["tested"])


def shift_if_busier() -> np.ndarray:
    """The change in the share of infections that are at high level."""
    busier = {"busier": {"scale": {"new_per_partner": BUSIER}}}
    pairs = calib.project(headline_fit(), scenarios=busier, seed=SEED, progress=False).pairs
    high, low = (
        sum(np.array(pairs["busier", f"prevalence[{sex}, {level}]"]) for sex in SEXES) for level in LEVELS
    )
    before, after = high / (high + low)
    return after - before


def share_at_high(rows: list[dict]) -> float:
    return sum(row["high"] for row in rows) / sum(row["high"] + row["low"] for row in rows)


def overlap() -> tuple[int, int]:
    """The fewest and most high-level cases that the margins allow in both the highest region and season."""
    region, season = highest("kaokoland-regions")["high"], highest("kaokoland-seasons")["high"]
    return max(region + season - sum(row["high"] for row in rows_of("kaokoland-regions")), 0), min(
        region, season
    )


def conclusion() -> str:
    run = regional_fit()
    medians = [
        np.median(draws(run, f"prevalence[{row['region']}, high]")) for row in rows_of("kaokoland-regions")
    ]
    return (
        f"High-level prevalence runs from {min(medians):.0%} to {max(medians):.0%} across the regions, which were "
        "sampled in different seasons. One region's peak fell in winter, and one year's counts cannot tell a "
        "yearly season from a local outbreak."
    )


def cells(run: calib.Run, label: str, row: dict | None = None) -> list[str]:
    """For each level, the share found and its estimate."""
    found = [f"{row[level] / row['tested']:.0%}" if row else "" for level in LEVELS]
    estimates = [estimate(draws(run, label.format(level)), ".0%") for level in LEVELS]
    return [cell for pair in zip(found, estimates, strict=True) for cell in pair]


def informed(run: calib.Run, level: str) -> int:
    labels = [f"prevalence[{row['region']}, {level}]" for row in rows_of("kaokoland-regions")]
    return int((run.identifiability.loc[labels, "verdict"] == "informed").sum())


def region_section() -> str:
    run, alike, peak = regional_fit(), regional_fit(alike=True), highest("kaokoland-regions")
    rows = [
        [row["region"], row["tested"], *cells(run, f"prevalence[{row['region']}, {{}}]", row)]
        for row in rows_of("kaokoland-regions")
    ]
    rows.append(["A typical region", "", *cells(run, "typical_prevalence[{}]")])
    fits = [
        [title, *years_cells(own), warnings(own)]
        for title, own in (
            ("By sex, with a design effect", headline_fit()),
            ("By region, partly pooled", run),
            ("By region, all alike", alike),
        )
    ]
    spreads = {
        name: f"{estimate(draws(run, name))}, {run.identifiability.loc[name, 'verdict']}"
        for name in ("infection_spread", "high_spread")
    }
    elsewhere = [row for row in rows_of("kaokoland-regions") if row != peak]
    return f"""## Regions

`calib fit kaokoland-regions` fits the rows by home region in place of those by sex, [partly
pooled](../docs/kaokoland.md#regions) about the model's equilibrium. The estimates are of true prevalence, after the
test's errors.

{table(["Region", "Tested", "High level: found", "Estimated", "Low level: found", "Estimated"], rows)}

**What it adds** is each region's prevalence when it was sampled, and how much regions differ. By itself the survey
fixes {informed(run, "high")} of the {len(rows) - 1} regions' estimates at high level, and {informed(run, "low")} at
low level. The others rest mostly on the priors. The SD of their log odds of infection is
{spreads["infection_spread"]}. That of an infection's log odds of being at high level is {spreads["high_spread"]}. It
does not see sex, so any difference between men and women below comes from the priors and the reported contacts.

{table(["Rows fitted", "Years untreated: men", "Women", "Warnings"], fits)}

The model does not say why regions differ. In {peak["region"]}, {share_at_high([peak]):.0%} of the positives were at
high level, and elsewhere {share_at_high(elsewhere):.0%}. At the headline fit's equilibrium, {BUSIER} times the
partnerships would change the share of infections at high level by {estimate(100 * shift_if_busier(), "+.1f")} points.
The dissertation puts that region's peak down to recent gatherings, which would not be an equilibrium.
"""


def season_section() -> str:
    run, season, region = seasonal_fit(), highest("kaokoland-seasons"), highest("kaokoland-regions")
    place = rows_of("kaokoland-seasons").index(season)
    reached = run.tree["posterior_predictive"]["survey"].values[:, :, place, 0] >= season["high"]
    fails = bool(reached.mean() < RARE) or bool(objections(run))
    cases, (fewest, most) = sum(row["high"] for row in rows_of("kaokoland-regions")), overlap()
    meaning = (
        "This yearly cycle in partnerships does not account for the rows, so we quote no duration from it."
        if fails
        else "So a yearly cycle can produce the rows, with {} years untreated in men and {} in women.".format(
            *years_cells(run)
        )
    )
    return f"""## Seasons, and what cannot be told from regions

Of the {cases} high-level cases, {region["high"]} lived in {region["region"]} and {season["high"]} were tested in
{season["season"]}. The table of region by season is not published, and its margins allow anywhere from {fewest} to
{most} cases to be both. The regional and the seasonal model fit different rows, so their evidence cannot be
compared, and each takes the other's effect for its own.

The dissertation's Figure 3.2 does give winter's odds ratio for high-level infection: 21.6 (95% interval 3.71 to
180.6) in Ehama, and 1.9 (0.89 to 3.89) elsewhere. So place alone is unlikely to explain the excess, and Ehama's
estimate above is not its usual level. What cannot be told apart is a season that returns every year and one local
outbreak.

[The seasonal model](../docs/kaokoland.md#seasons), with the uncertain contacts and qPCR of `full`, gives
{estimate(draws(run, f"prevalence[{season['season']}, high]"), ".0%")} at high level in {season["season"]}, where the
survey found {season["high"] / season["tested"]:.0%}. Of its simulated surveys, {probability(reached)} find as many.
Its warnings: {warnings(run)}. {meaning} The headline takes all such differences for sampling error, through its
design effect. If they are a cycle or an outbreak, its assumption of equilibrium is wrong, and its durations describe
no more than an average.
"""
