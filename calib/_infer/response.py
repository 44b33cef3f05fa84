"""How the posterior would move if a fixed input or an option changed, predicted without a refit.

The draws are moved together to where the changed model wants them, and importance weights correct the rest. Moving
them first lets a change be followed far beyond the posterior's own width, as along a ridge.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from calib._declare.elements import Element
from calib._declare.prior import Prior
from calib._errors import InputError
from calib._infer.density import Density
from calib._infer.estimates import Estimates
from calib._infer.mixture import Gaussian
from calib._predict.choose import predictor_for
from calib._predict.predictor import Predictions, Predictor
from calib._predict.surrogate import SurrogatePredictor
from calib._study.study import LoadedStudy

type Model = Callable[[np.ndarray, tuple[str, ...] | None], Predictions]

STEPS = (0.2, 0.05, 0.01)  # A change that is too large to follow gives way to the next.
_ELEMENTS = 4  # A larger array changes only as a whole.
_MOST_INPUTS, _MOST_STRETCHED = 60, 6
_NOTABLE = 0.15  # Posterior SDs. An input with less effect is changed in one direction only.
_LEAST_EFFECTIVE, _MOST_DRAWS = 40, 1200
_LARGEST_ERROR = 0.15  # Posterior SDs, or a quarter of the shift if that is more.


@dataclass(frozen=True)
class Response:
    """`status` is "predicted", "too large" or "not measured". Only the first has results."""

    about: dict[str, Any]  # For run.json: the input, its kind, the change and the status.
    results: np.ndarray | None = None  # The shift, its error and the change in the mean, each by estimate.


@dataclass(frozen=True)
class Posterior:
    """By draw. `values` holds the free elements and then every quantity."""

    points: np.ndarray
    log_density: np.ndarray
    values: np.ndarray


def responses(density: Density, posterior: Posterior, rng: np.random.Generator) -> list[Response]:
    study = density.study
    inputs = list(_fixed_inputs(study))
    options = [
        (name, choice)
        for name, option in study.model.options.items()
        for choice in option.choices
        if name != "surrogate" and choice != study.options[name]
    ]
    if not study.fitted or not (inputs or options):
        return []
    follower = _Follower(density, posterior, rng)
    variants = _Variants(density.predictor, inputs[:_MOST_INPUTS], density.constrain(follower.points[:4]))
    found = []
    for label, elements in inputs[:_MOST_INPUTS]:
        found += _scaled_responses(label, elements, variants, follower)
    found += [
        Response(_about(label, "fixed input", "", "not measured")) for label, _ in inputs[_MOST_INPUTS:]
    ]
    for name, choice in options:
        model = variants.rebuilt(replace(study, options={**study.options, name: choice}))
        status, results = follower.follow(model, most=_MOST_DRAWS // 3)
        found.append(Response(_about(name, "option", str(choice), status), results))
    return found


def _about(label: str, kind: str, change: str, status: str) -> dict[str, Any]:
    return {"input": label, "kind": kind, "change": change, "status": status}


def _fixed_inputs(study: LoadedStudy) -> Iterator[tuple[str, list[Element]]]:
    """Each parameter's fixed elements together, and then one by one. A zero has no fifth."""
    fixed = {
        name: [(name, i) for i, value in enumerate(values.flat) if value and (name, i) not in study.priors]
        for name, values in study.values.items()
    }
    for name, elements in fixed.items():
        if len(elements) > 1:
            has_free = any(key == name for key, _ in study.priors)
            yield name + " (fixed elements)" * has_free, elements
        elif elements:
            yield study.label(elements[0]), elements
    for elements in fixed.values():
        if 1 < len(elements) <= _ELEMENTS:
            yield from ((study.label(element), [element]) for element in elements)


def _scaled_responses(
    label: str, elements: list[Element], variants: "_Variants", follower: "_Follower"
) -> list[Response]:
    study, found = variants.study, list[Response]()
    name = elements[0][0]
    low, high = study.parameters[name].bounds
    values = np.array([study.values[name].flat[position] for _, position in elements])
    for sign in (1, -1):
        for step in STEPS:
            changed = values * (1 + sign * step)
            if not np.all((low <= changed) & (changed <= high)):
                break
            status, results = follower.follow(variants.with_values(dict(zip(elements, changed, strict=True))))
            found.append(Response(_about(label, "fixed input", f"{sign * step:+.0%}", status), results))
            if status != "too large":
                break
        if (
            len(found) == 1
            and found[0].results is not None
            and not (np.abs(found[0].results[0]) > _NOTABLE).any()
        ):
            break
    usable = [response for response in found if response.about["status"] != "not measured"]
    return usable or [Response(_about(label, "fixed input", "", "not measured"))]


