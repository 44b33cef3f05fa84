"""The stable equilibrium, by pseudo-transient continuation (Kelley and Keyes 1998)."""

import numpy as np

from calib._kernels import codes
from calib._kernels.factors import Factors, factor, new_factors, solve
from calib._kernels.integrate import begin, integrate
from calib._kernels.jit import in_place, kernel
from calib._kernels.linear import column_norm, dot, invert
from calib._kernels.schedule import Schedule
from calib._kernels.stepping import LEFT, new_stepper
from calib._kernels.system import System, all_finite, copy, evaluate_jacobian, evaluate_rates
from calib._kernels.troughs import ROUGH

# Relative to the largest compartment; anything smaller is rounding error.
_NEGLIGIBLE = 1e-13
_MAX_ITERATIONS = 300


@in_place
def _typical_rate(system: System) -> float:
    """The geometric mean of the Jacobian's diagonal."""
    entries, total, count = system.jacobian, 0.0, 0
    for k in range(0, len(entries), 3):
        if entries[k] == entries[k + 1] < system.head.states and system.memory[entries[k + 2]] != 0:
            total += np.log(abs(system.memory[entries[k + 2]]))
            count += 1
    return np.exp(total / max(count, 1))


@kernel
def _dies_away(factors: Factors) -> bool:
    """Whether the Cayley transform shrinks one arbitrary disturbance to next to nothing, in a few solves.

    An unstable mode would keep its share of the disturbance, which is that small about once in ten million.
    """
    n = factors.states
    disturbance, solved = np.empty(n), np.empty(n)
    for i in range(n):
        disturbance[i] = np.sin(1.0 + i * i)
    for _ in range(4 * n):
        copy(disturbance, solved)
        solve(factors, solved)
        for i in range(n):
            disturbance[i] = 2 * solved[i] - disturbance[i]
        size = dot(disturbance, disturbance)
        if not 1e-14 < size < 1e30:
            return size <= 1e-14
    return False


@kernel
def _inverse(factors: Factors) -> np.ndarray:
    """Or its transpose."""
    if not len(factors.plan):
        return invert(factors.whole, factors.pivots)
    inverse = np.zeros((factors.states, factors.states))
    for i in range(factors.states):
        inverse[i, i] = 1
        solve(factors, inverse[i])
    return inverse


@kernel
def _is_stable(system: System, factors: Factors, slack: float) -> bool:
    """Whether every eigenvalue's real part is below `slack` typical rates, without finding them.

    That holds exactly when the powers of the Jacobian's Cayley transform shrink to zero.
    """
    if not factor(factors, system.memory, -1 / _typical_rate(system), 1 + slack):
        return False
    if len(factors.plan) and _dies_away(factors):
        return True
    power = _inverse(factors)
    for i in range(factors.states):
        for j in range(len(power)):
            power[i, j] *= 2
        power[i, i] -= 1
    for squarings in range(40):
        power = np.dot(power, power)
        if squarings > 1:
            size = column_norm(power)
            if not 0.9 < size < 1e30:
                return size <= 0.9
    return False


@kernel
def _is_neutral(system: System, factors: Factors, y: np.ndarray) -> bool:
    """For a state at rest that is not stable: whether nothing grows from it either."""
    evaluate_rates(system, 0.0, y, np.empty(len(y)))
    evaluate_jacobian(system)
    return _is_stable(system, factors, 1e-9)


@kernel
def _continue_to_root(system: System, factors: Factors, x: np.ndarray, eliminated: np.ndarray) -> int:
    """Implicit Euler steps that lengthen into Newton steps.

    A step that would make a state negative is retried shorter, never clipped: clipping lands on
    unstable boundary roots.
    """
    n, memory, tiny = len(x), system.memory, _NEGLIGIBLE * system.scale
    rates, step, trial = np.empty(n), np.empty(n), np.empty(n)
    evaluate_rates(system, 0.0, x, rates)
    evaluate_jacobian(system)
    if not all_finite(rates):
        return codes.NOT_FINITE
    h, growth, newton = 1 / _typical_rate(system), 10.0, False
    reuse, previous = False, 1.0
    for _ in range(_MAX_ITERATIONS):
        valid = True
        if not reuse:
            evaluate_jacobian(system)
            valid, previous = factor(factors, memory, -1.0, 0.0 if newton else 1 / h), 1.0
        change = 0.0
        if valid:
            copy(rates, step)
            solve(factors, step)
            for i in range(n):
                valid = valid and x[i] + step[i] >= -tiny
                trial[i] = abs(x[i] + step[i])
                change = max(change, abs(step[i]) / (trial[i] + 1e6 * tiny))
        if valid:
            evaluate_rates(system, 0.0, trial, rates)
            valid = all_finite(rates)
            for slot in eliminated:
                valid = valid and memory[slot] >= -tiny
        if not valid:
            evaluate_rates(system, 0.0, x, rates)
            h, growth, newton, reuse = h if newton else h / 4, 3.0, False, False
            continue
        copy(trial, x)
        # The change is the residual in the Newton norm. The error left is about the next change.
        if newton and change * change / previous < 1e-12:
            evaluate_jacobian(system)
            for i in range(n):
                x[i] = x[i] if x[i] > tiny else 0.0
            return codes.OK if _is_stable(system, factors, 0.0) else codes.UNSTABLE
        # Close to the root the Jacobian hardly moves, so its factors serve while the changes fall fast.
        reuse, previous = newton and change < 0.03 * previous, change
        h, newton = min(h * growth, 1e200), change < 0.3
        growth = min(growth * 1.5, 10.0)
    return codes.NO_EQUILIBRIUM


