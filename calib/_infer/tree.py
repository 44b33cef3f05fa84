"""From draws to the ArviZ DataTree that is a fit's result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from calib._infer.density import Density
from calib._infer.draws import Draws
from calib._infer.likelihoods import known_arguments, likelihood_of, survey_coords
from calib._kernels import codes
from calib._predict.forward import Arrays, Forward, Predictions
from calib._study.study import Study


def predict(forward: Forward, thetas: np.ndarray) -> Predictions:
    """Every quantity. One that cannot be solved for is NaN without taking the others with it."""
    found = forward(thetas)
    failed = np.flatnonzero(found.statuses != codes.OK)
    if len(failed):
        again = forward(thetas[failed], ())
        found.statuses[failed] = again.statuses
        for survey, group in again.arguments.items():
            for name, values in group.items():
                found.arguments[survey][name][failed] = values
        solved = failed[again.statuses == codes.OK]
        for name, values in found.quantities.items() if len(solved) else ():
            values[solved] = forward(thetas[solved], [name]).quantities[name]
    return found


def by_parameter(study: Study, columns: np.ndarray, fill: float | None = None) -> Arrays:
    """Whole arrays from columns of the free elements. Fixed elements hold their values, or `fill`."""
    arrays: Arrays = {}
    for column, (name, position) in zip(columns.T[: len(study._priors)], study._priors, strict=True):
        if name not in arrays:
            values = study._values[name] if fill is None else np.full(study._shape(name), fill)
            arrays[name] = np.repeat(values[None], len(columns), axis=0)
        arrays[name].reshape(len(columns), -1)[:, position] = column
    return arrays


def replicate(study: Study, found: Predictions, rng: np.random.Generator) -> tuple[Arrays, Arrays, Arrays]:
    """For each survey and parameter set: simulated data, and the mean and SD of each cell."""
    solved = found.statuses == codes.OK
    results: tuple[Arrays, Arrays, Arrays] = {}, {}, {}
    for survey in study._surveys:
        likelihood = likelihood_of(survey)
        arguments = {name: values[solved] for name, values in found.arguments[survey.name].items()}
        arguments |= known_arguments(survey)
        mean, variance = likelihood.moments(**arguments)
        for result, values in zip(
            results, (likelihood.draw(rng, **arguments), mean, variance**0.5), strict=True
        ):
            result[survey.name] = np.full((len(solved), *survey.observed.shape), np.nan)
            result[survey.name][solved] = values
    return results


def dataset(study: Study, arrays: Mapping[str, np.ndarray], chains: int | None) -> xr.Dataset:
    """With `chains`, each array's first axis is split into chain and draw."""
    coords: dict[str, Any] = dict(study._coords)
    dims: dict[str, Sequence[str]] = {}
    for survey in study._surveys:
        coords |= survey_coords(survey)
        dims[survey.name] = list(survey_coords(survey))
    variables = {}
    for name, values in arrays.items():
        own = dims[name] if name in dims else study._dims(name) if name in study._labels else ()
        if chains is not None:
            values, own = values.reshape(chains, -1, *values.shape[1:]), ("chain", "draw", *own)
            coords |= {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
        variables[name] = (own[: values.ndim], values)
    used = {dim for own, _ in variables.values() for dim in own}
    return xr.Dataset(variables, {dim: np.array(labels) for dim, labels in coords.items() if dim in used})


def prior_groups(
    forward: Forward, count: int, rng: np.random.Generator
) -> tuple[dict[str, xr.Dataset], np.ndarray]:
    """The groups that need no fit, and the status of each prior draw."""
    study = forward.study
    thetas = study._prior_draws(count, rng)
    found = predict(forward, thetas)
    free = by_parameter(study, thetas)
    groups = {
        "prior": dataset(study, free | found.quantities, 1),
        "prior_predictive": dataset(study, replicate(study, found, rng)[0], 1),
        "observed_data": dataset(study, {survey.name: survey.observed for survey in study._surveys}, None),
        "constant_data": dataset(study, {k: v for k, v in study._values.items() if k not in free}, None),
    }
    return groups, found.statuses


def posterior_groups(density: Density, draws: Draws, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    study, chains, points = density.study, len(draws.points), np.concatenate(draws.points)
    thetas = density.constrain(points)
    found = predict(density.forward, thetas)
    simulated, mean, sd = replicate(study, found, rng)
    log_likelihoods = density.log_likelihoods(points)
    lp = density.log_prior(points) + sum(rows.sum(axis=1) for rows in log_likelihoods.values())
    stats = {"lp": lp} | {name: np.concatenate(values) for name, values in draws.stats.items()}
    groups = {
        "posterior": by_parameter(study, thetas) | found.quantities,
        "posterior_predictive": simulated,
        "fitted": mean,
        "fitted_sd": sd,
        "log_likelihood": log_likelihoods,
        "log_prior": by_parameter(study, density.log_priors(points), fill=0.0),
    }
    datasets = {name: dataset(study, arrays, chains) for name, arrays in groups.items()}
    variables = {name: (("chain", "draw"), values.reshape(chains, -1)) for name, values in stats.items()}
    coords = {dim: datasets["posterior"][dim] for dim in ("chain", "draw")}
    return {**datasets, "sample_stats": xr.Dataset(variables, coords)}
