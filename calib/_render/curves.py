"""The page of `calib predict`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from calib._check.curves import Forecast, by_series, column_of, intervals
from calib._render import canvas
from calib._render.page import render
from calib._study.grid import Grid, NewSurvey
from calib._study.strata import place_of
from calib._study.study import LoadedStudy

_MOST_SERIES, _MOST_QUANTITIES, _MOST_DOTS = 6, 24, 150


class _Panel(NamedTuple):
    title: str
    remark: str
    draw: Callable[[], Figure]


def _some[T](series: Sequence[T]) -> tuple[list[T], str]:
    """As many as a reader can tell apart, from the first to the last."""
    if len(series) <= _MOST_SERIES:
        return list(series), ""
    kept = np.linspace(0, len(series) - 1, _MOST_SERIES).round().astype(int)
    return [series[i] for i in kept], f"{_MOST_SERIES} of its {len(series)} series are drawn."


class Curves:
    def __init__(self, study: LoadedStudy, found: Forecast, grid: Grid, news: Sequence[NewSurvey]) -> None:
        self._study, self._found, self._grid = study, found, grid
        self._surveys: dict[str, _Panel] = {}
        for new in news:
            survey = new.survey
            shown, remark = _some(
                [(series, name) for series in new.series for name in survey.classes or [""]]
            )
            for number, (series, name) in enumerate(shown, 1):
                title = f"{survey.name}: {', '.join(filter(None, [series, name]))}".removesuffix(": ")
                panel = _Panel(title, remark * (number == 1), partial(self._observations, new, series, name))
                self._surveys[f"observations-{survey.name}-{number}"] = panel
        self._quantities = {
            f"curve-{name}": _Panel(name, _some(list(self._series(name)))[1], partial(self._curves, name))
            for name in list(found.values)[:_MOST_QUANTITIES]
        }

    def _series(self, name: str) -> dict[str, np.ndarray]:
        return by_series(self._found.values[name], str(self._grid.axis(name)))

    def _drawn(self, axis: str, places: Iterable[Any]) -> np.ndarray:
        calendar = self._grid.calendars.get(axis)
        return np.array([date2num(calendar.moment(place)) if calendar else place for place in places])

    def _axes(self, axis: str, unit: str) -> tuple[Figure, Axes]:
        figure = Figure(figsize=(4.7, 2.9), layout="constrained")
        axes = figure.subplots()
        axes.set(xlabel=canvas.printable(axis), ylabel=canvas.printable(unit, 32))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(useOffset=False)
        if axis in self._grid.calendars:
            canvas.show_dates(axes)
        if (last := np.max(self._grid.surveyed(axis))) < float(self._grid.points[axis][-1]) - 1e-9:
            axes.axvline(self._drawn(axis, [last])[0], color=canvas.MUTED, lw=0.8, ls=":")
        return figure, axes

    def _curves(self, name: str) -> Figure:
        axis, series = str(self._grid.axis(name)), self._series(name)
        figure, axes = self._axes(axis, self._study.model.quantities[name].unit or name)
        x, (shown, _) = self._grid.points[axis], _some(list(series))
        for label, colour in zip(shown, canvas.CHAINS, strict=False):
            _band(axes, self._drawn(axis, x), intervals(series[label]), colour, 0.22)
            axes.lines[-1].set_label(canvas.printable(f" {label[len(name) + 1 : -1]}", 24))
        if len(shown) > 1:
            figure.legend(loc="outside upper left", ncols=3, handlelength=1.2)
        return figure

    def _observations(self, new: NewSurvey, series: str, name: str) -> Figure:
        table, old, column = self._found.observations, new.original, column_of(new.axis)
        table = table[(table["survey"] == old.name) & (table["series"] == series) & (table["class"] == name)]
        size, factor, unit = _scale(new)
        figure, axes = self._axes(new.axis, unit)
        x, sizes = (
            self._drawn(new.axis, np.mean(new.places, axis=1)),
            table[size].to_numpy() / factor if size else 1.0,
        )
        low, high = (table[end].to_numpy() / sizes for end in ("lb", "ub"))
        axes.fill_between(
            x, low, high, color=canvas.POSTERIOR_FILL, alpha=0.5, lw=2 * (len(table[column]) == 1)
        )
        _band(axes, x, _ends(table, "expected") / sizes, canvas.POSTERIOR, 0.35)

        rows = np.array(new.series[series])
        at = np.array([np.mean(place_of(old.strata[row][new.axis])) for row in rows])
        ends = np.reshape(old.ranges, (2, len(old), -1))[:, rows, old.classes.index(name) if name else 0]
        with np.errstate(invalid="ignore"):
            seen, most = ends * factor / old.numbers[size][rows] if size else ends
        inside = (float(self._grid.points[new.axis][0]) <= at) & (
            at <= float(self._grid.points[new.axis][-1])
        )
        many, hidden = len(rows) > _MOST_DOTS, inside & (most > seen)
        axes.vlines(self._drawn(new.axis, at[hidden]), seen[hidden], most[hidden], color=canvas.INK, lw=1.2)
        inside &= ~hidden
        axes.plot(
            self._drawn(new.axis, at[inside]),
            seen[inside],
            "o",
            c=canvas.INK,
            ms=2 if many else 4,
            mew=0,
            rasterized=many,
        )
        return figure

    def figures(self) -> canvas.Drawings:
        return {name: partial(_titled, panel) for name, panel in (self._surveys | self._quantities).items()}

    def page(self) -> str:
        def drawn(panels: dict[str, _Panel]) -> list[dict[str, Any]]:
            return [{**panel._asdict(), "picture": canvas.picture(panel.draw())} for panel in panels.values()]

        with canvas.style():
            pictures = {"surveys": drawn(self._surveys), "quantities": drawn(self._quantities)}
        return render("predict.html", study=self._study, found=self._found, **pictures)


def _scale(new: NewSurvey) -> tuple[str | None, float, str]:
    """The column to divide by, so that rows of any size compare; a factor; and the unit that results."""
    spec, numbers = new.survey.spec, new.survey.numbers
    if "tested" in numbers:
        return "tested", 100, "% of those tested"
    if "exposure" in numbers:
        return "exposure", 1, "count for each unit of exposure"
    return None, 1, "count" if spec.family.outcome == "count" else spec.quantity


def _ends(table: pd.DataFrame, key: str) -> np.ndarray:
    return table[[f"{key}_lb", key, f"{key}_ub"]].to_numpy().T


def _band(axes: Axes, x: np.ndarray, ends: np.ndarray, colour: str, alpha: float) -> None:
    axes.fill_between(x, ends[0], ends[2], color=colour, alpha=alpha, lw=2 * (len(x) == 1))
    axes.plot(x, ends[1], color=colour, lw=1.4, marker="_" if len(x) == 1 else "")


def _titled(panel: _Panel) -> Figure:
    """A saved figure has no page to name it."""
    figure = panel.draw()
    figure.axes[0].set_title(canvas.printable(panel.title))
    return figure
