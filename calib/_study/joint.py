"""Several studies as one. Each name in a part gains the part's own in front, as in `yap_beta`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

from calib._declare.elements import Coords, Element
from calib._declare.model import (
    Choice,
    Model,
    Parameter,
    Quantity,
    SimulatorModel,
    checked_value,
    has_equations,
)
from calib._declare.prior import Prior
from calib._declare.prior_set import PriorSet, check_bounds
from calib._declare.schema import validated
from calib._declare.structured.base import Structure
from calib._declare.structured.marginal import Marginal, structure_of
from calib._declare.study_file import LinkSpec
from calib._errors import InputError, located
from calib._study.links import Declared, Link, link_parameters, make_link, offset_of
from calib._study.study import LoadedStudy
from calib._study.survey import Survey
from calib._study.tuned import same_data

type Parts = Mapping[str, LoadedStudy]

_OFFSET = Prior("Normal", (0.0, 1.0), source="Standard normal, by the definition of partial pooling")


def joined_parts(
    parts: Parts, link_tables: Mapping[str, object], place: str
) -> tuple[Model, Coords, tuple[Survey, ...], tuple[Link, ...]]:
    """A linked parameter is a quantity of the model. Its `simulator` only marks that a part has one."""
    dims = {name: dim_names(name, parts) for name in parts}
    coords = {dims[n][dim]: labels for n, part in parts.items() for dim, labels in part.coords.items()}
    with located(place):
        declared = _distinct(
            (f"{name}_{key}", _renamed(entry, name, dims[name]))
            for name, part in parts.items()
            for key, entry in part.declared.items()
        )
    links = _links(parts, link_tables, declared, coords, place)
    linked = [member for link in links for member in link.members]
    quantities = {name: entry for name, entry in declared.items() if isinstance(entry, Quantity)}
    for name in linked:
        entry = declared[name]
        quantities[name] = Quantity(dims=entry.dims, unit=entry.unit, description=entry.description)
    surveys = tuple(_survey(s, n, dims[n]) for n, part in parts.items() for s in part.surveys)
    # If a part has no equations, the whole is emulated.
    kind = Model if all(has_equations(part.model) for part in parts.values()) else SimulatorModel
    with located(place):
        added = [pair for link in links for pair in link_parameters(link, declared)]
        _distinct([*added, *declared.items(), *coords.items(), *((s.name, s) for s in surveys)])
        model = kind(
            parameters=dict(added)
            | {k: p for k, p in declared.items() if isinstance(p, Parameter) and k not in linked},
            quantities=quantities,
            dims={dims[n][dim]: labels for n, p in parts.items() for dim, labels in p.model.dims.items()},
            options=_distinct(
                (f"{name}_{key}", option)
                for name, part in parts.items()
                for key, option in part.model.options.items()
                if not (key == "surrogate" and part.model.simulator)
            ),
            source="; ".join(dict.fromkeys(p.model.source for p in parts.values() if p.model.source)),
            assumptions=[
                *map(str, links),
                *(f"{name}: {text}" for name, part in parts.items() for text in part.model.assumptions),
            ],
            simulator=next((part.model.simulator for part in parts.values() if part.model.simulator), None),
        )
    return model, coords, surveys, links


def part_options(model: Model, parts: Parts) -> dict[str, Choice]:
    found = {f"{n}_{key}": value for n, part in parts.items() for key, value in part.options.items()}
    if any(part.options.get("surrogate") == "emulator" for part in parts.values()):
        found["surrogate"] = "emulator"
    return {key: value for key, value in found.items() if key in model.options}


def part_as_set(joint: LoadedStudy, name: str) -> LoadedStudy:
    """A part, with the joint study's fixed values and options."""
    part = joint.parts[name]
    values = {key: joint.values.get(f"{name}_{key}", own) for key, own in part.values.items()}
    options = {key: joint.options.get(f"{name}_{key}", own) for key, own in part.options.items()}
    return replace(part, options=options, values=values)


def simulated_surveys(study: LoadedStudy) -> list[Survey]:
    """The fitted surveys that see a surrogate. A part with no simulator is exact, unless all is emulated."""
    if not study.parts or study.options.get("surrogate") != "mechanistic":
        return study.fitted
    parts = study.parts.items()
    names = {f"{name}_{s.name}" for name, part in parts if part.model.simulator for s in part.surveys}
    return [survey for survey in study.fitted if survey.name in names]


def _links(
    parts: Parts, tables: Mapping[str, object], declared: Declared, coords: Coords, place: str
) -> tuple[Link, ...]:
    part_of = {f"{name}_{key}": i for i, (name, part) in enumerate(parts.items()) for key in part.labels}
    links: list[Link] = []
    for name, table in tables.items():
        with located(f"{place}, [links.{name}]"):
            link = make_link(name, validated(LinkSpec, table), declared, part_of, coords)
            for other in links:
                for member in link.members.keys() & other.members.keys():
                    raise InputError(f"'{member}' is also in [links.{other.name}]. Keep it in one.")
            if link.centre != name and not has_equations([*parts.values()][part_of[link.centre]].model):
                raise InputError(f"'{link.centre}' has no equations to give it. Link parameters instead.")
        links.append(link)
    return tuple(links)


