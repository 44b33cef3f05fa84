"""Where the Yap surrogate stops being the simulator's mean.

These checks branch on values, so they run on plain numbers only. Within a fit, the comparison with the
simulator at posterior draws takes their place.
"""

from typing import Any

import numpy as np
from calib.models import _yap_inputs as given
from calib.models._yap_mean_field import MeanField, Men

from calib import InputError

ACCURACY = 0.015  # In prevalence.
STEP_DAYS = 15
# The share of a small change in prevalence that comes back after passing through both sexes.
HIGHEST_ECHO = 0.65
FIX = "Use `calib simulate --simulator`, or in a fit keep the priors away from such values."


def _plain(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == float


def check_weights(p: Any) -> None:
    for name in ("partners", "age_share"):
        if _plain(weights := getattr(p, name, p.partners)) and not weights.sum(axis=-1).all():
            raise InputError(f"The shares in '{name}' sum to zero. Make at least one in each row positive.")


def _approach(field: MeanField, steady: np.ndarray) -> np.ndarray:
    """Roughly, prevalence at the start of the years averaged. Each class relaxes towards its present level."""

    def relax(now: Any, target: Any, sex: int) -> Any:
        return target + (now - target) * np.exp(
            -STEP_DAYS * field.recovery[sex] / np.maximum(1 - target, 1e-15)
        )

    stayers = returnees = women = np.broadcast_to(given.INFECTED_AT_START[:, None], (1, *given.ENDING.shape))
    for _ in range((given.YEARS * given.YEAR - given.AVERAGED_DAYS) // STEP_DAYS):
        target = field.men(field.by_group(women))
        stayers, returnees = relax(stayers, target.stayers, 0), relax(returnees, target.returnees, 0)
        excess = target.excess * np.minimum(returnees / (target.returnees + 1e-300), 1)
        women = relax(women, field.women(men := Men(stayers, returnees, excess, target.rate)), 1)
        reached = field.by_sex(men, women)[:, 0]
        if np.abs(reached - steady).max() < 1e-4:
            break
    return reached


def check_settled(field: MeanField, women: Any) -> None:
    """Refuses values at which years 15 to 20 would not show the steady state."""
    if not _plain(women) or not _plain(steady := field.prevalence(women)[:, 0]):
        return
    if field.migrants > 0 and field.stay.days > given.AVERAGED_DAYS:
        raise InputError(f"The surrogate needs 'turnover_days' of {given.AVERAGED_DAYS} or less. {FIX}")
    if np.abs(_approach(field, steady) - steady).max() > ACCURACY / 2:
        raise InputError(
            "The surrogate gives the steady-state prevalence, and at these values it is still moving "
            f"after 15 years. {FIX}"
        )
    echo = (field.step(1.001 * women) - women).sum() / (0.001 * women.sum() + 1e-300)
    if echo > HIGHEST_ECHO and steady.max() > ACCURACY:
        raise InputError(
            "At these values infection barely persists. Among 2,000 people it often dies out, which the "
            f"surrogate leaves out. {FIX}"
        )
