"""Random compartment models. Each is written twice: for calib, and as plain equations that SciPy solves."""

from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np
from scipy.integrate import solve_ivp

import calib

END, FREE = 10.0, ("transmission", "recovery", "delay", "share")
TIMES, BANDS = [0.0, 1.3, 4.0, 7.7, END], [(0.0, 2.5), (2.5, 4.0), (6.0, END)]


def forcing(kind, when, width, rng):
    """A factor on a rate, and the times at which it jumps, bends or peaks. Both follow the parameter `delay`."""
    height, knots = rng.uniform(0.5, 3), when + np.cumsum(rng.uniform(0.01, 1.5, 6))
    table, tall = rng.uniform(0, 2, 6), height / width
    rounds = np.arange(-100, 10) * 1.7 + when
    return {
        "step": (lambda t, d: np.where(t > when + d, height, 0.3), lambda d: [when + d]),
        "if": (lambda t, d: height if t >= when + d else 0.3, lambda d: [when + d]),
        "pulse": (
            lambda t, d: 0.3 + tall * ((t >= when + d) & (t < when + d + width)),
            lambda d: [when + d, when + d + width],
        ),
        "rounds": (
            lambda t, d: 0.3 + tall / 4 * ((t - when - d) % 1.7 < width),
            lambda d: [*(rounds + d), *(rounds + d + width)],
        ),
        "table": (lambda t, d: np.interp(t - d, knots, table), lambda d: knots + d),
        "season": (lambda t, d: 1 + 0.6 * np.cos(2 * np.pi * (t - d) / height), lambda d: []),
        "bell": (
            lambda t, d: 0.3 + tall / 2 * np.exp(-(((t - when - d) / width) ** 2)),
            lambda d: when + d + width * np.arange(-6, 7),
        ),
        "decay": (
            lambda t, d: 0.3 + (t > when + d) * height * np.exp(-np.maximum(t - when - d, 0)),
            lambda d: [when + d],
        ),
    }[kind]


@dataclass
class Move:
    source: int | None
    target: int | None
    size: object  # A function of the states, the parameters and the time.
    route: dict
    time: object = None  # Of an event, as a function of the parameters.


