"""From draws to the ArviZ DataTree that is a fit's result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from calib._declare.elements import Arrays
from calib._infer.density import Density
from calib._infer.follower import Posterior
from calib._infer.response import responses
from calib._infer.samplers.base import Draws
from calib._predict.predictor import Predictions
from calib._predict.replicate import replicate
from calib._study.study import LoadedStudy

if TYPE_CHECKING:
    import xarray as xr


def dataset(study: LoadedStudy, arrays: Mapping[str, np.ndarray], chains: int | None) -> "xr.Dataset":
    """With `chains`, each array's first axis is split into chain and draw."""
    import xarray as xr

    coords: dict[str, Any] = dict(study.coords)
    dims: dict[str, Sequence[str]] = {}
    for survey in study.surveys:
        coords |= survey.coords
        dims[survey.name] = list(survey.coords)
    variables = {}
    for name, values in arrays.items():
        own = dims[name] if name in dims else study.dims(name) if name in study.labels else ()
        if chains is not None:
            values, own = values.reshape(chains, -1, *values.shape[1:]), ("chain", "draw", *own)
            coords |= {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
        variables[name] = (own[: values.ndim], values)
    used = {dim for own, _ in variables.values() for dim in own}
    return xr.Dataset(variables, {dim: np.array(labels) for dim, labels in coords.items() if dim in used})


def _as_data(study: LoadedStudy, arrays: Arrays) -> Arrays:
    """ArviZ tells counts from measurements by their type."""
    counted = {s.name for s in study.surveys if s.spec.family.outcome != "value" and not s.spec.effective}
    return {name: as_counts(values) if name in counted else values for name, values in arrays.items()}


def as_counts(values: np.ndarray) -> np.ndarray:
    """Integers, unless a draw could not be solved and so holds NaN."""
    fits = (np.abs(values) < 2**63).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if fits else values


def prior_groups(
    study: LoadedStudy, thetas: np.ndarray, found: Predictions, rng: np.random.Generator
) -> dict[str, "xr.Dataset"]:
    """The groups that need no fit, from prior draws and the predictions at those."""
    free = study.space.by_draw(thetas)
    return {
        "prior": dataset(study, free | found.quantities, 1),
        "prior_predictive": dataset(study, _as_data(study, replicate(study, found, rng)[0]), 1),
        "observed_data": dataset(study, _as_data(study, {s.name: s.observed for s in study.surveys}), None),
        "constant_data": dataset(study, {k: v for k, v in study.values.items() if k not in free}, None),
    }


def posterior_groups(
    density: Density,
    draws: Draws,
    found: Predictions,
    rng: np.random.Generator,
    arguments: Mapping[str, Arrays] | None = None,
) -> dict[str, "xr.Dataset"]:
    """`arguments` are the likelihoods' from a simulator's own runs, in place of its surrogate's."""
    import xarray as xr

    study, chains, points = density.study, len(draws.points), np.concatenate(draws.points)
    thetas = density.constrain(points)
    found.arguments.update(arguments or {})
    simulated, mean, sd = replicate(study, found, rng)
    log_likelihoods = density.given_arguments.by_row(found.arguments)
    if len(failed := np.flatnonzero(found.statuses)) and not arguments:  # A held-out survey can fail alone.
        for name, rows in density.log_likelihoods(points[failed]).items():
            log_likelihoods[name][failed] = rows
    lp = density.log_prior(points) + sum(rows.sum(axis=1) for rows in log_likelihoods.values())
    stats = {"lp": lp} | {name: np.concatenate(values) for name, values in draws.stats.items()}
    groups = {
        "posterior": study.space.by_draw(thetas) | found.quantities,
        "posterior_predictive": _as_data(study, simulated),
        "fitted": mean,
        "fitted_sd": sd,
        "log_likelihood": log_likelihoods,
        "log_prior": study.space.by_draw(density.log_priors(points), fill=0.0),
    }
    if study.prior.structures:
        scores = study.prior.scores(thetas[:, : len(study.prior)])
        groups["prior_score"] = study.space.by_draw(scores, fill=0.0)
    datasets = {name: dataset(study, arrays, chains) for name, arrays in groups.items()}
    variables = {name: (("chain", "draw"), values.reshape(chains, -1)) for name, values in stats.items()}
    coords = {dim: datasets["posterior"][dim] for dim in ("chain", "draw")}
    return {**datasets, "sample_stats": xr.Dataset(variables, coords)}


def influence_group(
    density: Density, points: np.ndarray, groups: Mapping[str, "xr.Dataset"], rng: np.random.Generator
) -> tuple[list[dict[str, Any]], "xr.Dataset"]:
    """Each change of a fixed input or an option, and its effect on the free elements and then the quantities."""
    import xarray as xr

    study = density.study
    flat = {
        name: values.values.reshape(len(points), -1) for name, values in groups["posterior"].data_vars.items()
    }
    columns = [flat[name][:, [position]] for name, position in study.priors]
    draws = np.hstack(columns + [flat[name] for name in study.model.quantities])
    if not (
        found := responses(
            density, Posterior(points, groups["sample_stats"]["lp"].values.ravel(), draws), rng
        )
    ):
        return [], xr.Dataset()
    blank = np.full((3, draws.shape[1]), np.nan)
    results = np.array([blank if response.results is None else response.results for response in found])
    stored = {"response": (("change", "statistic", "estimate"), results)}
    coords: dict[str, Any] = {"statistic": ["shift", "shift_se", "change_in_mean"]}
    coords |= {"change": np.arange(len(results)), "estimate": np.arange(draws.shape[1])}
    return [response.about for response in found], xr.Dataset(stored, coords)
