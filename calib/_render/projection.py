"""The page of `calib project`, and the table that the terminal shares with it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from calib._check.paired import Projection
from calib._numbers import MISSING, known, plain, probability, span, within
from calib._render import canvas
from calib._render.page import render
from calib._study.study import LoadedStudy

_MOST_ROWS, _MOST_PANELS, _LEFT = 60, 12, 0.55


def _estimate(row: dict[str, Any], key: str) -> str:
    middle, low, high = (row[key + end] for end in ("", "_lb", "_ub"))
    if not known(middle):
        return MISSING
    if max(abs(low), abs(high)) < _nothing(row, key):
        return "0"
    if high - low <= 1e-7 * abs(middle):
        return plain(middle, 4)
    return f"{within(middle, low, high)} ({span(*(0.0 if abs(x) < _nothing(row, key) else x for x in (low, high)))})"


def _nothing(row: dict[str, Any], key: str) -> float:
    """Below this, a number is what a solver leaves of zero."""
    return 1e-7 * (1 if key == "ratio" else max(abs(row["baseline_ub"]), abs(row["value_ub"])))


def _affected(table: pd.DataFrame) -> pd.DataFrame:
    """Leaves out the quantities that never change, unless that is all of them."""
    still = (table["chance_falls"] + table["chance_rises"] == 0).groupby(table["quantity"]).transform("all")
    return table if still.all() else table[~still]


def shown(found: Projection, scenario: str, most: int) -> tuple[list[list[str]], str]:
    """A scenario's table as text, and what was left out of it."""
    table = found.table[found.table["scenario"] == scenario]
    affected = _affected(table)
    rows = [["Quantity", "Baseline", "Scenario", "Difference", "Ratio", "Probability it falls"]] + [
        [
            row["quantity"],
            *(_estimate(row, key) for key in ("baseline", "value", "difference", "ratio")),
            probability(row["chance_falls"], row["draws"]),
        ]
        for row in affected.head(most).to_dict("records")
    ]
    counts = {"that do not change": len(table) - len(affected), "more": len(affected) - most}
    left = " and ".join(f"{count} {what}" for what, count in counts.items() if count > 0)
    return rows, f"projection.csv also has {left}." if left else ""


def _plotted(study: LoadedStudy, table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    observed = study.needed_by(study.fitted)
    labels = _affected(table)["quantity"].unique()
    return sorted(labels, key=lambda label: label.partition("[")[0] not in observed)[:_MOST_PANELS]


def _colour(number: int) -> str:
    return canvas.CHAINS[number % len(canvas.CHAINS)]


def _levels(found: Projection, labels: list[str]) -> Figure:
    figure, panels = canvas.panel_grid(labels, left=0.2)
    for axes, label in zip(panels, labels, strict=True):
        rows = found.table[found.table["quantity"] == label].to_dict("records")
        lines = [(rows[0], "baseline", canvas.PRIOR), *((r, "value", _colour(i)) for i, r in enumerate(rows))]
        for place, (row, key, colour) in enumerate(lines):
            axes.hlines(-place, row[f"{key}_lb"], row[f"{key}_ub"], color=colour, linewidth=2)
            axes.plot(row[key], -place, "o", color=colour, markersize=5, clip_on=False)
        axes.set(yticks=[], ylim=(0.4 - len(lines), 0.6))
        axes.spines["left"].set_visible(False)
    return figure


def _trajectories(found: Projection, labels: list[str], key: str) -> Figure:
    figure, panels = canvas.panel_grid(labels, _LEFT)
    for axes, label in zip(panels, labels, strict=True):
        table = found.course[found.course["quantity"] == label]
        parts = [table[table["scenario"] == name] for name in found.scenarios]
        lines = [(part, key, _colour(i)) for i, part in enumerate(parts)]
        if key == "value":
            lines.insert(0, (parts[0], "baseline", canvas.PRIOR))
        else:
            axes.axhline(0, color=canvas.RULE, linewidth=0.8)
        for part, column, colour in lines:
            times, marker = part["time"], "o" if len(part) < 10 else ""
            axes.fill_between(
                times, part[f"{column}_lb"], part[f"{column}_ub"], color=colour, alpha=0.2, lw=0
            )
            axes.plot(times, part[column], color=colour, linewidth=1.3, marker=marker, markersize=3)
        axes.set_xlabel("time", labelpad=0, fontsize=7)
    return figure


def _drawings(study: LoadedStudy, found: Projection) -> dict[str, tuple[list[str], Callable[[], Figure]]]:
    levels, timed = _plotted(study, found.table), _plotted(study, found.course)
    drawings: dict[str, tuple[list[str], Callable[[], Figure]]] = {
        "scenarios": (levels, partial(_levels, found, levels)),
        "course": (timed, partial(_trajectories, found, timed, "value")),
        "course-difference": (timed, partial(_trajectories, found, timed, "difference")),
    }
    return {name: pair for name, pair in drawings.items() if pair[0]}


def _key(found: Projection) -> list[tuple[str, str]]:
    return [(canvas.PRIOR, "baseline"), *((_colour(i), name) for i, name in enumerate(found.scenarios))]


def _with_legend(found: Projection, draw: Callable[[], Figure]) -> Figure:
    """A saved figure has no page to explain its colours."""
    figure = draw()
    canvas.add_room(figure, 0.1 + 0.2 * len(_key(found)), below=False)
    lines = [figure.axes[0].plot([], [], color=c, label=canvas.printable(n))[0] for c, n in _key(found)]
    figure.legend(handles=lines, loc="upper left")
    return figure


def figures(study: LoadedStudy, found: Projection) -> canvas.Drawings:
    return {name: partial(_with_legend, found, draw) for name, (_, draw) in _drawings(study, found).items()}


def page(study: LoadedStudy, found: Projection, at: float | None) -> str:
    rows = [*found.table.to_dict("records"), *found.course.to_dict("records")]
    units, drawings = {row["quantity"]: row["unit"] for row in rows}, _drawings(study, found)
    with canvas.style():
        return render(
            "project.html",
            study=study,
            found=found,
            at=at,
            colours=_key(found),
            tables={name: shown(found, name, _MOST_ROWS) for name in found.scenarios},
            panels={name: canvas.tiles(draw(), labels, units) for name, (labels, draw) in drawings.items()},
        )
