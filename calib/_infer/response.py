"""How the posterior would move if a fixed input or an option changed, predicted without a refit."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from calib._declare.elements import Element
from calib._infer.density import Density
from calib._infer.follower import MOST_DRAWS, Follower, Posterior
from calib._predict.variants import Variants
from calib._progress import step
from calib._study.study import LoadedStudy
from calib._turns import in_turns

STEPS = (0.2, 0.05, 0.01)  # A change that is too large to follow gives way to the next.
_ELEMENTS = 4  # A larger array changes only as a whole.
_MOST_INPUTS = 60
_NOTABLE = 0.15  # Posterior SDs. An input with less effect is changed in one direction only.


@dataclass(frozen=True)
class Response:
    """`status` is "predicted", "too large" or "not measured". Only the first has results."""

    about: dict[str, Any]  # For run.json: the input, its kind, the change and the status.
    results: np.ndarray | None = None  # The shift, its error and the change in the mean, each by estimate.


def responses(density: Density, posterior: Posterior, rng: np.random.Generator) -> list[Response]:
    study = density.study
    # A change is followed through the likelihood alone, which would miss its effect on a prior that names it.
    named = {element for structure in study.prior.structures for element in structure.parents}
    every = list(_fixed_inputs(study))
    inputs = [(label, elements) for label, elements in every if named.isdisjoint(elements)][:_MOST_INPUTS]
    options = [
        (name, choice)
        for name, option in study.model.options.items()
        for choice in option.choices
        if name != "surrogate" and choice != study.options[name]
    ]
    if not study.fitted or not (every or options):
        return []
    with step("Measuring the effects of fixed inputs") as update:
        follower = Follower(density, posterior, rng)
        changing = [element for _, elements in inputs for element in elements]
        variants = Variants(density.predictor, changing, density.constrain(follower.points[:4]))
        jobs = [partial(_scaled_responses, *one, variants, follower) for one in inputs]
        scaled = len(jobs)
        jobs += [partial(_option_response, *one, variants, follower) for one in options]
        finished = itertools.count(1)

        def measured(index: int) -> tuple[int, list[Response]]:
            found = jobs[index]()
            update(next(finished) / len(jobs))
            return index, found

        # An option needs a trace of its own, during which the other changes can be solved for.
        order = sorted(
            range(len(jobs)), key=lambda k: (k - scaled) * scaled / len(options) if k >= scaled else k
        )
        by_job = [found for _, found in sorted(in_turns(measured, order, density.predictor.jobs_at_once))]
    left = [
        Response(_about(label, "fixed input", "", "not measured"))
        for label, _ in every
        if label not in dict(inputs)
    ]
    return [response for found in (*by_job[:scaled], left, *by_job[scaled:]) for response in found]


def _option_response(name: str, choice: Any, variants: Variants, follower: Follower) -> list[Response]:
    study = variants.study
    model = variants.rebuilt(replace(study, options={**study.options, name: choice}))
    status, results = follower.follow(model, most=MOST_DRAWS // 3)
    return [Response(_about(name, "option", str(choice), status), results)]


def _about(label: str, kind: str, change: str, status: str) -> dict[str, Any]:
    return {"input": label, "kind": kind, "change": change, "status": status}


def _fixed_inputs(study: LoadedStudy) -> Iterator[tuple[str, list[Element]]]:
    """Each parameter's fixed elements together, and then one by one. A zero has no fifth."""
    fixed = {
        name: [(name, i) for i, value in enumerate(values.flat) if value and (name, i) not in study.priors]
        for name, values in study.values.items()
    }
    for name, elements in fixed.items():
        if len(elements) > 1:
            has_free = any(key == name for key, _ in study.priors)
            yield name + " (fixed elements)" * has_free, elements
        elif elements:
            yield study.label(elements[0]), elements
    for elements in fixed.values():
        if 1 < len(elements) <= _ELEMENTS:
            yield from ((study.label(element), [element]) for element in elements)


def _scaled_responses(
    label: str, elements: list[Element], variants: Variants, follower: Follower
) -> list[Response]:
    study, found = variants.study, list[Response]()
    name = elements[0][0]
    low, high = study.parameters[name].bounds
    values = np.array([study.values[name].flat[position] for _, position in elements])
    for sign in (1, -1):
        for size in STEPS:
            changed = values * (1 + sign * size)
            if not np.all((low <= changed) & (changed <= high)):
                break
            model = variants.with_values(dict(zip(elements, changed, strict=True)))
            status, results = follower.follow(model, is_shared=variants.share_a_trace)
            found.append(Response(_about(label, "fixed input", f"{sign * size:+.0%}", status), results))
            if status != "too large":
                break
        if (
            len(found) == 1
            and found[0].results is not None
            and not (np.abs(found[0].results[0]) > _NOTABLE).any()
        ):
            break
    usable = [response for response in found if response.about["status"] != "not measured"]
    return usable or [Response(_about(label, "fixed input", "", "not measured"))]
