"""The Yap model's limit in a large population, at steady state. No constant here is fitted.

Given how often partners are infected, each class of people has a prevalence in closed form. So men follow from
women, and women from men, and the only unknowns are the prevalences of the two groups of women.

Classes run over own age (one row if ages are pooled), group, and partners a month. A risk is the daily odds
of infection, which makes the formulas of continuous time exact for steps of a day.
"""

from typing import Any, NamedTuple

import numpy as np
from calib.models import _yap_inputs as given
from calib.models._yap_inputs import ENDING, WAITING_DAYS

_OPEN_DAYS = 1 - given.MENSTRUAL_DAYS / given.MONTH
# The variance of the monthly on-off wave, over that of its integral.
_CYCLE_FREQUENCY_SQUARED = 12 * (1 / _OPEN_DAYS - 1) / given.MENSTRUAL_DAYS**2
_WAITS = (given.PARTNERS_A_MONTH == 1).astype(float)
_ENDING_RATE = -np.log1p(-ENDING)
_TINY = 1e-30


class Men(NamedTuple):
    """By class. On day t after he is back, a returnee's probability of infection has excess·exp(−rate·t) to lose."""

    stayers: Any
    returnees: Any
    excess: Any
    rate: Any


def _lasting_risk(mean: Any, square: Any, forgetting: Any) -> Any:
    """The steady risk that infects as many as one that differs between partners, from its first two moments.

    A risky partner soon has nobody left to infect, the more so the slower people recover or move on.
    """
    return mean * (1 - (square - mean**2) / (mean * forgetting + square + _TINY))


