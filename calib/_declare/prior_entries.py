"""Reading a prior set from its entries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from pydantic import Field

from calib._declare.elements import Coords, Element, positions_of, split_label
from calib._declare.families import FAMILIES
from calib._declare.model import Parameter, checked_value
from calib._declare.prior import Prior, make_prior
from calib._declare.prior_set import HYPERPARAMETER, About, PriorSet, check_bounds
from calib._declare.schema import Schema, validated
from calib._declare.structured.marginal import Marginal
from calib._declare.structured.parse import JOINT, TAKES, WALK, Target, names_in, structures
from calib._declare.units import conversion
from calib._errors import InputError, located, suggest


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
    of: list[str] | None = Field(None, min_length=1, description='a list of names, as in ["beta", "days"]')
    dims: str | list[str] | None = Field(None, description='a dim or a list of them, as in "sex"')
    conversion: str = ""  # Of an entry that is already converted, as in a run's record.


# Keys that a parameter's table can give once for all the elements under it.
_SHARED = {"source", "unit", "acts_per_partnership", "method", "ours"}


def about_of(table: Mapping[str, Any], place: str) -> About:
    with located(f"{place}, [about]"):
        return validated(About, table.get("about", {}))


def parse_prior_set(
    name: str,
    place: str,
    table: Mapping[str, Any],
    parameters: Mapping[str, Parameter],
    coords: Coords,
    names_only: bool = False,
) -> PriorSet:
    """With `names_only` it holds just its headings and hyperparameters, which take no solving."""
    result = PriorSet(name, about_of(table, place), table)
    entries = [
        entry for key, body in table.items() if key != "about" for entry in _entries(*split_label(key), body)
    ]
    result.hyperparameters.update(_hyperparameters(entries, place, parameters, coords))
    result.headings.update(key for key, _, _ in entries)
    if names_only:
        return result
    parameters, seen, placed = {**parameters, **result.hyperparameters}, set(), []
    for key, keys, body in entries:
        with located(heading := f"{place}, [{'.'.join([key, *keys])}]"):
            if (key, *keys) in seen:
                raise InputError("this is given twice. Keep one.")
            seen.add((key, *keys))
            if not isinstance(body, Mapping):
                _target(key, keys, {}, parameters, coords)
                raise InputError(
                    f"write this as a table: the heading [{key}], and value = {body!r} below it."
                )
            if set(body) != {"dims"}:
                target = _target(key, keys, body, parameters, coords)
                placed.append(((len(keys), "of" in body), heading, target, body))
    alone = {target.elements[0] for _, _, target, _ in placed if not target.shape}
    for (_, is_listed), heading, target, body in placed:
        # A walk that lists its elements starts from the first one's own prior.
        for name, _ in alone & set(target.elements[body.get("dist") == WALK :] if is_listed else ()):
            raise InputError(f"{heading}: '{name}' has an entry of its own too. Keep one.")
    # An entry for one element overrides one for several, wherever it stands in the file. Every name is checked
    # before any interval is solved, so that an error is reported at once.
    for _, heading, target, body in sorted(placed, key=lambda entry: entry[0]):
        with located(heading):
            _add_entry(result, target, body)
    return result


def _hyperparameters(
    entries: Sequence[tuple[str, list[str], Any]], place: str, known: Mapping[str, Parameter], coords: Coords
) -> dict[str, Parameter]:
    """The new names among the arguments, and those that an entry declares with `dims`."""
    bodies = [(key, body) for key, _, body in entries if isinstance(body, Mapping)]
    dims = {name: () for _, body in bodies for name in names_in(body) if name not in known}
    for key, body in bodies:
        if "dims" in body:
            with located(f"{place}, [{key}]"):
                if key in known and known[key].description != HYPERPARAMETER:
                    raise InputError("the model gives this parameter its dims. Remove `dims`.")
                given = validated(_Entry, {"dims": body["dims"]}).dims or ()
                for dim in (own := Parameter(0, dims=given).dims):
                    if dim not in coords:
                        raise InputError(f"'{dim}' is not among the model's dims. {suggest(dim, coords)}")
                dims[key] = own  # type: ignore[assignment]
    return {k: Parameter(1.0, dims=own, description=HYPERPARAMETER, assumed=True) for k, own in dims.items()}


def _target(
    name: str, keys: list[str], body: Mapping[str, Any], parameters: Mapping[str, Parameter], coords: Coords
) -> Target:
    def positions(name: str, keys: list[str]) -> np.ndarray:
        if name not in parameters:
            raise InputError(f"'{name}' is not a parameter. {suggest(name, parameters)}")
        return positions_of(name, keys, parameters[name].dims, coords)

    if "of" not in body:
        found = positions(name, keys)
        elements = [(name, int(position)) for position in found.flat]
        return Target(elements, found.shape, parameters[name].dims[len(keys) :], parameters, coords)
    listed = map(split_label, validated(_Entry, {"of": body["of"]}).of or ())
    elements = [(key, int(position)) for key, own in listed for position in positions(key, own).flat]
    if len(set(elements)) < len(elements):
        raise InputError("`of` names an element twice. Keep one.")
    return Target(elements, (len(elements),), (), parameters, coords)


def _entries(name: str, keys: list[str], body: Any) -> Iterator[tuple[str, list[str], Any]]:
    nested = (
        {k: v for k, v in body.items() if isinstance(v, Mapping) and k != "init_dist"}
        if isinstance(body, Mapping)
        else {}
    )
    own = {k: v for k, v in body.items() if k not in nested} if nested else body
    if not nested or set(own) - _SHARED:
        yield name, keys, own
    for key, inner in nested.items():
        shared = {k: v for k, v in own.items() if k in _SHARED}
        yield from _entries(name, [*keys, str(key)], {**shared, **inner})


def _add_entry(result: PriorSet, target: Target, body: Mapping[str, Any]) -> None:
    entry = validated(_Entry, {key: value for key, value in body.items() if key in _Entry.model_fields})
    arguments = {key: value for key, value in body.items() if key not in _Entry.model_fields}
    if entry.dist not in (None, *FAMILIES, *JOINT):
        fix = suggest(str(entry.dist), [*FAMILIES, *TAKES])
        raise InputError(f"'{entry.dist}' is not a distribution that a prior can take. {fix}")
    if entry.dist in JOINT or (entry.dist and names_in(arguments)):
        _add_structures(result, target, entry, arguments)
        return
    if entry.of and len({name for name, _ in target.elements}) > 1:
        raise InputError(
            "`of` is for a prior that joins its elements, such as MvNormal. Give each its own entry."
        )
    name, elements, shape = target.elements[0][0], target.elements, target.shape
    parameter = target.parameters[name]
    for element in elements:
        result.priors.pop(element, None)
        result.values.pop(element, None)
    convert = conversion(entry.unit, parameter.unit, entry.acts_per_partnership)
    if entry.unit.strip() and not parameter.unit:
        note = f"The prior set gives '{name}' in '{entry.unit}', but the model states no unit. It is used as given."
        result.notes.extend({note} - set(result.notes))

    def converted(key: str, given: object) -> np.ndarray:
        if convert.rule:
            given = convert.value(checked_value(key, Parameter(0), given, shape))
        return checked_value(key, parameter, given, shape)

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
    columns = {key: _argument(key, value, shape) for key, value in arguments.items()}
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


def _add_structures(result: PriorSet, target: Target, entry: _Entry, arguments: dict[str, Any]) -> None:
    dist, start = str(entry.dist), arguments.pop("init_dist", None) if entry.dist == WALK else None
    for key in ("value", "interval", "mass", "acts_per_partnership"):
        if getattr(entry, key) is not None:
            raise InputError(f"`{key}` does not go with a {dist} like this. Give its arguments alone.")
    for parameter in (target.parameters[name] for name, _ in target.elements):
        if conversion(entry.unit, parameter.unit, None).rule:
            raise InputError(
                f"a structured prior is not converted. Give it in the parameter's unit, '{parameter.unit}'."
            )
    published = dict[Element, float]()
    if entry.published is not None:
        given = checked_value("published", Parameter(0), entry.published, target.shape)
        published = dict(zip(target.elements, given.ravel().tolist(), strict=True))
    told: dict[str, Any] = {key: getattr(entry, key) for key in ("source", "method", "ours")}
    found = structures(dist, arguments, target)
    result.structures.extend(found)
    for structure in found:
        for element in structure.elements:
            result.values.pop(element, None)
            result.priors[element] = Marginal(
                dist, (), **told, published=published.get(element), structure=structure
            )
    if dist != WALK:
        return
    if isinstance(start, Mapping):
        axis = target.axis(dist, arguments.get("along"))
        shape = target.shape[:axis] + target.shape[axis + 1 :]
        dims = [dim for k, dim in enumerate(target.dims) if k != axis]
        with located("init_dist"):
            firsts = replace(target, elements=[walk.members[0] for walk in found], shape=shape, dims=dims)
            _add_entry(result, firsts, {**told, **start})
        steps = target.coords[target.dims[axis]] if target.dims else ()
        if (
            len(steps) > 2
            and all(isinstance(x, Real) for x in steps)
            and not np.allclose(np.diff(steps, 2), 0)
        ):
            result.notes.append(
                f"The labels of '{target.dims[axis]}' are not evenly spaced. The random walk of "
                f"'{target.elements[0][0]}' takes one step between neighbours, however far apart they are."
            )
    elif start is not None or not entry.of:
        raise InputError(
            'a random walk needs a prior for its first element, as in init_dist = { dist = "LogNormal", mu = -3, '
            "sigma = 1 }, or init_dist = { value = 0 }."
        )


def _argument(key: str, value: object, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(value, str):
        raise InputError(
            f"{key} = {value!r} is text. A distribution's argument is a number, without quotes, or a parameter's name. "
            f"For another key: {suggest(key, _Entry.model_fields)}"
        )
    if isinstance(value, float) and np.isinf(value):
        return np.full(shape, value)
    return checked_value(key, Parameter(0), value, shape)
