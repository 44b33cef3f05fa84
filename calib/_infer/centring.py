"""Fitting the coordinates of structured priors to the data, from a short pilot run."""

import numpy as np

from calib._checkpoint import Checkpoint
from calib._errors import InputError
from calib._infer.coordinates import Coordinates, Pull, innovated, path_of
from calib._infer.density import Density
from calib._infer.samplers import nuts
from calib._infer.samplers.base import Request
from calib._infer.starts import populations
from calib._predict.batches import evaluated
from calib._progress import Update

_PILOT = {"tune": 100, "target_accept": 0.8, "maxdepth": 6}
_PILOT_DRAWS = 40
_MOST_DIFFERENCED = 40  # Elements, in a model that has no gradient.
_NEGLIGIBLE = 1e-3


def pilot(density: Density, chains: int, rng: np.random.Generator, update: Update) -> np.ndarray:
    """Rough posterior draws of the free elements, by chain."""
    if density.predictor.no_gradient:
        points = np.array(populations(density, _PILOT_DRAWS, rng.spawn(chains), sharing=chains))
    else:
        try:
            points = nuts.sample(
                density, Request(chains, _PILOT_DRAWS, _PILOT, rng, update, Checkpoint())
            ).points
        except RuntimeError as error:
            raise InputError(
                f"{density.study.recipe.place}: sampling could not start. Check the priors."
            ) from error
    return np.array([density.constrain(chain) for chain in points])


def centred_form(density: Density) -> Density:
    """With all that `fitted_coordinates` needs laid out, so that threads only read it."""
    centred = density.in_coordinates(Coordinates(density.prior, centred=True))
    middle = centred.unconstrain(centred.prior.medians())
    _likelihood_slopes(centred, middle, np.eye(centred.size) * 1e-3)
    centred.constrain(middle)
    return centred


def fitted_coordinates(centred: Density, thetas: np.ndarray) -> Coordinates:
    """`thetas` are rough posterior draws."""
    prior, y = centred.prior, centred.unconstrain(thetas)
    if not centred.study.fitted or (centred.predictor.no_gradient and centred.size > _MOST_DIFFERENCED):
        return Coordinates(prior)
    middle, spread = np.median(y, axis=0), np.clip(y.std(axis=0), 1e-9, None)
    steps = np.diag(0.02 * np.minimum(spread, np.maximum(np.abs(middle), 1)))
    around = np.concatenate([middle[None], middle + steps, middle - steps])

    def differenced(values: np.ndarray) -> np.ndarray:
        return np.subtract(*np.split(values[1:], 2)).T / (2 * np.diag(steps))

    with np.errstate(all="ignore"):
        slopes = _likelihood_slopes(centred, around, steps / 10)
        if not np.isfinite(slopes).all():
            return Coordinates(prior)
        slope, curvature = slopes[0], _positive_part(-differenced(slopes), spread)
        there, place = centred.constrain(around), {column: k for k, column in enumerate(prior.varying)}
        pulls, left = list[Pull](), np.arange(centred.size)
        for structure in reversed(prior.structures):
            local, size = prior.local(structure, there), structure.size
            own = np.array([place[column] for column in prior.columns(structure)[:size]])
            left = left[~np.isin(left, own)]
            paths, scales = path_of(structure, local)
            nudged = innovated(structure, 1e-4 * np.eye(size), local[[0] * size])[0]
            by_innovation = (nudged - paths[0]).T / 1e-4
            axes, precisions = _principal_axes(by_innovation.T @ curvature[np.ix_(own, own)] @ by_innovation)
            along = by_innovation * axes if axes.ndim == 1 else by_innovation @ axes
            change = -along.T @ curvature[own]
            felt = np.abs(change[:, left]) * spread[left] / np.sqrt(1 + precisions[:, None]) > _NEGLIGIBLE
            earlier, by_path = left[felt.any(axis=0)], change[:, own]
            by_path = np.diag(by_path) if axes.ndim == 1 and _is_diagonal(by_path) else by_path
            at_middle = by_path * middle[own] if by_path.ndim == 1 else by_path @ middle[own]
            offset = along.T @ slope[own] - at_middle - change[:, earlier] @ middle[earlier]
            columns = np.array(prior.varying)[earlier]
            pulls.append(Pull(axes, precisions, offset, by_path, change[:, earlier], columns, scales[0, 0]))

            # What comes before this structure meets the likelihood with these innovations integrated out.
            slope = slope - curvature[:, own] @ (paths[0] - middle[own])
            follows = differenced(paths)[:, left]
            moved = curvature[:, left] + curvature[:, own] @ follows
            cross = along.T @ moved[own]
            absorbed = cross.T / (1 + precisions)
            slope[left] += follows.T @ slope[own] - absorbed @ (along.T @ slope[own])
            curvature[np.ix_(left, left)] = moved[left] + follows.T @ moved[own] - absorbed @ cross
    usable = all(np.isfinite(part).all() for pull in pulls for part in vars(pull).values())
    return Coordinates(prior, pulls[::-1] if usable else ())


def _likelihood_slopes(density: Density, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    if not density.predictor.no_gradient:
        return evaluated(density.objective(prior=False, jacobian=False, gradient=True), points)[0][:, 1:]
    up, down = (density.log_likelihood(np.concatenate(points[:, None] + k * steps)) for k in (1, -1))
    return (up - down).reshape(len(points), -1) / (2 * np.diag(steps))


def _positive_part(curvature: np.ndarray, spread: np.ndarray) -> np.ndarray:
    units = np.outer(spread, spread)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2 * units)
    return (vectors * values.clip(0)) @ vectors.T / units


def _is_diagonal(matrix: np.ndarray) -> bool:
    sizes = np.sqrt(1 + np.abs(np.diag(matrix)))
    return bool((np.abs(matrix - np.diag(np.diag(matrix))) <= _NEGLIGIBLE * np.outer(sizes, sizes)).all())


def _principal_axes(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if _is_diagonal(precision) or not np.isfinite(precision).all():
        return np.ones(len(precision)), np.diag(precision).clip(0)
    values, vectors = np.linalg.eigh(precision)
    return vectors, values.clip(0)