class _Variants:
    """The study's model with other fixed values or options. None stands for one that cannot be had."""

    def __init__(self, base: Predictor, inputs: list[tuple[str, list[Element]]], thetas: np.ndarray) -> None:
        self._base, self.study, self._thetas = base, base.study, thetas
        self._free = len(self.study.priors)
        self._is_emulated = bool(base.surrogate and base.surrogate.record["kind"] != "mechanistic")
        elements = dict.fromkeys(element for _, group in inputs for element in group)
        self._fixed = {(name, i): float(self.study.values[name].flat[i]) for name, i in elements}
        self._opened: Predictor | None = None
        if self._fixed and not self._is_emulated and not base.no_gradient:
            # One trace with every input left open serves all changes, if the model's code allows it.
            with suppress(InputError):
                priors = {**self.study.priors, **dict.fromkeys(self._fixed, Prior("Normal", (0.0, 1.0)))}
                opened = self._like_base(replace(self.study, priors=priors), self._widened(thetas, {}))
                if not opened.no_gradient and _agree(opened(self._widened(thetas, {})), base(thetas)):
                    self._opened = opened

    def _widened(self, thetas: np.ndarray, changed: dict[Element, float]) -> np.ndarray:
        values = np.tile(list((self._fixed | changed).values()), (len(thetas), 1))
        return np.hstack([thetas[:, : self._free], values, thetas[:, self._free :]])

    def _like_base(self, study: LoadedStudy, thetas: np.ndarray) -> Predictor:
        predictor = predictor_for(study, thetas[:, : len(study.priors)])
        if self._base.surrogate:
            predictor = SurrogatePredictor(predictor, self._base.surrogate)
        return predictor.integrating_first() if self._base.integrates_first else predictor

    def rebuilt(self, study: LoadedStudy) -> Model | None:
        try:
            return self._if_felt(self._like_base(study, self._thetas))
        except InputError:  # The model refuses the change.
            return None

    def with_values(self, changed: dict[Element, float]) -> Model | None:
        if self._is_emulated and any(name in self.study.model.parameters for name, _ in changed):
            return None  # The emulator was trained at the one value.
        if opened := self._opened:
            return self._if_felt(lambda thetas, names: opened(self._widened(thetas, changed), names))
        values = {name: array.copy() for name, array in self.study.values.items()}
        for (name, position), value in changed.items():
            values[name].flat[position] = value
        return self.rebuilt(replace(self.study, values=values))

    def _if_felt(self, model: Model) -> Model | None:
        """What the equations ignore may still matter to the simulator."""
        found = model(self._thetas, None)
        return None if self._base.surrogate and _agree(found, self._base(self._thetas), 1e-12) else model


def _agree(first: Predictions, second: Predictions, tolerance: float = 1e-5) -> bool:
    groups = [(first.quantities, second.quantities)]
    groups += [(group, second.arguments[survey]) for survey, group in first.arguments.items()]
    return all(
        np.allclose(a[k], b[k], tolerance, tolerance / 1e3, equal_nan=True) for a, b in groups for k in a
    )


