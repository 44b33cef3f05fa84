"""A traced model as a PyTensor operation."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_njit

from calib._trace import Program, Value, nodes, reverse


class TracedOp(Op):
    """From one vector to another, through `function` of graph nodes. A failed solve gives NaN."""

    def __init__(self, function: Callable[[Sequence[Value]], list[Value]], inputs: int, outputs: int) -> None:
        self.function, self.input_size, self.output_size = function, inputs, outputs

    def __getstate__(self) -> dict[str, Any]:
        # Worker processes need only what is laid out, and a deep graph would overflow the pickler.
        return {"program": self.program, "input_size": self.input_size, "output_size": self.output_size}

    @cached_property
    def program(self) -> Program:
        inputs = nodes.inputs(self.input_size)
        return Program(inputs, self.function(inputs))

    @cached_property
    def _adjoint(self) -> "TracedOp":
        def slopes(inputs: Sequence[Any]) -> list[Value]:
            at, seeds = inputs[: self.input_size], inputs[self.input_size :]
            return reverse(self.function(at), seeds, at)

        return TracedOp(slopes, self.input_size + self.output_size, self.input_size)

    def make_node(self, vector: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=(self.output_size,))
        return Apply(self, [pt.as_tensor(vector).astype("float64")], [output])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.program(inputs[0])[0][0]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [self._adjoint(pt.concatenate([inputs[0], cotangents[0]]))]


@numba_funcify.register(TracedOp)
def _compiled(op: TracedOp, node: Apply, **options: Any) -> Any:
    from calib._kernels.machine import evaluate

    program = op.program
    if program.callbacks:
        return generate_fallback_impl(op, node=node, **options)
    code, steps, fields, slots = program.code, program.steps, program.fields, program.output_slots
    memory = program.memory

    @numba_njit
    def run_program(vector: np.ndarray) -> np.ndarray:
        outputs, status = np.empty((1, len(slots))), np.empty(1, np.int64)
        # Numba freezes these arrays as read-only constants, which the kernel does not take.
        arrays = code.copy(), steps.copy(), fields.copy(), slots.copy(), memory.copy()
        evaluate(*arrays, vector.copy().reshape(1, -1), outputs, status)
        return outputs[0]

    return run_program
