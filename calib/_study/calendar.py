"""Which date each time of a model is."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from calib._declare.model import Model, clock_of
from calib._declare.study_file import SurveySpec
from calib._declare.units import DAYS
from calib._errors import InputError
from calib._read.dates import month_start

WHAT_ORIGIN_IS = "the date at which the model's time is 0"


@dataclass(frozen=True)
class Calendar:
    """Without an `origin`, the model's time is the year itself, as in 2019.5."""

    origin: date | None
    unit: str

    def time(self, day: float) -> float:
        """Of a day as `date.toordinal` counts them."""
        if self.origin:
            return round((day - self.origin.toordinal()) / DAYS[self.unit], 10)
        year = date.fromordinal(int(day)).year
        first, following = month_start(year, 1), month_start(year + 1, 1)
        return round(year + (day - first) / (following - first), 10)

    def moment(self, time: float) -> datetime:
        """To the nearest minute, and within the years that a date can hold."""
        if self.origin:
            day = self.origin.toordinal() + time * DAYS[self.unit]
        else:
            year = int(np.clip(time, 1, 9998))
            day = month_start(year, 1) + (time - year) * (month_start(year + 1, 1) - month_start(year, 1))
        return datetime.min + timedelta(
            minutes=round((float(np.clip(day, 2, date.max.toordinal())) - 1) * 1440)
        )

    def label(self, low: float, high: float | None = None) -> str:
        """A moment, or a band by its first and last days."""
        start = self.moment(low)
        first = start.isoformat(" ", "minutes").removesuffix(" 00:00")
        if high is None or high == low:
            return first
        end = self.moment(high)
        if start.time() != datetime.min.time() or end.time() != datetime.min.time():
            return f"{first} to {self.label(high)}"
        if start.day == 1 and end.toordinal() == month_start(start.year, start.month + 1):
            return first[:-3]
        last = (end - timedelta(1)).date().isoformat()
        return first if last == first else f"{first} to {last}"


def time_dim(dims: Sequence[str], model: Model) -> str | None:
    """The one of a survey's dims that dates could give."""
    if named := [dim for dim in (clock_of(model)[0], "time") if dim in dims and dim != "age"]:
        return named[0]
    others = [dim for dim in dims if dim not in model.dims and dim != "age"]
    return others[0] if len(others) == 1 else None


def calendar_of(spec: SurveySpec, dim: str | None) -> Calendar | None:
    if not spec.is_dated:
        for key in ("time_unit", "period"):
            if getattr(spec, key):
                raise InputError(f"{key} needs origin, {WHAT_ORIGIN_IS}, as in origin = 2020-03-01.")
        return None
    if dim is None:
        raise InputError(
            f"dates give a time, but '{spec.quantity}' has no dim for it. Remove origin and time_unit, or give "
            "that quantity the dim 'time'."
        )
    return Calendar(spec.origin, (spec.time_unit or "days").removesuffix("s"))
