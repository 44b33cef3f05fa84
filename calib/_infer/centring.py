"""Fitting the coordinates of structured priors to the data, from a short pilot run."""

from contextlib import suppress

import numpy as np

from calib._checkpoint import Checkpoint
from calib._declare.structured.base import Structure
from calib._errors import InputError
from calib._infer.coordinates import Coordinates, Pull, Stretch, innovated, path_of
from calib._infer.density import Density
from calib._infer.samplers import nuts
from calib._infer.samplers.base import Request
from calib._infer.starts import populations
from calib._predict.batches import evaluated
from calib._progress import Update

_PILOT = {"tune": 100, "target_accept": 0.8, "maxdepth": 6}
_PILOT_DRAWS = 40
_MOST_DIFFERENCED = 40  # Elements, in a model that has no gradient.
_NEGLIGIBLE, _NUDGE = 1e-3, 1e-4
_LEAST_SHARE = 0.1


def pilot(density: Density, chains: int, rng: np.random.Generator, update: Update) -> np.ndarray:
    """Rough posterior draws of the free elements, by chain, the best first."""
    clouds = populations(density, _PILOT_DRAWS, rng.spawn(chains), sharing=chains)
    if density.predictor.no_gradient:
        return np.array([density.constrain(cloud) for cloud in clouds])
    # Under vague hyperpriors nearly every prior draw is absurd, so points near 0 are tried too.
    ends = np.nanquantile(density.unconstrain(density.prior.draws(1000, rng)), [0.001, 0.999], axis=0)
    starts = []
    for cloud in clouds:
        tried = np.concatenate([cloud, np.clip(rng.uniform(-2, 2, cloud.shape), *ends)])
        starts.append(tried[np.argsort(-density.log_posterior(tried))[: len(cloud)]])
    try:
        found = nuts.sample(
            density, Request(chains, _PILOT_DRAWS, _PILOT, rng, update, Checkpoint(), starts=starts)
        )
    except RuntimeError as error:
        raise InputError(
            f"{density.study.recipe.place}: sampling could not start. Check the priors."
        ) from error
    return np.array([density.constrain(chain[::-1]) for chain in found.points])


def centred_form(density: Density) -> Density:
    """With all that `fitted_coordinates` needs laid out, so that threads only read it."""
    centred = density.in_coordinates(Coordinates(density.prior, centred=True))
    middle = centred.unconstrain(centred.prior.medians())
    _likelihood_slopes(centred, middle, np.eye(centred.size) * 1e-3)
    centred.constrain(middle)
    return centred


def fitted_coordinates(centred: Density, thetas: np.ndarray) -> Coordinates:
    """`thetas` are rough posterior draws. If no quadratic can be had, the coordinates stay non-centred."""
    prior, y = centred.prior, centred.unconstrain(thetas)
    if not centred.study.fitted or (centred.predictor.no_gradient and centred.size > _MOST_DIFFERENCED):
        return Coordinates(prior)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        quadratic = _Quadratic(centred, y)
        pulls = [quadratic.integrate_out(structure) for structure in reversed(prior.structures)][::-1]
        stretch = quadratic.stretch()
        if all(
            np.isfinite(part).all() for own in filter(None, (*pulls, stretch)) for part in vars(own).values()
        ):
            return Coordinates(prior, pulls, stretch=stretch)
    return Coordinates(prior)


