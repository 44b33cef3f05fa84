"""Where chains start: prior draws resampled by likelihood, in stages, so that a narrow mode is not missed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib._errors import ImpossibleData, InputError
from calib._infer.density import Density
from calib._infer.mixture import Gaussian
from calib._kernels import codes
from calib._likelihoods.base import LEAST_MEAN
from calib._progress import counted_step
from calib._turns import in_turns

_USUAL_STAGES, _MAX_STAGES = 8, 60
_MOVES = 4
_ENOUGH_TO_START = 30
_NEAR_FLOOR = 0.9 * np.log(LEAST_MEAN)


@dataclass
class _Cloud:
    points: np.ndarray
    log_prior: np.ndarray
    log_likelihood: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "_Cloud":
        return _Cloud(self.points[index], self.log_prior[index], self.log_likelihood[index])

    @classmethod
    def at(cls, density: Density, points: np.ndarray) -> "_Cloud":
        return cls(points, density.log_prior(points), density.log_likelihood(points))


def population(density: Density, size: int, rng: np.random.Generator) -> np.ndarray:
    """Approximate posterior draws, on the unconstrained scale."""
    return populations(density, size, [rng], sharing=1)[0]


def populations(
    density: Density, size: int, rngs: Sequence[np.random.Generator], sharing: int
) -> list[np.ndarray]:
    """An independent one for each generator. So many are `sharing` the effort."""
    count = max(density.affordable(200, 2000) // sharing, 100)
    with counted_step("Finding starts", len(rngs) * (count + _USUAL_STAGES * _MOVES * size)):
        return in_turns(
            lambda rng: _tempered(density, _possible(density, count, rng, _ENOUGH_TO_START), size, rng),
            rngs,
            min(len(rngs), density.predictor.jobs_at_once),
        )


def _tempered(density: Density, cloud: _Cloud, size: int, rng: np.random.Generator) -> np.ndarray:
    power = 0.0
    for _ in range(_MAX_STAGES):
        step = _longest_step(cloud.log_likelihood, 1 - power, min(size, len(cloud.points)) / 3)
        weights = np.exp(step * (cloud.log_likelihood - cloud.log_likelihood.max()))
        cloud, power = cloud[rng.choice(len(weights), size, p=weights / weights.sum())], power + step
        for _ in range(_MOVES):
            _move(density, cloud, power, rng)
        if power >= 1:
            break
    return cloud.points


def around(density: Density, mode: Gaussian, size: int, rng: np.random.Generator) -> np.ndarray:
    """Possible points in a mode that has been found."""
    points = mode.draws(4 * size, rng)
    return points[np.argsort(-density.log_posterior(points))[:size]]


def possible_prior_draws(
    density: Density, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """With their log posterior densities."""
    cloud = _possible(density, count, rng)
    return cloud.points, cloud.log_prior + cloud.log_likelihood


def far_apart(points: np.ndarray, count: int) -> np.ndarray:
    """Each is the farthest from those before it, so that separate modes get one."""
    scaled = points / np.maximum(points.std(axis=0), 1e-300)
    chosen, distance = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return points[chosen]


def _possible(density: Density, count: int, rng: np.random.Generator, enough: float = np.inf) -> _Cloud:
    """If few of `count` prior draws can produce the data, many more are tried, until `enough` can."""
    clouds, drawn, found = list[_Cloud](), list[np.ndarray](), 0
    for size in (count, *[density.affordable(200, 2000)] * 10):
        drawn.append(density.unconstrain(density.prior.draws(size, rng)))
        cloud = _Cloud.at(density, drawn[-1])
        clouds.append(cloud[np.isfinite(cloud.log_prior + cloud.log_likelihood)])
        found += _off_the_floor(density, clouds[-1])
        if found >= (10 if len(clouds) == 1 else enough):
            break
    if not any(len(own.points) for own in clouds):
        raise _why_impossible(density, np.concatenate(drawn[1:]))
    return _Cloud(
        *(np.concatenate(parts) for parts in zip(*(vars(own).values() for own in clouds), strict=True))
    )


def _off_the_floor(density: Density, cloud: _Cloud) -> int:
    """How many of the draws can truly produce the data.

    Where infection dies out, a clustered count has a tiny, flat likelihood in place of none. A chain that starts
    there stays there, so such draws must not end the search.
    """
    clustered = [survey.name for survey in density.study.fitted if survey.spec.clustering]
    suspects = cloud.points[cloud.log_likelihood < _NEAR_FLOOR]
    if not clustered or not len(suspects):
        return len(cloud.points)
    rows = density.log_likelihoods(suspects)
    lowest = np.min([rows[name].min(axis=1) for name in clustered], axis=0)
    return len(cloud.points) - int((lowest < _NEAR_FLOOR).sum())


def _why_impossible(density: Density, points: np.ndarray) -> InputError:
    study = density.study
    statuses = density.predictor(density.constrain(points[:200]), ()).statuses
    if np.all(statuses != codes.OK):
        fix = "Check the equations, that shares stay between 0 and 1, and the priors."
        return InputError(
            f"{study.model_file or 'the model'}: it could not be solved for any draw from the priors "
            f"'{study.prior_set.name}': {codes.explained(int(np.bincount(statuses).argmax()), fix)}"
        )
    rows = density.log_likelihoods(points)
    shares = [(np.isfinite(rows[s.name]).mean(axis=0), s) for s in study.fitted]
    possible, survey = min(shares, key=lambda pair: pair[0].min())
    row = int(possible.argmin())
    found = ", ".join(f"{name} {survey.rows()[row][name]}" for name in survey.numbers)
    cause = (
        "The model gives it no probability at all, as when infection dies out. Check the counts and the fixed values, "
        "widen the priors, or allow false results with sensitivity and specificity."
    )
    if survey.strata[row].get("age") == (0,) and "age" not in study.model.dims:
        cause = (
            "Age 0 was read as the exact age 0, the moment of birth. If the table gives completed years, so that 0 "
            "is the first year of life, set completed_years = true under [[survey]]."
        )
    return ImpossibleData(
        f"{survey.origin}, the row for {survey.row_labels[row]}: none of {len(points):,} draws from the priors "
        f"'{study.prior_set.name}' can produce it ({found}){' with the other rows' * bool(possible[row])}. {cause}"
    )


def _longest_step(log_likelihood: np.ndarray, most: float, effective_size: float) -> float:
    """The rise in the likelihood's power that leaves about so many effective draws."""
    below_best = log_likelihood - log_likelihood.max()
    for step in most * 0.7 ** np.arange(120):
        weights = np.exp(step * below_best)
        if weights.sum() ** 2 / (weights**2).sum() >= effective_size:
            break
    return float(step)


def _move(density: Density, cloud: _Cloud, power: float, rng: np.random.Generator) -> None:
    """One Metropolis step each, along the difference of two other points (ter Braak 2006)."""
    size, dimensions = cloud.points.shape
    scale = 2.38 / np.sqrt(2 * dimensions) * 10 ** rng.uniform(-1, 0, (size, 1))
    difference = cloud.points[rng.permutation(size)] - cloud.points[rng.permutation(size)]
    jitter = rng.normal(size=difference.shape) * (0.02 * cloud.points.std(axis=0) + 1e-6)
    new = _Cloud.at(density, cloud.points + scale * difference + jitter)
    gain = new.log_prior - cloud.log_prior + power * (new.log_likelihood - cloud.log_likelihood)
    accepted = -rng.exponential(size=size) < gain
    for name, values in vars(cloud).items():
        values[accepted] = getattr(new, name)[accepted]
