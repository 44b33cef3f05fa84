"""ArviZ's diagnostic plots, drawn on our own axes.

ArviZ sees each element as a scalar under a made-up name, so no label can clash with one of its own.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import arviz_plots as azp
import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from calib._render import canvas
from calib._render.choose import least_converged, most_correlated
from calib._run.draws import diverging
from calib._run.run import Run

TRACE_DRAWS, RANK_DRAWS, PAIR_DRAWS = 1000, 150, 1500


def trace(run: Run) -> Figure:
    labels, diverged = least_converged(run), diverging(run)
    figure, panels = canvas.panel_grid(labels, left=0.58)
    visuals = {"trace": {"width": 0.4, "alpha": 0.7}, "ticklabels": False}
    _by_chain(azp.plot_trace, _thinned(run, labels, TRACE_DRAWS), panels, visuals)
    where = np.flatnonzero(diverged.any(axis=0))
    for axes in panels:
        axes.plot(where, np.full(len(where), 0.04), "|", c=canvas.ALARM, transform=axes.get_xaxis_transform())
        axes.set_xlim(0, max(diverged.shape[1], 1))
        axes.xaxis.set_major_locator(MaxNLocator(2, integer=True))
    return figure


def rank(run: Run) -> Figure:
    labels = least_converged(run)
    figure, panels = canvas.panel_grid(labels)
    draws = _thinned(run, labels, RANK_DRAWS)
    _by_chain(azp.plot_rank, draws, panels, {"ecdf_lines": {"width": 0.9}})
    u = np.linspace(0, 1, 101)
    band = 3 * np.sqrt(u * (1 - u) * (1 - 1 / draws.sizes["chain"]) / draws.sizes["draw"])
    for axes in panels:
        # ArviZ's test takes draws to be independent, and would raise alarms that R-hat does not.
        for alarm in (*axes.texts, *axes.collections):
            alarm.remove()
        axes.fill_between(u, -band, band, color=canvas.PRIOR_FILL, alpha=0.7, lw=0, zorder=0)
        reach = 1.05 * max(band.max(), *(np.abs(line.get_ydata()).max() for line in axes.lines))
        axes.set(xlim=(0, 1), ylim=(-reach, reach), xticks=[0, 0.5, 1])
    return figure


def pair(run: Run) -> Figure:
    """Drawn here, as ArviZ's pair plot takes no axes but its own, which it makes through pyplot."""
    labels, diverged = most_correlated(run), diverging(run).ravel()
    values = [run.draws(label).ravel() for label in labels]
    step = -(-len(diverged) // PAIR_DRAWS)
    n, side = len(labels), 1.12 if len(labels) > 3 else 1.6
    names = [_on_short_lines(label) for label in labels]
    extra = 0.18 * any(name.count("\n") > 1 for name in names)
    size = n * side + 0.95 + extra
    figure = Figure(figsize=(size, size))
    margins = {"left": (0.85 + extra) / size, "bottom": (0.7 + extra) / size}
    margins |= {"right": 1 - 0.15 / size, "top": 1 - 0.1 / size}
    grid = figure.subplots(n, n, gridspec_kw=margins | {"wspace": 0.18, "hspace": 0.12})
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        axes.xaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 4, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.set_xlim(_padded(values[column]))
        axes.tick_params(labelbottom=row == n - 1, labelleft=column == 0, labelsize=8)
        axes.set_xlabel(names[column] if row == n - 1 else "", color=canvas.INK)
        if row == column:
            with warnings.catch_warnings(action="ignore"):
                axes.plot(*array_stats.kde(values[row][::step])[:2], c=canvas.POSTERIOR, lw=1.3)
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)
            continue
        shown = values[column][::step], values[row][::step]
        axes.scatter(*shown, s=4, color=canvas.POSTERIOR, alpha=0.3, lw=0, rasterized=True)
        axes.set_ylim(_padded(values[row]))
        axes.set_ylabel(names[row] if column == 0 else "", color=canvas.INK)
        axes.plot(values[column][diverged], values[row][diverged], ".", c=canvas.ALARM, ms=4, rasterized=True)
    figure.align_ylabels()
    return figure


def energy(run: Run) -> Figure:
    figure = Figure(figsize=(4.6, 2.2), layout="constrained")
    axes = figure.subplots()
    kinds = {"marginal": canvas.PRIOR, "transition": canvas.POSTERIOR}
    layout = xr.Dataset(
        {"Energy": (("column", "energy"), np.zeros((1, 2)))}, {"column": ["energy"], "energy": list(kinds)}
    )
    viz = xr.Dataset({"figure": _boxed(figure), "plot": ("column", [axes])}, {"column": ["energy"]})
    collection = azp.PlotCollection(
        layout, xr.DataTree(viz), aes={"color": ["energy"]}, color=list(kinds.values()), backend="matplotlib"
    )
    visuals = {"legend": False, "title": False}
    _quietly(azp.plot_energy, run.tree, show_bfmi=False, plot_collection=collection, visuals=visuals)
    axes.legend(axes.lines, ["all draws", "one step"], loc="upper right", handlelength=1.2)
    axes.set_xlabel("energy, less its mean")
    return figure


def bfmi(run: Run) -> np.ndarray:
    """For each chain, the Bayesian fraction of missing information (Betancourt 2016)."""
    with np.errstate(all="ignore"):
        return np.asarray(run.tree["sample_stats"]["energy"].azstats.bfmi())


def _thinned(run: Run, labels: Sequence[str], most: int) -> xr.Dataset:
    draws = xr.Dataset({f"v{i}": (("chain", "draw"), run.draws(label)) for i, label in enumerate(labels)})
    draws = draws.assign_coords({dim: np.arange(size) for dim, size in draws.sizes.items()})
    return draws.isel(draw=slice(None, None, -(-draws.sizes["draw"] // most)))


def _by_chain(plot: Callable[..., Any], draws: xr.Dataset, panels: Sequence[Axes], visuals: dict) -> None:
    plots = xr.Dataset({name: _boxed(axes) for name, axes in zip(draws, panels, strict=True)})
    viz = xr.DataTree.from_dict({"/": xr.Dataset({"figure": _boxed(panels[0].figure)}), "plot": plots})
    collection = azp.PlotCollection(draws, viz, aes={"color": ["chain"]}, backend="matplotlib")
    tree = xr.DataTree.from_dict({"posterior": draws})
    _quietly(plot, tree, plot_collection=collection, visuals=visuals | {"title": False, "xlabel": False})


def _quietly(plot: Callable[..., Any], tree: xr.DataTree, **arguments: Any) -> None:
    # ArviZ warns of its own use of xarray, and of stuck chains, which the report states itself.
    with warnings.catch_warnings(action="ignore"):
        plot(tree, backend="matplotlib", **arguments)


def _on_short_lines(label: str) -> str:
    name, bracket, keys = label.partition("[")
    cut = name.rfind("_", 0, 14) + 1 if len(name) > 15 else 0  # A longer one would run into the next panel's.
    lines = filter(None, (name[:cut], name[cut:], bracket + keys))
    return "\n".join(canvas.printable(line, 18) for line in lines)


def _boxed(artist: object) -> np.ndarray:
    return np.array(artist, dtype=object)


def _padded(values: np.ndarray) -> tuple[float, float]:
    margin = 0.04 * np.ptp(values)
    return values.min() - margin, values.max() + margin
