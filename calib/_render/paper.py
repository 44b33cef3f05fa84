"""The report's figures and tables in forms that stand without the page."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure

from calib._check.combinations import fixed_combinations
from calib._render import canvas
from calib._render.figures import figures
from calib._render.survey_figures import cell_labels
from calib._run.predictive import check_predictions
from calib._run.run import Run
from calib._study.suppressed import range_text

_CAPTIONS = {
    "seroprevalence": "Seroprevalence by age. Dots: observed, with 89% Wilson intervals. Blue: fitted median and 89% "
    "interval. A dashed line is the true seroprevalence, without the test's errors.",
    "force": "The force of infection: median and 89% interval. A dashed line is the mean.",
    "predicted": "Observed against predicted. Dots: observed, red rings if outside the fitted interval. "
    "Blue: fitted median and 89% interval. Grey: the prior's 89% interval.",
    "prior": "Prior (grey) against posterior (blue). A dashed line is the published value.",
    "rests": "What each estimate rests on. Bars: the share of its variance that comes from the priors. "
    "Cells: how many posterior SDs it would move with each change; ? is too far to predict.",
    "simulator": "The surrogate against the true simulator.",
    "trace": "Draws in order, one colour for each chain. Red ticks are divergences.",
    "rank": "Rank ECDF differences, one colour for each chain. Chains that agree stay near the grey band.",
    "pair": "Posterior draws in pairs. Red points are divergences.",
    "energy": "The sampler's energy.",
}


def captioned_figures(run: Run) -> canvas.Drawings:
    drawings: dict[str, Callable[[], Figure]] = {}
    for name, draw in figures(run).items():
        kind, _, survey = name.partition("-")
        subject = run.record["study"]["name"] + f", {survey}" * (kind == "predicted")
        drawings[name] = partial(_captioned, draw, f"{canvas.printable(subject, 80)}: {_CAPTIONS[kind]}")
    return drawings


def _captioned(draw: Callable[[], Figure], caption: str) -> Figure:
    figure = draw()
    figure.text(0.02, 1.02, fill(caption, int(14 * figure.get_figwidth())), va="bottom")
    return figure


def full_tables(run: Run) -> dict[str, list[dict[str, Any]]]:
    return {
        "identifiability": run.identifiability.reset_index().to_dict("records"),
        "influence": run.influence.to_dict("records"),
        "combinations": [asdict(found) for found in fixed_combinations(run)],
        "predictive": [row for survey in run.record["surveys"] for row in _cells(run, survey)],
    }


def _cells(run: Run, survey: dict[str, Any]) -> list[dict[str, Any]]:
    check = check_predictions(run.tree, [survey])
    if check is None:
        return []
    found = check.surveys[0]
    columns = {"observed": found.observed}
    for side in ("prior", "posterior"):
        columns |= zip((f"{side}_lb", f"{side}_median", f"{side}_ub"), getattr(found, side), strict=True)
        columns[f"{side}_tail"] = getattr(found, f"{side}_tail")
    ranges = {row: {"observed": range_text(*ends)} for row, *ends in survey.get("suppressed", ())}
    return [
        {"survey": survey["name"], "held_out": survey["held_out"], "cell": label}
        | {name: values.flat[i] for name, values in columns.items()}
        | ranges.get(i, {})
        for i, label in enumerate(cell_labels(survey))
    ]
