"""Can the fitted model produce the data? Posterior predictive checks (Gelman, Meng and Stern 1996).

Only each cell's expectation and SD given a draw are needed, so every likelihood is checked alike.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

INTERVAL = (0.055, 0.5, 0.945)
MISFIT, DOUBT = 0.01, 0.05
_SMALL_TABLE = 200  # Cells. In a larger one the fit takes up too little of the scatter to matter.
_LEAST_LEFT = 0.25  # Where the fit takes up nearly all the noise, what is left cannot be estimated.


@dataclass(frozen=True)
class Discrepancy:
    """How far the data lie from the model, and how often data simulated from it lie further."""

    observed: float
    simulated: float
    p_value: float


@dataclass(frozen=True, eq=False)
class SurveyCheck:
    """Arrays run over row and class; a survey without classes has one."""

    name: str
    observed: np.ndarray
    prior: np.ndarray  # The lower end, median and upper end come first.
    posterior: np.ndarray
    prior_tail: np.ndarray  # Mid-p: the probability of a smaller value, plus half that of the same.
    posterior_tail: np.ndarray
    discrepancies: Mapping[str, Discrepancy]

    @property
    def outside(self) -> np.ndarray:
        return (self.observed < self.posterior[0]) | (self.observed > self.posterior[2])


@dataclass(frozen=True)
class PredictiveCheck:
    surveys: tuple[SurveyCheck, ...]
    overall: Discrepancy  # Chi-square over every cell of every survey.
    numbers: int  # Independent numbers in the data: a multinomial's negatives follow from the rest.
    draws: int

    @property
    def tests(self) -> list[tuple[float, str, str]]:
        """Each p-value with its survey and measure, the least first."""
        return sorted(
            (found.p_value, survey.name, measure)
            for survey in self.surveys
            for measure, found in survey.discrepancies.items()
        )

    @property
    def adjusted_p_value(self) -> float:
        """The least p-value, allowing for the number of tests (Bonferroni)."""
        least = max(self.tests[0][0], 0.5 / self.draws)  # Among many tests, a count of 0 comes by chance.
        return min(1.0, least * len(self.tests), self.overall.p_value * len(MEASURES))

    @property
    def verdict(self) -> Literal["fits", "doubtful", "misfit"]:
        p = self.adjusted_p_value
        return "fits" if p >= DOUBT else "doubtful" if p >= MISFIT else "misfit"


def check_predictions(tree: xr.DataTree, surveys: Sequence[Mapping[str, Any]]) -> PredictiveCheck | None:
    """From a run's DataTree and the surveys of its record. None if there is nothing to check."""
    checks, squares, numbers, tables = [], [], 0, []
    for survey in surveys:
        name = survey["name"]
        simulated, mean, sd = (cells(tree, g, name) for g in ("posterior_predictive", "fitted", "fitted_sd"))
        solved = (np.isfinite(simulated) & np.isfinite(mean)).all(axis=(1, 2))
        if not solved.any():
            return None
        observed = nearest_cells(tree, survey)
        scores = _scores(observed, simulated, mean, sd, _row_order(survey))
        for pair in scores.values():
            pair[:, ~solved] = np.nan
        tables.append([a.reshape(-1, observed.size) for a in (observed, simulated, mean, sd)])
        squares.append(scores["scatter"])
        numbers += observed.shape[0] * max(observed.shape[1] - 1, 1)
        prior = cells(tree, "prior_predictive", name)
        checks.append(
            SurveyCheck(
                name,
                observed,
                prior=interval(prior),
                posterior=interval(simulated),
                prior_tail=mid_p(prior, observed),
                posterior_tail=mid_p(simulated, observed),
                discrepancies={measure: _compare(pair) for measure, pair in scores.items()},
            )
        )
    if not checks:
        return None
    total = np.sum(squares, axis=0)
    usable = ~np.isnan(total[0])
    if sum(check.observed.size for check in checks) <= _SMALL_TABLE and usable.sum() >= 100:
        observed, *drawn = (np.hstack(arrays) for arrays in zip(*tables, strict=True))
        fitted = not any(survey["held_out"] for survey in surveys)
        total = _about_the_mean(observed, *(array[usable] for array in drawn), fitted=fitted)
    return PredictiveCheck(tuple(checks), _compare(total), numbers, int(usable.sum()))


def _about_the_mean(
    observed: np.ndarray, simulated: np.ndarray, mean: np.ndarray, sd: np.ndarray, *, fitted: bool
) -> np.ndarray:
    """Chi-square about the posterior mean, for the data and for surveys like them. Arrays are by draw and cell.

    Comparing draw by draw is far too lenient in a small table. By the law of total variance, fitted residuals
    have the noise's covariance less that of the expected values, so the simulated noise is shrunk to match.
    """
    centre, scale = mean.mean(axis=0), np.sqrt((sd**2).mean(axis=0))
    with np.errstate(over="ignore"):
        real = (_standardised(observed - centre, scale) ** 2).sum()
    scale = np.where(scale > 0, scale, np.inf)
    noise, spread = (simulated - mean) / scale, (mean - centre) / scale
    if fitted:
        taken, directions = np.linalg.eigh(spread.T @ spread / len(spread))
        noise = noise @ directions
        noise *= np.sqrt(np.clip(1 - taken / np.maximum(noise.var(axis=0), 1e-12), _LEAST_LEFT, 1))
    else:
        noise += spread
    return np.array([np.full(len(noise), real), (noise**2).sum(axis=1)])


