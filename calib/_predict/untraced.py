"""Runs a model's functions on plain numbers, with SciPy's solver. It is slow, and has no gradient.

It serves code that cannot be traced, and gives the second opinion on code that can.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from calib._declare.model import Event, Flow
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.calls import Names, Shapes, fresh
from calib._predict.dynamics import Dynamics
from calib._predict.moves import GONE, destinations, not_repeated
from calib._predict.predictor import Effort
from calib._predict.solution import Product, Solution, States
from calib._study.bands import Band
from calib._trace import Value

type Rates = Callable[[np.ndarray, float], np.ndarray]
type Stops = Callable[[float, float], list[float]]  # The times of the switches between two times.
type Guess = Callable[[bool], np.ndarray]  # Of the equilibrium, or with True of the start of the cycle.

_CALLS_TO_SETTLE = 1500, 10_000  # Before a guess is taken up, at the usual effort and with care.
_HORIZON = 1e8  # In times that the starting rates would take to move everyone.
_MOST_PERIODS = 400
_TROUGH, _TROUGH_TOLERANCE = 1e-9, 1e-140


class Unsolved(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


def flat_or_status(solve: Callable[[], Sequence[Value]], size: int) -> tuple[np.ndarray, int]:
    try:
        return np.array(solve(), float), codes.OK
    except Unsolved as failure:
        return np.full(size, np.nan), failure.status
    except (InputError, ArithmeticError, ValueError, RuntimeError):
        return np.full(size, np.nan), codes.RAISED


class PlainSolution(Solution):
    """`Dynamics` has checked the form of what the functions return, so this skips its checks.

    `guess` gives the steady state as another solver found it, for a model that is slow to settle by itself.
    """

    def __init__(
        self, dynamics: Dynamics, shapes: Shapes, effort: Effort, stops: Stops | None, guess: Guess | None
    ) -> None:
        super().__init__(dynamics, shapes)
        self._effort, self._stops, self._guess, self._last_call = effort, stops, guess, math.inf
        self._row = {name: i for i, name in enumerate(dynamics.compartments)}
        self._shape, self._initial = (len(self._row), *dynamics.shape), np.array(dynamics.start, float)
        self._scale, self._routes = self._initial.max() or 1.0, dict[str, np.ndarray]()

    def _named(self, states: np.ndarray, **others: np.ndarray) -> Names:
        return Names(dict(zip(self._row, states.reshape(self._shape).copy(), strict=True)) | others)

    def _counted(self, move: Flow | Event, numbers: Any) -> Any:
        is_birth = move.to and move.source is None
        return numbers * not_repeated(self.model, move, np.shape(numbers)) if is_birth else numbers

    def _net(self, moves: Sequence[Flow | Event]) -> np.ndarray:
        change = np.zeros(self._shape)
        for move in moves:
            numbers = self._counted(move, move.rate if isinstance(move, Flow) else move.amount)
            if move.source is not None:
                change[self._row[move.source]] -= numbers
            if move.along or move.to:
                if (key := f"{move.along} {move.to}") not in self._routes:
                    self._routes[key] = destinations(self.model, move, self.model.flows) - GONE
                each = np.broadcast_to(numbers, self._shape[1:]).ravel()
                numbers = np.bincount(self._routes[key], each, len(each) + 1)[1:].reshape(self._shape[1:])
            if move.target is not None:
                change[self._row[move.target]] += numbers
        return change.ravel()

    def _flows(self, states: np.ndarray, time: Any) -> Sequence[Flow]:
        self._effort.calls += 1
        if self._effort.calls > self._last_call:
            raise Unsolved(codes.STEP_LIMIT)
        return self.model.flows(self._named(states), fresh(self.dynamics.p), time)

    def _rates(self, y: np.ndarray, time: float, integrands: Sequence[Product]) -> np.ndarray:
        states = y[: len(self._initial)]
        flows = self._flows(states, time)
        if not integrands:
            return self._net(flows)
        named = {name: np.zeros(self._shape[1:]) for name in self.dynamics.flow_names}
        for flow in flows:
            if flow.name:
                named[flow.name] = named.get(flow.name, 0.0) + self._counted(flow, flow.rate)
        when = [time] * self.dynamics.outputs_take_time
        found = self.model.outputs(self._named(states, **named), fresh(self.dynamics.p), *when)
        arrays = {name: np.asarray(found[name], float) for name in self.shapes}
        return np.append(
            self._net(flows), [math.prod(arrays[name][i] for name, i in own) for own in integrands]
        )

    @cached_property
    def uses_time(self) -> bool:
        try:
            self._flows(self._initial, object())
        except Exception:  # Any use of that object fails, in whatever way.
            return True
        return False

    def _integrated(
        self, rates: Rates, start: np.ndarray, times: Sequence[float], longest: float
    ) -> np.ndarray:
        """The states at each time after the first."""
        n, lowest, careful = len(self._initial), start.copy(), self._effort.careful

        def watched(y: np.ndarray, t: float) -> np.ndarray:
            np.minimum(lowest, y, out=lowest)
            return rates(y, t)

        atol = np.full(len(start), self.model.atol or 1e-14 * self._scale)
        rtol = min(self.model.rtol, 1e-10 if careful else 1e-8)
        found, status = _by_lsoda(watched, start, times, rtol, atol, longest)
        failed = status != codes.OK or lowest[:n].min() < -1e-6 * self._scale
        if (careful or failed) and np.any((lowest < _TROUGH * self._scale)[:n] & (start[:n] > 0)):
            atol[:n], first, lowest = _TROUGH_TOLERANCE, lowest, start.copy()
            again = _by_lsoda(watched, start, times, rtol, atol, longest)
            found, status, lowest = (*again, lowest) if again[1] == codes.OK else (found, status, first)
        if status != codes.OK:
            raise Unsolved(status)
        # The solver also tries points that it rejects, so a dip must show in the results or be deep.
        if found[:, :n].min() < -1e-6 * self._scale or lowest[:n].min() < -0.01 * self._scale:
            raise Unsolved(codes.NEGATIVE)
        return found[1:]

    def _equilibrium(self) -> States:
        """The solver's steps lengthen near steady state, so a very long time costs little more than a short one."""
        model, start = self.model, self._initial
        if not model.from_equilibrium and self.dynamics.events(start.tolist()):
            raise Unsolved(codes.NO_EQUILIBRIUM)

        def rates(y: np.ndarray, time: float) -> np.ndarray:
            return self._rates(y, model.start + time * (not model.from_equilibrium), ())

        speed = np.abs(rates(start, 0.0)).max() / self._scale
        if speed < 1e-14:
            return start.tolist()
        times = [0, _HORIZON / speed / 2, _HORIZON / speed]
        if not (ends := self._unaided(lambda: self._integrated(rates, start, times, 0.0))):
            return _root_near(lambda y: rates(y, 0.0), self._guessed(cycle=False), 1e-8 * speed * self._scale)
        before, last = ends
        if not np.allclose(before, last, rtol=1e-6, atol=1e-9 * self._scale):
            raise Unsolved(codes.NO_EQUILIBRIUM)
        return np.maximum(last, 0).tolist()

    def _cycle(self, near: States) -> States:
        return (
            self._unaided(lambda: self._repeated(np.array(near, float)))
            or self._repeated(self._guessed(cycle=True)).tolist()
        )

    def _unaided(self, solve: Callable[[], np.ndarray]) -> list[Any]:
        """Its result. Where there is a guess to go on from, it is given up if it takes long or fails."""
        self._last_call = (
            self._effort.calls + _CALLS_TO_SETTLE[self._effort.careful] if self._guess else math.inf
        )
        try:
            return solve().tolist()
        except Unsolved:
            if self._guess is None:
                raise
            return []
        finally:
            self._last_call = math.inf

    def _guessed(self, cycle: bool) -> np.ndarray:
        assert self._guess
        if not np.isfinite(states := self._guess(cycle)).all():
            raise Unsolved(codes.NO_CYCLE if cycle else codes.NO_EQUILIBRIUM)
        return states

    def _repeated(self, y: np.ndarray) -> np.ndarray:
        assert self.model.period
        times = [self.model.start, self.model.start + self.model.period]
        for _ in range(_MOST_PERIODS):
            before, y = y, np.array(self._followed(y, times, {})[0][0])
            if np.all(np.abs(y - before) <= 3e-7 * y + 1e-12 * self._scale * (y <= before)):
                return y
        raise Unsolved(codes.NO_CYCLE)

    def _course(
        self, times: Sequence[float], integrands: Mapping[Product, Band]
    ) -> tuple[Sequence[States], Sequence[Sequence[Value]]]:
        return self._followed(np.array(self.start, float), times, integrands)

    def _followed(
        self, y: np.ndarray, times: Sequence[float], integrands: Mapping[Product, Band]
    ) -> tuple[list[list[float]], list[list[float]]]:
        first, last, n = times[0], times[-1], len(y)
        margin, products = 1e-12 * (last - first) + 1e-13 * max(abs(first), abs(last)), list(integrands)
        event_times = [event.time for event in self.dynamics.events(y.tolist())]
        switches = self._stops(first, last) if self._stops else []
        ends = [*(self._opening(band) for band in integrands.values()), *(times if integrands else ())]
        stops = [first]
        for time in sorted(time for time in (*event_times, *switches, *ends) if first < time < last - margin):
            if time > stops[-1] + margin:
                stops.append(time)
        # Where the switches are not known, only short steps can find a pulse.
        least_steps = (1_000, 100_000) if self._stops is None else (100, 10_000)
        longest = (last - first) / least_steps[self._effort.careful] * self.uses_time
        states, integrals = np.tile(y, (len(times), 1)), np.zeros((len(times), len(products)))
        for low, high in pairwise([*stops, last] if last > first else []):
            y = self._after_events(y, [abs(time - low) <= margin for time in event_times])
            on = [
                k
                for k, band in enumerate(integrands.values())
                if self._opening(band) < (low + high) / 2 < band[1]
            ]
            rows = [k for k, time in enumerate(times) if low + margin < time <= high + margin]
            inset, own = min(2 * margin, (high - low) / 2), [products[k] for k in on]

            def rates(
                y: np.ndarray,
                t: float,
                low: float = low + inset,
                high: float = high - inset,
                own: list[Product] = own,
            ) -> np.ndarray:
                return self._rates(y, min(max(t, low), high), own)

            found = self._integrated(
                rates,
                np.append(y, np.zeros(len(on))),
                [low, *(min(times[k], high) for k in rows), high],
                longest,
            )
            states[rows], y = found[:-1, :n], np.maximum(found[-1, :n], 0)
            integrals[np.searchsorted(times, high - margin), on] += found[-1, n:]
        return np.maximum(states[1:], 0).tolist(), integrals[1:].tolist()

    def _after_events(self, y: np.ndarray, due: Sequence[bool]) -> np.ndarray:
        if not (self.model.events and any(due)):
            return y
        events = self.model.events(self._named(y), fresh(self.dynamics.p))
        y = y + self._net([event for event, now in zip(events, due, strict=True) if now])
        if y.min() < -1e-9 * self._scale:
            raise Unsolved(codes.NEGATIVE)
        return np.maximum(y, 0)

    def _varying(self, names: Sequence[str]) -> list[str]:
        if self.model.period:
            return list(names)
        start, shapes = self._initial, {name: self.shapes[name] for name in names}
        nudges = np.random.default_rng(0).uniform(0.01, 0.1, len(start)) * self._scale
        here, there = (
            self.dynamics.outputs(y.tolist(), self.model.start, shapes) for y in (start, start + nudges)
        )
        return [name for name in names if np.any(here[name] != there[name])]

    def reproduction_number(self) -> Value:
        """It needs derivatives, so it is left undefined."""
        return math.nan


