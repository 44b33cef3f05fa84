"""Traces a compartment model to its equilibrium, its time course and its R0."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce

import numpy as np

from calib._declare.model import Flow
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.calls import place_of
from calib._predict.conservation import Laws, conserved_totals
from calib._predict.dynamics import Dynamics
from calib._predict.solvers import Equilibrium, SpectralRadius, TimeCourse
from calib._trace import Node, Value, jacobian, nodes

MAX_STATES = 2_000


class Structure:
    """What holds for a model at any parameter values, found from a few examples of them."""

    def __init__(self, examples: Sequence[Dynamics]) -> None:
        self._examples = examples
        first = examples[0]
        if len(first.start) > MAX_STATES:
            raise InputError(
                f"The model has {len(first.start):,} states, and the limit is {MAX_STATES:,}. "
                "Merge some strata."
            )
        if not all(value >= 0 for value in np.array(first.start)):
            raise InputError(
                f"{place_of(first.model.initial)}: a compartment starts negative or NaN. Correct it."
            )
        # An option may leave out a compartment, but a name that no form of the model has is an error.
        names = [name for name in first.model.infected if name in first.compartments]
        self.infected = [i for name in names for i in first.indices(name)]
        flows = first.flows(first.start, first.model.start)
        infections = [flow for flow in flows if flow.infection]
        if first.model.infected and not (infections and all(flow.target in names for flow in infections)):
            raise InputError(
                f"{place_of(first.model.flows)}: for R0, mark each new infection with infection=True, "
                f"and list its target in `infected` (now: {', '.join(first.model.infected)})."
            )
        self.origins = _origins(names, flows)

    @cached_property
    def laws(self) -> Laws:
        return self._laws_without([])

    @cached_property
    def uninfected_laws(self) -> Laws:
        return self._laws_without(self.infected)

    def _laws_without(self, absent: list[int]) -> Laws:
        rng, n = np.random.default_rng(0), len(self._examples[0].start)
        samples = np.empty((n + 2 * len(self._examples) + 10, n))
        for k in range(len(samples)):
            example = self._examples[k % len(self._examples)]
            states = rng.uniform(0.05, 1, n) * (np.max(np.array(example.start)) or 1)
            states[absent] = 0
            samples[k] = np.array(example.rates(states.tolist(), example.model.start))
        samples[:, absent] = 0
        return conserved_totals(samples)


def _origins(infected: Sequence[str], flows: Sequence[Flow]) -> dict[str, str]:
    """Where each infected compartment's members were before infection. Hosts and vectors differ."""
    origins: dict[str, str] = {}
    for flow in flows:
        if flow.infection and flow.target and flow.source and flow.source not in infected:
            origins.setdefault(flow.target, flow.source)
    for _ in infected:
        for flow in flows:
            if flow.source in origins and flow.target and flow.target in infected:
                origins.setdefault(flow.target, origins[flow.source])
    return origins


def _largest(values: Iterable[Value]) -> Value:
    return reduce(lambda a, b: nodes.apply(codes.MAX, a, b), values)


def stable_root(
    rates_at: Callable[[list[Value]], list[Value]], start: Sequence[Value], laws: Laws, integrate_first: bool
) -> list[Value]:
    kept = [i for i in range(len(start)) if i not in laws]

    def complete(unknowns: Sequence[Value]) -> list[Value]:
        states = dict(zip(kept, unknowns, strict=True))
        for pivot, weights in laws.items():
            terms = [(i, float(weights[i])) for i in np.flatnonzero(weights).tolist()]
            whole = nodes.total(nodes.multiply(weight, start[i]) for i, weight in terms)
            rest = nodes.total(nodes.multiply(weight, states[i]) for i, weight in terms if i != pivot)
            states[pivot] = nodes.subtract(whole, rest)
        return [states[i] for i in range(len(start))]

    if not kept:
        return list(start)
    unknowns = nodes.variables(len(kept))
    states = complete(unknowns)
    rates = rates_at(states)
    system = unknowns, [rates[i] for i in kept], [start[i] for i in kept], _largest(start)
    root = complete(Equilibrium(system, [states[i] for i in laws], integrate_first).root)
    return [nodes.apply(codes.MAX, value, 0.0) if i in laws else value for i, value in enumerate(root)]


def equilibrium(dynamics: Dynamics, structure: Structure, integrate_first: bool) -> list[Value]:
    def rates_at(states: list[Value]) -> list[Value]:
        (time,) = nodes.variables(1)
        rates = dynamics.rates(states, time)
        if time in nodes.ancestry(rates):
            raise InputError(
                f"{place_of(dynamics.model.flows)}: the flows depend on time, so there is no equilibrium. "
                f"Give each quantity that uses the compartments the dim '{dynamics.model.time}'."
            )
        return rates

    return stable_root(rates_at, dynamics.start, structure.laws, integrate_first)


def time_course(
    dynamics: Dynamics, start: Sequence[Value], times: Sequence[float], parameters: Iterable[Value]
) -> list[list[Node]]:
    """The states at each of `times` after the first, which is when they are at `start`."""
    time, *states = nodes.variables(1 + len(start))
    solver = TimeCourse(
        (states, dynamics.rates(states, time), start, _largest(start)), time, times, parameters
    )
    return [solver.state(k) for k in range(len(times) - 1)]


def reproduction_number(dynamics: Dynamics, structure: Structure) -> Value:
    """By the next-generation matrix (van den Driessche and Watmough 2002), with forcing as at the start."""
    infected, when = structure.infected, dynamics.model.start
    start = list(dynamics.start)
    for name, origin in structure.origins.items():
        for i, home in zip(dynamics.indices(name), dynamics.indices(origin), strict=True):
            start[home] = nodes.add(start[home], start[i])
    for i in infected:
        start[i] = 0.0
    free = stable_root(lambda states: dynamics.rates(states, when), start, structure.uninfected_laws, False)

    few = nodes.variables(len(infected))
    for i, variable in zip(infected, few, strict=True):
        free[i] = variable
    flows = dynamics.flows(free, when)
    gains = dynamics.net([flow for flow in flows if flow.infection])
    moves = dynamics.net([flow for flow in flows if not flow.infection])
    matrices = []
    for rates in ([gains[i] for i in infected], [nodes.negative(moves[i]) for i in infected]):
        entries = jacobian(rates, few)
        values = nodes.substitute([value for _, _, value in entries], dict.fromkeys(few, 0.0))
        matrices.append(
            [(i, j, value) for (i, j, _), value in zip(entries, values, strict=True) if value != 0]
        )
    return SpectralRadius(len(infected), matrices[0], matrices[1]).result(0)
