"""How often `calib compare catalytic` finds the form that a simulated serosurvey came from.

Run: python benchmarks/ranking.py [SURVEYS] [FIRST]. The surveys go through each form under each design in turn, so 18
make one round. They are simulated in small steps along each life, with none of calib's code.
"""

import sys
import time
from collections import Counter

import numpy as np

import calib

COUNT, FIRST = (int(sys.argv[k]) if len(sys.argv) > k else usual for k, usual in ((1, 18), (2, 0)))
FORMS = ("constant", "seroreversion", "age", "time", "outbreak", "constant_and_outbreak")
# The years of the surveys, and the people tested at each age in each.
DESIGNS = {"one of 200": ([2020], 10), "one of 5,000": ([2020], 250), "two of 2,500": ([2005, 2020], 125)}
AGES, STEP = np.arange(1.5, 60, 3), 0.02


def truth(form, rng):
    """The force of infection by age and year, and the rate of seroreversion."""
    level, change = np.exp(rng.uniform(np.log(0.015), np.log(0.06))), rng.uniform(3, 6) ** rng.choice([-1, 1])
    peak, turn, outbreak = rng.uniform(8, 25), rng.uniform(1985, 2005), rng.uniform(1985, 2012)
    burst = -np.log1p(-rng.uniform(0.3, 0.7))
    force = {
        "age": lambda age, year: level * (0.3 + 2 * np.exp(-(((age - peak) / 8) ** 2))),
        "time": lambda age, year: level * change ** (np.tanh((year - turn) / 4) / 2),
        "outbreak": lambda age, year: burst * (abs(year - outbreak) < 0.5),
        "constant_and_outbreak": lambda age, year: level / 2 + burst * (abs(year - outbreak) < 0.5),
    }.get(form, lambda age, year: level)
    return force, rng.uniform(0.02, 0.06) * (form == "seroreversion")


def seroprevalence(force, loss, age, year):
    share = 0.0
    for lived in np.arange(STEP / 2, age, STEP):
        gain = force(lived, year - age + lived)
        if gain + loss:
            share += (gain / (gain + loss) - share) * -np.expm1(-(gain + loss) * STEP)
    return share


counts = Counter()
for seed in range(FIRST, FIRST + COUNT):
    form, design = FORMS[seed % len(FORMS)], list(DESIGNS)[(seed + seed // len(FORMS)) % len(DESIGNS)]
    rng, (years, tested) = np.random.default_rng(seed), DESIGNS[design]
    rates, start = truth(form, rng), time.monotonic()
    rows = [
        {"year": year, "age": age, "tested": tested}
        | {"positive": rng.binomial(tested, seroprevalence(*rates, age, year))}
        for year in years
        for age in AGES
    ]
    found = calib.compare("catalytic", data=rows, seed=seed, progress=False)
    contenders = list(found.table.query("contender").index)
    result = "found" if contenders == [form] else "cannot tell" if form in contenders else "wrong"
    counts[design, result] += 1
    table = found.table[["log_bayes_factor", "verdict"]].round(1)
    print(f"{seed}: {form}, {design}: {result} ({time.monotonic() - start:.0f} s). {found.headline}")
    print(
        "   ", "; ".join(f"{name} {gap} {verdict}" for name, gap, verdict in table.itertuples()), flush=True
    )
for design in DESIGNS:
    print(design, {result: counts[design, result] for result in ("found", "cannot tell", "wrong")})
