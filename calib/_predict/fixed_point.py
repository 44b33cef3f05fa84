"""Self-consistent values inside a model's own functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib._kernels import codes
from calib._predict.compartments import stable_root
from calib._trace import Program, Traced, Value, as_array, cells_of, flat, nodes


def fixed_point(function: Callable[[Any], Any], start: Any) -> Any:
    """The non-negative array x with x = function(x) that is reached from `start`, and is stable.

    Its gradient is exact. Where there is none, a fit rejects the point, and plain numbers give NaN.
    """
    first = cells_of(start)

    def change(unknowns: list[Value]) -> list[Value]:
        x = Traced(np.array(unknowns, object).reshape(first.shape))
        image = cells_of(function(x.copy()))
        if image.shape != first.shape:
            raise ValueError(f"the function takes shape {first.shape} but returns shape {image.shape}")
        return flat(Traced(image) - x)

    root = stable_root(change, flat(first), {}, integrate_first=False)
    (solver,) = {node.a for node in root if isinstance(node, nodes.Node)}
    if not any(node.op == codes.VARIABLE for node in nodes.ancestry(solver.inputs)):
        return Program([], root)(np.empty((1, 0)))[0].reshape(first.shape)[()]
    return as_array(np.array(root, object).reshape(first.shape))
