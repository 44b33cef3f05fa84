"""What happens over time after a change. Each result has axes for the draw and the time, then its own."""

from collections.abc import Sequence

import numpy as np

from calib._declare.model import CompartmentModel
from calib._declare.user_code import user_line
from calib._errors import InputError
from calib._kernels import codes
from calib._predict import compartments
from calib._predict.calls import fresh, joined, place_of, shaped
from calib._predict.forward import Arrays, unpack
from calib._predict.scenario import Arm
from calib._predict.simulator import _global_randomness_kept
from calib._progress import Update
from calib._study.study import Study
from calib._trace import nodes
from calib._trace.program import Program

type Solved = tuple[Arrays, list[str]]  # The quantities, and why each draw failed, or "".


def timed_quantities(study: Study) -> list[str]:
    """Those of a compartment model that follow its time course."""
    time = getattr(study.model, "time", None)
    return [name for name in study.model.quantities if time in study._dims(name)]


def reasons(statuses: np.ndarray) -> list[str]:
    return [codes.FAILURES.get(status, "") for status in statuses.tolist()]


def integrated(before: Arm, after: Arm, at: float | None, times: Sequence[float]) -> Solved:
    """From the equilibrium `before`, or from its state `at` a time. Failing both, `after` holds from the start."""
    model = before.study.model
    assert isinstance(model, CompartmentModel)
    origin = after if at is None and timed_quantities(before.study) else before
    _check_same_people(origin, after)
    theta = nodes.inputs(before.forward.size)
    dynamics = origin.forward.dynamics(theta)
    states: Sequence[nodes.Value] = dynamics.start
    if at is not None:
        states = compartments.time_course(dynamics, states, [model.start, at], theta)[0]
    elif not timed_quantities(before.study):
        states = compartments.equilibrium(dynamics, origin.forward.structure, origin.forward.follow_path)
    starts, first = Program(theta, states)(origin.thetas)

    inputs = nodes.inputs(len(theta) + len(states))
    dynamics, shapes = after.forward.dynamics(inputs[: len(theta)]), after.forward.output_shapes
    clock = [model.start if at is None else at, *times]
    moments = [
        dynamics.outputs(moment, shapes)
        for moment in compartments.time_course(dynamics, inputs[len(theta) :], clock, inputs)
    ]
    like = {name: np.stack([moment[name] for moment in moments]) for name in shapes}
    columns, second = Program(inputs, joined(list(like.values())))(np.hstack([after.thetas, starts]))
    columns[first != codes.OK] = np.nan
    return unpack(columns, like), reasons(np.where(first == codes.OK, second, first))


def _check_same_people(before: Arm, after: Arm) -> None:
    old, new = (arm.forward.dynamics(arm.thetas[0].tolist()) for arm in (before, after))
    mend = "so a time course cannot carry on from the baseline. Leave out --times, --until and --at."
    if old.compartments != new.compartments:
        raise InputError(f"The change adds or removes a compartment, {mend}")
    sizes = [
        np.array(each.start, float).reshape(len(old.compartments), -1).sum(axis=0) for each in (old, new)
    ]
    if not np.allclose(sizes[0], sizes[1], rtol=1e-9, atol=0):
        raise InputError(f"The change alters the size of the starting population, {mend}")


def simulated(before: Arm, after: Arm, times: Sequence[float], seed: int, update: Update) -> Solved:
    """By the model's own `course`. A draw has the same random numbers whatever the change."""
    study, function = before.study, before.study.model.course
    assert function is not None
    found: Arrays = {}
    failures = [""] * len(before.thetas)
    for row, own in enumerate(np.random.default_rng(seed).integers(2**32, size=len(failures)).tolist()):
        values = fresh(before.namespace(row)), fresh(after.namespace(row))
        try:
            with _global_randomness_kept(), np.errstate(all="ignore"):
                np.random.seed(own)  # noqa: NPY002
                returned = function(*values, np.array(times), np.random.default_rng(own))
        except InputError:
            raise
        except Exception as error:
            failures[row] = f"{user_line(error)}: {type(error).__name__}: {error}"
            continue
        if not isinstance(returned, dict) or not returned or set(returned) - set(study.model.quantities):
            raise InputError(f"{place_of(function)}: return a dict of some of the model's quantities.")
        for name, course in returned.items():
            shape = (len(times), *study._shape(name))
            if name not in found:
                found[name] = np.full((len(failures), *shape), np.nan)
            found[name][row] = shaped(function, f"'{name}'", course, shape, False)
        update((row + 1) / len(failures))
    return found, failures
