"""The calendar and the demography that the fertility simulator and its expectation share.

Time runs in whole months of a woman's age. Death and sterility strike at the start of each age band's middle
month, and a woman's last fertile month is the one before menopause.
"""

from typing import Any

import numpy as np

BAND_EDGES = np.array([0, 1, 5, 8, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60])
MIDDLE_MONTHS = 6 * (BAND_EDGES[:-1] + BAND_EDGES[1:])
LAST_AGE = int(BAND_EDGES[-1])
PREGNANCY_MONTHS = 9
LONGEST_LOSS_PAUSE, LONGEST_BIRTH_PAUSE = 30, 120

MARRIAGE_MONTHS = 12 * np.array([15, 20, 25])
MARRIED_BY = {"at_15": np.ones(2), "yap": np.array([0.62, 0.97])}


def marriage_shares(p: Any) -> Any:
    """At 15, 20 and 25. Those married by a band's end marry at its start, as the 2003 draft describes."""
    by_20, by_25 = MARRIED_BY.get(p.marriage, p.married_by)
    by_25 = np.maximum(by_20, by_25)
    return np.stack([by_20, by_25 - by_20, 1 - by_25])


def death_risk(p: Any) -> Any:
    """In each band."""
    late = p.late_mortality * np.ones(len(MIDDLE_MONTHS) - len(p.mortality))
    return 1 - (1 - np.concatenate([p.mortality, late])) ** p.mortality_scale


def sterility_risk(p: Any) -> Any:
    """In each band. There is none before age 8, and the last group's prevalence holds from age 25 on."""
    infected = np.minimum(p.prevalence * p.relative_prevalence, 1)
    group = np.minimum(np.arange(np.sum(BAND_EDGES[:-1] >= 8)), len(infected) - 1)
    return np.concatenate([np.zeros(np.sum(BAND_EDGES < 8)), p.sterility * infected[group]])


def share(part: Any, whole: Any) -> Any:
    """0 where there is nobody to count."""
    return part / np.where(whole > 0, whole, 1.0)


def renewal_rate(p: Any) -> Any:
    """Births a month in the long run: (1 − θ) / (1/p + (1 − θ)(9 + s2) + θ s1)."""
    live = 1 - p.miscarriage
    pause = live * (PREGNANCY_MONTHS + p.postpartum_months) + p.miscarriage * p.miscarriage_months
    return live * p.conception / (1 + p.conception * pause)


def yearly_growth(daughters: Any) -> Any:
    """The stable population's growth, from a newborn girl's expected daughters at each year of her age.

    Solves Lotka's Σ daughters(a) exp(−r a) = 1 and gives exp(r) − 1, which is −1 if there are no births.
    """
    ages = np.arange(len(daughters)) + 0.5
    any_births = daughters.sum() > 1e-30
    daughters = np.where(any_births, daughters, 1.0)
    r = 0.0
    for _ in range(6):  # Newton's method on the sum's log, which is convex and nearly straight.
        terms = daughters * np.exp(-r * ages)
        total = terms.sum()
        r = r + np.log(total) * total / (terms * ages).sum()
    return np.where(any_births, np.exp(r) - 1, -1.0)[()]


def reproduction(p: Any, births: Any, births_without: Any) -> dict[str, Any]:
    """The quantities that follow from births per newborn girl at each year of age."""
    total, total_without = births.sum(), births_without.sum()
    return {
        "births": 1000 * total,
        "nrr": p.girl_share * total,
        "growth": yearly_growth(p.girl_share * births),
        "births_without_sterility": 1000 * total_without,
        "nrr_without_sterility": p.girl_share * total_without,
        "growth_without_sterility": yearly_growth(p.girl_share * births_without),
        "nrr_fall": share(total_without - total, total_without),
        "mother_age": share((births * (np.arange(len(births)) + 0.5)).sum(), total),
    }
