"""Prior sets: which elements are free, under which priors, and which are fixed at other values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import Field

from calib._declare.elements import Coords, Element, positions_of, split_label
from calib._declare.model import Parameter, checked_value
from calib._declare.prior import Prior, make_prior
from calib._declare.schema import Schema, validated
from calib._declare.units import conversion
from calib._errors import InputError, located, suggest


class About(Schema):
    description: str = ""
    extends: str | None = Field(None, min_length=1, description="the name or path of one prior set")
    tuned_to: list[str] = Field([], description='a list of studies, by name or path, as in ["kaokoland"]')


class _Entry(Schema):
    """The keys of an entry, other than the distribution's arguments."""

    dist: str | None = None
    value: Any = None
    interval: list[float] | None = Field(None, description="two numbers, as in [90, 365]")
    mass: float | None = None
    source: str = ""
    unit: str = ""
    acts_per_partnership: float | None = Field(None, ge=1, le=1e6, description="a number of at least 1")
    method: str = ""
    ours: bool = Field(False, description="true or false, without quotes")
    published: Any = None
    conversion: str = ""  # Of an entry that is already converted, as in a run's record.


# Keys that a parameter's table can give once for all the elements under it.
_SHARED = {"source", "unit", "acts_per_partnership", "method", "ours"}


@dataclass(frozen=True)
class PriorSet:
    name: str
    about: About
    table: Mapping[str, Any]
    priors: dict[Element, Prior] = field(default_factory=dict)
    values: dict[Element, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    tuned: bool = False  # To the data that the study fits.

    def over(self, base: "PriorSet") -> "PriorSet":
        """This set, with the base's entry for each element that it does not name."""
        own = self.priors.keys() | self.values.keys()
        priors = {
            element: replace(prior, source=f"From the set '{base.name}'. {prior.source}".strip())
            for element, prior in base.priors.items()
            if element not in own
        }
        values = {element: value for element, value in base.values.items() if element not in own}
        tuned_to = [*self.about.tuned_to, *(base.about.tuned_to if priors or values else ())]
        return replace(
            self,
            about=self.about.model_copy(update={"tuned_to": list(dict.fromkeys(tuned_to))}),
            priors=priors | self.priors,
            values=values | self.values,
            notes=[*base.notes, *self.notes],
        )


def parse_prior_set(
    name: str, place: str, table: Mapping[str, Any], parameters: Mapping[str, Parameter], coords: Coords
) -> PriorSet:
    with located(f"{place}, [about]"):
        result = PriorSet(name, validated(About, table.get("about", {})), table)
    entries = [
        entry for key, body in table.items() if key != "about" for entry in _entries(*split_label(key), body)
    ]
    seen, placed = set(), []
    # An entry for one element overrides one for the whole parameter, wherever it stands in the file.
    for key, keys, body in sorted(entries, key=lambda entry: len(entry[1])):
        with located(heading := f"{place}, [{'.'.join([key, *keys])}]"):
            if key not in parameters:
                raise InputError(f"'{key}' is not a parameter. {suggest(key, parameters)}")
            if (key, *keys) in seen:
                raise InputError("this is given twice. Keep one.")
            seen.add((key, *keys))
            placed.append((heading, key, positions_of(key, keys, parameters[key].dims, coords), body))
    # Every name is checked before any interval is solved, so that an error is reported at once.
    for heading, key, positions, body in placed:
        with located(heading):
            _add_entry(result, key, parameters[key], positions, body)
    return result


def _entries(name: str, keys: list[str], body: Any) -> Iterator[tuple[str, list[str], Any]]:
    nested = {k: v for k, v in body.items() if isinstance(v, Mapping)} if isinstance(body, Mapping) else {}
    own = {k: v for k, v in body.items() if k not in nested} if nested else body
    if not nested or set(own) - _SHARED:
        yield name, keys, own
    for key, inner in nested.items():
        shared = {k: v for k, v in own.items() if k in _SHARED}
        yield from _entries(name, [*keys, str(key)], {**shared, **inner})


def _add_entry(
    result: PriorSet, name: str, parameter: Parameter, positions: np.ndarray, body: object
) -> None:
    if not isinstance(body, Mapping):
        raise InputError(f"write this as a table: the heading [{name}], and value = {body!r} below it.")
    entry = validated(_Entry, {key: value for key, value in body.items() if key in _Entry.model_fields})
    arguments = {key: value for key, value in body.items() if key not in _Entry.model_fields}
    elements = [(name, int(position)) for position in positions.flat]
    for element in elements:
        result.priors.pop(element, None)
        result.values.pop(element, None)
    convert = conversion(entry.unit, parameter.unit, entry.acts_per_partnership)
    if entry.unit.strip() and not parameter.unit:
        note = f"The prior set gives '{name}' in '{entry.unit}', but the model states no unit. It is used as given."
        result.notes.extend({note} - set(result.notes))

    def converted(key: str, given: object) -> np.ndarray:
        if convert.rule:
            given = convert.value(checked_value(key, Parameter(0), given, positions.shape))
        return checked_value(key, parameter, given, positions.shape)

    if entry.dist is None:
        if entry.value is None or arguments or entry.interval is not None or entry.mass is not None:
            raise InputError('give either dist = "..." with its arguments, or value = ... alone.')
        values = converted(name, entry.value)
        if convert.rule:
            result.notes.append(f"The prior set fixes '{name}': {entry.value} {convert.rule}.")
        result.values.update(zip(elements, values.flat, strict=True))
        return
    if entry.value is not None:
        raise InputError("it has both a dist and a value. Keep one.")
    has_interval = entry.interval is not None
    if has_interval != (entry.mass is not None) or (has_interval and len(entry.interval or ()) != 2):
        raise InputError("give an interval with its mass, as in interval = [90, 365] and mass = 0.9.")
    interval = (entry.interval[0], entry.interval[1]) if entry.interval else None
    columns = {key: _argument(key, value, positions.shape) for key, value in arguments.items()}
    published = None if entry.published is None else converted("published", entry.published)
    made: dict[tuple[float, ...], Prior] = {}
    for i, element in enumerate(elements):
        given = {key: float(column.flat[i]) for key, column in columns.items()}
        key = tuple(given.values())
        if key not in made:
            made[key] = convert.prior(make_prior(entry.dist, given, interval, entry.mass or 0))
            check_bounds(name, parameter, made[key])
        result.priors[element] = replace(
            made[key],
            source=entry.source,
            method=entry.method,
            ours=entry.ours,
            published=None if published is None else float(published.flat[i]),
            conversion=made[key].conversion or entry.conversion,
        )


def _argument(key: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(value, str):
        raise InputError(
            f"{key} = {value!r} is text. A distribution's argument is a number, without quotes. "
            f"For another key: {suggest(key, _Entry.model_fields)}"
        )
    if isinstance(value, float) and np.isinf(value):
        return np.full(shape, value)
    return checked_value(key, Parameter(0), value, shape)


def check_bounds(name: str, parameter: Parameter, prior: Prior) -> None:
    (low, high), (least, most) = prior.support, parameter.bounds
    if low < least or high > most:
        limits = [f"lower = {least:g}"] * (low < least) + [f"upper = {most:g}"] * (high > most)
        raise InputError(
            f"{prior} reaches outside the bounds of '{name}', which are {least:g} to {most:g}. "
            f"Set {' and '.join(limits)}, or choose a distribution that stays inside."
        )
