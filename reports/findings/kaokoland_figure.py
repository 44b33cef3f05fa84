"""The Kaokoland fit in one picture: what was seen, and what that says of transmission and duration."""

from collections.abc import Callable
from typing import Any

import numpy as np
from common import draws
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.ndimage import gaussian_filter1d

import calib

INK, PRIOR, POSTERIOR, FILL, PUBLISHED = "#1c2530", "#d5dae0", "#1d6a96", "#7db4d4", "#c2610a"
ROWS = [(sex, level) for level in ("high", "low") for sex in ("male", "female")]
YEARS = (0.1, 0.3, 1, 3, 10)
DIAMOND: dict[str, Any] = {"marker": "D", "color": PUBLISHED, "mec": "white", "ms": 8, "ls": ""}
CROSS: dict[str, Any] = {"marker": "x", "color": INK, "mew": 1.8, "ms": 7, "ls": ""}


def panel(
    axes: Axes,
    run: calib.Run,
    label: str,
    limits: tuple[float, float],
    scale: Callable[[Any], Any] = np.array,
) -> None:
    """Each row's prior and posterior have the same area, so a narrower one is taller."""
    edges = np.linspace(*scale(limits), 201)
    middles = (edges[1:] + edges[:-1]) / 2
    for row, (sex, level) in enumerate(ROWS):
        name = label.format(sex=sex, level=level)
        before, after = (scale(draws(run, name, group)) for group in ("prior", "posterior"))
        curves = [
            gaussian_filter1d(np.histogram(x, edges)[0] / len(x), 0.25 * np.nanstd(x) / np.diff(edges)[0])
            for x in (before, after)
        ]
        prior, posterior = 0.68 * np.array(curves) / np.max(curves)
        axes.fill_between(middles, -row, prior - row, color=PRIOR, lw=0)
        axes.fill_between(middles, -row, posterior - row, color=FILL, alpha=0.7, lw=0)
        low, median, high = np.quantile(after, [0.055, 0.5, 0.945])
        axes.plot([low, high], [-row, -row], color=POSTERIOR, lw=3, solid_capstyle="butt")
        axes.plot(median, -row, "o", color=POSTERIOR, mec="white", ms=8)
        axes.plot(scale(run.summary.loc[name, "published"]), -row - 0.15, **DIAMOND)
    axes.set(xlim=edges[[0, -1]], ylim=(-3.4, 0.8))
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0, labelsize=11)


def figure(run: calib.Run) -> Figure:
    page = Figure(figsize=(10, 4.7), layout="constrained")
    page.get_layout_engine().set(wspace=0.06, h_pad=0.09)
    seen, transmission, duration = page.subplots(1, 3, sharey=True)
    panel(seen, run, "prevalence[{sex}, {level}]", (0, 0.8))
    panel(transmission, run, "beta_{level}[{sex}]", (0, 1))
    panel(duration, run, "{level}_days[{sex}]", (20, 4500), np.log)
    survey = {row["sex"]: row for row in calib.load_study("kaokoland").rows()}
    shares = [survey[sex][level] / survey[sex]["tested"] for sex, level in ROWS]
    seen.plot(shares, 0.2 - np.arange(len(ROWS)), **CROSS)

    people = {"male": "Men", "female": "Women"}
    seen.set_yticks(0.2 - np.arange(len(ROWS)), [f"{people[sex]},\n{level} level" for sex, level in ROWS])
    seen.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    duration.set_xticks(np.log(365 * np.array(YEARS)), list(map(str, YEARS)))
    titles = ("Share truly infected", "Transmission per partnership", "Years at this level, untreated")
    for axes, title in zip(page.axes, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=11)
    tested = sum(row["tested"] for row in survey.values())
    page.suptitle(
        f"Gonorrhoea in Kaokoland: what a survey of {tested} adults adds",
        x=0.01,
        ha="left",
        weight="bold",
        size=13,
    )
    key = {
        "Tested positive": Line2D([], [], **CROSS),
        "Prior": Patch(color=PRIOR),
        "Posterior, with median and 89% interval": Line2D(
            [], [], color=POSTERIOR, lw=3, marker="o", mec="white", ms=8
        ),
        "Hand-tuned values (Hazel 2012)": Line2D([], [], **DIAMOND),
    }
    page.legend(key.values(), key, loc="outside lower center", ncols=len(key), frameon=False)
    return page
