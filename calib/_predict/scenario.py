"""A change to a fitted study, applied to each posterior draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib._declare.elements import Element
from calib._declare.model import Choice
from calib._errors import InputError, located, suggest
from calib._predict.choose import trusted_predictor
from calib._predict.predictor import Predictor
from calib._study.settings import chosen_option, fixed_elements, flattened
from calib._study.study import LoadedStudy


@dataclass(frozen=True, eq=False)
class Arm:
    """One side of a comparison: the study with its fixed values and options, and rows of the free elements."""

    study: LoadedStudy
    thetas: np.ndarray
    baseline: "Arm | None" = None

    @cached_property
    def predictor(self) -> Predictor:
        return trusted_predictor(self.study, self.thetas)

    @cached_property
    def after_baseline(self) -> tuple[Predictor, np.ndarray]:
        """A predictor and its rows. Of several steady states, it finds the one that the baseline's leads to."""
        if self.baseline is None:
            return self.predictor, self.thetas
        return self.predictor.following(self.baseline.predictor), np.hstack(
            [self.thetas, self.baseline.thetas]
        )


def described(change: Mapping[str, Any]) -> str:
    signs = {"set": "=", "scale": "×"}
    words = [
        f"{label} {signs[kind]} {value}" for kind in signs for label, value in change.get(kind, {}).items()
    ]
    return ", ".join(words) or "no change"


def checked_change(name: object, change: object) -> dict[str, Any]:
    if not isinstance(name, str) or not name.strip() or not isinstance(change, Mapping):
        raise InputError(
            'Give each scenario a name and its changes, as in {"half": {"scale": {"beta": 0.5}}}.'
        )
    for kind, table in change.items():
        if kind not in ("set", "scale"):
            raise InputError(f"Scenario '{name}': put '{kind}' inside \"set\" or \"scale\".")
        if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
            raise InputError(f'`{kind}` takes a dict such as {{"beta[male]": 0.5}}, not {table!r}.')
    return dict(change)


def changed(baseline: Arm, change: Mapping[str, Any]) -> Arm:
    study = baseline.study
    options, fixed, factors = _resolved(study, change)
    values = {name: np.array(array) for name, array in study.values.items()}
    thetas, free = baseline.thetas.copy(), list(study.priors)
    for element in (*fixed, *factors):
        name, position = element
        cells = thetas[:, free.index(element)] if element in free else values[name].reshape(-1)[position:][:1]
        if element in fixed and element in factors:
            raise InputError(f"{study.label(element)} is both set and scaled. Keep one.")
        cells[:] = fixed[element] if element in fixed else cells * factors[element]
        low, high = study.parameters[name].bounds
        if outside := np.mean((cells < low) | (cells > high)):
            raise InputError(
                f"`scale` takes {study.label(element)} outside its bounds, {low:g} to {high:g}, in "
                f"{100 * outside:.3g}% of the draws. Use a factor nearer 1, or give a value with `set`."
            )
    same = [np.array_equal(values[name], old) for name, old in study.values.items()]
    if all(same) and options == study.options and np.array_equal(thetas, baseline.thetas):
        return baseline
    return Arm(replace(study, options=options, values=values), thetas, baseline)


def hyperparameters_in(study: LoadedStudy, change: Mapping[str, Any]) -> list[str]:
    """The elements that a change names and a prior names too."""
    _, fixed, factors = _resolved(study, change)
    named = {element for structure in study.prior.structures for element in structure.references}
    return [study.label(element) for element in (*fixed, *factors) if element in named]


def _resolved(
    study: LoadedStudy, change: Mapping[str, Any]
) -> tuple[dict[str, Choice], dict[Element, float], dict[Element, float]]:
    options, model = dict(study.options), study.model
    any_factor = {name: replace(p, bounds=(0, np.inf)) for name, p in study.parameters.items()}
    found: dict[str, dict[Element, float]] = {"set": {}, "scale": {}}
    for kind, parameters in (("set", study.parameters), ("scale", any_factor)):
        for label, value in flattened(change.get(kind, {}).items()):
            name = label.strip()
            with located(f"`{kind}`"):
                if name == "surrogate" and name in options:
                    raise InputError(
                        "the surrogate belongs to the fit. Use `simulator=True` to project without it."
                    )
                if name not in options:
                    found[kind] |= fixed_elements(model, parameters, label, value)
                elif kind == "set":
                    options[name] = chosen_option(model, name, value)
                else:
                    raise InputError(f"'{name}' is an option. Choose one of its values with `set`.")
    for name, _ in (*found["set"], *found["scale"]):
        if name not in model.parameters:
            fix = suggest(name, model.parameters)
            owner = "the priors" if name in study.prior_set.hyperparameters else "the survey"
            raise InputError(f"'{name}' belongs to {owner}, so it changes no quantity. {fix}")
    return options, found["set"], found["scale"]
