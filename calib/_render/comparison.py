"""The page and the figures of a comparison."""

from collections import Counter
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from calib._check.averaging import selection
from calib._check.comparison import Comparison, converged_fits, fits_of, ranking_of
from calib._numbers import listed
from calib._render import canvas
from calib._render.page import render
from calib._run.draws import entries_of
from calib._run.run import warnings_of

_MOST_PANELS, _MOST_AVERAGES, _MOST_LABELS = 24, 30, 40
_TONES = {"supported": "good", "doubtful": "warn", "tuned": "warn"} | dict.fromkeys(
    ("ruled out", "impossible", "unreliable"), "bad"
)


def page(comparison: Comparison) -> str:
    fits, entries = fits_of(comparison), _entries(comparison)
    with canvas.style():
        units = {label: entry["unit"] for label, entry in entries.items()}
        panels = canvas.tiles(_overlay(comparison), entries, units) if entries else []
    sets = comparison.table.reset_index().to_dict("records")
    described = (
        "study" if len({run.record["study"]["description"] for run in fits.values()}) > 1 else "priors"
    )
    for row in sets:
        run = fits.get(row["priors"])
        row["about"] = run.record[described].get("description", "") if run else ""
        row["draws"] = run.record["evidence"]["conflict_draws"] if run else 0
        row["notes"] = warnings_of(run) if run else []
    values: dict[str, list[Any]] = {}
    for value in comparison.values.to_dict("records"):
        values.setdefault(value["parameter"], []).append(value)
    averaged = comparison.averaged.reset_index()
    missing = averaged["median"].isna()
    return render(
        "compare.html",
        noun=ranking_of(comparison).noun,
        headline=comparison.headline,
        notes=comparison.notes,
        averages=selection(comparison.averaged, _MOST_AVERAGES).reset_index().to_dict("records"),
        all_averages=int((~missing).sum()),
        doubts=ranking_of(comparison).doubts_on_averages,
        not_averaged={
            why: listed(list(rows["label"]), separator="; ")
            for why, rows in averaged[missing].groupby("note")
        },
        studies=list(dict.fromkeys(run.record["study"]["title"] for run in fits.values())),
        sets=sets,
        values=values,
        found={kind: listed(labels, _MOST_LABELS, "; ") for kind, labels in comparison.conclusions.items()},
        sound=list(converged_fits(comparison)),
        problems=comparison.problems,
        panels=panels,
        colours=_colours(comparison),
        tones=_TONES,
    )


def drawings(comparison: Comparison) -> canvas.Drawings:
    def with_key() -> Figure:
        figure, colours = _overlay(comparison), _colours(comparison)
        columns = max(1, int(figure.get_figwidth() / 2.4))
        canvas.add_room(figure, 0.22 * -(-len(colours) // columns) + 0.15, below=True)
        lines = [Line2D([], [], color=colour, lw=2) for colour in colours.values()]
        figure.legend(lines, [canvas.printable(name) for name in colours], loc="lower center", ncols=columns)
        return figure

    return {"priors-and-posteriors": with_key} if _entries(comparison) else {}


def _colours(comparison: Comparison) -> dict[str, str]:
    return dict(zip(fits_of(comparison), cycle(canvas.CHAINS)))


def _entries(comparison: Comparison) -> dict[str, dict[str, Any]]:
    entries = {label: e for run in fits_of(comparison).values() for label, e in entries_of(run).items()}
    holders = Counter(label for run in fits_of(comparison).values() for label in entries_of(run))

    def place(label: str) -> tuple[bool, bool]:
        """Parameters come first, but an array that one fit alone has shows no contrast and comes last."""
        return holders[label] == 1 and "[" in label, "prior" not in entries[label]

    return {label: entries[label] for label in sorted(entries, key=place)[:_MOST_PANELS]}


def _overlay(comparison: Comparison) -> Figure:
    """Intervals, as the densities of six sets would hide each other."""
    labels, colours = list(_entries(comparison)), _colours(comparison)
    figure, panels = canvas.panel_grid(labels, left=0.2)
    for axes, label in zip(panels, labels, strict=True):
        ends = []
        for y, (name, run) in enumerate(fits_of(comparison).items()):
            if label in entries_of(run):
                row, colour = run.summary.loc[label], colours[name]
                axes.hlines(y, row.prior_lb, row.prior_ub, color=colour, lw=6, alpha=0.22)
                axes.plot([row.eti_lb, row.eti_ub], [y, y], color=colour, lw=1.6)
                axes.plot(row["median"], y, "o", c=colour, ms=3.5, mfc=colour if run.converged else "white")
                ends += [row.prior_lb, row.prior_ub, row.eti_lb, row.eti_ub]
        if np.min(ends) > 0 and np.max(ends) > max(40 * np.min(ends), 1):
            canvas.log_x_axis(axes)
        axes.set(ylim=(len(colours) - 0.4, -0.6), yticks=[])
        axes.spines["left"].set_visible(False)
    return figure
