"""The fields of a solver's step in a program. Importing this does not import numba."""

from collections.abc import Sequence
from typing import NamedTuple


class Head(NamedTuple):
    """Slots are places in the program's memory."""

    out: int  # Slot of the first result.
    states: int  # How many there are.
    variables: int  # Slot of the first state; time is in the slot after the last.
    rates_code: int  # Where the code of the rates starts.
    jacobian_code: int
    end_code: int
    scale: int  # Slot of the size of the largest compartment at the start.
    longest_step: int = 0  # Its slot, for a time course.
    integrate_first: int = False  # To steady state, before solving for an equilibrium.
    loose: int = False  # Whether to solve to a loose tolerance.
    guess: int = 0  # Slot of a nearby equilibrium, from which a loose solve starts.
    native_step: int = 0  # Address of a time step in machine code, or 0.


class Solver(NamedTuple):
    """All but the head are lists of slots. In the Jacobian, each follows its row and its column."""

    head: Sequence[int]
    rates: Sequence[int]
    jacobian: Sequence[int]
    start: Sequence[int]
    times: Sequence[int] = ()
    eliminated: Sequence[int] = ()


HEAD_SIZE = len(Head._fields)
HEAD, RATES, JACOBIAN, START, TIMES, ELIMINATED = range(len(Solver._fields))
