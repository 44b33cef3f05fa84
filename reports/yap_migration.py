"""Our simulator beside every number in the results of Cassels (2005), with its figures redrawn.

Run: python reports/yap_migration.py. It writes yap-migration-table.md and the figures beside this file.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from yap_printed import (
    ABSTAIN,
    CLOSE,
    DOUBLED,
    HIV_LIKE,
    MEN,
    SCENARIOS,
    SWEEPS,
    WOMEN,
    Result,
    by_run,
    distinct,
    effects,
    replicates,
    stated,
)

HERE = Path(__file__).parent
RUNS = 40
COLOURS = {"none": "#555555", "likely": "#0072B2", "extreme": "#D55E00"}


def with_error(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.4f}"


def differences() -> list[tuple[str, float, np.ndarray]]:
    """The other changes that the paper states or implies, each with ours in every run."""
    none = SCENARIOS["none"]
    found = [
        (
            f"{scenario} less none, {name}",
            paper,
            by_run(SCENARIOS[scenario], RUNS, sex) - by_run(none, RUNS, sex),
        )
        for sex, name, papers in ((WOMEN, "women", (0.03, 0.14)), (MEN, "men", (0.02, 0.11)))
        for scenario, paper in zip(("likely", "extreme"), papers, strict=True)
    ]
    for scenario, paper in zip(SCENARIOS, (0.045, 0.1, 0.145), strict=True):
        rise = by_run(SCENARIOS[scenario], RUNS, WOMEN, "day 360") / 360 * 100
        found.append((f"{scenario}: women's rise to day 360, % a day", paper, rise))
    for label, paper, changes, baseline in (
        ("turnover, which we read as monthly turnover less no migration", 0.07, {"turnover_days": 30}, none),
        ("women abstain, less likely (the results give −0.07)", -0.08, ABSTAIN, {}),
    ):
        found.append((f"Figure 9: {label}", paper, by_run(changes, RUNS) - by_run(baseline, RUNS)))
    return found


def table(results: list[Result]) -> str:
    long_run = distinct()
    hits = sum(abs(r.ours({}, RUNS).mean() - r.paper) <= CLOSE for r in long_run)
    lines = [
        "# The Yap simulator beside Cassels (2005)",
        "",
        f"Written by `python reports/yap_migration.py`. Ours is the mean of {RUNS} runs ± its Monte Carlo error.",
        "The default [reading](yap-readings.md) was chosen with these results, and its inputs were fitted to the",
        "long-run ones, so agreement is no test of the model.",
        "",
        "## The five effects of migration",
        "",
        "| Change in women's long-run prevalence | Migration | Paper | Ours | Share of the paper's |",
        "|---" * 5 + "|",
    ]
    for effect in effects():
        ours = effect.ours({}, RUNS)
        lines.append(
            f"| {effect.name} | {effect.scenario} | {effect.paper:g} | {with_error(ours)} "
            f"| {ours.mean() / effect.paper:.0%} |"
        )
    lines += [
        "",
        "## Every printed value",
        "",
        f"Of {len(long_run)} distinct long-run prevalences, {hits} ({hits / len(long_run):.0%}) are within {CLOSE}.",
        "A larger gap is a miss, and [the manual](../docs/yap.md#misses) gives the causes.",
        "",
        "| Figure | Migration | Change | Sex | When | Paper | Ours | Gap |",
        "|---" * 8 + "|",
    ]
    for r in results:
        ours = r.ours({}, RUNS)
        change = (
            "" if r.changes in (DOUBLED, HIV_LIKE) else ", ".join(f"`{k}={v}`" for k, v in r.changes.items())
        )
        gap = ours.mean() - r.paper
        lines.append(
            f"| {r.place} | {r.scenario} | {change} | {('men', 'women')[r.sex]} | {r.when} | {r.paper:g} "
            f"| {with_error(ours)} | {gap:+.3f}{' **miss**' * int(abs(gap) > CLOSE)} |"
        )
    lines += ["", "| Change | Paper | Ours |", "|---|---|---|"]
    lines += [f"| {label} | {paper:g} | {with_error(values)} |" for label, paper, values in differences()]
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
        course = replicates(SCENARIOS[scenario] | changes, RUNS)[:, :, sex].mean(axis=0)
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
            ours = [by_run(SCENARIOS[scenario] | {name: setting}, RUNS).mean() for setting in settings]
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
    ours = [by_run(changes, RUNS).mean() for changes in (ABSTAIN, {})]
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
