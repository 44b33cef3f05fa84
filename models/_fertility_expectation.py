"""The exact expectation of the fertility microsimulation.

Death, sterility and menopause only cut a woman's history short, and do not depend on it. So one renewal
sequence, the probability of conceiving in each month of a marriage, serves every age at marriage.
"""

from collections import deque
from typing import Any

import numpy as np
from calib.models._fertility_life import (
    LAST_AGE,
    LONGEST_BIRTH_PAUSE,
    LONGEST_LOSS_PAUSE,
    MARRIAGE_MONTHS,
    MIDDLE_MONTHS,
    PREGNANCY_MONTHS,
    death_risk,
    marriage_shares,
    renewal_rate,
    reproduction,
    share,
    sterility_risk,
)

MONTHS = np.arange(12 * LAST_AGE)
MARRIED_MONTHS = len(MONTHS) - MARRIAGE_MONTHS[0]


class Delay:
    """Gives back, month by month, what it was given `months` earlier, with a fraction split over two months.

    A free parameter cannot be an index, and a sum over every possible lag is slow. So the delay is a chain
    of stages, of 1, 2, 4, ... months, each switched on by one binary digit of the whole months.
    """

    def __init__(self, months: Any, longest: int) -> None:
        whole = np.floor(months)
        self.fraction = months - whole
        self.previous: Any = 0.0
        self.stages: list[tuple[Any, Any, deque[Any]]] = []
        for lag in 2 ** np.arange(longest.bit_length()):
            on = np.floor(whole / lag) - 2 * np.floor(whole / (2 * lag))
            self.stages.append((on, 1 - on, deque([0.0] * lag)))

    def step(self, value: Any) -> Any:
        for on, off, queue in self.stages:
            queue.append(value)
            value = on * queue.popleft() + off * value
        earlier, self.previous = self.previous, value
        return value + self.fraction * (earlier - value)


def conceptions_since_marriage(p: Any) -> Any:
    """The probability of conceiving in each month, for a woman who stays alive and fertile."""
    after_loss = Delay(p.miscarriage_months, LONGEST_LOSS_PAUSE)
    after_birth = Delay(p.postpartum_months, LONGEST_BIRTH_PAUSE)
    live = 1 - p.miscarriage
    conceptions: list[Any] = [0.0] * PREGNANCY_MONTHS
    susceptible = 1 - p.other_sterility
    for _ in range(MARRIED_MONTHS):
        conceiving = p.conception * susceptible
        back = p.miscarriage * after_loss.step(conceiving)
        back = back + live * after_birth.step(conceptions[-PREGNANCY_MONTHS])
        conceptions.append(conceiving)
        susceptible = susceptible - conceiving + back
    return np.stack(conceptions[PREGNANCY_MONTHS:])


def later(series: Any, months: int) -> Any:
    """The series moved later, and padded or cut to cover every month of age."""
    return np.concatenate([np.zeros(months), series[: len(MONTHS) - months]])


def escaped(risks: Any) -> Any:
    """The probability of passing the first 0, 1, 2, ... bands without the event."""
    return np.concatenate([np.ones(1), np.cumprod(1 - risks)])


def expectation(p: Any) -> dict[str, Any]:
    """Each count is the mean of the simulator's. Each share is a ratio of such means."""
    dying, sterilising = death_risk(p), sterility_risk(p)
    survived, spared = escaped(dying), escaped(sterilising)
    bands_passed = np.searchsorted(MIDDLE_MONTHS, MONTHS, side="right")
    alive, fertile = survived[bands_passed], spared[bands_passed]
    before_menopause = np.clip(12 * p.menopause_age - MONTHS, 0, 1)

    def by_age(since_marriage: Any) -> Any:
        entries = zip(marriage_shares(p), MARRIAGE_MONTHS, strict=True)
        return sum(part * later(since_marriage, month) for part, month in entries)

    delivering = (1 - p.miscarriage) * alive * before_menopause

    def yearly_births(conceptions: Any) -> Any:
        return (later(conceptions, PREGNANCY_MONTHS) * delivering).reshape(LAST_AGE, 12).sum(axis=1)

    conceptions = by_age(conceptions_since_marriage(p))
    waiting = escaped(p.conception * np.ones(MARRIED_MONTHS))
    conceived = np.cumsum(by_age((1 - p.other_sterility) * p.conception * waiting) * fertile)
    married = by_age(np.ones(MARRIED_MONTHS))
    # The probability that each month is her last before menopause, and that she lives through it.
    completing = alive * (before_menopause - np.concatenate([before_menopause[1:], np.zeros(1)]))
    completed = completing.sum()
    # The probability of coming to each band's middle alive, not sterile and before menopause.
    at_risk = survived[:-1] * spared[:-1] * before_menopause[MIDDLE_MONTHS]
    recorded = p.miscarriage * p.loss_recording
    return {
        **reproduction(p, yearly_births(conceptions * fertile), yearly_births(conceptions)),
        "never_conceived": share((completing * (married - conceived)).sum(), (completing * married).sum()),
        "pregnancy_loss": share(recorded, recorded + 1 - p.miscarriage),
        "sterile_share": share((completing * (1 - fertile)).sum(), completed),
        "sterile": 1000 * (at_risk * (1 - dying) * sterilising).sum(),
        "deaths": 1000 * (1 - completed),
        "deaths_not_sterile": 1000 * (at_risk * dying).sum(),
        "renewal_rate": renewal_rate(p),
    }
