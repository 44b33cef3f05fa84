"""What the Yap simulator and its surrogate share: the paper's constants and its rules for choosing a partner.

Arrays by sex have men first, and arrays by activity group have the core first.
"""

from typing import Any

import numpy as np

PEOPLE, YEARS, YEAR, MONTH = 2000, 20, 360, 30
AVERAGED_DAYS = 5 * YEAR
MENSTRUAL_DAYS = 7
WAITING_DAYS = 30
GROUP_SHARE = np.array([0.2, 0.8])
INFECTED_AT_START = np.array([0.02, 0.01])
AWAY_PREVALENCE = 0.75

PARTNERS_A_MONTH = np.arange(1, 7)
# The daily probability that a partnership ends, by group and partners a month. For those with one partner,
# a fifth end every 15 days (core) or 30 days, and a wait follows.
ENDING = np.where(PARTNERS_A_MONTH == 1, [[0.2 / 15], [0.2 / 30]], PARTNERS_A_MONTH / MONTH)

# Table 2, by sex, own age and partner's age. Nobody is over 45, so those columns are left out.
_PREFERENCE = np.array(
    [
        [
            [0.9, 0.1, 0, 0, 0, 0],
            [0.7, 0.2, 0.1, 0, 0, 0],
            [0.35, 0.4, 0.2, 0.05, 0, 0],
            [0.1, 0.25, 0.4, 0.2, 0.05, 0],
            [0, 0.1, 0.25, 0.4, 0.2, 0.05],
            [0, 0, 0.1, 0.25, 0.4, 0.2],
        ],
        [
            [0.4, 0.3, 0.2, 0.1, 0, 0],
            [0.1, 0.2, 0.35, 0.25, 0.1, 0],
            [0, 0.1, 0.2, 0.35, 0.25, 0.1],
            [0, 0, 0.1, 0.2, 0.35, 0.25],
            [0, 0, 0, 0.1, 0.2, 0.35],
            [0, 0, 0, 0, 0.1, 0.3],
        ],
    ]
)
AGE_PREFERENCE = _PREFERENCE / _PREFERENCE.sum(axis=2, keepdims=True)


def shares(weights: Any) -> Any:
    return weights / weights.sum(axis=-1, keepdims=True)


# A stored run keeps its own copy of yap.py, but not of these modules. A copy that lacks one of the next three
# inputs predates it, and gets the reading that it was fitted with.


def has_category(p: Any) -> bool:
    return bool(getattr(p, "migrants", "crews") == "category")


def holds_risk(p: Any) -> bool:
    return bool(getattr(p, "partner_risk", "daily") == "at_start")


def _weighs_activity(p: Any) -> bool:
    return bool(getattr(p, "returnee_choice", "by_number") == "by_activity")


def _activity(p: Any) -> Any:
    """Each group's mean partners a month. It is the same for both sexes."""
    return shares(p.partners) @ PARTNERS_A_MONTH


def group_choice(p: Any) -> Any:
    """The probability of a partner from each group, by own group. The paper's minus sign is a misprint."""
    offered = shares(GROUP_SHARE * _activity(p))
    return p.mixing * offered + (1 - p.mixing) * np.eye(2)


def returnee_groups(p: Any) -> Any:
    return np.stack([p.returnee_core_share, 1 - p.returnee_core_share])


def choosing_returnee(p: Any, migrant_share: Any) -> Any:
    """The probability that a woman's new partner is a migrant."""
    if not _weighs_activity(p):
        return migrant_share
    returnees, stayers = migrant_share * returnee_groups(p), (1 - migrant_share) * GROUP_SHARE
    return (returnees @ _activity(p)) / ((returnees + stayers) @ _activity(p))


def infected_on_landing(p: Any) -> Any:
    """Figure 2's share is for one visit a week. Each further visit is a further, equal chance of infection."""
    exposure = p.visits_per_week * p.away_prevalence / AWAY_PREVALENCE
    return -np.expm1(exposure * np.log1p(-np.minimum(p.returnee_prevalence, 1 - 1e-15)))


def daily_recovery(p: Any) -> Any:
    """An infection lasts a day at least. Just under 1, so that the log of the rest is finite."""
    return 1 / np.maximum(p.infectious_days, 1 + 1e-9)


def hazard_away(p: Any) -> Any:
    return p.visits_per_week / 7 * p.away_prevalence * p.beta[1]