class Generated:
    def __init__(self, seed):
        rng = self._rng = np.random.default_rng([12, seed])
        self.count, self.groups = int(rng.integers(2, 6)), int(rng.choice([1, 1, 2, 3, 5]))
        self.people, self.start = 10.0 ** rng.choice([0, 0, 3, 5, 7]), float(rng.choice([0, 0, -3, -60]))
        self.values = dict(
            zip(FREE, rng.uniform([2, 0.5, 0.1, 0.2], [8, 1.5, 0.9, 0.9]).tolist(), strict=True)
        )
        self.initial = np.zeros((self.count, self.groups))
        self.initial[0] = self.people * rng.dirichlet(np.full(self.groups, 4))
        self.initial[1] = self.initial[0] * 10 ** rng.uniform(-5, -1)
        self.features, self.flows, self.events, self._breaks = set(), [], [], []
        self._add_infection()
        self._add_demography()
        for _ in range(rng.choice([0, 1, 1, 2])):
            self._add_forcing()
        for _ in range(rng.choice([0, 0, 1, 3])):
            self._add_event()
        # A season has no steady state to hold, and a closed epidemic has none that is single.
        self.from_equilibrium = self._has(
            "from_equilibrium", 0.25 * bool(self.features & {"births", "waning"})
        )

    def _has(self, feature, probability):
        if chosen := self._rng.uniform() < probability:
            self.features.add(feature)
        return bool(chosen)

    def _leaving(self, source, target, rate, **route):
        self.flows.append(Move(source, target, lambda y, p, t: rate * y[source], route))

    def _add_infection(self):
        rng, last = self._rng, self.count - 1
        contacts = rng.uniform(0.2, 1.8, (self.groups, self.groups)) / self.people
        self.flows.append(Move(0, 1, lambda y, p, t: p["transmission"] * y[0] * (contacts @ y[1]), {}))
        self.flows.append(Move(1, 2 % self.count, lambda y, p, t: p["recovery"] * y[1], {}))
        for stage in range(2, last):
            self._leaving(stage, stage + 1, 10 ** rng.uniform(-1, 1))
        if self._has("waning", 1.0 if last == 1 else 0.6) and last > 1:
            self._leaving(last, 0, 10 ** rng.uniform(-1.5, 0.5))
        if last > 2 and self._has("stiff", 0.6):
            for pair in ((2, 3), (3, 2)):
                self._leaving(*pair, 10 ** rng.uniform(3, 6))

    def _add_demography(self):
        rng, rate = self._rng, 10 ** self._rng.uniform(-2, 0)
        ageing = self.groups > 1 and self._has("ageing", 0.5)
        if ageing or self._has("births", 0.5):
            self.features.add("births")
            births = rate * (self.people / self.groups if ageing else self.initial[0])
            self.flows.append(Move(None, 0, lambda y, p, t: births, {"to": {"group": 0}} if ageing else {}))
            for own in range(self.count):
                self._leaving(own, own if ageing else None, rate, **({"along": "group"} if ageing else {}))
        if self.groups > 1 and self._has("moving", 0.4):
            self._leaving(0, 0, rng.uniform(0, 1, self.groups), to={"group": int(rng.integers(self.groups))})

    def _add_forcing(self):
        rng = self._rng
        kind = str(rng.choice(["step", "if", "pulse", "rounds", "table", "season", "bell", "decay"]))
        factor, breaks = forcing(kind, rng.uniform(0.2, 6), 10 ** rng.uniform(-4, -0.5), rng)
        flow = self.flows[rng.integers(2)]
        flow.size = lambda y, p, t, size=flow.size: factor(t, p["delay"]) * size(y, p, t)
        self.features.add(kind)
        self._breaks.append(breaks)

    def _add_event(self):
        rng = self._rng
        source, target = rng.choice(self.count, 2, replace=False).tolist()
        when, is_free = rng.choice([rng.uniform(0, 9), rng.choice(TIMES[:-1])]), rng.uniform() < 0.4
        route = {"along": "group"} if self.groups > 1 and rng.uniform() < 0.3 else {}
        size = (lambda y, p, t: p["share"] * y[source] / 3) if rng.uniform() < 0.8 else None
        self.events.append(
            Move(source if size else None, target, size or (lambda y, p, t: 1e-3 * self.people), route)
        )
        self.events[-1].time = lambda p: when + is_free * p["delay"]
        self.features.add("events")

    def study(self):
        """It observes every compartment at some times, and the infections in some bands."""
        names = dict(enumerate("ABCDE"[: self.count]))

        def stacked(y):
            return [y[name] for name in names.values()]

        def flows(y, p, t):
            return [
                calib.Flow(
                    names.get(f.source),
                    names.get(f.target),
                    f.size(stacked(y), p, t),
                    name=None if k else "new",
                    **f.route,
                )
                for k, f in enumerate(self.flows)
            ]

        def events(y, p):
            return [
                calib.Event(
                    e.time(p),
                    names.get(e.source),
                    names.get(e.target),
                    e.size(stacked(y), p, None),
                    **e.route,
                )
                for e in self.events
            ]

        model = calib.CompartmentModel(
            dims={"group": range(self.groups), "compartment": list(names.values())},
            strata="group",
            parameters={name: calib.Parameter(value) for name, value in self.values.items()},
            quantities={
                "y": calib.Quantity(dims=("time", "compartment", "group")),
                "cases": calib.Quantity(dims="time"),
            },
            initial=lambda p: dict(zip(names.values(), self.initial, strict=True)),
            flows=flows,
            events=events if self.events else None,
            outputs=lambda y, p: {"y": np.stack(stacked(y)), "cases": y.new.sum()},
            start=self.start,
            from_equilibrium=self.from_equilibrium,
        )
        normal = {"likelihood": "normal", "sd": 0.1 * self.people}
        states = [{"time": time, "compartment": "B", "group": 0, "value": 0} for time in TIMES]
        totals = [{"time": f"[{low}, {high})", "value": 0} for low, high in BANDS]
        return {
            "model": model,
            "priors": {
                name: {"dist": "Normal", "mu": value, "sigma": 0.01} for name, value in self.values.items()
            },
            "survey": [
                {"quantity": "y", "rows": states, **normal},
                {"name": "totals", "quantity": "cases", "rows": totals, "total": True, **normal},
            ],
        }

    def by_calib(self):
        found = calib.simulate(self.study())["value"]
        states = [
            f"y[{time:g}, {name}, {group}]"
            for time in TIMES
            for name in "ABCDE"[: self.count]
            for group in range(self.groups)
        ]
        return np.append(found[states], found[found.index.str.startswith("totals")])

    def _change(self, moves, y, p, t):
        change = np.zeros_like(y)
        for move in moves:
            size = move.size(y, p, t)
            if move.source is not None:
                change[move.source] -= size
            if "to" in move.route:
                change[move.target, move.route["to"]["group"]] += np.sum(size)
            elif "along" in move.route:
                change[move.target, 1:] += np.broadcast_to(size, self.groups)[:-1]
            elif move.target is not None:
                change[move.target] += size
        return change

    def _solved(self, y, first, last, limits, method="LSODA", rtol=1e-12):
        """The states at the end, and the infections on the way. The flows see a time within the limits."""
        calls = count()

        def rates(t, z):
            if method == "LSODA" and next(calls) > 50_000:
                raise TimeoutError
            # Over a long time, ordinary rounding in the fast flows would lose people.
            states = z[:-1].reshape(y.shape) * (1 if method == "LSODA" else np.longdouble(1))
            given = states, self.values, min(max(first + t, limits[0]), limits[1])
            return np.append(self._change(self.flows, *given), self.flows[0].size(*given).sum()).astype(
                z.dtype
            )

        def jacobian(t, z):
            return np.transpose([rates(t, z + 1e-150j * unit).imag for unit in np.eye(len(z))]) * 1e150

        start = np.append(y, 0)
        atol = np.where(start > 0, 1e-100, 1e-22 * self.people)
        try:
            found = solve_ivp(
                rates,
                (0, last - first),
                start,
                method,
                rtol=rtol,
                atol=atol,
                jac=None if method == "LSODA" else jacobian,
            )
        except TimeoutError:  # Near rest, LSODA can fail to notice stiffness.
            return self._solved(y, first, last, limits, "Radau", 1e-10)
        assert found.success, found.message
        return found.y[:-1, -1].reshape(y.shape), found.y[-1, -1]

    def by_scipy(self):
        """The compartments at each time, and then each band's total. It is told where the switches are."""
        p, y, held = self.values, self.initial, (self.start, self.start)
        if self.from_equilibrium:
            y = self._solved(self._solved(y, 0, 20, held)[0], 20, 1e5, held, "Radau", 1e-6)[0]
        stops = [
            *(t for breaks in self._breaks for t in breaks(p["delay"])),
            *(e.time(p) for e in self.events),
        ]
        stops = sorted({self.start, *TIMES, *np.ravel(BANDS), *(t for t in stops if self.start < t < END)})
        states, totals = {self.start: y}, np.zeros(len(BANDS))
        for first, last in pairwise(stops):
            y = y + self._change([event for event in self.events if event.time(p) == first], y, p, None)
            y, cases = self._solved(y, first, last, (first + 1e-12, last - 1e-12))
            states[last] = y
            totals += [cases * (low <= first < high) for low, high in BANDS]
        return np.append([states[time] for time in TIMES], totals)

    def error(self):
        """The largest relative one. A value under a millionth of the population is measured against that."""
        ours, theirs = self.by_calib(), self.by_scipy()
        return np.max(np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1e-6 * self.people))

    def gradient_error(self):
        """Against differences of the fourth order, as a share of the gradient's size."""
        density, point = calib.log_density(self.study()), np.array(list(self.values.values()))
        steps = 1e-4 * np.eye(len(point))
        near, far = (density(point + k * steps) - density(point - k * steps) for k in (1, 2))
        expected = (8 * near - far) / 12e-4
        return np.abs(density.with_gradient(point)[1] - expected).max() / (np.abs(expected).max() + 1)
