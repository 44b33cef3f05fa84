"""What happens over time after a change. Each result has axes for the draw and the time, then its own."""

from collections.abc import Sequence

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.user_code import described
from calib._errors import InputError
from calib._kernels import codes
from calib._predict.batches import evaluated
from calib._predict.calls import fresh, joined, place_of, shaped, unpack
from calib._predict.dynamics import Dynamics
from calib._predict.equations import CompartmentPredictor
from calib._predict.scenario import Arm
from calib._predict.simulator import global_randomness_kept
from calib._progress import Update
from calib._trace import Program, Value, nodes

type Solved = tuple[Arrays, list[str]]  # The quantities, and why each draw failed, or "".


def integrated(before: Arm, after: Arm, at: float | None, times: Sequence[float]) -> Solved:
    """From the equilibrium `before`, or from its state `at` a time. Failing both, `after` holds from the start."""
    timed = before.study.timed
    origin = after if at is None and timed else before
    (old, rows), new = origin.after_baseline, after.predictor
    assert isinstance(old, CompartmentPredictor) and isinstance(new, CompartmentPredictor)
    _check_same_people(old.dynamics(origin.thetas[0]), new.dynamics(after.thetas[0]))
    model, theta, count = old.model, nodes.inputs(old.size), len(old.dynamics(origin.thetas[0]).start)

    def at_the_change(values: Sequence[Value]) -> list[Value]:
        solution = old.solution(values)
        if at is not None:
            return list(solution.states([at])[0])
        return list(solution.start if timed or model.period else solution.equilibrium)

    starts, first = evaluated(Program(theta, old.evaluated(at_the_change, theta, count)), rows)
    like = {name: np.empty((len(times), *shape)) for name, shape in new.output_shapes.items()}
    averaged = [name for name in like if model.period and name not in timed]

    def afterwards(values: Sequence[Value]) -> list[Value]:
        solution = new.solution(values[: new.size])
        solution.resume(model.start if at is None else at, values[new.size :])
        found = solution.over_time([name for name in like if name not in averaged], times)
        found |= solution.over_periods(averaged, times) if averaged else {}
        return joined(found[name] for name in like)

    inputs = nodes.inputs(new.size + count)
    cells = new.evaluated(afterwards, inputs, sum(array.size for array in like.values()))
    columns, second = evaluated(Program(inputs, cells), np.hstack([after.thetas, starts]))
    columns[first != codes.OK] = np.nan
    return unpack(columns, like), codes.reasons(np.where(first == codes.OK, second, first).tolist())


def _check_same_people(old: Dynamics, new: Dynamics) -> None:
    fix = "so a time course cannot carry on from the baseline. Leave out `times`, `until` and `at`."
    if old.compartments != new.compartments:
        raise InputError(f"The change adds or removes a compartment, {fix}")
    sizes = [
        np.array(each.start, float).reshape(len(old.compartments), -1).sum(axis=0) for each in (old, new)
    ]
    if not np.allclose(sizes[0], sizes[1], rtol=1e-9, atol=0):
        raise InputError(f"The change alters the size of the starting population, {fix}")


def simulated(before: Arm, after: Arm, times: Sequence[float], seed: int, update: Update) -> Solved:
    """By the model's own `course`. A draw has the same random numbers whatever the change."""
    study, function = before.study, before.study.model.course
    assert function is not None
    found: Arrays = {}
    failures = [""] * len(before.thetas)
    for row, own in enumerate(np.random.default_rng(seed).integers(2**32, size=len(failures)).tolist()):
        old, new = (fresh(arm.study.space.namespace(arm.thetas[row])) for arm in (before, after))
        try:
            with global_randomness_kept(), np.errstate(all="ignore"):
                np.random.seed(own)  # noqa: NPY002
                returned = function(old, new, np.array(times), np.random.default_rng(own))
        except InputError:
            raise
        except Exception as error:
            failures[row] = described(error)
            continue
        if not isinstance(returned, dict) or not returned or set(returned) - set(study.model.quantities):
            raise InputError(f"{place_of(function)}: return a dict of some of the model's quantities.")
        for name, trajectory in returned.items():
            shape = (len(times), *study.shape(name))
            if name not in found:
                found[name] = np.full((len(failures), *shape), np.nan)
            found[name][row] = shaped(function, f"'{name}'", trajectory, shape, False)
        update((row + 1) / len(failures))
    return found, failures
