"""The page of `calib check`, and the words and tables that the terminal shares with it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calib._check.before_fit import PriorCheck
from calib._numbers import decimals, known, plain, probability
from calib._render import canvas
from calib._render.page import render
from calib._run.predictive import DOUBT
from calib._run.verdicts import Verdict, p_text
from calib._study.study import LoadedStudy

MOST_CELLS, MOST_PANELS, _MOST_BARS = 60, 16, 6
_VERDICTS = {
    "plausible": (
        "good",
        "The priors can produce the data",
        "Surveys like this one are not rare under them.",
    ),
    "vague": (
        "none",
        "The priors are vague",
        "They seldom give such data, but only because they are wide. A fit will lie where they are flat.",
    ),
    "doubtful": ("warn", "The priors seldom produce such data", "Look again at the priors and the model."),
    "conflict": (
        "bad",
        "The priors can hardly produce the data",
        "A fit would be pushed into their tails. Check the priors, their units and the model first.",
    ),
    "unchecked": ("none", "Nothing to compare", "There is no survey, or too few draws gave a result."),
}


def verdict(found: PriorCheck) -> Verdict:
    tone, headline, text = _VERDICTS[found.verdict]
    if known(found.p_value):
        text += f" The test of prior–data conflict gives {p_text(found.p_value, 1000, found.p_value_se)}."
        if found.verdict == "doubtful" and found.p_value >= DOUBT:
            text += " But one cell lies far from what they predict."
    return Verdict(tone, headline, text)


def _most_surprising(cells: pd.DataFrame, most: int) -> pd.DataFrame:
    return cells.loc[(cells["tail"] - 0.5).abs().nlargest(most).index].sort_index()


def cell_table(found: PriorCheck, most: int) -> list[list[str]]:
    table = found.predictive
    if table.empty:
        return []
    several = table["survey"].nunique() > 1
    return [["Cell", "Observed", "Median", "89% interval", "Probability of less"]] + [
        [
            ", ".join(filter(None, [row["survey"] * several, row["row"], row["class"]])),
            *(plain(row[key], 3) for key in ("observed", "median")),
            f"{plain(row['eti_lb'], 3)} to {plain(row['eti_ub'], 3)}",
            probability(row["tail"], found.draws),
        ]
        for row in _most_surprising(table, most).to_dict("records")
    ]


def outcome_table(found: PriorCheck) -> list[list[str]]:
    return [["Outcome", "Draws", "Share"]] + [
        [
            f"{'Infection dies out' if row.outcome == 'dies out' else 'No result'}: {row.detail}",
            plain(row.draws),
            f"{row.share:.1%}" + (f" ± {row.se:.1%}" if row.se else ""),
        ]
        for row in found.outcomes.itertuples()
    ]


def leader_table(found: PriorCheck, most: int) -> list[list[str]]:
    """For each quantity, the parameter that matters most by each measure."""
    slopes = _ranked(found.local, "elasticity", len(found.local))  # All, as the indices choose the rows.
    indices = _ranked(found.sobol, "total", most)
    rows = [["Quantity", "Largest elasticity", "Largest total Sobol index"]]
    for label in list(indices | slopes)[:most]:
        near, wide = (next(iter(ranked.get(label, [])), None) for ranked in (slopes, indices))
        slope = f"{near['parameter']} {decimals(near['elasticity'], 2)}" if near else "–"
        index = f"{wide['parameter']} {wide['total']:.2f} ± {wide['total_se']:.2f}" if wide else "–"
        rows.append([label, slope, index])
    return rows if len(rows) > 1 else []


def _ranked(table: pd.DataFrame, column: str, most: int) -> dict[str, list[dict[str, Any]]]:
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in table.to_dict("records"):
        if known(row[column]) and abs(row[column]) > 1e-9:
            groups.setdefault(row["quantity"], []).append(row)
    return {k: sorted(groups[k], key=lambda row: -abs(row[column]))[:_MOST_BARS] for k in list(groups)[:most]}


def _bars(ranked: dict[str, list[dict[str, Any]]], column: str) -> Figure:
    figure, panels = canvas.panel_grid(list(ranked), left=1.3)
    for axes, (label, rows) in zip(panels, ranked.items(), strict=True):
        places, sizes = -np.arange(len(rows)), [row[column] for row in rows]
        if column == "total":
            axes.barh(places, sizes, color=canvas.POSTERIOR_FILL)
            axes.barh(places, [row["first"] for row in rows], height=0.35, color=canvas.POSTERIOR)
            errors = [row["total_se"] for row in rows]
            axes.errorbar(sizes, places, xerr=errors, fmt="none", ecolor=canvas.INK, linewidth=0.8)
            axes.set_xlim(0, max(1, *sizes))
        else:
            axes.barh(places, sizes, color=[canvas.POSTERIOR if s > 0 else canvas.PUBLISHED for s in sizes])
        axes.axvline(0, color=canvas.RULE, linewidth=0.8)
        axes.locator_params(axis="x", nbins=2)
        axes.set_yticks(places, [canvas.printable(row["parameter"], 24) for row in rows], fontsize=6.5)
        axes.tick_params(axis="y", length=0)
        axes.set_ylim(0.5 - _MOST_BARS, 0.6)
        axes.set_title(canvas.printable(label, 30), x=-1.3)
    return figure


def _cells(found: PriorCheck) -> Figure:
    kept = _most_surprising(found.predictive, MOST_CELLS)
    figure = Figure(figsize=(4.6, 0.7 + 0.24 * len(kept)), layout="constrained")
    axes, places = figure.subplots(), -np.arange(len(kept))
    axes.hlines(places, kept["eti_lb"], kept["eti_ub"], color=canvas.PRIOR_FILL, linewidth=9)
    axes.plot(kept["median"], places, "|", color=canvas.PRIOR, markersize=9)
    axes.plot(kept["observed"], places, "o", color=canvas.INK, markersize=4.5)
    axes.set_yticks(places, [canvas.printable(row[0]) for row in cell_table(found, MOST_CELLS)[1:]])
    axes.set(ylim=(0.4 - len(kept), 0.6), xlabel="number, or value, in the survey")
    return figure


def _panels(found: PriorCheck) -> dict[str, tuple[dict[str, Any], str]]:
    kinds = {"local": (found.local, "elasticity"), "sobol": (found.sobol, "total")}
    ranked = {name: (_ranked(table, column, MOST_PANELS), column) for name, (table, column) in kinds.items()}
    return {name: pair for name, pair in ranked.items() if pair[0]}


def figures(found: PriorCheck) -> canvas.Drawings:
    drawings: dict[str, Callable[[], Figure]] = {k: partial(_bars, *v) for k, v in _panels(found).items()}
    return drawings if found.predictive.empty else {"prior-predictive": partial(_cells, found), **drawings}


def page(study: LoadedStudy, found: PriorCheck) -> str:
    with canvas.style():
        panels = {name: canvas.tiles(_bars(*pair), pair[0]) for name, pair in _panels(found).items()}
        return render(
            "check.html",
            study=study,
            found=found,
            verdict=verdict(found),
            cells=cell_table(found, MOST_CELLS),
            picture=None if found.predictive.empty else canvas.picture(_cells(found)),
            outcomes=outcome_table(found),
            panels=panels,
        )
