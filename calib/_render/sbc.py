"""The page of a simulation-based calibration."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calib._check.sbc import LEVELS, LIKELIHOOD, RankCheck
from calib._render import canvas
from calib._render.page import render
from calib._run.verdicts import Verdict

_MOST_PANELS = 24


def _shown(found: RankCheck) -> list[int]:
    return sorted(np.argsort(found.p_values, kind="stable")[:_MOST_PANELS].tolist())


def _recovered(found: RankCheck) -> list[int]:
    return [i for i in _shown(found) if found.labels[i] != LIKELIHOOD]


def ranks(found: RankCheck) -> Figure:
    figure, panels = canvas.panel_grid([found.labels[i] for i in _shown(found)], left=0.5)
    levels = [0, *LEVELS, 1]

    def gap(counts: np.ndarray) -> np.ndarray:
        return np.pad(counts / found.size - LEVELS, 1)

    for axes, i in zip(panels, _shown(found), strict=True):
        axes.fill_between(levels, gap(found.band[0]), gap(found.band[1]), color=canvas.PRIOR_FILL, lw=0)
        axes.plot(levels, gap(found.counts[i]), color=canvas.POSTERIOR if found.passes[i] else canvas.ALARM)
    return figure


def recovery(found: RankCheck) -> Figure:
    figure, panels = canvas.panel_grid([found.labels[i] for i in _recovered(found)], left=0.5)
    for axes, i in zip(panels, _recovered(found), strict=True):
        truth, median, low, high = found.estimates(i)
        axes.vlines(truth, low, high, color=canvas.POSTERIOR_FILL, lw=0.6)
        axes.plot(truth, median, "o", color=canvas.POSTERIOR, ms=2, mew=0)
        axes.axline((truth[0], truth[0]), slope=1, color=canvas.INK, lw=0.7)
    return figure


def figures(found: RankCheck) -> canvas.Drawings:
    return {"ranks": partial(ranks, found), "recovery": partial(recovery, found)} if found.size else {}


def page(found: RankCheck, seed: int, truth: Mapping[str, Any]) -> str:
    fits = f"{len(found.results)} surveys were simulated from the priors and fitted; {found.failures.total()} failed."
    if found.problems:
        verdict = Verdict("bad", "Simulation-based calibration failed", fits, found.problems)
    else:
        text = f"{fits} The true values fall where the posteriors say they should."
        verdict = Verdict("good", "Simulation-based calibration passed", text)
    shown = {"ranks": _shown(found), "recovery": _recovered(found)}
    with canvas.style():
        panels = {
            k: canvas.tiles(draw(), [found.labels[i] for i in shown[k]]) for k, draw in figures(found).items()
        }
    context = {"study": found.study, "seed": seed, "truth": truth, "notes": found.notes}
    return render("sbc.html", **context, verdict=verdict, panels=panels, table=found.table())
