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
from calib.models._yap_stay import Stay

MEN, WOMEN = 0, 1
_OPEN_DAYS = 1 - given.MENSTRUAL_DAYS / given.MONTH
# The variance of the monthly on-off wave, over that of its integral.
_CYCLE_FREQUENCY_SQUARED = 12 * (1 / _OPEN_DAYS - 1) / given.MENSTRUAL_DAYS**2
_WAITS = (given.PARTNERS_A_MONTH == 1).astype(float)
_TINY = 1e-30


class Men(NamedTuple):
    """By class. On day t after he is back, a man of a crew has excess·exp(−rate·t) of his prevalence to lose."""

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
        self.p, self.migrants, self.chosen = p, migrant_share, given.choosing_returnee(p, migrant_share)
        ages = given.shares(p.age_share)
        self.partner_ages = (ages @ given.AGE_PREFERENCE)[:, None] if pool_ages else given.AGE_PREFERENCE
        self.ages = np.ones(1) if pool_ages else ages
        self.paces = given.shares(p.partners)
        self.choice, self.crew = given.group_choice(p), given.returnee_groups(p)
        self.recovery = given.daily_recovery(p)
        self.stay = Stay(p, self.chosen)

    def by_group(self, classes: Any) -> Any:
        return self.ages @ (classes * self.paces).sum(axis=2)

    def _met(self, sex: int, prevalence: Any, choice: Any) -> tuple[Any, Any]:
        """The mean and mean square, over the partners that this sex might choose, of their chance of infection."""
        probability = np.minimum(prevalence[:, None] * (1 + self.p.age_risk[1 - sex]), 1)
        mean, square = ((choice @ (c @ self.partner_ages[sex].T)).T for c in (probability, probability**2))
        return mean[:, :, None], square[:, :, None]

    def _risks(self, sex: int, mean: Any, square: Any) -> tuple[Any, Any]:
        """The same two moments of the risk."""
        acts = _OPEN_DAYS * self.p.beta[1 - sex] * self.p.acts_per_day[:, None]
        # To second order: odds are expm1(hazard), and acts bunched between menstruations infect fewer.
        hazard = acts * mean
        forgetting = hazard + self.recovery[sex]
        bunching = (1 / _OPEN_DAYS - 1) * forgetting / (forgetting**2 + _CYCLE_FREQUENCY_SQUARED)
        scale = acts * (1 + hazard / 2) / (1 + hazard * bunching)
        return scale * mean, scale**2 * square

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
        recovery, stay = self.recovery[MEN], self.stay
        risks = self._risks(MEN, *self._met(MEN, women, self.choice))
        steady = self._mens_risk(risks, 0.0)
        stayers = steady / (steady + recovery)
        if given.has_category(self.p):
            returnees = stayers + stay.as_landed * (given.infected_on_landing(self.p) - stayers)
            return Men(stayers, returnees, 0.0, 0.0)
        # Coming home starts a new partnership. This steady rate of doing so keeps the share still in that one.
        kept = (1 - ENDING) * stay.fading
        risk = self._mens_risk(risks, ENDING * kept / (1 - kept))
        level, rate = risk / (risk + recovery), np.log1p(risk) - np.log1p(-recovery)

        hazard = np.minimum(given.hazard_away(self.p), 50)
        level_away = np.expm1(hazard) / (np.expm1(hazard) + recovery)
        rate_away = hazard - np.log1p(-recovery)
        excess = (level_away - level) * np.expm1(-rate_away * stay.days)
        excess = excess / np.expm1(-(rate + rate_away) * stay.days)
        return Men(stayers, level + excess * np.exp(-rate) * stay.mean(rate), excess, rate)

    def _with_category(self, men: Men) -> tuple[Any, Any]:
        """A woman's risk with a returnee whose prevalence falls in a straight line, from its ends and middle."""
        home, landed = self.by_group(men.stayers), given.infected_on_landing(self.p) * np.ones(2)
        points = [self._met(WOMEN, at, self.crew[None]) for at in (home, (home + landed) / 2, landed)]
        first, second = self.stay.met_on_line()
        weights = 1 - 3 * first + 2 * second, 4 * (first - second), 2 * second - first
        mean, square, between = (
            np.maximum(sum(weight * value for weight, value in zip(weights, values, strict=True)), 0)
            for values in zip(*((mean, square, mean**2) for mean, square in points), strict=True)
        )
        forgetting = self.recovery[WOMEN] + self.stay.ending + self._risks(WOMEN, mean, square)[0]
        if not given.holds_risk(self.p):  # Then the fall over a stay spreads the risk only while it lasts.
            rate = 2 * self.recovery[MEN]  # Of the exponential with the line's area.
            square = square - (between - mean**2) * rate / (forgetting + rate)
        return self._while_apart(*self._risks(WOMEN, mean, np.maximum(square, mean**2)), forgetting)

    def _with_crews(self, men: Men) -> tuple[Any, Any]:
        """A woman's risk with a returnee whose prevalence relaxes exponentially."""
        stay, (rate, excess) = self.stay, (self.crew @ self.by_group(x) for x in (men.rate, men.excess))
        # Women meet the day before's prevalence, so their stay starts a day earlier than the men's.
        prevalence = self.by_group(men.returnees - men.excess * np.expm1(-men.rate * stay.days) / stay.days)
        mean, square = self._risks(WOMEN, *self._met(WOMEN, prevalence, self.crew[None]))
        relative, first = excess / (self.crew @ prevalence + 1e-12), stay.met_on_exponential(rate)
        met, forgetting = 1 + relative * (first - stay.mean(rate)), self.recovery[WOMEN] + stay.ending + mean
        if given.holds_risk(self.p):
            spread = stay.met_on_exponential(2 * rate) - first**2
        else:  # The rise and fall over a stay spreads the risk only while it lasts.
            spread = (stay.mean(2 * rate) - stay.mean(rate) ** 2) * forgetting / (forgetting + rate)
        return self._while_apart(mean * met, square * (met**2 + relative**2 * spread), forgetting)

    def _while_apart(self, mean: Any, square: Any, forgetting: Any) -> tuple[Any, Any]:
        """For a woman who waits, his coming and going makes the risk a square wave."""
        if not self.stay.waiting:
            return mean, square
        together, half = self.stay.together, forgetting * self.stay.days / 2
        return mean * together, square * together * (1 - (1 - together) * np.tanh(half) / half)

    def women(self, men: Men) -> Any:
        recovery = self.recovery[WOMEN]
        with_stayers = self._risks(WOMEN, *self._met(WOMEN, self.by_group(men.stayers), self.choice))
        after_wait = (1 - recovery) / (1 - recovery + recovery * WAITING_DAYS)
        # Prevalence in a partnership is caught + kept·(prevalence at its start). The sums are per partnership.
        days = caught_days = kept_days = caught_next = kept_next = 0
        with_returnees = self._with_category(men) if given.has_category(self.p) else self._with_crews(men)
        kinds = (1 - self.chosen, with_stayers, ENDING), (self.chosen, with_returnees, self.stay.ending)
        for share, risks, ending in kinds:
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
        stayers, returnees = ((classes * self.paces).sum(axis=2) for classes in men[:2])
        males = (1 - self.migrants) * (stayers @ given.GROUP_SHARE) + self.migrants * (returnees @ self.crew)
        return np.stack([males, (women * self.paces).sum(axis=2) @ given.GROUP_SHARE])

    def prevalence(self, women: Any) -> Any:
        """By sex and age, given the prevalence in each group of women."""
        men = self.men(women)
        return self.by_sex(men, self.women(men))


def by_age(p: Any, migrant_share: Any, women: Any) -> Any:
    """Ages are pooled while solving for `women`, which is six times cheaper. This last pass tells them apart."""
    return MeanField(p, migrant_share, pool_ages=False).prevalence(women)
