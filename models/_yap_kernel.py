"""The daily process of the Yap model, visiting only the people to whom something happens.

Two facts make that exact. Acts are Poisson, so those that could infect are drawn for a whole group at the
day's highest risk and then thinned. And partnerships run on their own, so a person's are brought up to date
only when an act needs them.
"""

from typing import NamedTuple

import numba
import numpy as np

import calib

# Each is a pair of groups, core first. The two crews of migrants take turns at home.
WOMEN, STAYERS, FIRST_CREW, SECOND_CREW = 0, 2, 4, 6
# In the series and as partners, the crew at home comes first.
RETURNEES, AWAY = FIRST_CREW, SECOND_CREW
SINGLE = -1


# These steps make no arrays. Counting references to those that they are given would take most of a run's time.
_step = numba.njit(error_model="numpy", _nrt=False, forceinline=True)


class Rules(NamedTuple):
    """Hazards are daily, and the two choices of a partner are cumulative probabilities."""

    group_choice: np.ndarray
    age_choice: np.ndarray
    age_factor: np.ndarray
    transmitting_acts: np.ndarray
    recovery_hazard: np.ndarray
    hazard_away: float
    pairing_hazard: float
    month: int
    menstrual_days: int
    turnover_days: float
    abstain: bool
    keep_category: bool
    risk_at_start: bool
    category: bool  # Figure 2's curve takes the place of life away, so both crews live as men at home do.
    infected_on_landing: float
    as_landed: np.ndarray  # The share of returnees who are still so, at the start and the end of each day.


class Population(NamedTuple):
    """People are numbered group by group. Small types keep a large population in the processor's cache."""

    group: np.ndarray
    age: np.ndarray
    infected: np.ndarray
    ending_hazard: np.ndarray  # Of a partnership.
    waits: np.ndarray  # Whether there is a gap between partnerships.
    phase: np.ndarray  # Of a woman's menstrual cycle, or that of a man's partner.
    partner: np.ndarray  # The partner's group.
    partner_age: np.ndarray
    since: np.ndarray  # The first day of the partnership.
    until: np.ndarray  # The day on which it, or the gap after it, ends.
    no_risk: np.ndarray  # A man avoids this partner, or a woman's partner is away.


class Groups(NamedTuple):
    sizes: np.ndarray
    first: np.ndarray  # Where each group starts in `order`.
    order: np.ndarray  # Each group's stretch holds its infected, and then its susceptible.
    cases: np.ndarray
    age_sizes: np.ndarray  # By pair of groups, and age.
    age_cases: np.ndarray
    seen: np.ndarray  # By day, the prevalence in each group of partners that the day's acts meet.
    highest: np.ndarray  # By sex, the highest of those prevalences that can still apply.


class Record(NamedTuple):
    """Each array runs over days."""

    cases: np.ndarray  # By group.
    by_age: np.ndarray  # The share infected at home, by sex and age.
    history: np.ndarray  # One person's infection, partner's group and age, start of partnership and absence.