def _by_lsoda(
    rates: Rates, start: np.ndarray, times: Sequence[float], rtol: float, atol: np.ndarray, longest: float
) -> tuple[np.ndarray, int]:
    from scipy.integrate import odeint

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        limits = {"rtol": rtol, "atol": atol, "hmax": longest, "mxstep": 2 * codes.MAX_TIME_STEPS}
        # Its clock starts at 0, where it can take the shortest steps.
        found, report = odeint(
            lambda y, t: rates(y, times[0] + t),
            start,
            np.subtract(times, times[0]),
            full_output=True,
            **limits,
        )
    if not report["message"].startswith(("Integration successful", "Nothing was done")):
        return found, codes.STEP_LIMIT
    return found, codes.OK if np.isfinite(found).all() else codes.NOT_FINITE


def _root_near(rates: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, tolerance: float) -> list[float]:
    """Conserved totals make the Jacobian singular, which Levenberg and Marquardt's method allows."""
    from scipy.optimize import root

    with np.errstate(all="ignore"):
        found = root(rates, guess, method="lm", options={"maxiter": 20 * (len(guess) + 1)})
    if not np.abs(found.fun).max() <= tolerance:
        raise Unsolved(codes.NO_EQUILIBRIUM)
    return np.maximum(found.x, 0).tolist()