class _Follower:
    """Follows the posterior to that of a changed model. The first draws set the move, and the rest are weighted."""

    def __init__(self, density: Density, posterior: Posterior, rng: np.random.Generator) -> None:
        self._density, points = density, posterior.points
        self._stretches = density.size <= _MOST_STRETCHED and not density.predictor.no_gradient
        unknowns = density.size * (density.size + 1 if self._stretches else 1)
        self._first = min(max(48, 3 * unknowns), len(points) // 3)
        kept = rng.permutation(len(points))[: self._first + density.affordable(_MOST_DRAWS // 4, _MOST_DRAWS)]
        self.points, self._before, self._values = (
            points[kept],
            posterior.log_density[kept],
            posterior.values[kept],
        )
        self._before += density.predictor.log_usable(density.constrain(self.points))
        self._estimates = Estimates(posterior.values)
        self._standardised = self._estimates.standardised(self._values)
        shape = Gaussian.of(points)
        self._root, standard = shape.root, shape.standardised(self.points)
        self._basis = np.column_stack([np.ones(len(standard)), standard])
        if density.predictor.no_gradient:  # A normal posterior's gradient serves.
            self._slopes = -standard[: self._first]
        else:
            self._slopes = (
                np.nan_to_num(density.slopes(self.points[: self._first], points.std(axis=0))[1]) @ shape.root
            )

    def _columns(self, thetas: np.ndarray, found: Predictions) -> np.ndarray:
        quantities = [values.reshape(len(thetas), -1) for values in found.quantities.values()]
        return np.hstack([thetas[:, : len(self._density.study.priors)], *quantities])

    def _weighed(self, model: Model, move: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Log weights and values."""
        points = self.points[rows] + self._basis[rows] @ move @ self._root.T
        thetas = self._density.constrain(points)
        found = model(thetas, None)
        values = self._columns(thetas, found)
        if found.statuses.any():  # A quantity that no survey needs must not rule a draw out.
            found = model(thetas, ())
        density = self._density
        with np.errstate(invalid="ignore"):
            log_likelihood = density.given_arguments(found.arguments) + density.predictor.log_usable(thetas)
            log_weights = density.log_prior(points) + log_likelihood - self._before[rows]
        return np.where(np.isfinite(log_weights), log_weights, -np.inf), values

    def _move(self, model: Model) -> np.ndarray:
        """A density moved by v changes its log by -v times its gradient, so regression finds v.

        The first row is the same for every draw. The others stretch and turn the draws, if that is not enough.
        """
        move = best = np.zeros((self._density.size + 1, self._density.size))
        least = np.inf
        for _ in range(8 if self._stretches else 5):
            log_weights = self._weighed(model, move, slice(self._first))[0]
            usable = np.isfinite(log_weights)
            if usable.sum() < len(move) + 4 or (spread := log_weights[usable].var()) > least:
                if least == np.inf:
                    break
                move = (move + best) / 2
                continue
            step, left = self._step(log_weights, usable, rows=1)
            if self._stretches and left > 0.05:
                step, left = self._step(log_weights, usable, rows=len(move))
            best, least, move = move, spread, move + step + step @ move[1:]  # The step, and then the move.
            if spread < 0.5 or (spread < 3 * left and not self._stretches):  # So small a step needs no test.
                return move
        return best

    def _step(self, log_weights: np.ndarray, usable: np.ndarray, rows: int) -> tuple[np.ndarray, float]:
        """In so many rows of the move, with the variance of the log weights that it should leave."""
        terms = -(self._basis[: self._first, :rows, None] * self._slopes[:, None])[usable].reshape(
            usable.sum(), -1
        )
        terms, wanted = terms - terms.mean(axis=0), log_weights[usable] - log_weights[usable].mean()
        # Many turns leave a normal density as it is, so a small penalty chooses among them.
        penalty = (2.0 if rows > 1 else 1e-3) * np.eye(terms.shape[1])
        step = np.linalg.solve(terms.T @ terms + penalty, terms.T @ wanted)
        unmoved = (0, self._density.size + 1 - rows), (0, 0)
        return np.pad(step.reshape(rows, -1), unmoved), float((wanted - terms @ step).var())

    def follow(self, model: Model | None, most: int = _MOST_DRAWS) -> tuple[str, np.ndarray | None]:
        """It takes draws until each shift that may be notable is known to a tenth."""
        if model is None:
            return "not measured", None
        most, count, done = min(most, len(self.points) - self._first), 64, 0
        move, pieces = self._move(model), []
        while True:
            rows = slice(self._first, self._first + min(count, most))
            pieces.append(self._weighed(model, move, slice(rows.start + done, rows.stop)))
            log_weights, values = map(np.concatenate, zip(*pieces, strict=True))
            done, weights = len(values), softmax(np.maximum(log_weights, -1e300))
            effective = 1 / (weights @ weights) if np.isfinite(log_weights).any() else 0
            shift, error = _moved(self._estimates.standardised(values), self._standardised[rows], weights)
            size, noise = np.nan_to_num(np.abs(shift)), np.nan_to_num(error)
            shortfall = (noise / np.maximum(size / 10, np.maximum((0.2 - size) / 2, 0.02))).max()
            hopeless = effective / done * most < _LEAST_EFFECTIVE
            if done >= most or hopeless or (shortfall <= 1 and effective >= _LEAST_EFFECTIVE):
                break
            count = int(count * np.clip(1.2 * shortfall**2, 1.5, 4))
        unsure = noise > np.maximum(_LARGEST_ERROR, size / 4)
        if effective < _LEAST_EFFECTIVE or unsure.sum() > self._estimates.varies.sum() / 2:
            return "too large", None
        before, mean = self._values[rows], self._estimates.mean
        change = _moved(values, before, weights)[0]
        with np.errstate(all="ignore"):
            change *= np.where(self._estimates.is_logged, mean / np.nanmean(before, axis=0), 1)
        return "predicted", np.where(unsure, np.nan, [shift, error, change])


def _moved(after: np.ndarray, before: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of `after` less the mean of `before`, and its error. Pairing cancels most of the noise."""
    defined = np.isfinite(after) & np.isfinite(before)
    with np.errstate(all="ignore"):
        means, terms = [], []
        for values, own in ((after, weights[:, None] * defined), (before, 1.0 * defined)):
            values, own = np.where(defined, values, 0), own / own.sum(axis=0)
            means.append((own * values).sum(axis=0))
            terms.append(own * (values - means[-1]))
        return means[0] - means[1], np.linalg.norm(terms[0] - terms[1], axis=0)
