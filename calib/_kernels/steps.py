"""The fields of a solver's step in a program. Importing this does not import numba."""

from collections.abc import Sequence
from typing import NamedTuple


class Head(NamedTuple):
    """Slots are places in the program's memory."""

    out: int  # Slot of the first result.
    states: int  # How many there are. Any further rates are integrands, on which no rate depends.
    variables: int  # Slot of the first state. After the last come the time, and its least and greatest value.
    rates_code: int  # Where the code of the rates starts.
    jacobian_code: int
    end_code: int
    scale: int  # Slot of the size of the largest compartment at the start.
    rtol: int  # Slots of the relative and absolute tolerances.
    atol: int
    tape: int = (
        0  # The first of two slots, for where its checkpoints and its last window are, or 0 with no tape.
    )
    integrate_first: int = False  # To steady state, before solving for one.
    loose: int = 0  # How many times the tolerance is loosened, if it is.
    guess: int = 0  # Slot of a nearby steady state, from which a loose solve starts.
    timing_is_free: int = False  # Whether a parameter moves a switch or a peak in time.
    followed: int = 0  # For an adjoint, the slot of the forward states. A copy for each later stage follows.
    window: int = 2**22  # How many numbers of a trajectory are kept at once.
    native_step: int = 0  # Address of a whole time step in machine code, or 0.
    native_rates: int = 0  # Address of the rates alone in machine code, or 0.


class Solver(NamedTuple):
    """Most are lists of slots. In the Jacobian, each follows its row and its column. `factors.py` reads its plan.

    A body is the slot of its first variable, where its code starts and ends, and the slots of its results.
    """

    head: Sequence[int]
    rates: Sequence[int]
    jacobian: Sequence[int]
    plan: Sequence[int]
    start: Sequence[int]
    times: Sequence[int] = ()
    eliminated: Sequence[int] = ()
    stops: Sequence[int] = ()  # Times of switches that are known beforehand.
    events: Sequence[int] = ()  # Their times.
    watched: Sequence[int] = ()  # A body: from the time, values that change at each other switch.
    jump: Sequence[int] = ()  # A body: from the states and whether each event happens, the states after.


class Adjoint(NamedTuple):
    """The backward pass over a solver's trajectory. Its integrands are the derivatives by the coefficients.

    After its time and the limits come the end of a forward step, from which that time runs back, the forward
    states at each stage, and the seed of each forward integrand.
    """

    head: Sequence[int]
    rates: Sequence[int]
    jacobian: Sequence[int]
    plan: Sequence[int]
    forward: Sequence[int]  # That solver's row of the program's steps.
    coefficients: Sequence[int]
    seeds: Sequence[int]  # The number of a time, that of a state or integrand, and a slot; in order of time.
    event_times: Sequence[int]  # For each event, which coefficient its time is, or -1.
    switches: Sequence[int]  # A body: from the time, values that change at a switch whose time is free.
    delays: Sequence[
        int
    ]  # A switch, a coefficient, and the slot in that body of its time's derivative by it.
    jump: Sequence[int]  # A body: from the jump's variables and the adjoint after it, the adjoint before.


HEAD_SIZE = len(Head._fields)
HEAD, RATES, JACOBIAN, PLAN, START, TIMES, ELIMINATED, STOPS, EVENTS, WATCHED, JUMP = range(
    len(Solver._fields)
)
FORWARD, COEFFICIENTS, SEEDS, EVENT_TIMES, SWITCHES, DELAYS = range(START, JUMP)
STAGE_TIMES = 6  # The distinct times within a step.
