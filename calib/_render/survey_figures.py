"""Observed against predicted, in the form that suits the survey."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib._render import canvas
from calib._run.predictive import cells, interval, nearest_cells, numeric_axis, places
from calib._run.run import Run
from calib._study.survey import cells_in

MOST_CELLS, MOST_SERIES, MOST_POINTS = 36, 6, 60
_WIDTH = 4.7


@dataclass(frozen=True)
class _Values:
    observed: np.ndarray
    prior: np.ndarray
    posterior: np.ndarray
    size: np.ndarray  # What to divide each row by.
    unit: str

    def pooled(self, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observed value and both intervals, by group of rows and class."""
        sizes = np.array([self.size[rows].sum() or np.nan for rows in groups])[:, None]

        def totals(values: np.ndarray) -> np.ndarray:
            return np.stack([values[..., rows, :].sum(axis=-2) for rows in groups], axis=-2)

        prior, posterior = (interval(totals(draws)) / sizes for draws in (self.prior, self.posterior))
        return totals(self.observed) / sizes, prior, posterior


def cell_labels(survey: Mapping[str, Any]) -> list[str]:
    return [": ".join(filter(None, cell)) for cell in cells_in(survey["row_labels"], survey["classes"])]


def predicted(run: Run, survey: Mapping[str, Any]) -> Figure:
    name, rows = survey["name"], survey["rows"]
    shares = "tested" in rows[0]
    # Counts are drawn as rates where the table gives their exposure.
    level = "count" if "count" in rows[0] and "exposure" not in rows[0] else survey["quantity"]
    values = _Values(
        nearest_cells(run.tree, survey),
        cells(run.tree, "prior_predictive", name),
        cells(run.tree, "posterior_predictive", name),
        np.array([row["tested"] / 100 if shares else row.get("exposure", 1.0) for row in rows]),
        ("% of those tested" if survey["classes"] else "% positive") if shares else level,
    )
    if axis := numeric_axis(survey):
        return _along_axis(values, survey, axis)
    pooled = values.pooled(list(np.arange(len(rows))[:, None]))
    observed, prior, posterior = (array.reshape(*array.shape[:-2], -1) for array in pooled)
    if observed.size <= MOST_CELLS:
        return _by_cell(observed, prior, posterior, cell_labels(survey), values.unit)
    return _against(observed, posterior, values.unit)


def explanation(survey: Mapping[str, Any]) -> str:
    """What the figure did to fit the survey in, if anything."""
    suppressed = (
        "A suppressed count is drawn, and checked, at the value of its range nearest to the prediction."
    )
    return " ".join(filter(None, [_layout(survey), suppressed * bool(survey.get("suppressed"))]))


def _layout(survey: Mapping[str, Any]) -> str:
    axis = numeric_axis(survey)
    if axis is None:
        crowded = len(cell_labels(survey)) > MOST_CELLS
        return "Each point is one cell. A model that fits keeps them near the diagonal." if crowded else ""
    series = _series(survey, axis)
    along = places(survey, axis)
    said = ["The bands join the intervals at the points that were surveyed."]
    if any(len(_points(along, rows)) < len(rows) for _, rows, _ in series[:MOST_SERIES]):
        said.append(f"Rows of the same or nearly the same {axis} are pooled.")
    if len(series) > MOST_SERIES:
        said.append(f"Only the first {MOST_SERIES} of {len(series)} series are drawn; all are checked.")
    return " ".join(said)


