"""A graph that has been laid out, as a function that runs on rows of numbers."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._kernels.steps import HEAD, RATES, Head
from calib._parallel import in_threads
from calib._trace.builder import MAX_FIELDS, Builder
from calib._trace.nodes import Node, Value

_WORK_A_THREAD = 60_000  # Instructions, below which starting a thread costs more than it saves.
_PASSES_A_CYCLE = 20  # The time courses that it takes to find a periodic steady state and test its stability.


class Program:
    """A function of a flat vector. A failed evaluation gives NaN and a status, never an exception."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Value]) -> None:
        builder = Builder(inputs, outputs)
        self.code = np.array(builder.code, np.uint32).reshape(-1, 4)
        self.steps = np.array(builder.steps, np.int64).reshape(-1, MAX_FIELDS + 2)
        self.fields = np.array(builder.fields, np.int64)
        self.output_slots = np.array(builder.output_slots, np.int64)
        self.memory = np.array(builder.memory, np.float64)
        self.callbacks = builder.callbacks
        self.input_size = len(inputs)
        # In instructions. An entry of a matrix is quicker than one, but it also makes work in the Jacobian.
        tables = self.code[self.code[:, 0] == codes.PRODUCT, 3]
        self._cost = len(self.code) + 2 * int(self.memory[tables].sum())
        self._is_compiled = False
        self._machine_code: dict[int, tuple[dict[str, Any], Any]] = {}  # By its solver's first variable.

    def __copy__(self) -> "Program":
        other = object.__new__(Program)
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_machine_code": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._is_compiled:  # An address means nothing in another process.
            vars(self).update(vars(self.with_machine_code()))

    def __call__(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and the status for each row of inputs."""
        inputs = np.array(inputs, np.float64, order="C", ndmin=2)
        assert inputs.shape[1] == self.input_size
        outputs = np.empty((len(inputs), len(self.output_slots)))
        statuses = np.empty(len(inputs), np.int64)
        self._run(self.memory.copy(), inputs, outputs, statuses)  # Its own memory, so threads do not clash.
        return outputs, statuses

    def on_all_cores(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = np.atleast_2d(inputs)
        count = min(len(inputs) * self._cost // _WORK_A_THREAD, len(inputs), 32)
        if self.callbacks or count < 2:
            return self(inputs)
        parts = in_threads(self, np.array_split(inputs, count))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def solvers(self, *kinds: int) -> Iterator[tuple[Head, np.ndarray, np.ndarray]]:
        """Each one's head, a view through which that can be changed, and the slots of its rates."""
        for _, *ends in self.steps[np.isin(self.steps[:, 0], kinds)].tolist():
            stored, rates = (self.fields[ends[field] : ends[field + 1]] for field in (HEAD, RATES))
            yield Head(*stored.tolist()), stored, rates

    def with_machine_code(self) -> "Program":
        """The rates of its time courses are compiled, once for this program and all its copies."""
        other = copy.copy(self)
        other.fields, other._is_compiled = self.fields.copy(), True
        for head, stored, rates in other.solvers(codes.TIME_COURSE, codes.CYCLE, codes.ADJOINT):
            from calib._kernels.native import compiled

            key = head.variables
            found = self._machine_code.get(key) or compiled(self.code, head, rates.tolist(), self.memory)
            stored[:] = head._replace(**self._machine_code.setdefault(key, found)[0])
        return other

    def affordable(self, least: int, most: int) -> int:
        """How many evaluations to spend on a side job. It follows the code's size, as a clock would not repeat."""
        cost = (self._cost + 1) * (_PASSES_A_CYCLE if codes.CYCLE in self.steps[:, 0] else 1)
        return least if self.callbacks else int(np.clip(most * 3000 / cost, least, most))

    def with_last_inputs(self, values: np.ndarray) -> "Program":
        """A program of the inputs before those. It shares this one's code."""
        bound = copy.copy(self)
        bound.memory, bound.input_size = self.memory.copy(), self.input_size - len(values)
        bound.memory[bound.input_size : self.input_size] = values
        return bound

    def _run(self, memory: np.ndarray, inputs: np.ndarray, outputs: np.ndarray, statuses: np.ndarray) -> None:
        from calib._kernels.machine import evaluate

        if not self.callbacks:
            evaluate(self.code, self.steps, self.fields, self.output_slots, memory, inputs, outputs, statuses)
            return
        for row in range(len(inputs)):
            arrays, first = [whole[row : row + 1] for whole in (inputs, outputs, statuses)], 0
            for last in [*self.callbacks, len(self.steps)]:
                status = evaluate(
                    self.code, self.steps[first:last], self.fields, self.output_slots, memory, *arrays
                )
                if status == codes.OK and last in self.callbacks:
                    status = statuses[row] = self.callbacks[last](memory)
                if status != codes.OK:
                    outputs[row] = np.nan
                    break
                first = last + 1
