"""Things in a compartment model that are solved as written, but may not be what its author meant."""

import inspect
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from calib._predict.dynamics import Dynamics
from calib._predict.switches import Switches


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
    if dynamics.model.period and not _repeats(dynamics, states, timed):
        found.append(
            f"The flows or events of the second period differ from those of the first. The cycle is that of the "
            f"first {dynamics.model.period:g} units of time, repeated. Check period= against the model's unit"
            + ", and list each event for every period that is observed." * timed
            + "." * (not timed)
        )
    return found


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
