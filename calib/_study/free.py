"""Which elements of a study are free, under which priors, and the values and options of the rest."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib._declare.elements import Element, labels, split_label
from calib._declare.model import Choice, Model, Parameter, checked_value
from calib._declare.prior import Prior
from calib._declare.prior_set import PriorSet
from calib._declare.structured.marginal import structure_of
from calib._declare.structured.settle import with_marginals
from calib._declare.study_file import CommonSpec
from calib._errors import InputError, located, suggest
from calib._study.joint import over_the_parts, part_options
from calib._study.links import Link
from calib._study.prior_choice import chosen_prior_set
from calib._study.settings import chosen_option, fixed_elements, flattened
from calib._study.study import LoadedStudy, Recipe
from calib._study.survey import Survey


class Settled(NamedTuple):
    options: dict[str, Choice]
    parameters: dict[str, Parameter]  # With those that the priors add.
    values: dict[str, np.ndarray]
    priors: dict[Element, Prior]
    prior_set: PriorSet
    fixed: set[Element]  # By the prior set, the study or the caller.


def settled(
    spec: CommonSpec,
    recipe: Recipe,
    model: Model,
    parameters: Mapping[str, Parameter],
    surveys: Sequence[Survey],
    parts: Mapping[str, LoadedStudy],
    links: Sequence[Link],
) -> Settled:
    prior_set = chosen_prior_set(spec, recipe, model, parameters, surveys)
    if parts:
        with located(recipe.place):
            prior_set = over_the_parts(prior_set, model, parts, links, with_priors=recipe.priors != {})
    _check_new_names(prior_set, recipe, model, surveys)
    parameters = {**parameters, **prior_set.hyperparameters}

    def is_set_aside(name: str) -> bool:
        """Whether it is a hyperparameter of the study's own priors, in whose place the caller has put others."""
        if name in parameters or recipe.priors is None:
            return False
        return (
            name
            in chosen_prior_set(
                spec, replace(recipe, priors=None), model, parameters, surveys
            ).hyperparameters
        )

    options = {name: option.choices[0] for name, option in model.options.items()} | part_options(model, parts)
    fixed = dict(prior_set.values)
    for place, settings in ((f"{recipe.place}, [set]", spec.set.items()), ("`set`", recipe.settings)):
        for label, value in flattened(settings):
            with located(place):
                if label.strip() in options:
                    options[label.strip()] = chosen_option(model, label.strip(), value)
                elif not is_set_aside(split_label(label)[0]):
                    fixed |= fixed_elements(model, parameters, label, value)
    unused = prior_set.hyperparameters.keys() - _named(prior_set, fixed.keys())
    parameters = {name: parameter for name, parameter in parameters.items() if name not in unused}
    values = {name: checked_value(name, p, p.value, model.shape(p.dims)) for name, p in parameters.items()}
    fixed = {element: value for element, value in fixed.items() if element[0] in values}
    for (name, position), value in fixed.items():
        values[name].flat[position] = value
    for array in values.values():
        array.flags.writeable = False
    every = [(name, position) for name, array in values.items() for position in range(array.size)]
    priors = {e: prior_set.priors[e] for e in every if e in prior_set.priors and e not in fixed}
    if any(map(structure_of, priors.values())):
        names = {name: labels(name, p.dims, model.dims) for name, p in parameters.items()}
        with located(f"{recipe.place}, priors '{prior_set.name}'"):
            for name, position in (e for e in every if e[0] in prior_set.hyperparameters):
                if (name, position) not in priors and (name, position) not in fixed:
                    raise InputError(
                        f"an argument names '{names[name][position]}', which is new, so it needs a prior "
                        f"of its own. Add one. If it is misspelt: {suggest(name, parameters.keys() - {name})}"
                    )
            priors = with_marginals(
                priors, values, parameters, lambda e: names[e[0]][e[1]] if e[0] in names else e[0]
            )
    return Settled(options, parameters, values, priors, prior_set, set(fixed))


def _check_new_names(prior_set: PriorSet, recipe: Recipe, model: Model, surveys: Sequence[Survey]) -> None:
    taken = {*model.quantities, *model.dims, *model.open_dims, *model.options, *(s.name for s in surveys)}
    for name in prior_set.hyperparameters:
        if name in taken or name in ("chain", "draw", "about") or not name.isidentifier():
            what = "is computed by the model" if name in model.quantities else "cannot be a parameter's name"
            raise InputError(
                f"{recipe.place}, priors '{prior_set.name}': '{name}' {what}. A prior's argument is a number, one "
                "of the model's parameters, or a new name of letters, digits and _."
            )


def _named(prior_set: PriorSet, fixed: Collection[Element]) -> set[str]:
    """The parameters that a prior in use names. One that another set or `set` has replaced leaves its own behind."""
    free = {
        e: own for e, prior in prior_set.priors.items() if e not in fixed and (own := structure_of(prior))
    }
    used = {name for name, _ in free} - prior_set.hyperparameters.keys()
    while True:
        found = {name for own in {own for e, own in free.items() if e[0] in used} for name, _ in own.inputs}
        if found <= used:
            return used
        used |= found
