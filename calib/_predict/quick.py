"""The quick equilibrium solver, where it agrees with the one that follows the path from the start."""

import numpy as np

from calib._declare.model import CompartmentModel, Model
from calib._predict.forward import Forward
from calib._predict.observe import needed_quantities
from calib._study.joint import JointModel
from calib._study.study import Study

_TRIED = 40


def at_equilibrium(model: Model) -> list[str]:
    """The quantities that the equilibrium solver may give."""
    if isinstance(model, JointModel):
        return [f"{name}_{key}" for name, part in model.parts.items() for key in at_equilibrium(part.model)]
    if not isinstance(model, CompartmentModel):
        return []
    outputs = {name: q for name, q in model.quantities.items() if not (name == "R0" and model.infected)}
    return [name for name, quantity in outputs.items() if model.time not in quantity.dims]


def trusted_forward(study: Study, thetas: np.ndarray) -> Forward:
    """With several stable equilibria the two may differ, so they are compared at some of `thetas`."""
    some = thetas[:: -(-len(thetas) // _TRIED)]
    quick = Forward(study, list(study._priors), some[:8], follow_path=False)
    if not at_equilibrium(study.model):
        return quick
    careful = Forward(study, quick.free, some[:8], follow_path=True)
    names = needed_quantities(study) or None
    first, second = quick(some, names).quantities, careful(some, names).quantities
    same = all(np.allclose(first[name], second[name], rtol=1e-4, atol=1e-6, equal_nan=True) for name in first)
    return quick if same else careful
