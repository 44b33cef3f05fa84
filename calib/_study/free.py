"""Which elements of a study are free, under which priors, and the values and options of the rest."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from calib._declare.elements import Element
from calib._declare.model import Choice, Model, Parameter, checked_value
from calib._declare.prior import Prior
from calib._declare.prior_set import PriorSet
from calib._declare.study_file import CommonSpec
from calib._errors import located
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
    options = {name: option.choices[0] for name, option in model.options.items()} | part_options(model, parts)
    own: dict[Element, float] = {}
    given: dict[Element, float] = {}
    in_file = f"{recipe.place}, [set]", spec.set.items(), own
    for place, settings, fixed in (in_file, ("`set`", recipe.settings, given)):
        for label, value in flattened(settings):
            with located(place):
                if label.strip() in options:
                    options[label.strip()] = chosen_option(model, label.strip(), value)
                else:
                    fixed |= fixed_elements(model, parameters, label, value)
    prior_set = chosen_prior_set(spec, recipe, model, parameters)
    if parts:
        with located(recipe.place):
            prior_set = over_the_parts(prior_set, model, parts, links, with_priors=recipe.priors != {})
    fixed = prior_set.values | own | given
    values = {name: checked_value(name, p, p.value, model.shape(p.dims)) for name, p in parameters.items()}
    for (name, position), value in fixed.items():
        values[name].flat[position] = value
    for array in values.values():
        array.flags.writeable = False
    order = list(parameters)
    free = sorted(prior_set.priors.keys() - fixed.keys(), key=lambda e: (order.index(e[0]), e[1]))
    priors = {element: prior_set.priors[element] for element in free}
    return Settled(options, dict(parameters), values, priors, prior_set, set(fixed))
