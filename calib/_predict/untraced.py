"""Runs a model that cannot be traced on plain numbers, with SciPy's solver. It is slow, and has no gradient."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import CompartmentModel, Label
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.calls import Names, Shapes, fresh
from calib._predict.dynamics import Dynamics

_TOLERANCE = 1e-8
_HORIZON = 1e8  # In times that the starting rates would take to move everyone.


class Unsolved(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


def flat_or_status(solve: Callable[[], Arrays], size: int) -> tuple[np.ndarray, int]:
    try:
        return np.concatenate([np.ravel(values) for values in solve().values()]).astype(float), codes.OK
    except Unsolved as failure:
        return np.full(size, np.nan), failure.status
    except (InputError, ArithmeticError, ValueError, RuntimeError):
        return np.full(size, np.nan), codes.RAISED


def solved(
    dynamics: Dynamics, dims: Mapping[str, tuple[str, ...]], shapes: Shapes, times: Sequence[Label]
) -> Arrays:
    """The quantities in `dims`. R0 needs derivatives, so it is left undefined."""
    model, start = dynamics.model, np.array(dynamics.start, float)
    timed = [name for name in dims if model.time in dims[name]]
    found: Arrays = {name: np.array(np.nan) for name in dims}
    rates = _rates(model, dynamics)
    if steady := [name for name in dims if name in shapes and name not in timed]:
        at_start, moved = (dynamics.outputs((start + k).tolist(), shapes) for k in (0, 0.01 * start.max()))
        if any(np.any(at_start[name] != moved[name]) for name in steady):
            at_start = dynamics.outputs(_equilibrium(rates, start, model.start).tolist(), shapes)
        found |= {name: at_start[name] for name in steady}
    if timed:
        moments = [
            dynamics.outputs(y.tolist(), shapes) for y in _integrated(rates, start, [model.start, *times])[1:]
        ]
        found |= {name: np.stack([m[name] for m in moments], dims[name].index(model.time)) for name in timed}
    return found


def _rates(model: CompartmentModel, dynamics: Dynamics) -> Callable[[np.ndarray, float], np.ndarray]:
    """`Dynamics` has checked the flows' form already, so this skips its checks."""
    row = {name: i for i, name in enumerate(dynamics.compartments)}
    shape = (len(row), *model.shape(model.strata))

    def rates(states: np.ndarray, time: float) -> np.ndarray:
        y, change = Names(dict(zip(row, states.reshape(shape).copy(), strict=True))), np.zeros(shape)
        for flow in model.flows(y, fresh(dynamics.p), time):
            if flow.source is not None:
                change[row[flow.source]] -= flow.rate
            if flow.target is not None:
                change[row[flow.target]] += flow.rate
        return change.ravel()

    return rates


def _integrated(
    rates: Callable[..., np.ndarray], start: np.ndarray, times: Sequence[Label] | np.ndarray
) -> np.ndarray:
    from scipy.integrate import odeint

    scale = start.max() or 1.0
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        limits = {"rtol": _TOLERANCE, "atol": 1e-14 * scale, "mxstep": codes.MAX_STEADY_STATE_STEPS}
        states, report = odeint(rates, start, times, full_output=True, **limits)
    if not np.isfinite(states).all():
        raise Unsolved(codes.NOT_FINITE)
    if not report["message"].startswith(("Integration successful", "Nothing was done")):
        raise Unsolved(codes.STEP_LIMIT)
    if states.min() < -1e-6 * scale:
        raise Unsolved(codes.NEGATIVE)
    return np.maximum(states, 0)


def _equilibrium(rates: Callable[..., np.ndarray], start: np.ndarray, first: float) -> np.ndarray:
    """The solver's steps lengthen near steady state, so a very long time costs little more than a short one."""
    speed = np.abs(rates(start, first)).max() / (start.max() or 1.0)
    if speed == 0:
        return start
    before, last = _integrated(rates, start, first + np.array([0, 0.5, 1]) * _HORIZON / speed)[1:]
    if not np.allclose(before, last, rtol=1e-6, atol=1e-9 * start.max()):
        raise Unsolved(codes.NO_EQUILIBRIUM)
    return last
