"""A traced system of differential equations, as the solvers see it."""

from typing import NamedTuple

import numpy as np

from calib._kernels.interpreter import run
from calib._kernels.jit import in_place
from calib._kernels.steps import Head


class System(NamedTuple):
    code: np.ndarray
    memory: np.ndarray
    head: Head  # Sensitivities, if any, follow the states in blocks of as many.
    rates: np.ndarray
    jacobian: np.ndarray
    scale: float  # The size of the largest compartment at the start.


@in_place
def evaluate_rates(system: System, t: float, y: np.ndarray, rates: np.ndarray) -> None:
    memory = system.memory
    for i in range(len(y)):
        memory[np.uint64(system.head.variables + i)] = y[i]
    memory[system.head.variables + len(y)] = t
    run(system.code, system.head.rates_code, system.head.jacobian_code, memory)
    for i in range(len(y)):
        rates[i] = memory[np.uint64(system.rates[i])]


@in_place
def evaluate_jacobian(system: System) -> None:
    """At the point of the last `evaluate_rates`, whose intermediate results it reuses."""
    run(system.code, system.head.jacobian_code, system.head.end_code, system.memory)


@in_place
def copy(source: np.ndarray, target: np.ndarray) -> None:
    # Slice assignment does the same, but takes numba seconds to compile.
    for i in range(len(source)):
        target[i] = source[i]


@in_place
def all_finite(values: np.ndarray) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= abs(values[i]) < np.inf
    return finite
