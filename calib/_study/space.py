"""The map from a row of the free elements' values, called theta, to whole arrays of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib._declare.elements import Arrays, Element
from calib._declare.model import Choice
from calib._trace import Node, Numeric, Value, as_array


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """A theta may run on past the free elements, as it does with a surrogate's latent noise."""

    values: Mapping[str, np.ndarray]  # Free elements hold their published value.
    free: tuple[Element, ...]
    constants: Mapping[str, np.ndarray | Choice]  # The dims' labels and the options.

    def arrays(self, theta: Sequence[Value] | np.ndarray) -> Arrays:
        """Of floats, or of cells if `theta` is traced."""
        kind = object if any(type(value) is Node for value in theta) else float
        arrays = {name: values.astype(kind) for name, values in self.values.items()}
        for (name, position), value in zip(self.free, theta[: len(self.free)], strict=True):
            arrays[name].flat[position] = value
        return arrays

    def namespace(self, theta: Sequence[Value] | np.ndarray) -> dict[str, Numeric | Choice]:
        """What the model's functions see as `p`."""
        values = {name: as_array(a) if a.dtype == object else a[()] for name, a in self.arrays(theta).items()}
        return {**self.constants, **values}

    def by_draw(self, columns: np.ndarray, fill: float | None = None) -> Arrays:
        """Each parameter that has a free element, for many rows. Fixed elements hold their values, or `fill`."""
        arrays: Arrays = {}
        for column, (name, position) in zip(columns.T[: len(self.free)], self.free, strict=True):
            if name not in arrays:
                values = self.values[name] if fill is None else np.full(self.values[name].shape, fill)
                arrays[name] = np.repeat(values[None], len(columns), axis=0)
            arrays[name].reshape(len(columns), -1)[:, position] = column
        return arrays
