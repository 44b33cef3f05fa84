"""The page of `calib emulate`."""

from itertools import combinations
from typing import Any

import numpy as np

from calib._render import canvas
from calib._render.emulator_table import shown
from calib._render.page import render
from calib._run.verdicts import Verdict
from calib._study.study import LoadedStudy
from calib._surrogate.emulator.obtain import Obtained
from calib._surrogate.emulator.runs import together
from calib._surrogate.emulator.wording import rows

_MOST_PANELS = 24
_MOST_POINTS = 3000
_LEFT = 0.62


def emulator_page(study: LoadedStudy, found: Obtained) -> str:
    if found.problems:
        verdict = Verdict("bad", "Failed validation", "A fit will refuse this emulator.", found.problems)
    else:
        verdict = Verdict("good", "Passed validation", "It predicts runs that it was not trained on.")
    with canvas.style():
        return render(
            "emulator.html",
            study=study,
            verdict=verdict,
            record=found.emulator.record,
            tests=shown(rows(found.build)),
            predicted=_predicted(found),
            observed=found.emulator.noise_size,
            design=_design(found),
        )


def _predicted(found: Obtained) -> list[dict[str, Any]]:
    validation = found.build.validation
    if not (labels := list(validation.coverage)[:_MOST_PANELS]):
        return []
    figure, panels = canvas.panel_grid(labels, _LEFT)
    for j, axes in enumerate(panels):
        (low, middle, high), runs = validation.intervals[:, :, j], validation.runs[:, j]
        axes.vlines(middle, low, high, color=canvas.POSTERIOR_FILL, linewidth=0.6, zorder=1)
        colours = np.where((runs < low) | (runs > high), canvas.PUBLISHED, canvas.POSTERIOR)
        axes.scatter(middle, runs, s=2, c=colours, linewidths=0, zorder=2)
        axes.set(xlabel="emulated", ylabel="simulated")
    return canvas.tiles(figure, labels)


def _design(found: Obtained) -> list[dict[str, Any]]:
    emulator, waves = found.emulator, found.build.waves
    every, labels = together(waves), emulator.labels
    number = np.repeat(np.arange(1, len(waves) + 1), list(map(len, waves)))
    colours = np.where(every.usable, np.where(number == 1, canvas.PRIOR, canvas.POSTERIOR), canvas.ALARM)
    values = np.column_stack([every.thetas[:, emulator.inputs.columns], number])
    logged = [
        kind != "plain" and column.min() > 0
        for (kind, _, _), column in zip(emulator.inputs.scales, values.T, strict=False)
    ]
    pairs = list(combinations(range(len(labels)), 2))[:_MOST_PANELS] or [(0, -1)]
    titles = [f"{[*labels, 'wave'][j]} against {labels[i]}" for i, j in pairs]
    figure, panels = canvas.panel_grid(titles, _LEFT)
    some = slice(None, None, -(-len(every) // _MOST_POINTS))
    for (i, j), axes in zip(pairs, panels, strict=True):
        axes.scatter(values[some, i], values[some, j], s=1.5, c=colours[some], linewidths=0)
        for axis, scale, k in ((axes.xaxis, axes.set_xscale, i), (axes.yaxis, axes.set_yscale, j)):
            if k >= 0 and logged[k] and values[:, k].max() > 10 * values[:, k].min():
                scale("log", subs=[])
                axis.set_major_formatter("{x:g}")
    return canvas.tiles(figure, titles)
