"""The page of an optimum, and the plot of its profile likelihoods."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from calib._optimize.estimate import Estimate
from calib._optimize.intervals import Interval
from calib._optimize.profiles import CUTOFF, DEPTH
from calib._optimize.summit import Status
from calib._render import canvas
from calib._render.page import render
from calib._run.verdicts import Verdict


def _labels(found: Estimate) -> list[str]:
    return [found.objective.predictor.study.free[own.element] for own in found.intervals]


def _axis(own: Interval) -> tuple[float, float, bool]:
    """Its ends, and whether it is logarithmic, as it is for a positive interval that is open or very wide."""
    high = np.flatnonzero(own.drops < DEPTH)
    values, drops = (array[max(high[0] - 1, 0) : high[-1] + 2] for array in (own.values, own.drops))
    low, top = own.limits
    if values[0] <= 0 or not (np.isinf(top) or top > 100 * low > 0):
        span = [values[0], values[-1], *filter(np.isfinite, own.limits)]
        return min(span), max(span), False
    # A long level run towards 0 is left out.
    changed = values[np.abs(drops - drops[0]) > 0.01]
    return max(values[0], changed[0] / 10 if len(changed) else values[-1] / 1e8), values[-1], True


def profiles(found: Estimate) -> Figure:
    figure, panels = canvas.panel_grid(_labels(found), left=0.5)
    for axes, own in zip(panels, found.intervals, strict=True):
        low, high, logarithmic = _axis(own)
        heights = -np.minimum(own.drops, 3 * DEPTH)
        inside = own.drops < CUTOFF + 0.001
        axes.fill_between(
            own.values, -DEPTH, heights, where=inside.tolist(), color=canvas.POSTERIOR_FILL, lw=0
        )
        axes.plot(own.values, heights, color=canvas.POSTERIOR)
        axes.axhline(-CUTOFF, color=canvas.INK, lw=0.7, ls="--")
        if found.statuses[own.element] in (Status.PINNED, Status.ON_BOUND):
            axes.plot(
                np.clip(found.theta[own.element], low, high),
                0,
                "o",
                color=canvas.POSTERIOR,
                ms=4,
                clip_on=False,
            )
        if logarithmic:
            canvas.log_x_axis(axes)
            axes.xaxis.set_major_locator(LogLocator(numticks=3))
        axes.set(xlim=(low, high), ylim=(-DEPTH, 0.3), yticks=[-4, -2, 0], ylabel="Δ log likelihood")
    return figure


def figures(found: Estimate) -> canvas.Drawings:
    return {"profiles": partial(profiles, found)} if found.intervals else {}


def page(found: Estimate, rows: Sequence[Mapping[str, Any]], notes: list[str], warnings: list[str]) -> str:
    if problems := found.findings.problems:
        verdict = Verdict("bad", "Do not rely on this optimum", notes[0], [*problems, *warnings])
    elif warnings:
        verdict = Verdict("warn", "An optimum was found, with warnings", notes[0], warnings)
    else:
        verdict = Verdict("good", "One optimum was found", notes[0])
    study, panels = found.objective.predictor.study, []
    if found.intervals:
        with canvas.style():
            panels = canvas.tiles(
                profiles(found), _labels(found), {row["label"]: row["unit"] for row in rows}
            )
    what = "Posterior mode" if found.objective.with_prior else "Maximum likelihood"
    context = {"study": study, "what": what, "notes": [*notes[1:], *study.notes]}
    return render("optimum.html", **context, verdict=verdict, panels=panels, rows=rows)
