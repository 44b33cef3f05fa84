"""Small models in few words, and finite differences."""

from dataclasses import replace

import numpy as np

import calib
from calib._predict.equations import equations_of
from calib._study.load import load
from calib._trace import nodes
from calib._trace.arrays import flat
from calib._trace.derivatives import reverse
from calib._trace.program import Program


def predictor_of(flows, initial, values, times=None, integrate_first=False, **declared):
    """Every parameter is free, and the quantity `y` holds the compartments."""
    start = initial if callable(initial) else lambda p: initial
    names = list(start(type("Values", (), values)))
    model = calib.CompartmentModel(
        parameters={name: calib.Parameter(value) for name, value in values.items()},
        dims={"compartment": names} | ({} if times is None else {"time": list(times)}),
        quantities={"y": calib.Quantity(dims="compartment" if times is None else ("time", "compartment"))},
        initial=start,
        flows=flows,
        outputs=lambda y, p: {"y": np.stack([y[name] for name in names])},
        **declared,
    )
    examples = np.array(list(values.values()), float) * np.random.default_rng(0).uniform(
        0.9, 1.1, (4, len(values))
    )
    return freed(load({"model": model}), [(name, 0) for name in values], examples, integrate_first)


def freed(study, elements, examples, integrate_first=False):
    """The study's equations as a function of these elements, which need no priors."""
    predictor = equations_of(study, replace(study.space, free=tuple(elements)), examples)
    return predictor.integrating_first() if integrate_first else predictor


def slopes_program(predictor, name):
    """Gives each element of a quantity's derivative by each free parameter."""
    theta = nodes.variables(len(predictor.space.free))
    cells = flat(predictor.quantities(theta, [name])[name])
    return Program(theta, [slope for cell in cells for slope in reverse([cell], [1.0], theta)])


def slopes(predictor, name, theta):
    return slopes_program(predictor, name)(theta)[0].reshape(-1, len(theta))


def differences(function, theta, step=1e-5):
    """Central, with steps in proportion to theta. A row for each element of the result."""
    theta = np.array(theta, float)
    changes = [np.ravel(function(theta + h) - function(theta - h)) for h in np.diag(step * theta)]
    return np.transpose(changes) / (2 * step * theta)