def _by_cell(
    observed: np.ndarray, prior: np.ndarray, posterior: np.ndarray, labels: list[str], unit: str
) -> Figure:
    figure = Figure(figsize=(_WIDTH, 0.7 + len(labels) * (0.36 if len(labels) < 13 else 0.24)))
    figure.set_layout_engine("constrained")
    axes, y = figure.subplots(), np.arange(len(labels))
    axes.barh(y, prior[2] - prior[0], 0.66, prior[0], color=canvas.PRIOR_FILL)
    axes.barh(y, posterior[2] - posterior[0], 0.4, posterior[0], color=canvas.POSTERIOR_FILL)
    axes.vlines(posterior[1], y - 0.2, y + 0.2, color=canvas.POSTERIOR, lw=1.5)
    _dots(axes, observed, y, _outside(observed, posterior))
    axes.set_yticks(y, [canvas.printable(label, 26) for label in labels], color=canvas.INK, size=9)
    axes.use_sticky_edges = False
    axes.set(ylim=(len(y) - 0.4, -0.6), xlabel=canvas.printable(unit))
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    return figure


def _against(observed: np.ndarray, posterior: np.ndarray, unit: str) -> Figure:
    figure = Figure(figsize=(_WIDTH, 4), layout="constrained")
    axes, unit = figure.subplots(), canvas.printable(unit)
    axes.hlines(observed, posterior[0], posterior[2], color=canvas.POSTERIOR_FILL, lw=1, rasterized=True)
    _dots(axes, posterior[1], observed, _outside(observed, posterior))
    axes.axline((np.nanmedian(observed),) * 2, slope=1, color=canvas.MUTED, lw=0.8)
    axes.set(xlabel=f"predicted, {unit}", ylabel=f"observed, {unit}")
    return figure


def _along_axis(values: _Values, survey: Mapping[str, Any], axis: str) -> Figure:
    along = places(survey, axis)
    series = _series(survey, axis)[:MOST_SERIES]
    figure = Figure(figsize=(_WIDTH, 1.6 + 1.5 * len(series)), layout="constrained")
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (title, rows, column) in zip(panels, series, strict=True):
        groups = _points(along, rows)
        x = np.array([along[group].mean() for group in groups])
        observed, prior, posterior = (array[..., column] for array in values.pooled(groups))
        axes.fill_between(x, posterior[0], posterior[2], color=canvas.POSTERIOR_FILL, lw=0, zorder=1)
        axes.plot(x, posterior[1], color=canvas.POSTERIOR, lw=1.5)
        _dots(axes, x, observed, _outside(observed, posterior))
        axes.set_ylim(axes.get_ylim())  # A vague prior must not flatten the data.
        axes.fill_between(x, prior[0], prior[2], color=canvas.PRIOR_FILL, alpha=0.7, lw=0, zorder=0)
        axes.set(title=canvas.printable(title), ylabel=canvas.printable(values.unit, 24))
    panels[-1].set_xlabel(canvas.printable(axis))
    if (survey.get("calendar") or {}).get("key") == axis:
        canvas.show_dates(panels[-1])
    return figure


def _series(survey: Mapping[str, Any], axis: str) -> list[tuple[str, np.ndarray, int]]:
    """A title, rows and a class for each line along the axis."""
    strata: dict[tuple[str, ...], list[int]] = {}
    for i, row in enumerate(survey["rows"]):
        strata.setdefault(tuple(str(row[key]) for key in survey["keys"] if key != axis), []).append(i)
    return [
        (", ".join(filter(None, (*stratum, name))), np.array(rows), column)
        for stratum, rows in strata.items()
        for column, name in enumerate(survey["classes"] or [""])
    ]


def _points(along: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Rows grouped by their place on the axis, with neighbours joined if there are too many to draw."""
    places, place = np.unique(along[rows], return_inverse=True)
    if len(places) > MOST_POINTS:
        place = place * (MOST_POINTS // 2) // len(places)
    return [rows[place == i] for i in range(place.max() + 1)]


def _outside(observed: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    return (observed < posterior[0]) | (observed > posterior[2])


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, outside: np.ndarray) -> None:
    size, many = (5.5 if len(x) <= 15 else 3.5), len(x) > 200
    axes.plot(x[~outside], y[~outside], "o", c=canvas.INK, ms=size, mew=0, zorder=4, rasterized=many)
    axes.plot(x[outside], y[outside], "o", c=canvas.ALARM, mfc="white", ms=size, zorder=4, rasterized=many)
