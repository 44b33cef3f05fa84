"""Values and options set in a study file, on the command line or from Python."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from calib._declare.elements import Element, locate, split_label
from calib._declare.model import Choice, Model, Parameter, checked_value
from calib._errors import InputError, suggest


def flattened(label: str, value: Any) -> Iterator[tuple[str, Any]]:
    """`beta.male = 0.8` in TOML is the same as `beta[male]`."""
    if not isinstance(value, Mapping) or not value:
        yield label, value
        return
    name, keys = split_label(label)
    for key, inner in value.items():
        yield from flattened(f"{name}[{', '.join([*keys, str(key)])}]", inner)


def chosen_option(model: Model, name: str, value: Any) -> Choice:
    choices = model.options[name].choices
    for choice in choices:
        same_number = type(value) in (int, float) and choice == value
        if same_number or str(choice).casefold() == str(value).strip().casefold():
            return choice
    raise InputError(f"'{value}' is not a choice for {name}. {suggest(str(value), choices)}")


def fixed_elements(
    model: Model, parameters: Mapping[str, Parameter], label: str, value: Any
) -> dict[Element, float]:
    name, keys = split_label(label)
    if name in model.quantities:
        raise InputError(f"'{name}' is computed by the model. Set one of: {', '.join(parameters)}.")
    if name not in parameters:
        known = [*parameters, *model.options]
        raise InputError(f"'{label}' is not a parameter or an option. {suggest(name, known)}")
    parameter = parameters[name]
    shape = model.shape(parameter.dims)
    positions = np.arange(np.prod(shape, dtype=int)).reshape(shape)[
        locate(name, keys, parameter.dims, model.dims)
    ]
    values = checked_value(label, parameter, value, positions.shape)
    return {
        (name, int(position)): float(value)
        for position, value in zip(positions.flat, values.flat, strict=True)
    }
