"""Things in a model that are solved as written, but may not be what its author meant."""

import inspect
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from calib._errors import InputError
from calib._predict.dynamics import Dynamics
from calib._predict.switches import Switches

UNCHECKED_BANDS = (
    "The model's results depend on which ages or times it is given, as those of np.cumsum do. So each band is "
    "averaged at the middles of its slices, and the error of that is not checked. Write the result as a function "
    "of the age or time itself, or list the model's own groups in its dims."
)
UNKNOWN_SWITCHES = (
    "The model's code cannot be traced, so the solver does not know where its flows switch. It could miss a pulse "
    "that is shorter than a thousandth of the time course. Write any such pulse with np.where or as an event, and "
    "use only NumPy's basic functions."
)


def cautions_of(
    dynamics: Dynamics, states: Sequence[float], switches: Switches | None, timed: bool
) -> list[str]:
    """At known parameters and some states. `switches` is None for code that cannot be traced."""
    found = []
    with suppress(TypeError, ValueError):
        if "t" in inspect.signature(dynamics.model.outputs).parameters and not dynamics.outputs_take_time:
            found.append("outputs() is not given the time, as its `t` has a default. Write outputs(y, p, t).")
    if switches and switches.tests_an_instant:
        found.append(
            "The model tests whether t equals a number. That holds for no length of time, so no one moves in it. "
            "To move people at one time, use events=."
        )
    if switches and switches.has_thresholds:
        found.append(
            "The model jumps where a compartment crosses a threshold. Its values are right, but its gradient and "
            "sensitivities leave out the jump. A gradual switch gives exact ones."
        )
    if dynamics.model.infected and (dynamics.model.period or (switches and switches.recurs)):
        found.append(
            f"R0 is that of the flows as they are at the start, time {dynamics.model.start:g}, and with no events. "
            "This model repeats over time, so that R0 is neither its mean over a period nor its threshold."
        )
    if timed and dynamics.model.from_equilibrium and _jumps_at_start(dynamics, states):
        found.append(
            f"The flows jump at the model's start, {dynamics.model.start:g}, so its equilibrium already includes "
            "that change. To start from the equilibrium before the change, give the model an earlier start=."
        )
    if dynamics.model.period and not _repeats(dynamics, states, timed):
        found.append(
            f"The flows or events of the second period differ from those of the first. The cycle is that of the "
            f"first {dynamics.model.period:g} units of time, repeated. Check period= against the model's unit"
            + ", and list each event for every period that is observed." * timed
            + "." * (not timed)
        )
    return found


def _jumps_at_start(dynamics: Dynamics, states: Sequence[float]) -> bool:
    start = dynamics.model.start
    try:
        with warnings.catch_warnings(action="ignore"):
            before, then = (
                np.array(dynamics.rates(states, time), float)
                for time in (start - 1e-11 * (1 + abs(start)), start)
            )
    except (InputError, TypeError):  # The flows need not be defined before the start.
        return False
    return bool(np.any(np.abs(before - then) > 1e-4 * np.abs(then).max()))


def _repeats(dynamics: Dynamics, states: Sequence[float], timed: bool) -> bool:
    start, period = dynamics.model.start, dynamics.model.period
    assert period
    for time in (start + period * np.random.default_rng(0).uniform(size=8)).tolist():
        now, later = (np.array(dynamics.rates(states, time + shift), float) for shift in (0, period))
        if not np.allclose(now, later, rtol=1e-6, atol=1e-9 * np.abs(now).max()):
            return False
    turns = np.sort([(event.time - start) / period for event in dynamics.events(states)]).round(9)
    first, second = turns[turns < 1], turns[(turns >= 1) & (turns < 2)] - 1
    return not (timed or len(second)) or (len(first) == len(second) and np.allclose(first, second))
