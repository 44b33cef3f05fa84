"""The Yap model as the paper words it: every person, every day. It shares no code with the product."""

import numba
import numpy as np

MEN_CHOOSE = [
    [90, 10, 0, 0, 0, 0],
    [70, 20, 10, 0, 0, 0],
    [35, 40, 20, 5, 0, 0],
    [10, 25, 40, 20, 5, 0],
    [0, 10, 25, 40, 20, 5],
    [0, 0, 10, 25, 40, 20],
]
WOMEN_CHOOSE = [
    [40, 30, 20, 10, 0, 0],
    [10, 20, 35, 25, 10, 0],
    [0, 10, 20, 35, 25, 10],
    [0, 0, 10, 20, 35, 25],
    [0, 0, 0, 10, 20, 35],
    [0, 0, 0, 0, 10, 30],
]
WOMAN, STAYER, RETURNEE, AWAY, NOBODY = 0, 1, 2, 3, -1


@numba.njit(nogil=True, cache=True)
def every_day(
    rng, days, kind, core, age, partners, to_core, ages, age_risk, beta, length, acts, migration, rules
):
    to_migrant, turnover, returnee_core, visits, away_prevalence, landing_prevalence = migration
    abstain, to_returnee, risk_at_start, avoidance, category = rules
    n = len(kind)
    infected = rng.random(n) < 0.01 + 0.01 * core
    cycle, mate, mate_core, mate_age = (np.zeros(n, np.int64), np.zeros(n, np.int64), core * 0, core * 0)
    avoided, gone, probability = np.zeros(n, np.bool_), np.zeros(n, np.bool_), np.zeros(n)
    size, cases, prevalence = np.zeros((4, 2)), np.zeros((4, 2)), np.zeros((4, 2))
    series = np.zeros((days, 2))

    def choose(i):
        woman = kind[i] == WOMAN
        mate[i], mate_core[i] = STAYER if woman else WOMAN, rng.random() < to_core[core[i]]
        if woman and rng.random() < to_migrant:
            mate[i], mate_core[i] = RETURNEE, rng.random() < returnee_core
        draw, mate_age[i] = rng.random(), 0
        while draw > ages[int(woman), age[i], mate_age[i]]:
            mate_age[i] += 1
        avoided[i], gone[i], probability[i] = False, False, -1
        if category and abstain and mate[i] == RETURNEE:
            gone[i] = rng.random() < 0.5
        if not woman:
            cycle[i] = int(30 * rng.random())

    def figure_2(at_home, days_back):
        if not category or days_back >= length[0]:
            return at_home
        return landing_prevalence * (1 - days_back / length[0]) + at_home * days_back / length[0]

    for i in range(n):
        cycle[i] = int(30 * rng.random())
        choose(i)
        size[kind[i], core[i]] += 1
        cases[kind[i], core[i]] += infected[i]

    landed = 0
    for day in range(1, days + 1):
        for i in range(n):
            sex = int(kind[i] == WOMAN)
            if i == 0 or (sex == 0 and kind[i - 1] == WOMAN):
                for k in range(8):
                    prevalence[k // 2, k % 2] = cases[k // 2, k % 2] / max(size[k // 2, k % 2], 1)
                for k in range(2):
                    prevalence[RETURNEE, k] = figure_2(prevalence[RETURNEE, k], day - 1 - landed)
            if infected[i] and rng.random() < 1 / length[sex]:
                infected[i] = False
                cases[kind[i], core[i]] -= 1
            if kind[i] == AWAY and not category:
                rate, risk = visits / 7, away_prevalence
            else:
                if mate[i] == NOBODY:
                    changes = rng.random() < 1 / 30
                elif partners[i] > 1:
                    changes = rng.random() < partners[i] / 30
                else:
                    changes = False
                    if rng.random() < 0.2 / (15 if core[i] else 30):
                        mate[i] = NOBODY
                if changes:
                    choose(i)
                if mate[i] == NOBODY:
                    continue
                if probability[i] < 0 or not risk_at_start:
                    probability[i] = prevalence[mate[i], mate_core[i]] * (1 + age_risk[1 - sex, mate_age[i]])
                if avoided[i] or gone[i] or (day + cycle[i]) % 30 < 7:
                    continue
                rate, risk = acts[1 - core[i]], min(probability[i], 1)
            if not infected[i]:
                for _ in range(rng.poisson(rate)):
                    if rng.random() < beta[1 - sex] * risk:
                        infected[i], avoided[i] = True, avoidance and sex == 0
                        cases[kind[i], core[i]] += 1
                        break
        crew = size[RETURNEE].sum()
        returnees = crew * figure_2(cases[RETURNEE].sum() / max(crew, 1), day - landed)
        series[day - 1] = cases[STAYER].sum() + returnees, cases[WOMAN].sum()
        if day // turnover > (day - 1) // turnover:
            landed = day
            for k in range(2):
                cases[RETURNEE, k], cases[AWAY, k] = cases[AWAY, k], cases[RETURNEE, k]
            for i in range(n):
                left = kind[i] == WOMAN and mate[i] == RETURNEE
                if kind[i] >= RETURNEE:
                    kind[i] = RETURNEE + AWAY - kind[i]
                if left and to_returnee:
                    probability[i] = -1
                elif (kind[i] == RETURNEE and not category) or (left and not abstain):
                    choose(i)
                elif left:
                    gone[i] = not gone[i]
    return series


def plain_run(p, seed, people=2000, years=20, avoidance=True):
    """Prevalence at home by day, from day 1, and sex."""
    rng, half = np.random.default_rng(seed), people // 2
    crew = round(half * p.migrant_share)
    totals, core_shares = [half, half - crew, crew, crew], [0.2, 0.2, *[p.returnee_core_share] * 2]
    kind = np.repeat([WOMAN, STAYER, RETURNEE, AWAY], totals)
    core = np.concatenate([np.arange(n) < round(n * s) for n, s in zip(totals, core_shares, strict=True)]) * 1
    age = rng.choice(6, len(kind), p=p.age_share / p.age_share.sum())
    many, few = (rng.choice(6, len(kind), p=row / row.sum()) + 1 for row in p.partners)
    partners = np.where(core, many, few)
    c1, c2 = (np.average(np.arange(1, 7), weights=row) for row in p.partners)
    to_core = p.mixing * 0.2 * c1 / (0.2 * c1 + 0.8 * c2) + np.array([0, 1 - p.mixing])
    ages = np.cumsum([MEN_CHOOSE, WOMEN_CHOOSE], axis=2)
    migrants, stayers = p.migrant_share, 1 - p.migrant_share
    if p.returnee_choice == "by_activity":
        migrants *= p.returnee_core_share * c1 + (1 - p.returnee_core_share) * c2
        stayers *= 0.2 * c1 + 0.8 * c2
    landing = 1 - (1 - p.returnee_prevalence) ** (p.visits_per_week * p.away_prevalence / 0.75)
    away = p.visits_per_week, p.away_prevalence, landing
    migration = migrants / (migrants + stayers), p.turnover_days, p.returnee_core_share, *away
    persons = kind, core, age, partners
    risks = to_core, ages / ages[:, :, -1:], p.age_risk, p.beta, p.infectious_days, p.acts_per_day
    left = p.women_left == "abstain", p.women_left == "switch_to_returnee"
    rules = *left, p.partner_risk == "at_start", avoidance, p.migrants == "category"
    return every_day(rng, 360 * years, *persons, *risks, migration, rules) / half
