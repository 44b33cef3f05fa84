"""A compartment model's equations at given parameters, whether those are numbers or traced."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import CompartmentModel, Event, Flow
from calib._errors import InputError, suggest
from calib._predict.calls import Names, Shapes, call, fresh, joined, place_of, returned_quantities, shaped
from calib._predict.moves import GONE, destinations, not_repeated, unclear_origin
from calib._trace import Node, Value, as_array, cells_of, nodes
from calib._trace.arrays import python_number


def takes_time(outputs: Callable[..., Any]) -> bool:
    """A third argument that has a default keeps it."""
    try:
        given = inspect.signature(outputs).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in given) >= 3


class Dynamics:
    """States are one flat list: each compartment in turn, over its strata."""

    def __init__(
        self, model: CompartmentModel, p: Mapping[str, Any], call: Callable[..., Any] = call
    ) -> None:
        self.model, self.p, self._call = model, p, call
        self.shape = model.shape(model.strata)
        self._size, self.outputs_take_time = int(np.prod(self.shape)), takes_time(model.outputs)
        initial = call(model.initial, fresh(p))
        if not isinstance(initial, Mapping) or not initial:
            raise InputError(f"{place_of(model.initial)}: return a dict of the compartments' starting sizes.")
        self.compartments = list(initial)
        self.start: list[Value] = joined(
            [shaped(model.initial, f"'{name}'", value, self.shape, True) for name, value in initial.items()]
        )

    def indices(self, compartment: str, function: Callable[..., Any] | None = None) -> range:
        if compartment not in self.compartments:
            raise InputError(
                f"{place_of(function or self.model.flows)}: '{compartment}' is not a compartment that initial() "
                f"returns. {suggest(str(compartment), self.compartments)}"
            )
        first = self.compartments.index(compartment) * self._size
        return range(first, first + self._size)

    def _named(self, states: Sequence[Value], **others: Sequence[Value]) -> Names:
        cells = np.array([*states, *(cell for own in others.values() for cell in own)], object)
        arrays = as_array(cells.reshape(-1, *self.shape))
        return fresh(dict(zip([*self.compartments, *others], arrays, strict=True)))

    def _flat(self, function: Callable[..., Any], move: Flow | Event, values: Any) -> list[Value]:
        what = f"the {type(move).__name__.lower()} {move.source} → {move.target}"
        cells = shaped(function, what, values, self.shape, True)
        if move.along or move.to:
            given = cells_of(values).shape
            if dim := unclear_origin(self.model, move, given):
                raise InputError(
                    f"{place_of(function)}: {what} moves people by '{dim}', but has one number for every {dim}. "
                    f"Give a number for each {dim} that people leave, as in y.{move.source} * [rate, 0, ...]."
                )
            cells = np.where(not_repeated(self.model, move, given), cells, 0.0)
        return joined([cells])

    def flows(self, states: Sequence[Value], time: Value) -> list[Flow]:
        """With each rate as a flat list."""
        function = self.model.flows
        flows = self._call(function, self._named(states), fresh(self.p), python_number(time))
        if not isinstance(flows, Sequence) or not all(isinstance(flow, Flow) for flow in flows):
            raise InputError(f"{place_of(function)}: return a list of calib.Flow(source, target, rate).")
        for name in {flow.name for flow in flows} - {None}:
            if not isinstance(name, str) or name in self.compartments:
                raise InputError(
                    f"{place_of(function)}: a flow's name is text, and not that of a compartment."
                )
        return [replace(flow, rate=self._flat(function, flow, flow.rate)) for flow in flows]

    def events(self, states: Sequence[Value]) -> list[Event]:
        """With each time as one value, and each amount as a flat list."""
        if (function := self.model.events) is None:
            return []
        events = self._call(function, self._named(states), fresh(self.p))
        if not isinstance(events, Sequence) or not all(isinstance(event, Event) for event in events):
            raise InputError(
                f"{place_of(function)}: return a list of calib.Event(time, source, target, amount)."
            )
        found = []
        for event in events:
            if np.ndim(event.time):
                raise InputError(f"{place_of(function)}: an event has one time. List an Event for each time.")
            time = shaped(function, "an event's time", event.time, (), False)[()]
            if type(time) is not Node and not time >= self.model.start:
                raise InputError(
                    f"{place_of(function)}: an event's time is {time:g}, but the model starts at "
                    f"{self.model.start:g}. Correct it, or give the model an earlier start=."
                )
            found.append(replace(event, time=time, amount=self._flat(function, event, event.amount)))
        return found

    def net(self, moves: Sequence[Flow | Event]) -> list[Value]:
        changes: list[Value] = [0.0] * len(self.start)
        for move in moves:
            numbers, function = (
                (move.rate, self.model.flows) if isinstance(move, Flow) else (move.amount, self.model.events)
            )
            assert function is not None
            for i, number in (
                zip(self.indices(move.source, function), numbers, strict=True) if move.source else ()
            ):
                changes[i] = nodes.subtract(changes[i], number)
            if move.target is not None:
                target = self.indices(move.target, function)
                strata = (
                    destinations(self.model, move, function).tolist()
                    if move.along or move.to
                    else range(self._size)
                )
                for stratum, number in zip(strata, numbers, strict=True):
                    if stratum != GONE:
                        changes[target[stratum]] = nodes.add(changes[target[stratum]], number)
        return changes

    def rates(self, states: Sequence[Value], time: Value) -> list[Value]:
        return self.net(self.flows(states, time))

    @cached_property
    def flow_names(self) -> list[str]:
        """Under the tracer, every branch that depends on time or the compartments is taken."""
        time = nodes.variables(1)[0] if self._call is not call else self.model.start
        return list(dict.fromkeys(flow.name for flow in self.flows(self.start, time) if flow.name))

    def outputs(self, states: Sequence[Value], time: Value, shapes: Shapes) -> Arrays:
        named: dict[str, list[Value]] = {name: [0.0] * self._size for name in self.flow_names}
        for flow in self.flows(states, time) if named else ():
            if flow.name:
                named[flow.name] = list(map(nodes.add, named.get(flow.name, [0.0] * self._size), flow.rate))
        function, when = self.model.outputs, [python_number(time)] * self.outputs_take_time
        returned = self._call(function, self._named(states, **named), fresh(self.p), *when)
        return returned_quantities(function, returned, shapes)
