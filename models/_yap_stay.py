"""Means over a crew's stay at home, for the Yap surrogate.

What returnees bring home fades over a stay. How much of it women meet depends on when in the stay they have such
a partner, or, where his risk is held, on when they chose him. Arrays run over group and partners a month.
"""

from typing import Any

import numpy as np
from calib.models import _yap_inputs as given
from calib.models._yap_inputs import ENDING

_ENDING_RATE = -np.log1p(-ENDING)


class Stay:
    """Its days count from t = 0. `chosen` is the share of women's new partners who are migrants."""

    def __init__(self, p: Any, chosen: Any) -> None:
        self.days, self.clearing = np.maximum(p.turnover_days, 1), np.maximum(p.infectious_days[0], 1)
        self.held, self.fading = given.holds_risk(p), self.mean(_ENDING_RATE)
        # When a crew leaves, its partners may wait or turn to stayers. Then returnees have fewest partners just
        # after they land, and that shortfall fades as partnerships end.
        outlasting = np.exp(-_ENDING_RATE * self.days)
        self.shortfall: Any = 0.0
        self.ending = ENDING  # The daily probability that a partnership with a returnee ends.
        self.waiting = p.women_left == "abstain"
        if p.women_left == "switch":
            carried = (1 - ENDING) / (1 - chosen * outlasting)
            self.shortfall = (1 - chosen) * carried
            self.ending = ENDING * (1 + chosen * carried * self.fading) / (1 - self.shortfall * self.fading)
        elif self.waiting and not given.has_category(p):
            self.shortfall = (1 - ENDING) / (1 + outlasting)
        # Of the time that women have a migrant for a partner, the share in which he is at home.
        self.together = 1 - self.shortfall * self.fading
        self.any_day = self.waiting and given.has_category(p)  # He is chosen whether at home or away.
        if self.any_day:
            self.together = 0.5

    def mean(self, rate: Any) -> Any:
        """Of exp(−rate·t)."""
        return np.expm1(-rate * self.days) / (self.days * np.expm1(-rate))

    def _met(self, plain: Any, early: Any, late: Any) -> Any:
        """The mean that women meet of something that is 1 on landing, from three of its means over the stay.

        `early` weights a day by the chance that a partnership lasts from the landing to it, and `late` from it
        to the next landing.
        """
        if self.any_day:
            return plain
        if not self.held:
            return (plain - self.shortfall * early) / self.together
        if self.waiting:
            return (plain - late * self.shortfall / (1 - ENDING)) / self.together
        return (plain - late + (1 - ENDING - self.shortfall) * self.fading) / self.together

    def met_on_exponential(self, rate: Any) -> Any:
        """Of exp(−rate·t)."""
        gap = _ENDING_RATE - rate
        late = np.exp(-np.minimum(rate, _ENDING_RATE) * self.days - np.maximum(gap, 0))
        return self._met(self.mean(rate), self.mean(rate + _ENDING_RATE), late * self.mean(abs(gap) + 1e-12))

    def _line_means(self, days: Any) -> tuple[Any, Any]:
        """Of the line max(1 − t/clearing, 0) and its square, counting only the first `days`."""
        fall = (days - 1) / self.clearing
        square = 1 - fall + fall * (2 * days - 1) / (6 * self.clearing)
        return days / self.days * (1 - fall / 2), days / self.days * square

    @property
    def as_landed(self) -> Any:
        """Of that line at the end of each day, which is when men are counted."""
        days = np.minimum(self.days, self.clearing)
        return self._line_means(days)[0] - days / (self.days * self.clearing)

    def met_on_line(self) -> list[Any]:
        """Of that line and its square."""
        days, step = np.minimum(self.days, self.clearing), 1 / self.clearing

        def weighted(ratio: Any, first: Any, last: Any) -> Any:
            """Sums by parts, with weights that go from `first` to `last` by `ratio` a day."""
            k = ratio / (ratio - 1)

            def sums(u: Any) -> Any:
                return np.stack([u + k * step, u**2 + k * step * (2 * u - step) + 2 * (k * step) ** 2])

            return (last * sums(1 - days * step) - first * sums(1.0)) / ((ratio - 1) * self.days)

        early = weighted(1 - ENDING, 1.0, np.exp(-_ENDING_RATE * days))
        late = weighted(1 / (1 - ENDING), *(np.exp(-_ENDING_RATE * (self.days - t)) for t in (0, days)))
        return [self._met(plain, early[n], late[n]) for n, plain in enumerate(self._line_means(days))]
