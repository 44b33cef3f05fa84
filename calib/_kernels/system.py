"""A traced system of differential equations, as the solvers see it."""

from typing import NamedTuple

import numpy as np

from calib._kernels.interpreter import run
from calib._kernels.jit import kernel


class System(NamedTuple):
    code: np.ndarray
    memory: np.ndarray
    states: int  # Sensitivities, if any, follow the states in blocks of this size.
    variables: int  # Slot of the first state; time is in the slot after the last.
    rates_code: int
    jacobian_code: int
    end_code: int
    rates: np.ndarray
    jacobian: np.ndarray
    scale: float  # The size of the largest compartment at the start.


@kernel
def evaluate_rates(system: System, t: float, y: np.ndarray, rates: np.ndarray) -> None:
    memory = system.memory
    for i in range(len(y)):
        memory[system.variables + i] = y[i]
    memory[system.variables + len(y)] = t
    run(system.code, system.rates_code, system.jacobian_code, memory)
    for i in range(len(y)):
        rates[i] = memory[system.rates[i]]


@kernel
def evaluate_jacobian(system: System) -> None:
    """At the point of the last `evaluate_rates`, whose intermediate results it reuses."""
    run(system.code, system.jacobian_code, system.end_code, system.memory)


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    # Slice assignment does the same, but takes numba seconds to compile.
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def all_finite(values: np.ndarray) -> bool:
    total = 0.0
    for value in values:
        total += value * 0
    return total == 0