class _Quadratic:
    """The log likelihood of the unconstrained values that are `left`, around the middle of the draws."""

    def __init__(self, centred: Density, y: np.ndarray) -> None:
        self._centred, self._prior, self._left = centred, centred.prior, np.arange(centred.size)
        self._middle, self._spread = np.median(y, axis=0), np.clip(y.std(axis=0), 1e-9, None)
        self._steps = 0.02 * np.minimum(self._spread, np.maximum(np.abs(self._middle), 1))
        around = self._middle + np.concatenate(
            [np.zeros((1, y.shape[1])), np.diag(self._steps), -np.diag(self._steps)]
        )
        slopes, self._thetas = (
            _likelihood_slopes(centred, around, np.diag(self._steps / 10)),
            centred.constrain(around),
        )
        self._slope, self._curvature = slopes[0], _positive_part(-self._differenced(slopes), self._spread)
        self._gone: list[tuple[np.ndarray, ...]] = []

    def _differenced(self, values: np.ndarray) -> np.ndarray:
        return np.subtract(*np.split(values[1:], 2)).T / (2 * self._steps)

    def integrate_out(self, structure: Structure) -> Pull:
        """Its innovations, so that what comes before it meets the marginal likelihood. Children go first."""
        prior, slope, curvature, middle, size = (
            self._prior,
            self._slope,
            self._curvature,
            self._middle,
            structure.size,
        )
        own, local = (
            np.searchsorted(prior.varying, prior.columns(structure)[:size]),
            prior.local(structure, self._thetas),
        )
        left = self._left = self._left[~np.isin(self._left, own)]
        paths, scales = path_of(structure, local)
        by_innovation = (
            innovated(structure, _NUDGE * np.eye(size), local[[0] * size])[0] - paths[0]
        ).T / _NUDGE
        axes, precisions = _principal_axes(by_innovation.T @ curvature[np.ix_(own, own)] @ by_innovation)
        along = by_innovation if axes.ndim == 1 else by_innovation @ axes

        change = -along.T @ curvature[own]
        felt = np.abs(change) * self._spread / np.sqrt(1 + precisions[:, None]) > _NEGLIGIBLE
        change[~felt] = 0
        earlier, by_path = left[felt[:, left].any(axis=0)], change[:, own]
        slopes = along.T @ slope[own] - by_path @ middle[own] - change[:, earlier] @ middle[earlier]
        if np.array_equal(by_path, np.diag(np.diag(by_path))):
            by_path = np.diag(by_path)
        pull = Pull(
            axes,
            precisions,
            slopes,
            by_path,
            change[:, earlier],
            np.array(prior.varying)[earlier],
            scales[0, 0],
        )

        slope -= curvature[:, own] @ (paths[0] - middle[own])
        follows = self._differenced(paths)[:, left]
        moved = curvature[:, left] + curvature[:, own] @ follows
        cross = along.T @ moved[own]
        absorbed = cross.T / (1 + precisions)
        slope[left] += follows.T @ slope[own] - absorbed @ (along.T @ slope[own])
        curvature[np.ix_(left, left)] = moved[left] + follows.T @ moved[own] - absorbed @ cross
        self._gone.append((own, left, follows, along, absorbed))
        return pull

    def stretch(self) -> Stretch | None:
        """Once every structure is integrated out.

        A direction's variance grows with a structure's by the sum of its squared covariances with the innovations.
        """
        prior, columns = self._prior, np.array(self._prior.varying)
        scaling = {
            prior.column.get(element) for structure in prior.structures for element in structure.scale_setters
        }
        rest = np.array([k for k in self._left if columns[k] not in scaling], int)
        if not len(rest):
            return None
        ends = self._centred.unconstrain(prior.quantiles(np.full((len(prior), 2), [0.16, 0.84]).T))[:, rest]
        known = 4 / np.ptp(ends, axis=0) ** 2
        root = np.linalg.cholesky(self._curvature[np.ix_(rest, rest)] + np.diag(known))
        covariances, with_innovations = np.zeros((len(rest), len(columns))), []
        covariances[:, rest] = whitened = np.linalg.inv(root)
        for own, left, follows, along, absorbed in reversed(self._gone):
            with_innovations.append(-covariances[:, left] @ absorbed)
            covariances[:, own] = covariances[:, left] @ follows.T + with_innovations[-1] @ along.T
        shares, directions = np.linalg.eigh(sum(own @ own.T for own in with_innovations))
        if not (directions := directions[:, shares > _LEAST_SHARE]).size:
            return None
        back = whitened.T @ directions
        from_prior = known @ back**2
        by_scale = np.column_stack([((directions.T @ own) ** 2).sum(axis=1) for own in with_innovations])
        by_scale /= np.maximum(1 - from_prior, (1 + _NEGLIGIBLE) * by_scale.sum(axis=1))[:, None]
        setters = np.array([k for k in prior.independent if k in scaling], int)
        onto = directions.T @ root.T
        return Stretch(
            columns[rest], self._middle[rest], onto, back, from_prior, by_scale, self._thetas[0], setters
        )


def _likelihood_slopes(density: Density, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    if not density.predictor.no_gradient:
        return evaluated(density.objective(prior=False, jacobian=False, gradient=True), points)[0][:, 1:]
    up, down = (density.log_likelihood(np.concatenate(points[:, None] + k * steps)) for k in (1, -1))
    return (up - down).reshape(len(points), -1) / (2 * np.diag(steps))


def _positive_part(curvature: np.ndarray, spread: np.ndarray) -> np.ndarray:
    units = np.outer(spread, spread)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2 * units)
    return (vectors * values.clip(0)) @ vectors.T / units


def _principal_axes(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    own = np.diag(precision).clip(0)
    if (np.abs(precision - np.diag(own)) <= _NEGLIGIBLE * np.sqrt(np.outer(1 + own, 1 + own))).all():
        return np.ones(len(own)), own
    values, vectors = np.linalg.eigh(precision)
    return vectors, values.clip(0)
