"""A compartment model's equations at given parameters, whether those are numbers or traced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import CompartmentModel, Flow
from calib._errors import InputError, suggest
from calib._predict.calls import Names, Shapes, call, fresh, joined, place_of, returned_quantities, shaped
from calib._trace import Node, Traced, Value, as_array, nodes


class Dynamics:
    """States are one flat list: each compartment in turn, over its strata."""

    def __init__(
        self, model: CompartmentModel, p: Mapping[str, Any], call: Callable[..., Any] = call
    ) -> None:
        self.model, self.p, self._call = model, p, call
        self._shape = model.shape(model.strata)
        self._size = int(np.prod(self._shape))
        initial = call(model.initial, fresh(p))
        if not isinstance(initial, Mapping) or not initial:
            raise InputError(f"{place_of(model.initial)}: return a dict of the compartments' starting sizes.")
        self.compartments = list(initial)
        self.start: list[Value] = joined(
            [shaped(model.initial, f"'{name}'", value, self._shape, True) for name, value in initial.items()]
        )

    def indices(self, compartment: str) -> range:
        if compartment not in self.compartments:
            raise InputError(
                f"{place_of(self.model.flows)}: '{compartment}' is not a compartment that initial() returns. "
                f"{suggest(str(compartment), self.compartments)}"
            )
        first = self.compartments.index(compartment) * self._size
        return range(first, first + self._size)

    def _named(self, states: Sequence[Value]) -> Names:
        array = as_array(np.array(states, object).reshape(len(self.compartments), *self._shape))
        return fresh(dict(zip(self.compartments, array, strict=True)))

    def flows(self, states: Sequence[Value], time: Value) -> list[Flow]:
        """With each rate as a flat list."""
        function = self.model.flows
        flows = self._call(
            function, self._named(states), fresh(self.p), Traced(time) if type(time) is Node else time
        )
        if not isinstance(flows, Sequence) or not all(isinstance(flow, Flow) for flow in flows):
            raise InputError(f"{place_of(function)}: return a list of calib.Flow(source, target, rate).")
        rates = [
            shaped(function, f"the flow {f.source} → {f.target}", f.rate, self._shape, True) for f in flows
        ]
        return [replace(flow, rate=joined([rate])) for flow, rate in zip(flows, rates, strict=True)]

    def net(self, flows: Sequence[Flow]) -> list[Value]:
        rates: list[Value] = [0.0] * len(self.start)
        for flow in flows:
            for compartment, combine in ((flow.source, nodes.subtract), (flow.target, nodes.add)):
                if compartment is not None:
                    for i, rate in zip(self.indices(compartment), flow.rate, strict=True):
                        rates[i] = combine(rates[i], rate)
        return rates

    def rates(self, states: Sequence[Value], time: Value) -> list[Value]:
        return self.net(self.flows(states, time))

    def outputs(self, states: Sequence[Value], shapes: Shapes) -> Arrays:
        function = self.model.outputs
        return returned_quantities(function, self._call(function, self._named(states), fresh(self.p)), shapes)