def observed_cells(tree: xr.DataTree, survey: str) -> np.ndarray:
    values = np.asarray(tree["observed_data"][survey], dtype=float)
    return values.reshape(len(values), -1)


def nearest_cells(tree: xr.DataTree, survey: Mapping[str, Any]) -> np.ndarray:
    """The observed cells. A suppressed count is the one of its range that is nearest to the median prediction."""
    observed = observed_cells(tree, survey["name"]).copy()
    if ranges := survey.get("suppressed"):
        rows, low, high = np.transpose(ranges)
        median = interval(cells(tree, "posterior_predictive", survey["name"]))[1, rows, 0]
        observed[rows, 0] = np.fmin(np.fmax(median, low), high)
    return observed


def cells(tree: xr.DataTree, group: str, survey: str) -> np.ndarray:
    """A group's draws for one survey, by draw, row and class."""
    values = np.asarray(tree[group][survey], dtype=float)
    return values.reshape(-1, *observed_cells(tree, survey).shape)


def interval(draws: np.ndarray) -> np.ndarray:
    """The 89% interval about the median, in values that were drawn: a count's ends are counts."""
    draws = _solved(draws)
    if not len(draws):
        return np.full((3, *draws.shape[1:]), np.nan)
    return np.quantile(draws, INTERVAL, axis=0, method="inverted_cdf")


def mid_p(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    draws = _solved(draws)
    if not len(draws):
        return np.full(observed.shape, np.nan)
    return ((draws < observed).sum(axis=0) + (draws == observed).sum(axis=0) / 2) / len(draws)


def numeric_axis(survey: Mapping[str, Any]) -> str | None:
    """The key column, such as time or age, along which the rows lie. A few numbers may be only labels."""
    if (calendar := survey.get("calendar")) and len(set(calendar["moments"])) >= 3:
        return str(calendar["key"])
    spans = {}
    for key in survey["keys"]:
        values = {row[key] for row in survey["rows"]}
        numeric = all(isinstance(value, int | float) for value in values)
        if numeric and len(values) >= (3 if key in ("time", "age") else 6):
            spans[key] = len(values)
    return max(spans, key=spans.__getitem__, default=None)


def places(survey: Mapping[str, Any], axis: str) -> np.ndarray:
    """Of each row along the axis. Dates are in days from 1970, as Matplotlib counts them."""
    if (calendar := survey.get("calendar")) and calendar["key"] == axis:
        return np.array(calendar["moments"], "datetime64[s]").astype(float) / 86_400
    return np.array([row[axis] for row in survey["rows"]], dtype=float)


def _solved(draws: np.ndarray) -> np.ndarray:
    solved = np.isfinite(draws).reshape(len(draws), -1).all(axis=1)
    return draws if solved.all() else draws[solved]


def _row_order(survey: Mapping[str, Any]) -> list[int]:
    """Rows of a stratum together, along their axis, whatever order the table had."""
    axis, rows = numeric_axis(survey), survey["rows"]
    others = [key for key in survey["keys"] if key != axis]
    along = places(survey, axis) if axis else np.zeros(len(rows))
    return sorted(range(len(rows)), key=lambda i: ([str(rows[i][k]) for k in others], along[i]))


def _standardised(residual: np.ndarray, sd: np.ndarray) -> np.ndarray:
    # A cell that cannot vary, such as one with nobody tested, is either met exactly or impossible.
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(np.where(residual == 0, 0, residual / sd))


def _scatter(residual: np.ndarray, sd: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (_standardised(residual, sd) ** 2).sum(axis=(1, 2))


def _worst_cell(residual: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return _standardised(residual, sd).max(axis=(1, 2))


def _drift(residual: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The largest sum of residuals over neighbouring rows. Chi-square misses this in rows of a few people."""
    running = residual.cumsum(axis=1)
    swing = np.maximum(running.max(axis=1), 0) - np.minimum(running.min(axis=1), 0)
    return _standardised(swing, np.sqrt((sd**2).sum(axis=1))).max(axis=1)


MEASURES: Mapping[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "scatter": _scatter,
    "worst cell": _worst_cell,
    "drift": _drift,
}


def _scores(
    observed: np.ndarray, simulated: np.ndarray, mean: np.ndarray, sd: np.ndarray, order: list[int]
) -> dict[str, np.ndarray]:
    """Each measure of the real and of the simulated survey, by draw. Batches keep the memory small."""
    scores = {measure: np.empty((2, len(mean))) for measure in MEASURES}
    for start in range(0, len(mean), 200):
        batch = slice(start, start + 200)
        for side, values in enumerate((observed, simulated[batch])):
            residual, spread = (values - mean[batch])[:, order], sd[batch, order]
            for measure, score in MEASURES.items():
                scores[measure][side, batch] = score(residual, spread)
    return scores


def _compare(pair: np.ndarray) -> Discrepancy:
    observed, simulated = pair[:, ~np.isnan(pair).any(axis=0)]
    tied = np.isclose(simulated, observed, rtol=1e-9, atol=0)
    p_value = np.where(tied, 0.5, simulated > observed).mean()
    return Discrepancy(float(np.median(observed)), float(np.median(simulated)), float(p_value))
