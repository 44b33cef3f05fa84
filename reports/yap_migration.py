"""Our simulator beside every number in the results of Cassels (2005), with its figures redrawn.

Run: python reports/yap_migration.py. It writes yap-migration-table.md and the figures beside this file.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from calib.models import yap
from matplotlib.figure import Figure

HERE = Path(__file__).parent
RUNS, CLOSE = 40, 0.03
MEN, WOMEN = 0, 1
SCENARIOS: dict[str, dict[str, Any]] = {
    "none": {"migrant_share": 0},
    "likely": {},
    "extreme": {"migrant_share": 0.5, "turnover_days": 30, "returnee_core_share": 1},
}
COLOURS = {"none": "#555555", "likely": "#0072B2", "extreme": "#D55E00"}
DOUBLED = {"infectious_days": (60, 120)}
HIV_LIKE = {"infectious_days": 1e12, "beta": 0.0011}
# Other readings of the paper. They were tried after the comparison, so their agreement is no test.
VARIANTS: dict[str, dict[str, Any]] = {
    "Returnee": {"women_left": "switch_to_returnee"},
    "Held risk": {"risk_at_start": True},
}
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


class Result(NamedTuple):
    place: str
    scenario: str
    changes: dict[str, Any]
    sex: int
    when: str
    paper: float

    def ours(self, **more: Any) -> tuple[float, float]:
        return measure(self.scenario, more | self.changes, self.sex, self.when)

    def key(self) -> tuple[Any, ...]:
        """The same for a result that the paper states twice."""
        settings = vars(yap.values(**SCENARIOS[self.scenario] | self.changes))
        return str(settings), self.sex, self.when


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
        Result("9", "likely", {"women_left": "abstain"}, WOMEN, "long run", 0.36),
        Result("9", "extreme", {"visits_per_week": 7}, WOMEN, "long run", 0.61),
        Result("9", "extreme", {}, WOMEN, "long run", 0.53),
    ]


@cache
def _replicates(settings: tuple[tuple[str, Any], ...]) -> np.ndarray:
    with ThreadPoolExecutor() as pool:
        runs = pool.map(lambda seed: yap.run(seed, **dict(settings)).prevalence, range(RUNS))
        return np.array(list(runs), np.float32)


def replicates(scenario: str, changes: dict[str, Any]) -> np.ndarray:
    """Prevalence by run, day and sex."""
    return _replicates(tuple(sorted((SCENARIOS[scenario] | changes).items())))


def by_run(scenario: str, changes: dict[str, Any], sex: int = WOMEN, when: str = "long run") -> np.ndarray:
    return replicates(scenario, changes)[:, WHEN[when], sex].mean(axis=1, dtype=float)


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / len(values) ** 0.5


def measure(scenario: str, changes: dict[str, Any], sex: int, when: str) -> tuple[float, float]:
    return mean_and_error(by_run(scenario, changes, sex, when))


def differences() -> list[tuple[str, float, np.ndarray]]:
    """The changes that the paper states or implies, each with ours in every run."""
    found = [
        (f"{scenario} less none, {name}", paper, by_run(scenario, {}, sex) - by_run("none", {}, sex))
        for sex, name, papers in ((WOMEN, "women", (0.03, 0.14)), (MEN, "men", (0.02, 0.11)))
        for scenario, paper in zip(("likely", "extreme"), papers, strict=True)
    ]
    for scenario, paper in zip(SCENARIOS, (0.045, 0.1, 0.145), strict=True):
        rise = by_run(scenario, {}, WOMEN, "day 360") / 360 * 100
        found.append((f"{scenario}: women's rise to day 360, % a day", paper, rise))
    for label, paper, changes, baseline in (
        (
            "turnover, which we read as monthly turnover less no migration",
            0.07,
            {"turnover_days": 30},
            "none",
        ),
        ("women abstain, less likely (the results give −0.07)", -0.08, {"women_left": "abstain"}, "likely"),
    ):
        found.append((f"Figure 9: {label}", paper, by_run("likely", changes) - by_run(baseline, {})))
    return found


def table(results: list[Result]) -> str:
    distinct = {result.key(): result for result in reversed(results) if result.when == "long run"}.values()
    tested = [result for result in distinct if result.scenario != "none"]
    lines = [
        "# The Yap simulator beside Cassels (2005)",
        "",
        f"Written by `python reports/yap_migration.py`. Ours is the mean of {RUNS} runs ± its Monte Carlo error.",
        f"A miss is a gap of more than {CLOSE}. [The manual](../docs/yap.md#misses) gives the causes. The last",
        "two columns are other readings of the paper, tried after this comparison and so no test. In one, a woman",
        "whose partner migrates takes a returnee. In the other, a partner's risk of infection stays as it began.",
        "",
        f"| Long-run prevalences, each counted once | Number | Within {CLOSE} | {' | '.join(VARIANTS)} |",
        "|---" * 5 + "|",
    ]
    for name, group in (("All", distinct), ("With migration, so not used to choose any input", tested)):
        hits = [sum(abs(r.ours(**v)[0] - r.paper) <= CLOSE for r in group) for v in ({}, *VARIANTS.values())]
        lines.append(f"| {name} | {len(group)} |" + "".join(f" {n} ({n / len(group):.0%}) |" for n in hits))
    lines += [
        "",
        f"| Figure | Migration | Change | Sex | When | Paper | Ours | Gap | {' | '.join(VARIANTS)} |",
        "|---" * 10 + "|",
    ]
    for r in results:
        value, error = r.ours()
        variants = "".join(" {:.3f} ± {:.4f} |".format(*r.ours(**v)) for v in VARIANTS.values())
        change = (
            "" if r.changes in (DOUBLED, HIV_LIKE) else ", ".join(f"`{k}={v}`" for k, v in r.changes.items())
        )
        gap = f"{value - r.paper:+.3f}" + " **miss**" * int(abs(value - r.paper) > CLOSE)
        lines.append(
            f"| {r.place} | {r.scenario} | {change} | {('men', 'women')[r.sex]} | {r.when} | {r.paper:g} "
            f"| {value:.3f} ± {error:.4f} | {gap} |{variants}"
        )
    lines += ["", "| Change | Paper | Ours |", "|---|---|---|"]
    for label, paper, values in differences():
        lines.append("| {} | {:g} | {:.3f} ± {:.4f} |".format(label, paper, *mean_and_error(values)))
    lines += [f"\n![Figure {number}, redrawn](yap-migration-{number}.png)" for number in (6, 7, 8, 9)]
    return "\n".join(lines) + "\n"


def new_figure(title: str, rows: int, columns: int, **shared: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(9, 0.6 + 3 * rows), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_course(ax: Any, results: list[Result], changes: dict[str, Any], sex: int) -> None:
    for scenario, colour in COLOURS.items():
        course = replicates(scenario, changes)[:, :, sex].mean(axis=0)
        ax.plot(np.arange(len(course)) / 360, course, color=colour, linewidth=1, label=scenario)
    for r in results:
        if r.changes == changes and r.sex == sex:
            year = {"long run": 17.5, "day 360": 1, "year 20": 20}[r.when]
            ax.plot(year, r.paper, "o", color=COLOURS[r.scenario], markeredgecolor="white")
    ax.set(xlabel="Year", ylabel=f"Share of {('men at home', 'women')[sex]} infected", ylim=(0, None))


def figures(results: list[Result]) -> dict[int, Figure]:
    key = "Lines are our means, and dots the paper's values."
    six, axes = new_figure(f"Figure 6: gonorrhoea over time. {key}", 1, 2)
    for ax, sex in zip(axes, (WOMEN, MEN), strict=True):
        draw_course(ax, results, {}, sex)
    axes[0].legend(title="Migration", frameon=False, ncols=3, loc="lower right")

    eight, (ax,) = new_figure(f"Figure 8: a permanent, HIV-like infection. {key}", 1, 1)
    draw_course(ax, results, HIV_LIKE, WOMEN)
    ax.legend(title="Migration", frameon=False)

    seven, axes = new_figure(f"Figure 7: share of women infected. {key}", 2, 2, sharey=True)
    nine, (bars,) = new_figure(
        "Figure 9: each process's range. Bars are ours, and dots the paper's values.", 1, 1
    )
    for row, (ax, (name, (place, settings, printed))) in enumerate(zip(axes, SWEEPS.items(), strict=True)):
        for column, scenario in enumerate(("likely", "extreme")):
            colour, height = COLOURS[scenario], row + 0.3 * column - 0.15
            ours = [by_run(scenario, {name: setting}).mean() for setting in settings]
            theirs = [values[column] for values in printed.values()]
            ax.plot(settings, ours, color=colour, label=scenario)
            ax.plot(list(printed), theirs, "o", color=colour)
            bars.barh(
                height,
                np.ptp(ours),
                0.25,
                min(ours),
                color=colour,
                alpha=0.4,
                label=None if row else scenario,
            )
            bars.plot(theirs, [height] * len(theirs), "o", color=colour)
        ax.set(title=place, xlabel=name)
    axes[0].legend(title="Other settings", frameon=False)
    ours = [by_run("likely", {"women_left": choice}).mean() for choice in ("abstain", "switch")]
    bars.barh(4, np.ptp(ours), 0.25, min(ours), color=COLOURS["likely"], alpha=0.4)
    bars.plot([0.36, 0.43], [4, 4], "o", color=COLOURS["likely"])
    bars.set(
        yticks=range(5),
        yticklabels=[*SWEEPS, "women_left"],
        xlabel="Share of women infected",
        ylim=(4.5, -0.5),
    )
    bars.legend(title="Other settings", frameon=False, loc="lower right")
    return {6: six, 7: seven, 8: eight, 9: nine}


def main() -> None:
    results = stated()
    (HERE / "yap-migration-table.md").write_text(table(results), encoding="utf-8")
    for number, figure in figures(results).items():
        figure.savefig(HERE / f"yap-migration-{number}.png", dpi=80)


if __name__ == "__main__":
    main()