class MeanField:
    def __init__(self, p: Any, migrant_share: Any, pool_ages: bool) -> None:
        self.p, self.migrants = p, migrant_share
        ages = given.shares(p.age_share)
        self.partner_ages = (ages @ given.AGE_PREFERENCE)[:, None] if pool_ages else given.AGE_PREFERENCE
        self.ages = np.ones(1) if pool_ages else ages
        self.paces = given.shares(p.partners)
        self.choice, self.crew = given.group_choice(p), given.returnee_groups(p)
        self.recovery = given.daily_recovery(p)
        self.stay = np.maximum(p.turnover_days, 1)

    def by_group(self, classes: Any) -> Any:
        return self.ages @ (classes * self.paces).sum(axis=2)

    def _over_stay(self, rate: Any) -> Any:
        """The mean of exp(−rate·t) over the days of a stay, from t = 0."""
        return np.expm1(-rate * self.stay) / (self.stay * np.expm1(-rate))

    def _risks(self, sex: int, prevalence: Any, choice: Any) -> tuple[Any, Any]:
        """The mean and mean square, over the partners that one might choose, of the risk to this sex."""
        probability = np.minimum(prevalence[:, None] * (1 + self.p.age_risk[1 - sex]), 1)
        mean, square = ((choice @ (c @ self.partner_ages[sex].T)).T for c in (probability, probability**2))
        acts = _OPEN_DAYS * self.p.beta[1 - sex] * self.p.acts_per_day
        # To second order: odds are expm1(hazard), and acts bunched between menstruations infect fewer.
        hazard = acts * mean
        forgetting = hazard + self.recovery[sex]
        bunching = (1 / _OPEN_DAYS - 1) * forgetting / (forgetting**2 + _CYCLE_FREQUENCY_SQUARED)
        scale = acts * (1 + hazard / 2) / (1 + hazard * bunching)
        return (scale * mean)[:, :, None], (scale**2 * square)[:, :, None]

    def _mens_risk(self, risks: tuple[Any, Any], fresh_starts: Any) -> Any:
        """One over the mean time from recovery to the next infection: a renewal argument."""
        recovery = self.recovery[0]
        ending, pairing = ENDING + fresh_starts, 1 / WAITING_DAYS + fresh_starts
        wait = _WAITS * ENDING / (ending * pairing)  # After each partnership, on average.
        leaving = recovery + (1 - recovery) * ending
        avoiding = recovery * (1 - ENDING) / leaving  # He recovers while still with the same partner.
        waiting = (1 - avoiding) * leaving / (leaving + (1 - recovery) * pairing)
        idle = avoiding * (1 / ending + wait) + waiting * wait
        risk = _lasting_risk(*risks, ending)
        return risk / (1 + ending * wait + risk * idle)

    def men(self, women: Any) -> Men:
        recovery, stay = self.recovery[0], self.stay
        risks = self._risks(0, women, self.choice)
        steady = self._mens_risk(risks, 0.0)
        # Coming home starts a new partnership. This steady rate of doing so keeps the share still in that one.
        kept = (1 - ENDING) * self._over_stay(_ENDING_RATE)
        risk = self._mens_risk(risks, ENDING * kept / (1 - kept))
        level, rate = risk / (risk + recovery), np.log1p(risk) - np.log1p(-recovery)

        hazard = np.minimum(given.hazard_away(self.p), 50)
        level_away = np.expm1(hazard) / (np.expm1(hazard) + recovery)
        rate_away = hazard - np.log1p(-recovery)
        excess = (level_away - level) * np.expm1(-rate_away * stay) / np.expm1(-(rate + rate_away) * stay)
        returnees = level + excess * np.exp(-rate) * self._over_stay(rate)
        return Men(steady / (steady + recovery), returnees, excess, rate)

    def _with_returnees(self, men: Men) -> tuple[tuple[Any, Any], Any]:
        """A woman's risk while she is with a returnee, and the daily probability that such a partnership ends."""
        migrants, rate = self.migrants, self.crew @ self.by_group(men.rate)
        excess = self.crew @ self.by_group(men.excess)
        # Women meet the day before's prevalence, so their stay starts a day earlier than the men's.
        prevalence = self.by_group(
            men.returnees + (men.excess * -np.expm1(-men.rate * self.stay)) / self.stay
        )
        mean, square = self._risks(1, prevalence, self.crew[None])

        # When a crew leaves, its partners wait or mostly turn to stayers. So returnees have fewest partners
        # just after they land, and that shortfall fades as partnerships end.
        abstain = self.p.women_left == "abstain"
        outlasting, fading = np.exp(-_ENDING_RATE * self.stay), self._over_stay(_ENDING_RATE)
        carried = (1 - ENDING) / (1 + outlasting if abstain else 1 - migrants * outlasting)
        if self.p.women_left == "switch_to_returnee":
            carried = 0.0
        shortfall = carried if abstain else (1 - migrants) * carried
        together = 1 - shortfall * fading
        ending = ENDING if abstain else ENDING * (1 + migrants * carried * fading) / together

        lingering, overall = self._over_stay(rate), self.crew @ prevalence + 1e-12
        overlap = self._over_stay(rate + _ENDING_RATE) - fading * lingering
        met = 1 - shortfall * overlap / together * excess / overall
        # The rise and fall over a stay spreads the risk too, for as long as it lasts.
        forgetting = self.recovery[1] + ending + mean
        spread = (excess / overall) ** 2 * (self._over_stay(2 * rate) - lingering**2)
        mean, square = mean * met, square * (met**2 + spread * forgetting / (forgetting + rate))
        if abstain:  # So does his coming and going, a square wave.
            half = forgetting * self.stay / 2
            mean, square = mean * together, square * together * (1 - (1 - together) * np.tanh(half) / half)
        return (mean, square), ending

    def women(self, men: Men) -> Any:
        recovery = self.recovery[1]
        with_stayers = self._risks(1, self.by_group(men.stayers), self.choice), ENDING
        after_wait = (1 - recovery) / (1 - recovery + recovery * WAITING_DAYS)
        # Prevalence in a partnership is caught + kept·(prevalence at its start). The sums are per partnership.
        days = caught_days = kept_days = caught_next = kept_next = 0
        kinds = ((1 - self.migrants, with_stayers), (self.migrants, self._with_returnees(men)))
        for share, (risks, ending) in kinds:
            moving_on = (1 - recovery) * ending
            risk = _lasting_risk(*risks, recovery + moving_on)
            caught, kept = (x / (risk + recovery + moving_on) for x in (risk, moving_on))
            waits = _WAITS * ENDING / ending
            counted = share * (1 / ending + waits * WAITING_DAYS * after_wait)
            passed_on = share * (1 - waits * (1 - after_wait))
            days = days + share * (1 / ending + waits * WAITING_DAYS)
            caught_days, kept_days = caught_days + counted * caught, kept_days + counted * kept
            caught_next, kept_next = caught_next + passed_on * caught, kept_next + passed_on * kept
        return (caught_days + kept_days * caught_next / (1 - kept_next + _TINY)) / days

    def step(self, women: Any) -> Any:
        return self.by_group(self.women(self.men(women)))

    def by_sex(self, men: Men, women: Any) -> Any:
        """Prevalence by sex and age, from that by class."""
        stayers, returnees, females = (
            (classes * self.paces).sum(axis=2) for classes in (men.stayers, men.returnees, women)
        )
        males = (1 - self.migrants) * (stayers @ given.GROUP_SHARE) + self.migrants * (returnees @ self.crew)
        return np.stack([males, females @ given.GROUP_SHARE])

    def prevalence(self, women: Any) -> Any:
        """By sex and age, given the prevalence in each group of women."""
        men = self.men(women)
        return self.by_sex(men, self.women(men))


def by_age(p: Any, migrant_share: Any, women: Any) -> Any:
    """Ages are pooled while solving for `women`, which is six times cheaper. This last pass tells them apart."""
    return MeanField(p, migrant_share, pool_ages=False).prevalence(women)
