"""The results that Cassels (2005) prints, and our simulator's value for each."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from calib.models import yap

type Settings = dict[str, Any]

CLOSE = 0.03
MEN, WOMEN = 0, 1
SCENARIOS: dict[str, Settings] = {
    "none": {"migrant_share": 0},
    "likely": {},
    "extreme": {"migrant_share": 0.5, "turnover_days": 30, "returnee_core_share": 1},
}
DOUBLED: Settings = {"infectious_days": (60, 120)}
HIV_LIKE: Settings = {"infectious_days": 1e12, "beta": 0.0011}
ABSTAIN: Settings = {"women_left": "abstain"}
WHEN = {"long run": slice(-1800, None), "day 360": slice(360, 361), "year 20": slice(-1, None)}

# Each panel of Figure 7: its axis, the values that we run, and the paper's results as {value: (likely, extreme)}.
SWEEPS: dict[str, tuple[str, list[float], dict[float, tuple[float, float]]]] = {
    "migrant_share": ("7A", [0, 0.1, 0.2, 0.3, 0.4, 0.5], {0.3: (0.43, 0.50), 0.5: (0.45, 0.54)}),
    "turnover_days": (
        "7B",
        [30, 60, 120, 180, 360],
        {30: (0.47, 0.54), 120: (0.434, np.nan), 360: (0.432, 0.50)},
    ),
    "visits_per_week": ("7C", [0.5, 1, 2, 4, 7], {0.5: (0.41, 0.47), 1: (0.43, np.nan), 7: (0.47, 0.61)}),
    "returnee_core_share": ("7D", [0.2, 0.5, 1], {0.2: (0.41, 0.48), 0.5: (0.43, np.nan), 1: (0.47, 0.54)}),
}


def _key(settings: Settings) -> str:
    """The same for settings that come to the same thing."""
    found = vars(yap.values(**settings))
    return json.dumps({name: np.asarray(value).tolist() for name, value in found.items()})


@lru_cache(maxsize=64)
def _replicates(key: str, runs: int) -> np.ndarray:
    with ThreadPoolExecutor() as pool:
        found = pool.map(lambda seed: yap.run(seed, **json.loads(key)).prevalence, range(runs))
        return np.array(list(found), np.float32)


def replicates(settings: Settings, runs: int) -> np.ndarray:
    """Prevalence by run, day and sex."""
    return _replicates(_key(settings), runs)


def by_run(settings: Settings, runs: int, sex: int = WOMEN, when: str = "long run") -> np.ndarray:
    return replicates(settings, runs)[:, WHEN[when], sex].mean(axis=1, dtype=float)


class Result(NamedTuple):
    place: str
    scenario: str
    changes: Settings
    sex: int
    when: str
    paper: float

    @property
    def settings(self) -> Settings:
        return SCENARIOS[self.scenario] | self.changes

    def ours(self, reading: Settings, runs: int) -> np.ndarray:
        return by_run(reading | self.settings, runs, self.sex, self.when)


def stated() -> list[Result]:
    by_scenario = [
        ("6A", {}, WOMEN, "long run", [0.40, 0.43, 0.54]),
        ("6B", {}, MEN, "long run", [0.19, 0.21, 0.30]),
        ("6A", {}, WOMEN, "day 360", [0.16, 0.36, 0.49]),
        ("6B, roughly", {}, MEN, "day 360", [0.10, 0.20, 0.30]),
        ("Doubled durations", DOUBLED, WOMEN, "long run", [0.725, 0.730, 0.776]),
        ("Doubled durations", DOUBLED, MEN, "long run", [0.400, 0.406, 0.491]),
        ("8, HIV-like", HIV_LIKE, WOMEN, "year 20", [0.07, 0.18, 0.25]),
    ]
    results = [
        Result(place, scenario, changes, sex, when, value)
        for place, changes, sex, when, values in by_scenario
        for scenario, value in zip(SCENARIOS, values, strict=True)
    ]
    results += [
        Result(place, scenario, {name: setting}, WOMEN, "long run", value)
        for name, (place, _, printed) in SWEEPS.items()
        for setting, values in printed.items()
        for scenario, value in zip(("likely", "extreme"), values, strict=True)
        if np.isfinite(value)
    ]
    return [
        *results,
        Result("9", "likely", ABSTAIN, WOMEN, "long run", 0.36),
        Result("9", "extreme", {"visits_per_week": 7}, WOMEN, "long run", 0.61),
        Result("9", "extreme", {}, WOMEN, "long run", 0.53),
    ]


def distinct(when: str = "long run") -> list[Result]:
    """A result that the paper states twice counts once, as it is first stated."""
    found: dict[tuple[str, int], Result] = {}
    for result in stated():
        if result.when == when:
            found.setdefault((_key(result.settings), result.sex), result)
    return list(found.values())


class Effect(NamedTuple):
    """The change in women's long-run prevalence from one setting to another."""

    name: str
    scenario: str
    before: Settings
    after: Settings
    paper: float

    def ours(self, reading: Settings, runs: int) -> np.ndarray:
        settings = reading | SCENARIOS[self.scenario]
        return by_run(settings | self.after, runs) - by_run(settings | self.before, runs)


def effects() -> list[Effect]:
    changes = [
        ("Migrants, none to half of the men", "migrant_share", 0, 0.5, (0.05, 0.14)),
        ("Turnover, yearly to monthly", "turnover_days", 360, 30, (0.038, 0.04)),
        ("Turnover, every 120 days to monthly", "turnover_days", 120, 30, (0.036, np.nan)),
        ("Visits, weekly to daily", "visits_per_week", 1, 7, (0.04, 0.07)),
        ("Visits, fortnightly to daily", "visits_per_week", 0.5, 7, (0.06, 0.14)),
        ("Returnees in the core, a fifth to all", "returnee_core_share", 0.2, 1, (0.06, 0.06)),
    ]
    found = [
        Effect(name, scenario, {parameter: before}, {parameter: after}, paper)
        for name, parameter, before, after, papers in changes
        for scenario, paper in zip(("likely", "extreme"), papers, strict=True)
        if np.isfinite(paper)
    ]
    return [*found, Effect("Women abstain", "likely", {}, ABSTAIN, -0.07)]
