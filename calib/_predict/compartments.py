"""Traces a compartment model to its steady state, its time course and its R0."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from calib._declare.model import CompartmentModel, Flow
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.calls import Shapes, joined, place_of
from calib._predict.conservation import Laws, conserved_totals
from calib._predict.dynamics import Dynamics
from calib._predict.observe import product
from calib._predict.solution import Product, Solution, States
from calib._predict.solvers import Accuracy, Equilibrium, SpectralRadius
from calib._predict.trajectory import Cycle, Equations, TimeCourse
from calib._study.bands import Band
from calib._trace import Value, jacobian, nodes

MAX_STATES = 2_000
_SEED = 1e-6  # Of the starting states, mixed into a steady state so that infection can return.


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


def _accuracy(start: Iterable[Value], model: CompartmentModel | None) -> Accuracy:
    scale = reduce(lambda a, b: nodes.apply(codes.MAX, a, b), start)
    return Accuracy(scale, float(model.rtol), float(model.atol or 0)) if model else Accuracy(scale)


def stable_root(
    rates_at: Callable[[list[Value]], list[Value]],
    start: Sequence[Value],
    laws: Laws,
    integrate_first: bool,
    model: CompartmentModel | None = None,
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
    system = unknowns, [rates[i] for i in kept], [start[i] for i in kept], [states[i] for i in laws]
    root = complete(Equilibrium(*system, _accuracy(start, model), integrate_first).root)
    return [nodes.apply(codes.MAX, value, 0.0) if i in laws else value for i, value in enumerate(root)]


class TracedSolution(Solution):
    """With a `baseline`, its steady state is the one reached from that model's."""

    def __init__(
        self,
        dynamics: Dynamics,
        shapes: Shapes,
        structure: Structure,
        integrate_first: bool,
        baseline: Solution | None = None,
    ) -> None:
        super().__init__(dynamics, shapes)
        self._structure, self._baseline = structure, baseline
        self._integrate_first = integrate_first or baseline is not None

    def _seeded(self, states: States) -> States:
        pairs = zip(states, self.dynamics.start, strict=True)
        return [nodes.add(nodes.multiply(1 - _SEED, old), nodes.multiply(_SEED, seed)) for old, seed in pairs]

    def _equilibrium(self) -> States:
        model, (time,) = self.model, nodes.variables(1)

        def rates_at(states: list[Value]) -> list[Value]:
            if model.from_equilibrium:
                return self.dynamics.rates(states, model.start)
            rates = self.dynamics.rates(states, time)
            if time in nodes.ancestry(rates) or self.dynamics.events(states):
                raise InputError(
                    f"{place_of(model.flows)}: the flows depend on time, or there are events, so there is no "
                    f"equilibrium. Give each quantity that uses the compartments the dim '{model.time}', or add "
                    "from_equilibrium=True for the equilibrium at the start, or period= for the mean over a cycle."
                )
            return rates

        start = self._seeded(self._baseline.equilibrium) if self._baseline else self.dynamics.start
        return stable_root(rates_at, start, self._structure.laws, self._integrate_first, model)

    def _cycle(self, near: States) -> States:
        assert self.model.period
        near = self._seeded(self._baseline.start) if self._baseline else near
        times, accuracy = (
            [self.model.start, self.model.start + self.model.period],
            _accuracy(near, self.model),
        )
        equations = self.equations({})
        return Cycle(equations, self._checked(near, equations), times, accuracy, self._integrate_first).state(
            0
        )

    def _course(
        self, times: Sequence[float], integrands: Mapping[Product, Band]
    ) -> tuple[Sequence[States], Sequence[Sequence[Value]]]:
        equations, later = self.equations(integrands), range(len(times) - 1)
        solver = TimeCourse(
            equations, self._checked(self.start, equations), times, _accuracy(self.start, self.model)
        )
        return [solver.state(k) for k in later], [
            [solver.integral(k, j) for j in range(len(integrands))] for k in later
        ]

    def _checked(self, start: States, equations: Equations) -> States:
        """An event whose free time falls before the model's start fails the solve, rather than being left out."""
        early = nodes.total(
            nodes.subtract(1.0, nodes.apply(codes.LE, self.model.start, t)) for t in equations.event_times
        )
        return [nodes.add(start[0], nodes.keep(early, math.nan)), *start[1:]]

    def equations(self, integrands: Mapping[Product, Band]) -> Equations:
        dynamics, (time, *states) = self.dynamics, nodes.variables(1 + len(self.dynamics.start))
        rates, found = (
            dynamics.rates(states, time),
            dynamics.outputs(states, time, self.shapes) if integrands else {},
        )
        for cells, band in integrands.items():
            inside = product(
                [nodes.apply(codes.LT, self._opening(band), time), nodes.apply(codes.LT, time, band[1])]
            )
            rates.append(nodes.keep(inside, product([found[name][index] for name, index in cells])))
        events = dynamics.events(states)
        times, due = [event.time for event in events], nodes.variables(len(events))
        if not set(states).isdisjoint(nodes.ancestry(times)):
            assert self.model.events
            raise InputError(
                f"{place_of(self.model.events)}: an event's time cannot depend on the compartments."
            )
        moves = [
            replace(e, amount=[nodes.keep(now, x) for x in e.amount])
            for e, now in zip(events, due, strict=True)
        ]
        after = list(map(nodes.add, states, dynamics.net(moves))) if events else []
        # A coefficient that is repeated over the strata would be integrated once for each in the adjoint.
        return Equations(time, states, nodes.without_repeats(rates), times, due, after)

    def _varying(self, names: Sequence[str]) -> list[str]:
        time, *states = own = nodes.variables(1 + len(self.dynamics.start))
        found = self.dynamics.outputs(states, time if self.model.period else self.model.start, self.shapes)
        return [name for name in names if not set(own).isdisjoint(nodes.ancestry(joined([found[name]])))]

    def reproduction_number(self) -> Value:
        return _reproduction_number(self.dynamics, self._structure)


def _reproduction_number(dynamics: Dynamics, structure: Structure) -> Value:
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
