"""Sets our fertility model beside Cassels (2004), Table 3. Run: python reports/yap_fertility.py

Writes yap-fertility-table.md and two figures beside this file.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import calib

STUDY = "yap-fertility"
RUNS = 1000
# A figure further than this from ours, in SDs of one cohort, is listed as a miss.
MISS = 3
OURS, THEIRS = "#0072b2", "#d55e00"

INPUTS = ("conception", "miscarriage", "miscarriage_months", "postpartum_months", "marriage", "menopause_age")
MODELS = [
    dict(zip(INPUTS, row, strict=True))
    for row in [
        (0.2, 0, 3, 0, "at_15", 40),
        (0.2, 0, 3, 12, "at_15", 40),
        (0.1, 0, 3, 0, "at_15", 40),
        (0.2, 0.1, 3, 0, "at_15", 40),
        (0.2, 0, 3, 0, "yap", 40),
        (0.2, 0, 3, 0, "at_15", 35),
        (0.2, 0.2, 3, 12, "yap", 40),
        (0.1, 0.2, 3, 24, "yap", 40),
        (0.1, 0.2, 3, 24, "yap", 35),
        (0.1, 0.2, 8, 24, "yap", 35),
        (0.1, 0.2, 8, 24, "yap", 30),
        (0.1, 0.3, 8, 24, "yap", 30),
    ]
]
PAPER = {
    "births_without_sterility": [12404, 6844, 9212, 11480, 11739, 9586, 6169, 3701, 3026, 2840, 2220, 1949],
    "births": [9732, 5666, 7808, 9642, 9507, 7982, 5126, 3266, 2609, 2402, 1871, 1643],
    "nrr_without_sterility": [6.06, 3.34, 4.50, 5.61, 5.74, 4.68, 3.01, 1.81, 1.48, 1.39, 1.08, 0.95],
    "nrr": [4.76, 2.77, 3.81, 4.71, 4.65, 3.90, 2.50, 1.60, 1.27, 1.17, 0.91, 0.80],
    "fall": [21.54, 17.21, 15.24, 16.01, 19.01, 16.73, 16.91, 11.75, 13.78, 15.42, 15.72, 15.70],
    "drop": [0, 41.78, 19.77, 0.92, 2.31, 17.98, 47.33, 66.44, 73.19, 75.32, 80.77, 83.12],
    "sterile": [147, 129, 127, 153, 108, 128, 122, 115, 105, 115, 124, 132],
    "deaths_not_sterile": [409, 399, 392, 374, 398, 420, 348, 351, 358, 360, 337, 351],
    "sterile_percent": [24.87, 21.46, 20.89, 24.44, 17.94, 22.07, 18.71, 17.72, 16.36, 17.97, 18.70, 20.34],
}
# Each row's title and decimal places.
ROWS = {
    "births_without_sterility": ("Births per 1,000 women, without sterility", 0),
    "births": ("Births per 1,000 women, with sterility", 0),
    "nrr_without_sterility": ("NRR without sterility", 3),
    "nrr": ("NRR with sterility", 3),
    "fall": ("Fall in NRR from sterility, %", 2),
    "drop": ("Drop in NRR from model 1, %", 2),
    "sterile": ("Women made sterile, per 1,000", 1),
    "deaths_not_sterile": ("Deaths per 1,000, leaving out sterile women", 1),
    "sterile_percent": ("Sterile, % of women not counted as dead", 2),
}


def results(settings: dict[str, Any], seed: int) -> pd.DataFrame:
    """For each quantity: `exact`, and the simulator's mean (`value`), `se` and one cohort's `sd`."""
    simulated = calib.simulate(STUDY, set=settings, simulator=True, runs=RUNS, seed=seed)
    return simulated[["value", "se", "sd"]].assign(exact=calib.simulate(STUDY, set=settings)["value"])


def percent_below(top: pd.Series, bottom: pd.Series) -> pd.Series:
    """1 − top / bottom, with the errors of two separate cohorts, as the paper ran them."""
    ratio = top / bottom
    errors = {k: ratio.exact * np.hypot(top[k] / top.exact, bottom[k] / bottom.exact) for k in ("se", "sd")}
    return 100 * pd.Series({"value": 1 - ratio.value, "exact": 1 - ratio.exact, **errors})


def comparison() -> dict[str, pd.DataFrame]:
    """For each row of Table 3, a table with a row for each model."""
    found = [results(settings, seed) for seed, settings in enumerate(MODELS)]
    for ours in found:
        ours.loc["fall"] = percent_below(ours.loc["nrr"], ours.loc["nrr_without_sterility"])
        # Our own two results are of the same women, so their ratio has less error than the paper's.
        ours.loc["fall", "se"] = 100 * ours.loc["nrr_fall", "se"]
        ours.loc["drop"] = percent_below(ours.loc["nrr"], found[0].loc["nrr"]) * (ours is not found[0])
        counted = 1000 - ours.loc["deaths_not_sterile"]
        share = ours.loc["sterile"] / counted
        sd = np.sqrt(share.exact * (1 - share.exact) / counted.exact)
        ours.loc["sterile_percent"] = 100 * pd.Series({**share, "sd": sd, "se": sd / RUNS**0.5})
    tables = {}
    for name, printed in PAPER.items():
        table = pd.DataFrame([ours.loc[name] for ours in found], index=range(1, 13)).assign(paper=printed)
        tables[name] = table.assign(gap=((table.paper - table.exact) / table.sd).fillna(0))
    return tables


def markdown(tables: dict[str, pd.DataFrame]) -> str:
    births, fall = tables["births_without_sterility"], tables["fall"].exact
    error = 100 * (births.exact / births.paper - 1)
    worst = max(((table.value - table.exact) / table.se).abs().max() for table in tables.values())
    lines = [
        "# The fertility model beside Cassels (2004), Table 3",
        "",
        "Written by `python reports/yap_fertility.py`. The models' inputs, and the causes of the misses, are",
        "in [the model's page](../docs/yap-fertility.md#against-the-paper).",
        "",
        f"- Births without sterility are within {error.drop(6).abs().max():.1f}% of the paper's in eleven "
        f"models, and {error[6]:+.1f}% in model 6.",
        f"- Sterility lowers the NRR by {fall.min():.1f}% to {fall.max():.1f}%. The paper has "
        f"{min(PAPER['fall']):.1f}% to {max(PAPER['fall']):.1f}%.",
        f"- The simulator's means, each of {RUNS:,} cohorts of 1,000 women, are all within {worst:.1f} "
        "standard errors (SE) of the exact values.",
        "",
        "Each of the paper's figures is from one cohort, so its gap from ours is given in SDs of one cohort.",
        f"A gap of more than {MISS} is a miss, and is in bold.",
        "",
        "![Table 3, the paper's values and ours](yap-fertility-table.png)",
        "",
        "![Prevalence, marriage and childlessness by age](yap-fertility-ages.png)",
    ]
    for name, (title, places) in ROWS.items():
        table = tables[name]
        misses = ", ".join(map(str, table.index[table.gap.abs() > MISS])) or "none"
        lines += ["", f"## {title}", "", f"Models missed: {misses}.", ""]
        lines += ["| model | paper | exact | simulated ± SE | SD of one cohort | gap |", "|--:" * 6 + "|"]
        for number, row in table.iterrows():
            exact, value, se, sd = (f"{row[key]:,.{places}f}" for key in ("exact", "value", "se", "sd"))
            gap = f"**{row.gap:+.1f}**" if abs(row.gap) > MISS else f"{row.gap:+.1f}"
            lines.append(f"| {number} | {row.paper:,g} | {exact} | {value} ± {se} | {sd} | {gap} |")
    return "\n".join(lines) + "\n"


def draw_table(figure: Any, tables: dict[str, pd.DataFrame]) -> None:
    shown = [name for name in ROWS if name not in ("nrr", "nrr_without_sterility", "drop")]
    for axes, name in zip(figure.subplots(2, 3).flat, shown, strict=True):
        table = tables[name]
        axes.errorbar(table.index, table.exact, 2 * table.sd, fmt="_", color=OURS, ms=9, label="Ours ± 2 SD")
        axes.plot(table.index, table.paper, "o", color=THEIRS, ms=4, label="Cassels 2004")
        axes.set(title=ROWS[name][0], xlabel="Model", xticks=table.index, ylim=(0, 1.15 * axes.get_ylim()[1]))
    figure.axes[0].legend(frameon=False)


def draw_ages(figure: Any) -> None:
    """Figures 1 and 2, as far as the text prints their values."""
    infected, married, childless = figure.subplots(1, 3)
    parameters = calib.load_study(STUDY).model.parameters
    by_age = 100 * parameters["prevalence"].value * parameters["relative_prevalence"].value
    infected.stairs(by_age, [8, 10, 15, 20, 25, 45], color=OURS, baseline=None, label="Model's input")
    infected.plot([17.5, 22.5], [63, 51], "o", color=THEIRS, label="Printed")
    infected.set(title="Figure 1: women infected, %", ylim=(0, 100))

    married.stairs([0, 62, 97, 100], [10, 15, 20, 25, 45], color=OURS, baseline=None, label="Model's input")
    married.plot([15, 20, 25, 30], [15, 62, 97, 100], "o", color=THEIRS, label="Printed")
    married.set(title="Figure 2: women married, %")

    ages = np.arange(26, 46)
    for sterility, style in (0.12, "-"), (0.5, "--"):
        runs = (MODELS[10] | {"menopause_age": age, "sterility": sterility} for age in ages)
        shares = [100 * calib.simulate(STUDY, set=run)["value"]["never_conceived"] for run in runs]
        childless.plot(ages, shares, style, color=OURS, label=f"Model 11, sterility {sterility}")
    childless.plot([26, 45], [30, 30], color=THEIRS, label='Printed: "almost 30%"')
    childless.set(title="Figure 2: wives who never conceived, %", ylim=(0, 60))
    for axes in figure.axes:
        axes.set_xlabel("Age")
        axes.locator_params(axis="x", integer=True, nbins=5)
        axes.legend(frameon=False)


def main(folder: Path) -> None:
    import matplotlib as mpl
    from matplotlib.figure import Figure

    tables = comparison()
    (folder / "yap-fertility-table.md").write_text(markdown(tables), encoding="utf-8")
    style = {"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False}
    with mpl.rc_context(style):
        table, ages = (Figure((10.5, height), dpi=90, layout="constrained") for height in (5.6, 3))
        draw_table(table, tables)
        draw_ages(ages)
        table.savefig(folder / "yap-fertility-table.png")
        ages.savefig(folder / "yap-fertility-ages.png")


if __name__ == "__main__":
    main(Path(__file__).parent)
