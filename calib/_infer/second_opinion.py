"""Some posterior draws solved again, from the model's functions on plain numbers and with SciPy's solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from calib._declare.elements import Arrays
from calib._infer.convergence import MAX_LIKELIHOOD_GAP
from calib._infer.density import Density
from calib._infer.starts import far_apart
from calib._kernels import codes
from calib._predict.predictor import Effort, Predictions, Predictor
from calib._predict.surrogate import SurrogatePredictor
from calib._progress import step

_FEWEST, _MOST, _CALLS = 3, 24, 3000  # Draws; and the calls of the flows after which the fewest are enough.
_ROUNDING = 1e-5  # A relative difference that the two solvers' tolerances can explain.


def second_opinion(density: Density, points: np.ndarray, posterior: Arrays) -> dict[str, Any]:
    """For run.json. It is empty for a model with no equations. `posterior` holds the quantities' draws."""
    ours = density.predictor
    ours = ours.equations if isinstance(ours, SurrogatePredictor) else ours
    if (reference := ours.reference(effort := Effort())) is None or density.study.options.get(
        "surrogate"
    ) == "emulator":
        return {}
    spreads = {name: np.nan_to_num(values).std(axis=0) for name, values in posterior.items()}
    results: list[dict[str, Any]] = []
    with step("Solving again with SciPy") as update:
        for theta in _spread_out(density, points)[:, None, : ours.size]:
            found = ours.salvaged(theta)
            # Code that cannot be traced was fitted with SciPy, so only a more careful solve can differ.
            for effort.careful in (True,) if density.likelihood_program.callbacks else (False, True):
                result = _compared(density, found, _salvaged(reference, theta), spreads)
                if not _is_doubtful(result):
                    break
            results.append(result)
            doubts = sum(map(_is_doubtful, results))
            if len(results) >= _FEWEST and (effort.calls > _CALLS or doubts >= _FEWEST):
                break
            update(min(len(results) / _FEWEST, max(len(results) / _MOST, effort.calls / _CALLS)))
    solved = [result for result in results if "gap" in result]
    # A surrogate's equations may refuse plain numbers that are past their limits.
    unsolved = [
        r["status"]
        for r in results
        if "status" in r and not (density.predictor.surrogate and r["status"] == codes.RAISED)
    ]
    return {
        "draws": len(solved),
        **max(solved, key=lambda result: result["gap"], default={}),
        "quantity": next((result["quantity"] for result in solved if result["quantity"]), None),
        "unsolved": codes.reasons(unsolved),
    }


def _spread_out(density: Density, points: np.ndarray) -> np.ndarray:
    """One from the middle, and then each as far as can be from those before."""
    middle = (np.abs(points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-300)).sum(axis=1).argmin()
    return density.constrain(far_apart(np.roll(points, -middle, axis=0), _MOST))


def _salvaged(reference: Predictor, theta: np.ndarray) -> Predictions:
    """A quantity that no survey needs must not stop the comparison."""
    found = reference(theta)
    return found if found.statuses[0] == codes.OK else reference(theta, ())


def _is_doubtful(result: dict[str, Any]) -> bool:
    return "status" in result or result["gap"] > MAX_LIKELIHOOD_GAP or bool(result["quantity"])


def _compared(density: Density, ours: Predictions, theirs: Predictions, spreads: Arrays) -> dict[str, Any]:
    if (status := int(theirs.statuses[0])) != codes.OK:
        return {"status": status}
    rows = list(_rows(density, ours, theirs)) if ours.statuses[0] == codes.OK else []
    worst = max(rows, key=lambda row: row[0], default=(0.0, None))
    quantity = next(_moved_quantities(density, ours, theirs, spreads), None)
    return {"gap": sum(gap for gap, _ in rows), "row": worst[1], "quantity": quantity}


def _rows(density: Density, ours: Predictions, theirs: Predictions) -> Iterator[tuple[float, dict[str, Any]]]:
    """For each fitted row, how far its log likelihood differs."""
    first, second = (density.given_arguments.by_row(found.arguments) for found in (ours, theirs))
    for survey in density.study.fitted:
        means = [
            survey.moments(found.arguments[survey.name])[0].reshape(len(survey), -1)
            for found in (ours, theirs)
        ]
        with np.errstate(invalid="ignore"):
            gaps = np.minimum(np.nan_to_num(np.abs(first[survey.name] - second[survey.name])[0]), 1e300)
        pairs = zip(*(found.arguments[survey.name].values() for found in (ours, theirs)), strict=True)
        same = np.all(
            [np.isclose(a, b, _ROUNDING, 0).reshape(len(survey), -1).all(axis=1) for a, b in pairs], axis=0
        )
        for k, label in enumerate(survey.row_labels):
            cell = np.abs(means[0][k] - means[1][k]).argmax()
            about = {
                "survey": survey.name,
                "label": label,
                "ours": means[0][k, cell],
                "theirs": means[1][k, cell],
            }
            yield float(gaps[k]) * (not same[k]), about


def _moved_quantities(
    density: Density, ours: Predictions, theirs: Predictions, spreads: Arrays
) -> Iterator[dict[str, Any]]:
    """Those that differ by more than a twentieth of their posterior SD."""
    for name, second in theirs.quantities.items():
        first = ours.quantities[name]
        allowed = 0.05 * spreads.get(name, 0.0) + 10 * _ROUNDING * np.abs(first)
        allowed = allowed + 1e-6 * np.nan_to_num(np.abs(first)).max() + 1e-9
        for k in np.flatnonzero(np.abs(first - second) > allowed)[:1]:
            yield {"label": density.study.labels[name][k], "ours": first.flat[k], "theirs": second.flat[k]}
