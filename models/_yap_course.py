"""Prevalence on Yap after a change, such as the end of migration."""

import math
from typing import Any

import numpy as np
from calib.models import _yap_inputs as given
from calib.models._yap_limits import check_weights
from calib.models._yap_simulator import GROUPS, People, follow, newcomers

from calib import InputError

_SETTLING_DAYS = 15 * given.YEAR
_MOST_DAYS = 200 * given.YEAR


def course(before: Any, after: Any, times: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """`times` are days. The change comes after about 15 years, on the night that a crew lands."""
    check_weights(after)
    if times.max() > _MOST_DAYS:
        raise InputError(f"The Yap model follows a change for up to {_MOST_DAYS:,} days. Give earlier times.")
    cycle = 2 * max(before.turnover_days, 1)
    days = (
        math.ceil(math.ceil(_SETTLING_DAYS / cycle) * cycle) if cycle < 2 * _SETTLING_DAYS else _SETTLING_DAYS
    )
    earlier = newcomers(before, rng, given.PEOPLE)
    follow(before, rng, earlier, days, None, given.holds_risk(before))
    later = _regrouped(earlier, newcomers(after, rng, given.PEOPLE), rng)
    series = follow(after, rng, later, math.ceil(times.max()), None, given.holds_risk(after))
    day = times.round().astype(int)
    return {"prevalence": series.prevalence[day], "age_prevalence": series.by_age[day]}


def _regrouped(earlier: People, later: People, rng: np.random.Generator) -> People:
    """Each place is taken by someone of the same group and pace, or else by a man at home who is like that."""
    men_at_home = np.isin(earlier.group // 2, (1, 2))
    for group, pace in np.ndindex(len(GROUPS), len(given.PARTNERS_A_MONTH)):
        places = np.flatnonzero((later.group == group) & (later.pace == pace))
        same_sex = earlier.group < 2 if group < 2 else men_at_home
        alike = (earlier.group % 2 == group % 2) & (earlier.pace == pace)
        pools = (alike & (earlier.group == group), alike & same_sex, same_sex)
        chosen = rng.choice(np.flatnonzero(next(pool for pool in pools if pool.any())), len(places))
        later.age[places], later.infected[places] = earlier.age[chosen], earlier.infected[chosen]
    return later
