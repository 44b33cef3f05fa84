"""The steps of age or of calendar time within which the force of infection is constant."""

import math

import numpy as np

from calib._errors import Doubt, InputError
from calib._numbers import listed
from calib._study.bands import tidy
from calib._study.catalytic.choices import Choices
from calib._study.catalytic.table import Serosurvey

_WIDTHS, _USUAL_STEPS, _MOST_STEPS, _CURVE_POINTS = (0.25, 0.5, 1, 2, 5, 10, 20), 10, 200, 30
_INFANT_AGES = (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2)


def lived_range(table: Serosurvey, form: str) -> tuple[float, float]:
    """The ages, or the calendar years, that somebody in the table has lived through."""
    return (0, table.oldest) if form == "age" else (table.first_birth, table.last_survey)


def starts_of(choices: Choices, table: Serosurvey) -> tuple[list[float], list[str]]:
    """Where each step begins, and notes. A force that does not vary has no steps."""
    if choices.form not in ("age", "time"):
        unused = Doubt("breaks and width have no effect here. They are for form=age and form=time.")
        return [], [unused] * bool(choices.breaks or choices.width)
    (first, last), notes = lived_range(table, choices.form), list[str]()
    what = "ages" if choices.form == "age" else "years"
    lived = f"The people tested have lived through the {what} {first:g} to {last:g}"
    if choices.breaks:
        earliest = max([math.floor(first), *(b for b in choices.breaks if b <= first)])
        earliest = (
            0 if choices.form == "age" else max((b for b in choices.breaks if b <= first), default=earliest)
        )
        starts = [earliest, *(b for b in choices.breaks if first < b < last)]
        if left_out := [f"{b:g}" for b in choices.breaks if b not in starts and b != last]:
            notes.append(
                Doubt(f"{lived}, and say nothing of others. So breaks leaves out {listed(left_out)}.")
            )
    else:
        width = choices.width or _usual_width(table, last - first)
        steps = range(math.floor(first / width + 1e-9), math.ceil(last / width - 1e-9))
        starts = [round(width * step, 10) for step in steps[: _MOST_STEPS + 1]]
    if len(starts) < 2:
        dated = " Give the survey's year in year." * (choices.form == "time" and not table.by_year)
        raise InputError(
            f"{lived}, which makes a single step. Give breaks between those, or a smaller width.{dated}"
        )
    if len(starts) > _MOST_STEPS:
        raise InputError(
            f"{lived}, which makes over {_MOST_STEPS} steps. Give fewer breaks, or a larger width."
        )
    return [tidy(start) for start in starts], notes


def _usual_width(table: Serosurvey, length: float) -> float:
    """A round number, and no finer than the table's bands unless that would leave under three steps."""
    band = float(np.median([high - low for _, _, (low, high) in table.rows]))
    least = max(length / _USUAL_STEPS, min(band, length / 3))
    return next((width for width in _WIDTHS if width >= least), _WIDTHS[-1])


def calendar_years(table: Serosurvey) -> list[int]:
    return list(range(math.floor(table.first_birth), math.ceil(table.last_survey)))


def other_ages(table: Serosurvey, maternal: bool) -> list[float]:
    """Those that a smooth curve needs, besides the table's own. Birth is always among them."""
    own = np.array([age for row in table.survey.strata for age in row["age"]], float)
    gap = next((width for width in _WIDTHS if width * _CURVE_POINTS >= table.oldest), _WIDTHS[-1])
    even = [age for age in np.arange(gap, table.oldest, gap) if np.abs(own - age).min() > gap / 2]
    infants = [age for age in _INFANT_AGES if maternal and age < table.oldest]
    return [tidy(age) for age in sorted({0.0, *even, *infants})]
