"""The fertility microsimulation: one cohort of women, each followed from birth, pregnancy by pregnancy."""

from typing import Any

import numpy as np
from calib.models._fertility_life import (
    LAST_AGE,
    MARRIAGE_MONTHS,
    MIDDLE_MONTHS,
    PREGNANCY_MONTHS,
    death_risk,
    marriage_shares,
    reproduction,
    share,
    sterility_risk,
)

NEVER = 10 * 12 * LAST_AGE


def whole_months(months: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rounded up or down at random, so that the mean is kept."""
    return (months + rng.random(count)).astype(int)


def month_struck(risks: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """When each woman first meets an event that has the given risk in each band."""
    struck_by = 1 - np.cumprod(1 - risks)
    return np.append(MIDDLE_MONTHS, NEVER)[np.searchsorted(struck_by, rng.random(count), side="right")]


def simulate(p: Any, rng: np.random.Generator) -> dict[str, float]:
    """Each woman's history is drawn as if there were no gonorrhoea, then cut where it makes her sterile.

    So the results with and without sterility are of the same women, and their difference has little noise.
    """
    women = round(float(p.women))
    death = month_struck(death_risk(p), women, rng)
    sterility = month_struck(sterility_risk(p), women, rng)
    menopause = whole_months(12 * p.menopause_age, women, rng)
    marriage = rng.choice(MARRIAGE_MONTHS, women, p=marriage_shares(p))
    end = np.minimum(death, menopause)

    births, births_without = np.zeros((2, LAST_AGE))
    conceived = np.zeros(women, bool)
    carried = losses = 0
    who = np.flatnonzero((rng.random(women) >= p.other_sterility) & (p.conception > 0))
    month = marriage[who]
    while who.size:
        month = month + np.minimum(rng.geometric(p.conception, who.size) - 1, NEVER)
        in_time = month < end[who]
        who, month = who[in_time], month[in_time]
        fertile = month < sterility[who]
        live = rng.random(who.size) >= p.miscarriage
        born = live & (month + PREGNANCY_MONTHS < end[who])
        year = (month + PREGNANCY_MONTHS) // 12

        births += np.bincount(year, born & fertile, LAST_AGE + 1)[:LAST_AGE]
        births_without += np.bincount(year, born, LAST_AGE + 1)[:LAST_AGE]
        conceived[who[fertile]] = True
        carried += int(np.count_nonzero(fertile & live))
        losses += int(np.count_nonzero(fertile & ~live))
        pause = np.where(live, PREGNANCY_MONTHS + p.postpartum_months, p.miscarriage_months)
        month = month + 1 + whole_months(pause, who.size, rng)

    alive = death >= menopause
    # In a band that brings both, death comes first.
    sterile = sterility < end
    wives = alive & (marriage < menopause)
    recorded = rng.binomial(losses, p.loss_recording)
    results = {
        **reproduction(p, births / women, births_without / women),
        "never_conceived": share(np.sum(wives & ~conceived), wives.sum()),
        "pregnancy_loss": share(recorded, recorded + carried),
        "sterile_share": share(np.sum(alive & sterile), alive.sum()),
        "sterile": 1000 * sterile.mean(),
        "deaths": 1000 * np.mean(~alive),
        "deaths_not_sterile": 1000 * np.mean(~alive & ~sterile),
    }
    return {name: float(value) for name, value in results.items()}
