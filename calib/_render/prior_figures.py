"""Each parameter's prior against its posterior."""

import warnings

import numpy as np
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib._declare.prior import Prior
from calib._numbers import known, plain
from calib._render import canvas
from calib._render.choose import most_changed
from calib._run.draws import prior_of
from calib._run.run import Run


def prior_posterior(run: Run) -> Figure:
    labels = most_changed(run)
    figure, panels = canvas.panel_grid(labels, left=0.2)
    for axes, label in zip(panels, labels, strict=True):
        _panel(axes, prior_of(run, label), run.draws(label).ravel(), run.summary["published"][label])
    return figure


def _panel(axes: Axes, prior: Prior, draws: np.ndarray, published: float) -> None:
    low, high = np.quantile(draws, [0.005, 0.995])
    logged = draws.min() > 0 and prior.support[0] >= 0 and prior.support[1] == np.inf and high > 40 * low
    scale, unscale = (np.log, np.exp) if logged else (np.asarray, np.asarray)
    with np.errstate(all="ignore"):
        mark = float(scale(published)) if known(published) else np.nan
        ends = _view(scale([low, high]), scale(prior.quantile([0.005, 0.99])), mark)
        first, last = np.clip(ends, *scale(np.array(prior.support)))
    edges = np.linspace(first, last, 201)
    middles = unscale((edges[1:] + edges[:-1]) / 2)
    density = np.diff(prior.cdf(unscale(edges))) / np.diff(edges)
    axes.fill_between(middles, density, color=canvas.PRIOR_FILL, lw=0)
    axes.plot(middles, density, color=canvas.PRIOR, lw=1, zorder=3)
    top = min(density.max(), 2 * np.quantile(density, 0.97))  # A density may be infinite at a bound.
    if high > low:
        grid, height = _density(scale(draws), ends)
        axes.fill_between(unscale(grid), height, color=canvas.POSTERIOR, alpha=0.3, lw=0)
        axes.plot(unscale(grid), height, color=canvas.POSTERIOR, lw=1.5, zorder=4)
        top = max(top, height.max())
    else:
        axes.axvline(low, color=canvas.POSTERIOR, lw=1.5)
    if ends[0] <= mark <= ends[1]:
        axes.axvline(published, color=canvas.PUBLISHED, lw=1.3, ls=(0, (3, 2)), zorder=5)
    elif known(published):
        right = bool(mark > ends[1])
        text = f"{plain(published, 3)} →" if right else f"← {plain(published, 3)}"
        side = "right" if right else "left"
        axes.text(right, 1, text, ha=side, size=8, color=canvas.PUBLISHED, transform=axes.transAxes)
    if logged:
        canvas.log_x_axis(axes)
        axes.annotate("log scale", (1, 0), (0, -23), "axes fraction", "offset points", ha="right", size=7)
    axes.set(xlim=unscale(ends), ylim=(0, 1.08 * top or 1), yticks=[])
    axes.spines["left"].set_visible(False)


def _view(posterior: np.ndarray, prior: np.ndarray, published: float) -> np.ndarray:
    """Take in the prior and the published value, but not so far that the posterior becomes a spike."""
    low, high = posterior
    reach = 2 * (high - low) or np.inf
    wanted = [low, high, *np.clip(prior, low - reach, high + reach)]
    wanted += [published] if low - reach <= published <= high + reach else []
    margin = 0.03 * np.ptp(wanted)
    return np.array([min(wanted) - margin, max(wanted) + margin])


def _density(draws: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Far outliers would leave the estimate's grid too coarse for the part that shows.
    near = draws[np.abs(draws - ends.mean()) <= np.ptp(ends)]
    with warnings.catch_warnings(action="ignore"):
        grid, height, _ = array_stats.kde(near)
    return grid, np.nan_to_num(height) * len(near) / len(draws)
