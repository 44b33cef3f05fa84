"""The short page of findings, and the README's headline. The verdicts of the runs choose their words."""

from typing import NamedTuple

import activity
import joint
import kaokoland_estimates
import literature
import next_survey
import numpy as np
import population
import regions
import yap
import yap_ages
from common import SEXES, draws, estimate, listed, objections, probabilities, probability, span, table
from kaokoland_fits import by_sex_survey, fit, headline_fit, years

import calib

# What each parameter's prior stands for.
SOURCES = {
    "duration": ("high_days", "low_days", "symptomatic_days"),
    "transmission": ("beta_high", "beta_low"),
    "contacts": ("contact_factor", "new_per_partner", "preference"),
    "the qPCR's accuracy": ("sensitivity", "specificity"),
}
NOTABLE = 0.15  # Ours: the share of an estimate's variance for which a kind of prior is named.
HEADER = ["Claim", "Estimate", "Range across priors and variants", "Rests on"]


class Claim(NamedTuple):
    title: str
    label: str
    form: str
    divisor: float = 1

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(self.label.format(sex=sex) for sex in SEXES))

    def estimates(self, run: calib.Run) -> list[str]:
        return [estimate(draws(run, label) / self.divisor, self.form) for label in self.labels]

    def ranges(self, runs: list[calib.Run]) -> list[str]:
        return [
            span((np.median(draws(run, label)) / self.divisor for run in runs), self.form)
            for label in self.labels
        ]

    @property
    def is_informed(self) -> bool:
        return bool((headline_fit().identifiability.loc[self.labels, "verdict"] == "informed").all())

    @property
    def rests_on(self) -> str:
        if self.is_informed:
            return "The survey"
        found = headline_fit().influence
        found = found[found["label"].isin(self.labels) & (found["kind"] == "prior")].drop_duplicates(
            ["label", "input"]
        )
        names = found["input"].str.partition("[")[0]
        shares = {
            kind: found["share"][names.isin(own)].sum() / len(self.labels) for kind, own in SOURCES.items()
        }
        named = [kind for kind in sorted(shares, key=lambda kind: -shares[kind]) if shares[kind] >= NOTABLE]
        return f"The priors for {listed(named)}" if named else "Many priors"

    @property
    def row(self) -> list[str]:
        return [
            f"Kaokoland: {self.title}",
            "; ".join(self.estimates(headline_fit())),
            "; ".join(self.ranges(kaokoland_estimates.sound_fits())),
            self.rests_on,
        ]


HIGH = Claim("infected at high level", "prevalence[{sex}, high]", ".0%")
YEARS = Claim("years untreated, starting at high level", "untreated_days[{sex}]", ".1f", 365.25)
TRANSMISSION = Claim("transmission per partnership, from high level", "beta_high[{sex}]", ".2f")
CLAIMS = (
    HIGH,
    Claim("truly infected, at either level", "total_prevalence[{sex}]", ".0%"),
    YEARS,
    TRANSMISSION,
    Claim("infections caught from a low-level one", "low_level_share", ".0%"),
)


def longer_in_women() -> list[str]:
    def holds(run: calib.Run) -> np.ndarray:
        men, women = years(run)
        return women > men

    across = probabilities([holds(run) for run in kaokoland_estimates.sound_fits()])
    return [
        "Kaokoland: probability that it lasts longer in women",
        probability(holds(headline_fit())),
        across,
        YEARS.rests_on,
    ]


def rows(informed: bool) -> list[list[str]]:
    found = []
    for claim in CLAIMS:
        if claim.is_informed == informed:
            found += [claim.row, *[longer_in_women()] * (claim == YEARS)]
    return found + [claim.row for claim in yap.claims() if claim.is_informed == informed]


def fixed(*names: str) -> str:
    verdicts = headline_fit().identifiability.loc[[f"{n}[{sex}]" for n in names for sex in SEXES], "verdict"]
    return f"{int((verdicts == 'informed').sum()) or 'none'} of the {len(verdicts)}"


def headline() -> str:
    run, surveyed = headline_fit(), by_sex_survey()["rows"]
    positive = sum(row["high"] + row["low"] for row in surveyed) / sum(row["tested"] for row in surveyed)
    return (
        f"In Kaokoland, Namibia, {positive:.0%} of the adults surveyed tested positive for gonorrhoea. Allowing for "
        "uncertain contacts, a clustered sample and an imperfect test, the survey by itself fixes "
        f"{fixed('high_days', 'low_days')} durations in Hazel's (2012) model, and {fixed('beta_high', 'beta_low')} "
        "transmission probabilities. With our priors, an untreated infection that starts with many bacteria (at high "
        + "level) lasts {} years in men and {} in women (medians and 89% intervals). ".format(
            *YEARS.estimates(run)
        )
        + f"The priors alone give {estimate(draws(run, 'untreated_days[female]', 'prior') / YEARS.divisor, '.1f')}. "
        + "Other priors and variants that fit with no warning give medians of {} and {} years.".format(
            *YEARS.ranges(kaokoland_estimates.sound_fits())
        )
        + f" The fit warns: {listed(objections(run))}." * bool(objections(run))
        + " All this holds only if the model does, and it fails one check: it expects more infection in people with "
        "more partners, which the survey did not find." * activity.fails()
    )


def page() -> str:
    exact, sound, every = fit("broad", ()), kaokoland_estimates.sound_fits(), kaokoland_estimates.all_fits()
    but = f", with a warning: {listed(objections(exact))}" * bool(objections(exact))
    return f"""# Findings

What two surveys of gonorrhoea can say: Kaokoland, Namibia, in 2009 (Hazel 2012), and Yap, Micronesia, in 1930
(Cassels 2004, 2005).

{headline()}

Pairs are men, then women; for transmission they are the infected partner. High level means 1,000 copies or more by
qPCR. A range is of the medians of other fits. For [Kaokoland](findings-kaokoland.md), {len(every)} fits allow for the
three uncertainties above, and it covers the {len(sound)} that give no warning. For [Yap](findings-yap.md) it covers
the {len(yap.compatible())} priors and readings of the model's paper that do not conflict with the survey. Every fit
converged. `python reports/findings` writes these pages.

## What the surveys fix

{table(HEADER, rows(True))}

These describe the people examined: volunteers in 28 villages of Kaokoland, and people aged 8 and up on Yap. They
assume no false positives at high level or on Yap.

## What they do not

{table(HEADER, rows(False))}

Over all {len(every)} Kaokoland fits, the years untreated run from {" in men and ".join(YEARS.ranges(every))} in women.
Taking its contacts, sample and test as exact, as the set `broad` does, gives women {YEARS.estimates(exact)[1]}
years{but}. {yap.against_the_paper()}

## What the checks found

- **[Partners](findings-checks.md#prevalence-by-number-of-partners).** {activity.conclusion()}
- **[Regions and seasons](findings-checks.md#regions).** {regions.conclusion()}
- **[Published priors](findings-literature.md).** {literature.conclusion()}
- **[Ages on Yap](findings-yap.md#the-check-by-age).** {yap_ages.ages()}
- **[Both surveys](findings-joint.md).** {joint.conclusion()}
- **[Yap's population](findings-joint.md#from-infection-to-population).** {population.conclusion()}

[The dissertation's four questions](findings-questions.md) have a page of their own.

## What to measure next

{next_survey.conclusion()} [The details](findings-next-survey.md) give each parameter.
"""
