"""Hazel 2012's odds ratios from their counts, and the HSV-2 model. Run: python reports/risk_factors.py"""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import calib

HERE = Path(__file__).parent
DATA = HERE.parent / "data"
# Each table's outcome columns, and the columns that part it into separate breakdowns of the same people.
TABLES = {"2.1": (["positive"], ["sex", "factor"]), "3.2": (["high", "low"], ["factor"])}


class Ratio(NamedTuple):
    table: str
    name: str
    cells: tuple[int, int, int, int]
    ours: tuple[float, float, float]
    printed: tuple[str, str, str]

    @property
    def verdict(self) -> str:
        if 0 in self.cells:
            return "zero cell"
        # In units of the last digit printed: rounding explains a half, and cutting off a whole one.
        worst = max(
            abs(ours - float(text)) * 10 ** len(text.partition(".")[2])
            for ours, text in zip(self.ours, self.printed, strict=True)
        )
        return "agrees" if worst <= 0.5 else "last digit" if worst < 1 else "differs"


def breakdowns(table: str) -> Iterator[tuple[dict[str, Any], dict[str, dict[str, str]]]]:
    """For each factor of a table, the arguments of `calib.risk` and the printed rows by level."""
    outcomes, keys = TABLES[table]
    path = DATA / f"kaokoland-table-{table.replace('.', '-')}.csv"
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    for base in (row for row in rows if row["reference"] == "yes"):
        where = {key: base[key] for key in keys}
        arguments = {"data": path, "outcome": outcomes, "tested": "tested", "by": "group", "where": where}
        own = {row["group"]: row for row in rows if where.items() <= row.items()}
        yield arguments | {"reference": {"group": base["group"]}}, own


def crude_ratios() -> list[Ratio]:
    return [
        Ratio(
            table,
            ", ".join([*arguments["where"].values(), f"{row.level} vs {row.reference}"])
            + f", {row.outcome}-level" * (table == "3.2"),
            (row.cases, row.others, row.reference_cases, row.reference_others),
            (row.crude, row.crude_lb, row.crude_ub),
            tuple(printed[row.level][f"{row.outcome}_{part}"] for part in ("ratio", "lower", "upper")),
        )
        for table in TABLES
        for arguments, printed in breakdowns(table)
        for row in calib.risk(**arguments, crude_only=True).table.itertuples()
    ]


def interval(middle: float, low: float, high: float, form: str = ".2f") -> str:
    return "{} ({} to {})".format(*(f"{number:{form}}".rstrip(".") for number in (middle, low, high)))


def markdown(header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [header, " | ".join(["---"] * len(header.split("|"))), *(" | ".join(row) for row in rows)]
    return "\n".join(f"| {line} |" for line in lines)


def crude_table(ratios: list[Ratio]) -> str:
    return markdown(
        "Table | Comparison | Odds | From the counts | Printed | Verdict",
        (
            [
                ratio.table,
                ratio.name,
                "{}:{} vs {}:{}".format(*ratio.cells),
                interval(*ratio.ours),
                f"{ratio.printed[0]} ({ratio.printed[1]} to {ratio.printed[2] or '–'})",
                ratio.verdict,
            ]
            for ratio in ratios
        ),
    )


def trusted(run: calib.Run) -> calib.Run:
    if run.problems:
        raise SystemExit(f"{run} failed its checks: {' '.join(run.problems)}")
    return run


def regression_rows(name: str, **arguments: Any) -> list[list[str]]:
    found = calib.risk(**arguments, seed=1, draws=4000, out=f"runs/risk-{name}", overwrite=True)
    trusted(found.run)
    return [
        [
            f"{row.level} vs {row.reference}",
            row.outcome,
            interval(row.crude, row.crude_lb, row.crude_ub),
            interval(row.adjusted, row.adjusted_lb, row.adjusted_ub),
        ]
        for row in found.table.itertuples()
    ]


def catalytic_table() -> str:
    sets = ("broad", "ngayo", "lingappa")
    runs = [
        trusted(calib.fit("kaokoland-hsv2", priors=name, seed=1, out=f"runs/hsv2-{name}", overwrite=True))
        for name in sets
    ]
    shown = ("force", "infected_by_26", "sensitivity", "specificity")
    return markdown(
        " | ".join(["Estimate", *(f"`{name}`" for name in sets), "Under `broad`"]),
        (
            [
                f"`{label}`",
                *(interval(*run.summary.loc[label, ["median", "eti_lb", "eti_ub"]], "#.2g") for run in runs),
                runs[0].identifiability.loc[label, "verdict"],
            ]
            for label in runs[0].summary.index
            if label.startswith(shown)
        ),
    )


def page() -> str:
    ratios = crude_ratios()
    others = [ratio for ratio in ratios if ratio.verdict != "agrees"]
    header = "Comparison | Outcome | Crude | Regression"
    hsv2 = regression_rows(
        "hsv2", data=DATA / "kaokoland-hsv2.csv", outcome="positive", tested="tested", by=["sex", "age"]
    )
    gonorrhoea = [
        row
        for arguments, _ in breakdowns("3.2")
        if (factor := arguments["where"]["factor"]) in ("season", "region", "age")
        for row in regression_rows(factor, **arguments)
    ]
    parts = [
        "# Risk factors in Kaokoland, 2009",
        "Written by `reports/risk_factors.py`, with seed 1, from the counts in Hazel 2012. Odds ratios have 95% "
        "intervals. [Risk factors](../docs/risk-factors.md) gives the methods.",
        "## Printed odds ratios that the counts do not give",
        f"Of {len(ratios)} crude odds ratios, {len(ratios) - len(others)} agree with their counts in every printed "
        "digit, limits included. These are the others. Odds are positive:negative.",
        crude_table(sorted(others, key=lambda ratio: ratio.verdict)),
        "The ratio printed for women with over 5 partners is the one against 0 partners, not 1. The limit 0.84 "
        "looks like 0.48 with its digits swapped, and 1.00 like 0.95 rounded to one place. For men with no "
        "partner the dissertation adds 1 to the zero cell, and says so. Once corrected, the Marianflus "
        "interval excludes 1.",
        "## HSV-2 by age and sex",
        "Logistic regression of the test's result on both factors, with no interaction.",
        markdown(header, hsv2),
        "The [catalytic model](../docs/hsv2.md) allows for the test's errors. These are medians and 89% intervals "
        "under each prior set. Forces are per year.",
        catalytic_table(),
        "## Gonorrhoea by age, region and season",
        "Each level of infection is set against no infection. Table 3.2 gives one factor at a time, so these are "
        "three separate multinomial regressions, and **none is adjusted for another**. Sampling in Ehama peaked in "
        "winter, so its effect and winter's cannot be told apart here.",
        markdown(header, gonorrhoea),
        "## Printed odds ratios that agree",
        crude_table([ratio for ratio in ratios if ratio.verdict == "agrees"]),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (HERE / "risk-factors.md").write_text(page(), encoding="utf-8")
