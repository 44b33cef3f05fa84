"""Checks on each compartment as a time course goes: its sign, and the error that it took on in a trough.

Its PEAK is its largest size so far. Its DEBT is the error that it took on while it was tiny, grown with it since.
"""

import numpy as np

from calib._kernels import codes, tableaux
from calib._kernels.jit import in_place
from calib._kernels.stepping import IMPLICIT, TAKEN, Stepper
from calib._kernels.system import System, all_finite
from calib._kernels.tableaux import DEBT, ERROR, LEAST, NEW, PEAK

# The relative error allowed in a compartment below the absolute tolerance. It keeps the sign and rough size.
ROUGH = 1e-2
_SMALLEST = 1e-280


@in_place
def _lowest_acceptable(rtol: float, atol: float, peak: float) -> float:
    return -(10 * rtol * peak + 1e4 * atol)


@in_place
def check_jump(system: System, stepper: Stepper, before: np.ndarray) -> int:
    """At the start of a stretch. A compartment that has just been filled is followed into any trough."""
    y, work = stepper.y, stepper.work
    for i in range(system.head.states):
        if y[i] < _lowest_acceptable(system.rtol, system.atol, work[PEAK, i]):
            return codes.NEGATIVE
        if y[i] != before[i]:
            emptied = y[i] <= 1e-15 * before[i]
            y[i], work[LEAST, i] = (0.0, np.inf) if emptied else (y[i], _SMALLEST)
            work[PEAK, i], work[DEBT, i] = max(work[PEAK, i], y[i]), 0.0
    return codes.OK if all_finite(y) else codes.NOT_FINITE


@in_place
def _lowest_within(stepper: Stepper, i: int) -> float:
    """Of one compartment, inside the last explicit step."""
    weights, lowest = tableaux.CONTINUOUS[0], np.inf
    first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
    for stage in range(7):
        change = stepper.pace[TAKEN] * stepper.work[stage, i]
        first, second = first + weights[stage, 0] * change, second + weights[stage, 1] * change
        third, fourth = third + weights[stage, 2] * change, fourth + weights[stage, 3] * change
    for eighths in range(1, 8):
        part = eighths / 8
        lowest = min(lowest, stepper.y[i] + part * (first + part * (second + part * (third + part * fourth))))
    return lowest


@in_place
def check_step(system: System, stepper: Stepper, strict: bool) -> int:
    """Its loop has no branches, so that it takes vector instructions."""
    y, work, rtol, atol = stepper.y, stepper.work, stepper.rtol, system.atol
    too_deep, negative, turns = False, False, False
    for i in range(system.head.states):
        old, new, least, peak, debt = abs(y[i]), work[NEW, i], work[LEAST, i], work[PEAK, i], work[DEBT, i]
        allowed = rtol * (old if old > abs(new) else abs(new))
        excess = abs(work[ERROR, i]) - allowed
        # No step lets a compartment multiply itself twentyfold, so such a rise came from elsewhere.
        debt *= abs(new) / old if abs(new) < 20 * old else 1.0
        debt += excess if (excess > 0) & (allowed < atol) & (least < np.inf) else 0.0
        too_deep |= (strict | (new < 0)) & (debt > 100 * (atol + allowed))
        negative |= new < _lowest_acceptable(system.rtol, atol, peak)
        turns |= (work[0, i] < 0) & (work[6, i] > 0)
        work[DEBT, i], work[PEAK, i] = debt, new if new > peak else peak
        work[LEAST, i] = _SMALLEST if new * rtol > atol else least
    for i in range(system.head.states if turns and not stepper.pace[IMPLICIT] else 0):
        if work[0, i] < 0 < work[6, i]:
            negative |= _lowest_within(stepper, i) < _lowest_acceptable(system.rtol, atol, work[PEAK, i])
    return codes.TROUGH if too_deep else codes.NEGATIVE if negative else codes.OK
