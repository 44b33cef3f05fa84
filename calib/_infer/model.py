"""The PyMC model: the one definition of a study's prior and likelihood."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from calib._declare.prior import Prior
from calib._infer.likelihoods import known_arguments, likelihood_of, survey_coords
from calib._infer.op import TracedOp
from calib._predict.calls import joined
from calib._predict.forward import Forward
from calib._study.study import Study
from calib._trace import nodes
from calib._trace.arrays import cells_of
from calib._trace.nodes import Value


@dataclass(frozen=True)
class Definition:
    model: pm.Model
    places: dict[
        Any, np.ndarray
    ]  # For each free random variable, where its cells are among the free elements.


def define(forward: Forward, with_quantities: bool, data_vary: bool = False) -> Definition:
    study = forward.study
    coords = dict(study._coords)
    for survey in study._surveys:
        coords |= survey_coords(survey)
    with pm.Model(coords=coords, model=None) as model:
        places, free = _priors(study), len(forward.free)
        if forward.size > free:
            places[pm.Normal("surrogate-noise", shape=forward.size - free)] = np.arange(free, forward.size)
        order = np.argsort(np.concatenate([place.ravel() for place in places.values()]))
        theta = pt.concatenate([variable.ravel() for variable in places])[order]

        def likelihood_arguments(values: Sequence[Value]) -> dict[Any, np.ndarray]:
            found = forward.trace(values)[1]
            return {(survey, name): cells for survey, group in found.items() for name, cells in group.items()}

        arguments = _through(likelihood_arguments, theta, len(order))
        if stand_in := study._stand_in:
            chance = _through(lambda x: {"log": cells_of([stand_in.log_chance(x[:free])])}, theta, len(order))
            pm.Potential("usable-run", chance["log"].sum())
        for survey in study._fitted:
            modelled = {name: value for (owner, name), value in arguments.items() if owner == survey.name}
            distribution = getattr(pm, likelihood_of(survey).distribution)
            dims = list(survey_coords(survey))
            observed = pm.Data(f"{survey.name}-data", survey.observed) if data_vary else survey.observed
            distribution(survey.name, **modelled, **known_arguments(survey), observed=observed, dims=dims)
        if with_quantities:
            names = list(study.model.quantities)
            for name, value in _through(lambda x: forward.quantities(x, names), theta, len(order)).items():
                pm.Deterministic(name, value, dims=study._dims(name))
    return Definition(model, places)


def _through(
    function: Callable[[Sequence[Value]], Mapping[Any, np.ndarray]], theta: Any, size: int
) -> dict[Any, Any]:
    """The function's arrays as tensors."""
    shapes = {key: cells.shape for key, cells in function(nodes.inputs(size)).items()}
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes.values())]).tolist()
    vector = TracedOp(lambda values: joined(list(function(values).values())), size, ends[-1])(theta)
    return {key: vector[ends[i] : ends[i + 1]].reshape(shapes[key]) for i, key in enumerate(shapes)}


def _priors(study: Study) -> dict[Any, np.ndarray]:
    """One random variable for each parameter. One that is partly fixed, or mixes families, is built of parts."""
    elements, priors = list(study._priors), list(study._priors.values())
    groups: dict[str, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, ((name, _), prior) in enumerate(study._priors.items()):
        groups[name][prior.dist, *prior.cuts].append(index)
    places = {}
    for name, by_family in groups.items():
        shape, dims = study._shape(name), study._dims(name)
        first = next(iter(by_family.values()))
        if len(first) == np.prod(shape):
            places[_variable(name, [priors[i] for i in first], shape, dims)] = np.reshape(first, shape)
            continue
        whole = pt.as_tensor(study._values[name].ravel())
        for number, indices in enumerate(by_family.values(), 1):
            part = _variable(f"{name}-part{number}", [priors[i] for i in indices], (len(indices),), None)
            places[part] = np.array(indices)
            whole = whole[np.array([elements[i][1] for i in indices])].set(part)
        pm.Deterministic(name, whole.reshape(shape), dims=dims)
    return places


def _variable(name: str, priors: Sequence[Prior], shape: tuple[int, ...], dims: Sequence[str] | None) -> Any:
    def stacked(rows: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
        return {key: np.array([row[key] for row in rows], float).reshape(shape) for key in rows[0]}

    arguments, cuts = stacked([p.named_arguments for p in priors]), stacked([p.cuts for p in priors])
    family = getattr(pm, priors[0].dist.removeprefix("Truncated"))
    if not cuts:
        return family(name, **arguments, dims=dims)
    if family is pm.HalfStudentT:  # It has no CDF in PyMC, and the lower limit below takes the half.
        family = pm.StudentT
    # Both limits are given, since PyMC's transform knows only those of the truncation.
    low, high = np.array([prior.support for prior in priors]).T.reshape(2, *shape)
    limits = {key: end for key, end in (("lower", low), ("upper", high)) if np.isfinite(end).all()}
    return pm.Truncated(name, family.dist(**arguments), **limits, dims=dims)