def _distinct[T](pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, entry in pairs:
        if name in found:
            raise InputError(f"'{name}' would name two things. Rename a part or a link.")
        found[name] = entry
    return found


def dim_names(name: str, parts: Parts) -> dict[str, str]:
    """A dim keeps its name if it is the same in every part that has it."""

    def form(part: LoadedStudy, dim: str) -> tuple[object, ...]:
        return dim in part.model.dims, *part.coords[dim]

    return {
        dim: dim if len({form(p, dim) for p in parts.values() if dim in p.coords}) == 1 else f"{name}_{dim}"
        for dim in parts[name].coords
    }


def _renamed(entry: Parameter | Quantity, name: str, dims: Mapping[str, str]) -> Parameter | Quantity:
    entry = replace(entry, dims=[dims[dim] for dim in entry.dims])
    if isinstance(entry, Quantity) and entry.weights:
        return replace(entry, weights=f"{name}_{entry.weights}")
    return entry


def _survey(survey: Survey, name: str, dims: Mapping[str, str]) -> Survey:
    spec = survey.spec
    names = {key: value for key, value in spec.settings.items() if key not in survey.numbers}
    changes = {
        k: f"{name}_{v}" for k, v in {**names, "quantity": spec.quantity}.items() if isinstance(v, str)
    }
    return replace(
        survey,
        name=f"{name}_{survey.name}",
        spec=spec.model_copy(update=changes | ({"classes": dims[spec.classes]} if spec.classes else {})),
        strata=tuple({dims[dim]: labels for dim, labels in row.items()} for row in survey.strata),
        totalled=survey.totalled and dims[survey.totalled],
        dated=survey.dated and survey.dated._replace(dim=dims[survey.dated.dim]),
    )


def over_the_parts(
    own: PriorSet, model: Model, parts: Parts, links: Sequence[Link], with_priors: bool
) -> PriorSet:
    """The joint study's set, with the parts' priors and values for what it does not name.

    A link's parameter takes those of its first member. The other members' are dropped, so a prior counts once.
    """
    found, notes = own, []
    leads = {next(iter(link.members)): link.name for link in links if link.centre == link.name}
    for name, part in parts.items():
        base = PriorSet(
            part.prior_set.name, part.prior_set.about, {}, earlier_counts=part.prior_set.earlier_counts
        )
        base.notes.extend(f"{name}: {note}" for note in part.prior_set.notes)
        moved = _with_joint_names(name, part, leads, links)
        for key, values in part.values.items():
            target = leads.get(f"{name}_{key}", f"{name}_{key}")
            for position, value in enumerate(values.flat if target in model.parameters else ()):
                if (key, position) in part.priors:
                    base.priors[target, position] = moved[key, position]
                else:
                    base.values[target, position] = float(value)
        found = found.over(base)
    for structure in dict.fromkeys(filter(None, map(structure_of, found.priors.values()))):
        for lost in (
            key for key, _ in structure.inputs if key not in {*model.parameters, *own.hyperparameters}
        ):
            raise InputError(
                f"the prior of '{structure.elements[0][0]}' needs '{lost}', whose link has a spread, a change of unit "
                "or another first member. Give that prior in the joint study instead."
            )
    for member, name in leads.items():
        taken = [
            e for e in (*found.priors, *found.values) if e[0] == name and e not in {*own.priors, *own.values}
        ]
        with located(f"'{name}', as taken from '{member}'"):
            for element in taken:
                if element in found.priors:
                    if not isinstance(found.priors[element], Marginal):  # That is checked later.
                        check_bounds(name, model.parameters[name], found.priors[element])
                else:
                    checked_value(name, model.parameters[name], found.values[element], ())
        if taken:
            notes.append(
                f"Unless it is set, '{name}' takes the {'prior or ' * with_priors}value of '{member}', and "
                "nothing from the link's other members."
            )
    offsets = {
        (offset_of(member), position): _OFFSET
        for link in links
        for member in link.members
        if with_priors and link.spec.spread is not None
        for position in range(math.prod(model.shape(model.parameters[offset_of(member)].dims)))
    }
    notes += [str(link) for link in links if any(c.rule for c in link.members.values())]
    return replace(
        found,
        name="parts" if own.name == "none" and found.priors else own.name,
        priors=offsets | found.priors,
        notes=[*found.notes, *notes, *_repeated_data(parts)],
    )


def _with_joint_names(
    name: str, part: LoadedStudy, leads: Mapping[str, str], links: Sequence[Link]
) -> dict[Element, Prior]:
    """A part's priors, with any elements that they name as the joint study knows them."""
    same = {
        member: link.name
        for link in links
        for member, conversion in link.members.items()
        if link.centre == link.name and link.spec.spread is None and not conversion.rule
    }

    def rename(own: Structure, element: Element) -> Element:
        return (leads if element in own.members else same).get(key := f"{name}_{element[0]}", key), element[1]

    renamed = {own: own.renamed(partial(rename, own)) for own in part.prior.structures}
    return {
        element: replace(prior, structure=renamed[prior.structure])
        if isinstance(prior, Marginal) and prior.structure
        else prior
        for element, prior in part.priors.items()
    }


def _repeated_data(parts: Parts) -> list[str]:
    return [
        f"The parts '{first}' and '{second}' fit the same figures. If those are of the same people, they count twice."
        for (first, one), (second, other) in combinations(parts.items(), 2)
        if any(same_data(a, b) for a in one.fitted for b in other.fitted)
        or any(counts in other.prior_set.earlier_counts for counts in one.prior_set.earlier_counts)
    ]
