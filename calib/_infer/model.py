"""The PyMC model: the one definition of a study's prior and likelihood."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from calib._declare.elements import Element
from calib._declare.families import FAMILIES
from calib._declare.prior import Prior
from calib._infer.distributions import observe
from calib._infer.op import TracedOp
from calib._infer.structured import structured_variable
from calib._predict.calls import joined
from calib._predict.observe import Arguments, by_survey
from calib._predict.predictor import Predictor
from calib._study.study import LoadedStudy
from calib._trace import Value, cells_of, nodes


@dataclass(frozen=True)
class Definition:
    model: pm.Model
    # For each free random variable, where its cells are among the free elements.
    places: dict[pt.TensorVariable, np.ndarray]
    theta: pt.TensorVariable


def full_model(predictor: Predictor) -> pm.Model:
    """With the quantities."""
    study, names = predictor.study, list(predictor.study.model.quantities)
    definition = define(predictor, predictor.trace, predictor.traced_log_usable, stands_alone=True)
    with definition.model as model:
        found = _through(lambda x: predictor.quantities(x, names), definition.theta, predictor.size)
        for name, value in found.items():
            pm.Deterministic(name, value, dims=study.dims(name))
    return model


def define(
    predictor: Predictor,
    results: Callable[[Sequence[Value]], Arguments],
    log_usable: Callable[[Sequence[Value]], Value],
    data_vary: bool = False,
    stands_alone: bool = False,
) -> Definition:
    """`results` gives the likelihoods' arguments. Whatever else this reads belongs in the key of `Terms`.

    Structured priors have transforms only if the model `stands_alone`, as calib has its own coordinates for them.
    """
    study = predictor.study
    coords = dict(study.coords)
    for survey in study.surveys:
        coords |= survey.coords
    with pm.Model(coords=coords, model=None) as model:
        places, free = _priors(study, stands_alone), len(study.priors)
        if noise := predictor.size - free:
            places[pm.Normal("surrogate-noise", shape=noise)] = free + np.arange(noise)
        order = np.argsort(np.concatenate([place.ravel() for place in places.values()]))
        theta = pt.concatenate([variable.ravel() for variable in places])[order]
        arguments = by_survey(_through(results, theta, len(order)))
        if predictor.surrogate:
            usable = _through(lambda x: {"log": cells_of([log_usable(x)])}, theta, len(order))
            pm.Potential("usable-run", usable["log"].sum())
        for survey in study.fitted:
            given = arguments[survey.name] | survey.known_arguments
            observed = pm.Data(f"{survey.name}-data", survey.observed) if data_vary else survey.observed
            observe(survey, given, observed)
    return Definition(model, places, theta)


def _through[K](
    function: Callable[[Sequence[Value]], Mapping[K, np.ndarray]], theta: pt.TensorVariable, size: int
) -> dict[K, pt.TensorVariable]:
    """The function's arrays as tensors."""
    shapes = {key: cells.shape for key, cells in function(nodes.inputs(size)).items()}
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes.values())]).tolist()
    vector = TracedOp(lambda values: joined(function(values).values()), size, ends[-1])(theta)
    return {key: vector[ends[i] : ends[i + 1]].reshape(shapes[key]) for i, key in enumerate(shapes)}


def _priors(study: LoadedStudy, stands_alone: bool) -> dict[pt.TensorVariable, np.ndarray]:
    """One random variable for each parameter, or several parts if it is partly fixed, mixed or structured."""
    elements, priors = list(study.priors), list(study.priors.values())
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index in study.prior.independent:
        groups[elements[index][0], priors[index].dist, *priors[index].cuts].append(index)
    places, parts, cells = {}, Counter[str](), dict[Element, tuple[pt.TensorVariable, int]]()

    def part_of(name: str) -> str:
        parts[name] += 1
        return f"{name}-part{parts[name]}"

    def add(variable: pt.TensorVariable, indices: np.ndarray) -> None:
        places[variable], flat = indices, variable.ravel()
        cells.update({elements[index]: (flat, k) for k, index in enumerate(indices.flat)})

    def cell(element: Element) -> pt.TensorVariable:
        if element not in cells:
            return pt.as_tensor(study.values[element[0]].flat[element[1]])
        return cells[element][0][cells[element][1]]

    wholes = set()
    for (name, *_), indices in groups.items():
        own, shape = [priors[i] for i in indices], study.shape(name)
        if len(indices) == np.prod(shape):
            wholes.add(name)
            add(_variable(name, own, shape, study.dims(name), stands_alone), np.reshape(indices, shape))
        else:
            add(_variable(part_of(name), own, (len(indices),), None, stands_alone), np.array(indices))
    middle = study.prior.medians()[0]
    for structure in study.prior.structures:
        columns, parents = study.prior.columns(structure), list(map(cell, structure.parents))
        supports = np.array([priors[i].support for i in columns]) if stands_alone else None
        name = part_of(structure.elements[0][0])
        add(structured_variable(name, structure, parents, middle[columns], supports), np.array(columns))
    for name in dict.fromkeys(name for name, _ in elements if name not in wholes):
        whole, pieces = pt.as_tensor(study.values[name].ravel()), defaultdict(list)
        for element in (element for element in cells if element[0] == name):
            pieces[cells[element][0]].append((element[1], cells[element][1]))
        for variable, pairs in pieces.items():
            positions, taken = np.array(pairs).T
            whole = whole[positions].set(variable[taken])
        pm.Deterministic(name, whole.reshape(study.shape(name)), dims=study.dims(name))
    return places


def _variable(
    name: str, priors: Sequence[Prior], shape: tuple[int, ...], dims: Sequence[str] | None, stands_alone: bool
) -> pt.TensorVariable:
    def stacked(rows: Sequence[Mapping[str, float]]) -> dict[str, np.ndarray]:
        return {key: np.array([row[key] for row in rows], float).reshape(shape) for key in rows[0]}

    arguments, cuts = stacked([p.named_arguments for p in priors]), stacked([p.cuts for p in priors])
    family = FAMILIES[priors[0].dist]
    known_as = family.pymc or priors[0].dist
    if not cuts:
        return getattr(pm, known_as)(name, **arguments, dims=dims)
    # Both limits are given, since PyMC's transform knows only those of the truncation.
    low, high = np.array([prior.support for prior in priors]).T.reshape(2, *shape)
    limits = {key: end for key, end in (("lower", low), ("upper", high)) if np.isfinite(end).all()}
    whole = getattr(pm, family.pymc_truncated or known_as)
    if not stands_alone:
        return pm.Truncated(name, whole.dist(**arguments), **limits, dims=dims)
    # PyMC's own start can lie outside the limits, and an `initval` would stop `pm.do` and its like from working.
    median = np.array([prior.quantile(0.5) for prior in priors], float).reshape(shape)
    return pm.CustomDist(
        name,
        median,
        dist=lambda _, size: pm.Truncated.dist(whole.dist(**arguments), **limits, size=size),
        support_point=lambda rv, size, median: median,
        default_transform=Interval(bounds_fn=lambda *_: (limits.get("lower"), limits.get("upper"))),
        shape=shape,
        dims=dims,
    )
