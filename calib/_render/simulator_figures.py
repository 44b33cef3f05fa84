"""The true simulator against its surrogate, at posterior draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calib._render import canvas
from calib._run.run import Run


def plotted_cells(run: Run) -> list[Mapping[str, Any]]:
    check = (run.record.get("surrogate") or {}).get("check", {})
    return [cell for cell in check.get("cells", []) if "points" in cell]


def simulator_check(run: Run) -> Figure:
    cells = plotted_cells(run)
    columns = min(len(cells), 2 if len(cells) in (2, 4) else 3)
    rows = -(-len(cells) // columns)
    figure = Figure(figsize=(2.7 * columns + 0.3, 2.6 * rows + 0.3), layout="constrained")
    for k, cell in enumerate(cells):
        points = {name: np.array(values, float) for name, values in cell["points"].items()}
        axes, x, y = figure.add_subplot(rows, columns, k + 1), points["surrogate"], points["simulator"]
        outside = (y < points["low"]) | (y > points["high"])
        axes.vlines(x, points["low"], points["high"], color=canvas.POSTERIOR_FILL, lw=1.5)
        axes.axline((x.mean(), x.mean()), slope=1, color=canvas.MUTED, lw=0.8)
        axes.plot(x[~outside], y[~outside], "o", c=canvas.INK, ms=3, mew=0)
        axes.plot(x[outside], y[outside], "o", c=canvas.ALARM, mfc="white", ms=3.5)
        axes.set_title(canvas.printable(cell["label"], 30))
        axes.locator_params(nbins=4)
    figure.supxlabel("surrogate", size=10)
    figure.supylabel("true simulator", size=10)
    return figure
