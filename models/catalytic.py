"""Catalytic models of a serosurvey, in closed form. A study adds one call of `catalytic` below this text.

Along a life, M is the share with maternal antibodies and P the share seropositive from infection:

    dM/da = -M / maternal_duration                        M(0) = maternal_share
    dP/da = force * (1 - M - P) - seroreversion * P       P(0) = 0

The seroprevalence is M + P. The force is constant within steps of age or of calendar time, and an outbreak adds to it
in the calendar years that it falls in.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from calib import FunctionModel, Parameter, Quantity

type Life = tuple[
    tuple[int, int, float], ...
]  # Stretches from birth on: a step, a calendar year and a length.


class Stretch(NamedTuple):
    """Over a stretch of life, P becomes `kept` * P + `gained` - `blocked` * M, and M becomes `waned` * M."""

    kept: Any
    gained: Any
    blocked: Any
    waned: Any

    def then(self, later: "Stretch") -> "Stretch":
        return Stretch(
            self.kept * later.kept,
            self.gained * later.kept + later.gained,
            self.blocked * later.kept + self.waned * later.blocked,
            self.waned * later.waned,
        )


def mean_survival(x: Any) -> Any:
    """(1 - exp(-x)) / x, which is 1 at 0."""
    return -np.expm1(-(x + 1e-100)) / (x + 1e-100)


def stretch(force: Any, seroreversion: Any, waning: Any, years: float) -> Stretch:
    """The solution of the equations while the force is constant."""
    turnover, loss = (force + seroreversion) * years, waning * years
    blocked = np.exp(-np.minimum(turnover, loss)) * mean_survival(np.abs(turnover - loss))
    return Stretch(
        np.exp(-turnover), force * years * mean_survival(turnover), force * years * blocked, np.exp(-loss)
    )


def outbreak_force(p: Any) -> Any:
    """By group and calendar year. An outbreak is a normal curve in time, four SDs long, averaged over each year."""
    sd = p.outbreak_duration / 4
    # The curve is symmetric, and only its rising side is safe from rounding.
    apart = np.abs(np.reshape(p.outbreak_year, (-1, 1)) - (p.calendar_year + 0.5))
    shares = ndtr((0.5 - apart) / sd) - ndtr((-0.5 - apart) / sd)
    return -np.log1p(-np.reshape(p.attack_rate, (-1, len(shares)))) @ shares


def years_within(edges: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """By person and interval."""
    return np.maximum(np.minimum(end[:, None], edges[1:]) - np.maximum(start[:, None], edges[:-1]), 0)


def life_of(age: float, born: float, steps: np.ndarray, years: np.ndarray) -> Life:
    """`steps` are edges as this person's ages, and `years` are edges in calendar time."""
    cuts = np.unique(np.clip(np.r_[0, age, steps, years - born], 0, age))
    middles = (cuts[:-1] + cuts[1:]) / 2
    places = (np.searchsorted(edges, middles) - 1 for edges in (steps, years - born))
    return tuple(zip(*(own.tolist() for own in (*places, np.diff(cuts).round(12))), strict=True))


def over_lives(one: Callable[[int, int, float], Stretch], shared_end: bool) -> Callable[[Life], Stretch]:
    """Lives share their start if the force goes by age, and their end if by time. Each part is solved once."""

    @cache
    def over(life: Life) -> Stretch:
        if len(life) < 2:
            return one(*(life[0] if life else (0, -1, 0.0)))
        cut = 1 if shared_end else -1
        return over(life[:cut]).then(over(life[cut:]))

    return over


