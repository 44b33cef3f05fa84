"""The daily process of the Yap model, visiting only the people to whom something happens.

Two facts make that exact. Acts are Poisson, so those that could infect are drawn for a whole group at the
day's highest risk and then thinned. And partnerships run on their own, so a person's are brought up to date
only when an act needs them.
"""

import numba
import numpy as np

# Each is a pair of groups, core first. The two crews of migrants take turns at home.
WOMEN, STAYERS, FIRST_CREW, SECOND_CREW = 0, 2, 4, 6
# In the series and as partners, the crew at home comes first.
RETURNEES, AWAY = FIRST_CREW, SECOND_CREW
SINGLE = -1


@numba.njit(nogil=True, cache=True, error_model="numpy")
def run_days(
    rng: np.random.Generator,
    days: int,
    sizes: np.ndarray,
    age: np.ndarray,
    ending: np.ndarray,
    waits: np.ndarray,
    infected: np.ndarray,
    choice: np.ndarray,
    age_choice: np.ndarray,
    age_factor: np.ndarray,
    transmitting_acts: np.ndarray,
    recovery: np.ndarray,
    hazard_away: float,
    pairing: float,
    month: int,
    menstrual_days: int,
    turnover_days: float,
    abstain: bool,
    keep_category: bool,
    risk_at_start: bool,
    watched: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """People are numbered group by group. `ending`, `recovery` and `pairing` are daily hazards, and the two
    choices are cumulative. Returns, for each day, the number infected by group, the share infected at home by
    sex and age, and the watched person's infection, partner's group, partner's age, partnership and absence.
    """
    people, ages = len(age), age_factor.shape[1]
    by_group, by_age = np.zeros((days + 1, 8)), np.zeros((days + 1, 2, ages))
    history = np.zeros((days + 1 if watched >= 0 else 0, 5), np.int64)
    seen = np.zeros((days + 2, AWAY))  # The prevalence in each group of partners that a day's acts meet.
    highest = np.zeros(2)

    # Each group's stretch of `order` holds its infected, and then its susceptible.
    # Small types keep a large population in the processor's cache.
    order, first, cases = np.arange(people).astype(np.int32), np.zeros(9, np.int64), np.zeros(8, np.int64)
    group, phase = np.zeros(people, np.int8), np.zeros(people, np.int8)
    partner, partner_age = np.zeros(people, np.int8), np.zeros(people, np.int8)
    since, until = np.zeros(people, np.int32), np.zeros(people, np.int32)
    no_risk = np.zeros(people, np.bool_)  # A man avoids this partner, or a woman's partner is away.
    age_sizes, age_cases = np.zeros((4, ages)), np.zeros((4, ages))

    def below(count: int) -> int:
        return int(rng.random() * count)

    def pick(cumulative: np.ndarray, row: int) -> int:
        draw, found = rng.random(), 0
        for k in range(cumulative.shape[1] - 1):
            found += draw >= cumulative[row, k]
        return found

    def pair(i: int, day: int) -> None:
        woman = group[i] < STAYERS
        partner[i] = pick(choice, 2 * woman + group[i] % 2)
        partner_age[i] = pick(age_choice, ages * woman + age[i])
        since[i], until[i] = day, day + 1 + int(rng.standard_exponential() / ending[i])
        no_risk[i] = False
        if not woman:
            phase[i] = below(month)

    def catch_up(i: int, day: int) -> None:
        while until[i] <= day:
            if waits[i] and partner[i] != SINGLE:
                partner[i] = SINGLE
                until[i] += 1 + int(rng.standard_exponential() / pairing)
            else:
                # With no wait between them, only the latest partner matters, and the chain has no memory.
                pair(i, until[i] if waits[i] or risk_at_start else day)

    def flip(g: int, place: int) -> None:
        i = order[place]
        change = -1 if infected[i] else 1
        border = first[g] + cases[g] - infected[i]
        order[place], order[border] = order[border], i
        infected[i] = not infected[i]
        cases[g] += change
        age_cases[g // 2, age[i]] += change

    for g in range(8):
        first[g + 1] = first[g] + sizes[g]
        for i in range(first[g], first[g + 1]):
            group[i], phase[i] = g, below(month)
            age_sizes[g // 2, age[i]] += 1
            if infected[i]:
                infected[i] = False
                flip(g, i)
    home = FIRST_CREW

    for day in range(days + 1):
        for g in range(8 if day else 0):
            sex = 1 if g < STAYERS else 0
            if g in (WOMEN, STAYERS):  # Women meet yesterday's men, and men meet today's women.
                top = highest[sex] if risk_at_start else 0.0
                for k in range(STAYERS if sex else WOMEN, AWAY if sex else STAYERS):
                    source = k if k < RETURNEES else home + k % 2
                    seen[day, k] = cases[source] / max(sizes[source], 1)
                    top = max(top, seen[day, k])
                highest[sex] = top
            if sizes[g] == 0:
                continue

            clock = 0.0
            while cases[g]:
                clock += rng.standard_exponential() / (cases[g] * recovery[sex])
                if clock >= 1:
                    break
                flip(g, first[g] + below(cases[g]))

            away = g >= FIRST_CREW and g - g % 2 != home
            bound = 0.0
            for k in range(ages):
                bound = max(bound, min(highest[sex] * age_factor[1 - sex, k], 1.0))
            hazard = hazard_away if away else transmitting_acts[sex, g % 2] * bound
            clock = 0.0
            while hazard > 0 and cases[g] < sizes[g]:
                clock += rng.standard_exponential() / ((sizes[g] - cases[g]) * hazard)
                if clock >= 1:
                    break
                place = first[g] + cases[g] + below(sizes[g] - cases[g])
                i = order[place]
                if not away:
                    catch_up(i, day)
                    if partner[i] == SINGLE or no_risk[i] or (day + phase[i]) % month < menstrual_days:
                        continue
                    prevalence = seen[since[i] if risk_at_start else day, partner[i]]
                    if rng.random() * bound >= prevalence * age_factor[1 - sex, partner_age[i]]:
                        continue
                    no_risk[i] = not sex
                flip(g, place)

        other = FIRST_CREW + SECOND_CREW - home
        for g in range(8):
            by_group[day, g] = cases[g if g < RETURNEES else (home if g < AWAY else other) + g % 2]
        for k in range(ages):
            men = age_sizes[1, k] + age_sizes[home // 2, k]
            by_age[day, 0, k] = (age_cases[1, k] + age_cases[home // 2, k]) / men
            by_age[day, 1, k] = age_cases[0, k] / age_sizes[0, k]
        if watched >= 0:
            i = watched
            history[day, 0], history[day, 1] = infected[i], SINGLE
            if group[i] - group[i] % 2 == other:
                history[day, 4] = 1
            elif day:
                catch_up(i, day)
                history[day, 1], history[day, 2], history[day, 3] = partner[i], partner_age[i], since[i]
                history[day, 4] = group[i] < STAYERS and no_risk[i] and partner[i] != SINGLE

        # Overnight, everyone finds a first partner, or the crews change places.
        if day == 0 or (first[8] > first[FIRST_CREW] and day // turnover_days > (day - 1) // turnover_days):
            home = other if day else home
            for i in range(people):
                starts = day == 0 or group[i] - group[i] % 2 == home
                if day and group[i] < STAYERS:
                    catch_up(i, day)
                    if partner[i] >= RETURNEES and keep_category:
                        since[i] = day + 1
                    elif partner[i] >= RETURNEES:
                        no_risk[i], starts = not no_risk[i], not abstain
                if starts:
                    pair(i, day)
                    since[i] = day + 1
    return by_group, by_age, history
