"""Figure 2 of Cassels (2005): a set share of each crew lands infected, and that fades evenly.

Each returnee stays as he landed until a day that is uniform over the length of a man's infection. From then on he
is infected as often as men of his group who live at home. The kernel simulates that life at home.
"""

from typing import Any

import numpy as np
from calib.models import _yap_inputs as given


def _days_home(p: Any, days: int) -> np.ndarray:
    """By day, the days since the crew at home landed. Day 0 is the last of a stay."""
    stay, day = max(float(p.turnover_days), 1.0), np.arange(days + 1)
    return day - np.ceil((day - 1) // stay * stay)


def as_landed(p: Any, days: int) -> np.ndarray:
    """The share of returnees who are still as they landed, at the start and the end of each day."""
    return np.maximum(1 - (_days_home(p, days)[:, None] - [1, 0]) * given.daily_recovery(p)[0], 0)


def add_imported(p: Any, rng: np.random.Generator, life: np.ndarray) -> None:
    """Lays each trip over the kernel's history of one migrant."""
    days, away = len(life) - 1, life[:, 4] == 1
    trip = np.cumsum(np.diff(away, prepend=False) & away)
    infected, settling = rng.random((2, trip[-1] + 1))[:, trip]
    imported = away | (settling < as_landed(p, days)[:, 1])
    life[:, 0] = np.where(imported, infected < given.infected_on_landing(p), life[:, 0])
    life[:, 3] = np.maximum(life[:, 3], np.arange(days + 1) - _days_home(p, days) + 1)
