"""Values and options set in a study file, on the command line or from Python."""

from collections.abc import Iterable, Iterator, Mapping

from calib._declare.elements import Element, positions_of, split_label
from calib._declare.model import Choice, Model, Parameter, checked_value
from calib._errors import InputError, suggest


def flattened(settings: Iterable[tuple[str, object]]) -> Iterator[tuple[str, object]]:
    """`beta.male = 0.8` in TOML is the same as `beta[male]`."""
    for label, value in settings:
        if isinstance(value, Mapping) and value:
            name, keys = split_label(label)
            yield from flattened(
                (f"{name}[{', '.join([*keys, str(key)])}]", inner) for key, inner in value.items()
            )
        else:
            yield label, value


def chosen_option(model: Model, name: str, value: object) -> Choice:
    choices = model.options[name].choices
    for choice in choices:
        same_number = type(value) in (int, float) and choice == value
        if same_number or str(choice).casefold() == str(value).strip().casefold():
            return choice
    raise InputError(f"'{value}' is not a choice for {name}. {suggest(str(value), choices)}")


def fixed_elements(
    model: Model, parameters: Mapping[str, Parameter], label: str, value: object
) -> dict[Element, float]:
    name, keys = split_label(label)
    if name in model.quantities:
        raise InputError(f"'{name}' is computed by the model. Set one of: {', '.join(parameters)}.")
    if name not in parameters:
        known = [*parameters, *model.options]
        raise InputError(f"'{label}' is not a parameter or an option. {suggest(name, known)}")
    positions = positions_of(name, keys, parameters[name].dims, model.dims)
    values = checked_value(label, parameters[name], value, positions.shape)
    return {(name, int(at)): float(value) for at, value in zip(positions.flat, values.flat, strict=True)}