@calib.cached_njit(nogil=True, error_model="numpy")
def run_days(
    rng: np.random.Generator, rules: Rules, people: Population, groups: Groups, record: Record, watched: int
) -> None:
    """Fills in the record. `watched` is the person whose history is kept, or -1."""
    _start(rng, rules, people, groups)
    home, has_migrants = FIRST_CREW, groups.first[8] > groups.first[FIRST_CREW]
    for day in range(len(record.cases)):
        for g in range(8 if day else 0):
            if g in (WOMEN, STAYERS):  # Women meet yesterday's men, and men meet today's women.
                _note_prevalence(rules, groups, _sex(g), day, home)
            if groups.sizes[g]:
                _recover(rng, rules, people, groups, g)
                _infect(rng, rules, people, groups, g, day, home)
        _record_day(rules, groups, record, day, home)
        if watched >= 0:
            _record_person(rng, rules, people, record.history, watched, day, home)
        if day == 0 or (has_migrants and day // rules.turnover_days > (day - 1) // rules.turnover_days):
            home = _other_crew(home) if day else home
            _pair_overnight(rng, rules, people, day, home)


@_step
def _start(rng: np.random.Generator, rules: Rules, people: Population, groups: Groups) -> None:
    for i, g in enumerate(people.group):
        people.phase[i] = _below(rng, rules.month)
        groups.age_sizes[g // 2, people.age[i]] += 1
        if people.infected[i]:
            people.infected[i] = False
            _flip(people, groups, g, i)


@_step
def _note_prevalence(rules: Rules, groups: Groups, sex: int, day: int, home: int) -> None:
    top = groups.highest[sex] if rules.risk_at_start else 0.0
    for k in range(STAYERS if sex else WOMEN, AWAY if sex else STAYERS):
        source = k if k < RETURNEES else home + k % 2
        groups.seen[day, k] = groups.cases[source] / max(groups.sizes[source], 1)
        if k >= RETURNEES:
            groups.seen[day, k] = _with_imported(rules, rules.as_landed[day, 0], groups.seen[day, k], 1)
        top = max(top, groups.seen[day, k])
    groups.highest[sex] = top


@_step
def _recover(rng: np.random.Generator, rules: Rules, people: Population, groups: Groups, g: int) -> None:
    clock = 0.0
    while groups.cases[g]:
        clock += rng.standard_exponential() / (groups.cases[g] * rules.recovery_hazard[_sex(g)])
        if clock >= 1:
            break
        _flip(people, groups, g, groups.first[g] + _below(rng, groups.cases[g]))


@_step
def _infect(
    rng: np.random.Generator, rules: Rules, people: Population, groups: Groups, g: int, day: int, home: int
) -> None:
    sex, away, bound = _sex(g), g - g % 2 == _other_crew(home) and not rules.category, 0.0
    for k in range(rules.age_factor.shape[1]):
        bound = max(bound, min(groups.highest[sex] * rules.age_factor[1 - sex, k], 1.0))
    hazard, clock = rules.hazard_away if away else rules.transmitting_acts[sex, g % 2] * bound, 0.0
    while hazard > 0 and groups.cases[g] < groups.sizes[g]:
        susceptible = groups.sizes[g] - groups.cases[g]
        clock += rng.standard_exponential() / (susceptible * hazard)
        if clock >= 1:
            break
        place = groups.first[g] + groups.cases[g] + _below(rng, susceptible)
        i = groups.order[place]
        if not away:
            _catch_up(rng, rules, people, i, day)
            menstruating = (day + people.phase[i]) % rules.month < rules.menstrual_days
            if people.partner[i] == SINGLE or people.no_risk[i] or menstruating:
                continue
            prevalence = groups.seen[people.since[i] if rules.risk_at_start else day, people.partner[i]]
            if rng.random() * bound >= prevalence * rules.age_factor[1 - sex, people.partner_age[i]]:
                continue
            people.no_risk[i] = not sex
        _flip(people, groups, g, place)


@_step
def _record_day(rules: Rules, groups: Groups, record: Record, day: int, home: int) -> None:
    fresh = rules.as_landed[day, 1]
    for g in range(8):
        source = g if g < RETURNEES else (home if g < AWAY else _other_crew(home)) + g % 2
        as_landed = 0.0 if g < RETURNEES else fresh if g < AWAY else 1.0 * rules.category
        record.cases[day, g] = _with_imported(rules, as_landed, groups.cases[source], groups.sizes[source])
    sizes, cases, crew = groups.age_sizes, groups.age_cases, home // 2
    for k in range(sizes.shape[1]):
        returnees = _with_imported(rules, fresh, cases[crew, k], sizes[crew, k])
        record.by_age[day, 0, k] = (cases[1, k] + returnees) / (sizes[1, k] + sizes[crew, k])
        record.by_age[day, 1, k] = cases[0, k] / sizes[0, k]


@_step
def _with_imported(rules: Rules, as_landed: float, cases: float, size: float) -> float:
    return cases + as_landed * (rules.infected_on_landing * size - cases)


@_step
def _record_person(
    rng: np.random.Generator,
    rules: Rules,
    people: Population,
    history: np.ndarray,
    i: int,
    day: int,
    home: int,
) -> None:
    row, g = history[day], people.group[i]
    row[0], row[1] = people.infected[i], SINGLE
    if g - g % 2 == _other_crew(home):
        row[4] = 1
    elif day:
        _catch_up(rng, rules, people, i, day)
        row[1], row[2], row[3] = people.partner[i], people.partner_age[i], people.since[i]
        row[4] = g < STAYERS and people.no_risk[i] and people.partner[i] != SINGLE


@_step
def _pair_overnight(rng: np.random.Generator, rules: Rules, people: Population, day: int, home: int) -> None:
    """After day 0 everyone finds a first partner. Later, the crews have changed places."""
    for i, g in enumerate(people.group):
        starts = day == 0 or (g - g % 2 == home and not rules.category)
        if day and g < STAYERS:
            _catch_up(rng, rules, people, i, day)
            if people.partner[i] >= RETURNEES and rules.keep_category:
                people.since[i] = day + 1
            elif people.partner[i] >= RETURNEES:
                people.no_risk[i], starts = not people.no_risk[i], not rules.abstain
        if starts:
            _pair(rng, rules, people, i, day)
            people.since[i] = day + 1


@_step
def _catch_up(rng: np.random.Generator, rules: Rules, people: Population, i: int, day: int) -> None:
    while people.until[i] <= day:
        if people.waits[i] and people.partner[i] != SINGLE:
            people.partner[i] = SINGLE
            people.until[i] += 1 + int(rng.standard_exponential() / rules.pairing_hazard)
        elif people.waits[i]:
            _pair(rng, rules, people, i, people.until[i])
        else:
            # With no wait between them, only the latest partner matters, and the chain has no memory either way.
            earliest = people.until[i]
            _pair(rng, rules, people, i, day)
            if rules.risk_at_start:
                lasted = int(rng.standard_exponential() / people.ending_hazard[i])
                people.since[i] = max(day - lasted, earliest)


@_step
def _pair(rng: np.random.Generator, rules: Rules, people: Population, i: int, day: int) -> None:
    woman, ages = people.group[i] < STAYERS, rules.age_factor.shape[1]
    people.partner[i] = _pick(rng, rules.group_choice, 2 * woman + people.group[i] % 2)
    people.partner_age[i] = _pick(rng, rules.age_choice, ages * woman + people.age[i])
    people.since[i], people.until[i] = (
        day,
        day + 1 + int(rng.standard_exponential() / people.ending_hazard[i]),
    )
    may_be_away = rules.category and rules.abstain and people.partner[i] >= RETURNEES
    people.no_risk[i] = may_be_away and rng.random() < 0.5  # One crew of the two is away.
    if not woman:
        people.phase[i] = _below(rng, rules.month)


@_step
def _flip(people: Population, groups: Groups, g: int, place: int) -> None:
    """Infects or cures the person at this place in the order."""
    i = groups.order[place]
    change = -1 if people.infected[i] else 1
    border = groups.first[g] + groups.cases[g] - people.infected[i]
    groups.order[place], groups.order[border] = groups.order[border], i
    people.infected[i] = not people.infected[i]
    groups.cases[g] += change
    groups.age_cases[g // 2, people.age[i]] += change


@_step
def _pick(rng: np.random.Generator, cumulative: np.ndarray, row: int) -> int:
    draw, found = rng.random(), 0
    for k in range(cumulative.shape[1] - 1):
        found += draw >= cumulative[row, k]
    return found


@_step
def _below(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@_step
def _sex(g: int) -> int:
    return 1 if g < STAYERS else 0


@_step
def _other_crew(home: int) -> int:
    return FIRST_CREW + SECOND_CREW - home
