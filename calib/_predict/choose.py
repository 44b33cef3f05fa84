"""Which predictor a study gets, and whether its quick equilibrium solver can be trusted."""

from dataclasses import replace

import numpy as np

from calib._declare.model import has_equations
from calib._predict.equations import equations_of
from calib._predict.joint import JointPredictor
from calib._predict.predictor import Predictions, Predictor
from calib._study.study import LoadedStudy

_TRIED = 40


def predictor_for(study: LoadedStudy, examples: np.ndarray | None = None) -> Predictor:
    """Of the model's own equations. `examples` are rows of the free elements: by default, from the priors."""
    if examples is None:
        examples = study.prior.quantiles(np.random.default_rng(0).uniform(0.2, 0.8, (len(study.priors), 4)).T)
    kind = JointPredictor if study.parts and has_equations(study.model) else equations_of
    return kind(study, study.space, examples)


def fixed_predictor(study: LoadedStudy) -> Predictor:
    """With every parameter at its fixed or published value."""
    return predictor_for(replace(study, priors={}), np.empty((1, 0))).integrating_first()


def at_fixed_values(study: LoadedStudy) -> Predictions:
    return fixed_predictor(study)(np.empty((1, 0)))


def must_integrate_first(predictor: Predictor, thetas: np.ndarray, failures_count: bool) -> bool:
    """Whether long implicit steps reach another equilibrium than the trajectory does, as in a bistable model.

    With `failures_count`, so does a trajectory that reaches none.
    """
    if not (names := predictor.at_equilibrium):
        return False
    quick, careful = (own(thetas, names).quantities for own in (predictor, predictor.integrating_first()))
    for name, values in careful.items():
        floor = min(1e-6, 1e-4 * np.nan_to_num(np.abs(values)).max()) + 1e-9
        same = np.isclose(quick[name], values, rtol=1e-4, atol=floor, equal_nan=True)
        if not np.all(same if failures_count else same | np.isnan(quick[name] + values)):
            return True
    return False


def trusted_predictor(study: LoadedStudy, thetas: np.ndarray) -> Predictor:
    """For rows of the free elements like these."""
    some = thetas[:: -(-len(thetas) // _TRIED)]
    quick = predictor_for(study, some[:8])
    return quick.integrating_first() if must_integrate_first(quick, some, failures_count=True) else quick
