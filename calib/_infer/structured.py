"""The PyMC variable of each structured prior."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from calib._declare.structured.base import Structure
from calib._declare.structured.conditional import Conditional
from calib._declare.structured.dirichlet import Dirichlet
from calib._declare.structured.mixture import NormalMixture


class _WholeInterval(pm.distributions.transforms.Interval):
    """For a variable that has one density for all its elements."""

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


def structured_variable(
    name: str, structure: Structure, parents: list[Any], middle: np.ndarray, supports: np.ndarray | None
) -> pt.TensorVariable:
    """Its elements, as a vector. `middle` is a typical value. Without `supports` it is given no transform."""
    given, held = pt.stack([*parents, pt.as_tensor(np.float64(0))]), structure.held

    def local(value: Any, given: Any) -> Any:
        return pt.concatenate([given[:held], value, given[held:]])

    transform: dict[str, Any] = {"default_transform": None}
    if isinstance(structure, Dirichlet):
        a = structure.concentrations(local(middle, given))
        return pm.Dirichlet(name, a=a, shape=len(middle), **(transform if supports is None else {}))
    if supports is not None and np.isfinite(supports).any():
        transform["default_transform"] = _WholeInterval(bounds_fn=lambda *_: tuple(supports.T))

    def logp(value: Any, _: Any, given: Any) -> Any:
        if isinstance(structure, NormalMixture):
            return _mixture(structure, value, local(value, given))
        assert isinstance(structure, Conditional)
        return _conditional(structure, value, local(value, given))

    def random(_: Any, given: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        rows = np.tile(
            np.r_[given.ravel()[:held], middle, given.ravel()[held:-1]], (int(np.prod(size or 1)), 1)
        )
        with np.errstate(all="ignore"):
            structure.fill(rng.random((len(rows), len(middle))), rows)
        return rows[:, held : held + len(middle)].reshape(*(size or ()), -1)

    return pm.CustomDist(
        name,
        middle,
        given,
        logp=logp,
        random=random,
        support_point=lambda rv, size, middle, given: middle,
        signature="(n),(p)->(n)",
        **transform,
    )


def _conditional(structure: Conditional, value: Any, local: Any) -> Any:
    given, family = structure.given(np.arange(structure.size), local, pt.log), structure.family
    limits, known_as = {key: given.pop(key) for key in structure.cuts}, family.pymc or structure.family_name
    distribution = getattr(pm, known_as).dist(**given)
    return pm.logp(
        pm.Truncated.dist(distribution, **limits) if limits else distribution, value, warn_rvs=False
    ).sum()


def _mixture(structure: NormalMixture, value: Any, local: Any) -> Any:
    """The joint density of all the members, over that of those that are held."""
    y = pt.stack([interval.unconstrained(local[k], pt.log) for k, interval in enumerate(structure.intervals)])
    scores = (structure.whitening * (y - structure.means)[:, None, :]).sum(axis=-1)
    terms = np.log(np.diagonal(structure.whitening, 0, 1, 2) / np.sqrt(2 * np.pi)) - scores**2 / 2

    def mixed(count: int) -> Any:
        logs = np.log(structure.weights) + terms[:, :count].sum(axis=1)
        return (top := logs.max()) + pt.log(pt.exp(logs - top).sum())

    total = mixed(len(structure.members)) - (mixed(structure.held) if structure.held else 0)
    for k, (low, high) in enumerate(structure.intervals[structure.held :]):  # The Jacobians.
        if low is not None:
            total -= pt.log(value[k] - low)
        if high is not None:
            total -= pt.log(high - value[k]) - (0 if low is None else np.log(high - low))
    return total