@kernel
def root_nearby(system: System, root: np.ndarray, eliminated: np.ndarray, guess: np.ndarray) -> bool:
    """Newton's method, to seven digits and with no test of stability. It leaves the Jacobian in memory.

    It gives up wherever a state nears zero, as that is where the unstable roots lie.
    """
    n = len(root)
    factors = new_factors(system.jacobian, system.plan, n)
    x, step = guess[:n].copy(), np.empty(n)
    reuse, previous = False, 1.0
    for _ in range(20):
        evaluate_rates(system, 0.0, x, step)
        if not reuse:
            evaluate_jacobian(system)
            if not factor(factors, system.memory, -1.0, 0.0):
                return False
        solve(factors, step)
        change = 0.0
        for i in range(n):
            change = max(change, abs(step[i]) / x[i])
            x[i] = max(x[i] + step[i], 0.2 * x[i])
            if not (x[i] > 1e-3 * guess[i] > 0 and abs(step[i]) < np.inf):
                return False
        if change * change < 1e-7 * min(previous, 1.0):
            evaluate_rates(system, 0.0, x, step)
            evaluate_jacobian(system)
            for slot in eliminated:
                if not system.memory[slot] > 0:
                    return False
            copy(x, root)
            return True
        reuse, previous = change < min(0.1, 0.25 * previous), change
    return False


@kernel
def find_equilibrium(system: System, schedule: Schedule, x: np.ndarray, eliminated: np.ndarray) -> int:
    """Move x to equilibrium, leaving the Jacobian there in memory.

    Long steps can jump to another stable point than the one that x would reach. Integrating to
    steady state first is the remedy. Each method is the other's fallback.
    """
    start, factors = x.copy(), new_factors(system.jacobian, system.plan, len(x))
    if not system.head.integrate_first and _continue_to_root(system, factors, x, eliminated) == codes.OK:
        return codes.OK
    y, spare, span = start.copy(), start.copy(), np.zeros(2)
    evaluate_rates(system, 0.0, y, spare)
    evaluate_jacobian(system)
    span[1] = 10 / _typical_rate(system)
    steps_left, status, travelled = float(codes.MAX_STEADY_STATE_STEPS), codes.NO_EQUILIBRIUM, 0.0
    for _ in range(16):
        stepper = new_stepper(system, 1e-4 * span[1], steps_left, 100 * system.rtol, ROUGH)
        integrated = begin(system, stepper, y, span)
        if integrated == codes.OK:
            integrated = integrate(system, schedule, stepper, span, np.bool_(False), spare, np.ones(1))[0]
        if integrated == codes.TROUGH:
            break
        if integrated != codes.OK and integrated != codes.STEP_LIMIT:
            for size in stepper.y:
                integrated = codes.NO_EQUILIBRIUM if size > 1e30 * system.scale else integrated
            return integrated
        moved = 0.0
        for i in range(len(x)):
            moved = max(moved, abs(stepper.y[i] - y[i]) / system.scale)
            x[i] = y[i] = max(stepper.y[i], 0.0)
        status = _continue_to_root(system, factors, x, eliminated)
        distance = 0.0
        for i in range(len(x)):
            distance = max(distance, abs(x[i] - y[i]) / (abs(x[i]) + 1e-7 * system.scale))
        if status == codes.OK and (distance < 0.01 or integrated == codes.STEP_LIMIT):
            return status
        if integrated == codes.STEP_LIMIT:
            break
        if status != codes.OK and moved < 1e-12 and travelled > 1e-9 and _is_neutral(system, factors, y):
            return codes.BURNT_OUT
        steps_left, travelled = stepper.pace[LEFT], travelled + moved
        span[1] *= 4
    if status == codes.OK:
        return status
    copy(start, x)
    return codes.OK if _continue_to_root(system, factors, x, eliminated) == codes.OK else status
