"""One run of the Yap microsimulation: the people are drawn here, and a compiled kernel steps through the days."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from calib.models import _yap_inputs as given
from calib.models._yap_imported import add_imported, as_landed

from calib import InputError

if TYPE_CHECKING:
    from calib.models._yap_kernel import Record


@dataclass(frozen=True)
class History:
    """One person's life. The arrays run over days, from day 0."""

    group: str
    age_band: int
    partners_a_month: int
    infected: np.ndarray
    partner: np.ndarray  # The partner's group, or "" for none.
    partner_age_band: np.ndarray  # -1 for none.
    partner_since: np.ndarray  # The day on which the partnership began; -1 for none.
    apart: np.ndarray  # A man is away, or a woman is waiting for her partner to return.


@dataclass(frozen=True)
class Series:
    """Shares infected at the end of each day, from day 0. Men count only while at home. An empty group is NaN.

    Where migrants are a category, the infections that they bring home count at their expected number.
    """

    prevalence: np.ndarray  # By day and sex.
    by_age: np.ndarray  # By day, sex and age band.
    by_group: dict[str, np.ndarray]
    history: History | None


GROUPS = [
    f"{activity} {kind}"
    for kind in ("woman", "stayer", "returnee", "migrant away")
    for activity in ("core", "non-core")
]


def group_sizes(p: Any, people: int) -> np.ndarray:
    """Half of those at home are women. The crew that is away is as large as the one at home."""
    women, men = people // 2, people - people // 2
    crew = round(men * p.migrant_share)
    totals = np.array([women, men - crew, crew, crew])
    core = np.round(totals * np.repeat([given.GROUP_SHARE[0], p.returnee_core_share], 2)).astype(np.int64)
    return np.stack([core, totals - core], axis=1).ravel()


def partner_choice(p: Any) -> np.ndarray:
    """The probability of a partner from each group at home. Rows are men's groups, then women's."""
    mixing, choice = given.group_choice(p), np.zeros((4, 6))
    choice[:2, :2] = mixing
    returnee = given.choosing_returnee(p, p.migrant_share)
    choice[2:, 2:4] = (1 - returnee) * mixing
    choice[2:, 4:] = returnee * given.returnee_groups(p)
    return choice


class People(NamedTuple):
    """Numbered group by group."""

    group: np.ndarray
    age: np.ndarray
    pace: np.ndarray
    infected: np.ndarray


def newcomers(p: Any, rng: np.random.Generator, people: int) -> People:
    group = np.repeat(np.arange(len(GROUPS)), group_sizes(p, people))
    age = rng.choice(len(p.age_share), len(group), p=given.shares(p.age_share))
    steps = np.cumsum(given.shares(p.partners), axis=1)[group % 2, :-1]
    pace = (rng.random((len(group), 1)) >= steps).sum(axis=1)
    return People(group, age, pace, rng.random(len(group)) < given.INFECTED_AT_START[group % 2])


def simulate(
    p: Any, rng: np.random.Generator, people: int, years: int, person: int | None, risk_at_start: bool
) -> Series:
    return follow(p, rng, newcomers(p, rng, people), years * given.YEAR, person, risk_at_start)


def follow(
    p: Any, rng: np.random.Generator, people: People, days: int, person: int | None, risk_at_start: bool
) -> Series:
    """Everyone starts a new partnership. `people.infected` is left as it stands on the last day."""
    group, age, pace, _ = people
    sizes = np.bincount(group, minlength=len(GROUPS))
    if person is not None and not (isinstance(person, Integral) and person in range(sizes.sum())):
        raise InputError(f"There is no person {person}. Give a number from 0 to {sizes.sum() - 1}.")
    counts, by_age, life = _run_kernel(p, rng, people, days, -1 if person is None else person, risk_at_start)
    history = None
    if person is not None:
        single = life[:, 1] < 0
        history = History(
            group=GROUPS[group[person]].replace("returnee", "migrant").removesuffix(" away"),
            age_band=int(age[person]),
            partners_a_month=int(given.PARTNERS_A_MONTH[pace[person]]),
            infected=life[:, 0] == 1,
            partner=np.array([*GROUPS, ""])[life[:, 1]],
            partner_age_band=np.where(single, -1, life[:, 2]),
            partner_since=np.where(single, -1, life[:, 3]),
            apart=life[:, 4] == 1,
        )
    at_home = np.array([[0, 0, 1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 0, 0, 0, 0]], float)
    prevalence = np.einsum("dg,sg->ds", counts, at_home) / (at_home @ sizes)
    by_group = dict(zip(GROUPS, (counts / np.where(sizes, sizes, np.nan)).T, strict=True))
    return Series(prevalence, by_age, by_group, history)


def _run_kernel(
    p: Any, rng: np.random.Generator, people: People, days: int, watched: int, risk_at_start: bool
) -> "Record":
    from calib.models import _yap_kernel as kernel  # Numba is slow to import, and the equations need none.

    count, ages, sizes = len(people.group), len(p.age_share), np.bincount(people.group, minlength=len(GROUPS))
    category = given.has_category(p)
    rules = kernel.Rules(
        group_choice=np.cumsum(partner_choice(p), axis=1),
        age_choice=np.cumsum(given.AGE_PREFERENCE, axis=2).reshape(-1, ages),
        age_factor=1 + p.age_risk,
        transmitting_acts=np.outer(p.beta[::-1], p.acts_per_day),
        recovery_hazard=-np.log1p(-given.daily_recovery(p)),
        hazard_away=float(given.hazard_away(p)),
        pairing_hazard=-np.log1p(-1 / given.WAITING_DAYS),
        month=given.MONTH,
        menstrual_days=given.MENSTRUAL_DAYS,
        turnover_days=max(float(p.turnover_days), 1.0),
        abstain=p.women_left == "abstain",
        keep_category=p.women_left == "switch_to_returnee",
        risk_at_start=risk_at_start,
        category=category,
        infected_on_landing=float(given.infected_on_landing(p)) if category else 0.0,
        as_landed=as_landed(p, days) * category,
    )
    population = kernel.Population(
        group=people.group.astype(np.int8),
        age=people.age.astype(np.int8),
        infected=people.infected,
        ending_hazard=-np.log1p(-given.ENDING[people.group % 2, people.pace]),
        waits=people.pace == 0,
        phase=np.zeros(count, np.int8),
        partner=np.zeros(count, np.int8),
        partner_age=np.zeros(count, np.int8),
        since=np.zeros(count, np.int32),
        until=np.zeros(count, np.int32),
        no_risk=np.zeros(count, bool),
    )
    groups = kernel.Groups(
        sizes=sizes,
        first=np.cumsum([0, *sizes]),
        order=np.arange(count, dtype=np.int32),
        cases=np.zeros(len(sizes), np.int64),
        age_sizes=np.zeros((len(sizes) // 2, ages)),
        age_cases=np.zeros((len(sizes) // 2, ages)),
        seen=np.zeros((days + 2, kernel.AWAY)),
        highest=np.zeros(2),
    )
    history = np.zeros((days + 1 if watched >= 0 else 0, 5), np.int64)
    record = kernel.Record(np.zeros((days + 1, len(sizes))), np.zeros((days + 1, 2, ages)), history)
    kernel.run_days(rng, rules, population, groups, record, watched)
    if category and watched >= groups.first[kernel.FIRST_CREW]:
        add_imported(p, rng, history)
    return record