def catalytic(
    *,
    form: str,
    starts: Sequence[float],
    outbreaks: int,
    calendar_years: Sequence[int],
    survey_years: Mapping[Any, float],
    by_year: bool,
    groups: Mapping[str, Sequence[str]],
    by_ratio: bool,
    maternal: bool,
    other_ages: Sequence[float],
    oldest: float,
    source: str,
    assumptions: Sequence[str],
) -> FunctionModel:
    """`form` is "constant", "age", "time", or "outbreaks" for no force between them.

    `starts` are those of the force's steps, and `calendar_years` those in which the `outbreaks` can fall.
    `survey_years` gives each survey's time by its label, and `by_year` says that the table has those labels.
    `groups` gives the labels of each dim that parts the people. With `by_ratio`, each group's force is a multiple of
    a shared one. `other_ages` fill the gaps between the table's own, for curves, and `oldest` is the greatest age.
    """
    edges = np.array([-np.inf, *starts[1:], np.inf])
    years = np.array([*calendar_years, calendar_years[-1] + 1] if outbreaks else [], float)
    group_shape, times = [len(labels) for labels in groups.values()], list(survey_years.values())

    def outputs(p: Any) -> dict[str, Any]:
        none = np.zeros((int(np.prod(group_shape)), 1))
        force = none if form == "outbreaks" else np.reshape(p.force, (-1, len(edges) - 1))
        extra = outbreak_force(p) if outbreaks else None
        ratio = np.reshape(p.force_ratio, (-1, 1)) if by_ratio else 1.0
        ages = np.r_[p.age, p.other_age]
        age, born = np.tile(ages, len(times)), np.subtract.outer(times, ages).ravel()
        if maternal or not (isinstance(p.seroreversion, float) and p.seroreversion == 0):
            seropositive = with_loss(p, force * ratio, None if extra is None else extra * ratio, age, born)
        else:
            seropositive = -np.expm1(-ratio * cumulative(force, extra, age, born))
        seropositive = np.reshape(seropositive, (*group_shape, *[len(times)] * by_year, -1))
        found = {
            "prevalence": seropositive[..., : len(p.age)],
            "other_prevalence": seropositive[..., len(p.age) :],
        }
        birth = np.array([max(times) - oldest])
        lifetime = ratio * cumulative(force, extra, np.array([oldest]), birth)
        found["mean_force"] = np.reshape(lifetime / oldest, group_shape)
        if "group_force" in quantities:
            found["group_force"] = np.reshape(force * ratio, (*group_shape, *[len(starts)] * len(by_step)))
        if extra is not None:
            found["outbreak_force"] = np.reshape(extra * ratio, (*group_shape, -1))
        return found

    def cumulative(force: Any, extra: Any, age: np.ndarray, born: np.ndarray) -> Any:
        origin = born if form == "time" else 0 * age
        hazard = force @ years_within(edges, origin, origin + age).T
        return hazard if extra is None else hazard + extra @ years_within(years, born, born + age).T

    def with_loss(p: Any, force: Any, extra: Any, ages: np.ndarray, births: np.ndarray) -> Any:
        waning, protected = (1 / p.maternal_duration, p.maternal_share) if maternal else (0.0, 0.0)

        def one(step: int, year: int, length: float) -> Stretch:
            own = force[:, step] + (extra[:, year] if 0 <= year < len(years) - 1 else 0)
            return stretch(own, p.seroreversion, waning, length)

        over = over_lives(one, shared_end=form != "age")
        lives = (
            over(life_of(age, born, edges - born * (form == "time"), years))
            for age, born in zip(ages, births, strict=True)
        )
        return np.stack([life.gained + protected * (life.waned - life.blocked) for life in lives], axis=1)

    def unknown(value: Any, about: str, *dims: str, unit: str = "", most: float = np.inf) -> Parameter:
        return Parameter(value, dims=dims, unit=unit, bounds=(0, most), description=about, assumed=True)

    by_step = {"age": ("from_age",), "time": ("from_year",)}.get(form, ())
    own, steps = () if by_ratio else tuple(groups), ", by the start of each step"
    typical, steps = ", in a typical group" * by_ratio, steps * bool(by_step)
    dims: dict[str, Any] = {**groups, **dict.fromkeys(by_step, starts), "other_age": other_ages}
    dims |= {"year": list(survey_years)} if by_year else {}
    parameters, quantities = {}, {}
    if form != "outbreaks":
        about = f"Force of infection{' between outbreaks' * bool(outbreaks)}{steps}"
        parameters["force"] = unknown(0.05, about + typical, *own, *by_step, unit="per year")
        if by_ratio:
            quantities["group_force"] = Quantity(dims=(*groups, *by_step), unit="per year", description=about)
    if outbreaks:
        several = ("outbreak",) * (outbreaks > 1)
        dims |= {"calendar_year": calendar_years, **dict.fromkeys(several, tuple(range(1, outbreaks + 1)))}
        spaced = np.linspace(years[0], years[-1], outbreaks + 2)[1:-1].squeeze().tolist()
        about = "The middle of the outbreak"
        parameters["outbreak_year"] = Parameter(spaced, dims=several, description=about, assumed=True)
        about = f"Share of the susceptible whom the outbreak infects{typical}"
        parameters["attack_rate"] = unknown(0.3, about, *own, *several, most=1)
        parameters["outbreak_duration"] = unknown(1, "Holds 95% of an outbreak's force", unit="years")
        about = "Force of infection from outbreaks"
        quantities["outbreak_force"] = Quantity(
            dims=(*groups, "calendar_year"), unit="per year", description=about
        )
    if by_ratio:
        parameters["force_ratio"] = unknown(1, "A group's force, over that of a typical one", *groups)
    parameters["seroreversion"] = unknown(
        0, "Rate at which antibodies from infection are lost", unit="per year"
    )
    if maternal:
        parameters["maternal_duration"] = unknown(
            0.5, "Mean time that maternal antibodies last", unit="years"
        )
        parameters["maternal_share"] = unknown(1, "Share born with maternal antibodies", most=1)
    about = f"Mean force of infection over a life of {oldest:g} years, up to the last survey"
    quantities["mean_force"] = Quantity(dims=tuple(groups), unit="per year", description=about)
    rows, about = (*groups, *["year"] * by_year), "Seroprevalence, without the test's errors"
    quantities["prevalence"] = Quantity(dims=(*rows, "age"), description=about)
    quantities["other_prevalence"] = Quantity(
        dims=(*rows, "other_age"), description=f"{about}, at other ages"
    )
    return FunctionModel(
        dims=dims,
        parameters=parameters,
        quantities=quantities,
        outputs=outputs,
        source=source,
        assumptions=assumptions,
    )
