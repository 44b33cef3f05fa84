"""A traced system of differential equations, as the solvers see it."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from calib._kernels.interpreter import run
from calib._kernels.jit import KERNEL_OPTIONS, in_place, kernel
from calib._kernels.steps import HEAD, HEAD_SIZE, JACOBIAN, PLAN, RATES, Head


class System(NamedTuple):
    code: np.ndarray
    memory: np.ndarray
    head: Head
    rates: np.ndarray
    jacobian: np.ndarray
    plan: np.ndarray
    scale: float  # The size of the largest compartment at the start.
    rtol: float
    atol: float


def field(step: np.ndarray, fields: np.ndarray, index: int) -> np.ndarray:
    return fields[step[index + 1] : step[index + 2]]


# As an overload it is compiled once, where a kernel would be compiled again for each constant index.
overload(field, jit_options=KERNEL_OPTIONS, strict=False)(lambda step, fields, index: field)


@kernel
def gather(memory: np.ndarray, slots: np.ndarray) -> np.ndarray:
    values = np.empty(len(slots))
    for i in range(len(slots)):
        values[i] = memory[slots[i]]
    return values


@kernel
def system_of(code: np.ndarray, step: np.ndarray, fields: np.ndarray, memory: np.ndarray) -> System:
    head = Head(*to_fixed_tuple(field(step, fields, HEAD), HEAD_SIZE))
    scale = memory[head.scale] if memory[head.scale] > 0 else 1.0
    rtol = memory[head.rtol] * max(head.loose, 1)
    # By default far below one person, as an epidemic may grow from that.
    atol = memory[head.atol] if memory[head.atol] > 0 else 1e-14 * scale
    rates, jacobian = field(step, fields, RATES), field(step, fields, JACOBIAN)
    return System(code, memory, head, rates, jacobian, field(step, fields, PLAN), scale, rtol, atol)


@intrinsic
def call_native(context: Any, address: Any, t: Any, h: Any, y: Any, work: Any, memory: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        arrays = [context.make_array(signature.args[k])(context, builder, given[k]).data for k in (3, 4, 5)]
        arguments = [*given[1:3], *arrays]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), arguments)

    return types.void(types.int64, types.float64, types.float64, y, work, memory), generate


@in_place
def evaluate_rates(system: System, t: float, y: np.ndarray, rates: np.ndarray) -> None:
    memory, head = system.memory, system.head
    for i in range(head.states):
        memory[np.uint64(head.variables + i)] = y[i]
    memory[head.variables + head.states] = t
    run(system.code, head.rates_code, head.jacobian_code, memory)
    for i in range(len(system.rates)):
        rates[i] = memory[np.uint64(system.rates[i])]


@in_place
def evaluate_jacobian(system: System) -> None:
    """At the point of the last `evaluate_rates`, whose intermediate results it reuses."""
    run(system.code, system.head.jacobian_code, system.head.end_code, system.memory)


@in_place
def hold_time(system: System, least: float, greatest: float) -> None:
    """The rates see a time within these, and so never the far side of a switch."""
    first = system.head.variables + system.head.states
    system.memory[first + 1], system.memory[first + 2] = least, greatest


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
