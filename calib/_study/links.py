"""A link gives parameters of several parts one value, or values that scatter about one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib._declare.elements import Coords, locate, split_label
from calib._declare.model import Label, Parameter, Quantity
from calib._declare.study_file import LinkSpec
from calib._declare.units import Conversion, conversion
from calib._errors import InputError, suggest
from calib._trace import Numeric

type Declared = Mapping[str, Parameter | Quantity]

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Link:
    """All names are the joint study's. `centre` is the link's own parameter, or a part's quantity at `index`."""

    name: str
    spec: LinkSpec
    centre: str
    index: tuple[int, ...]
    members: Mapping[str, Conversion]  # The parameters that it sets, each from the centre's unit.
    bounds: tuple[float, float]  # In the centre's unit.

    @property
    def spread(self) -> str:
        return f"{self.name}_spread"

    @property
    def scale(self) -> str:
        """On which a normal scatter cannot leave the bounds."""
        return ("natural", "log", "logit")[sum(map(math.isfinite, self.bounds))]

    def value(self, member: str, centre: Numeric, p: Mapping[str, Numeric]) -> Numeric:
        """Of numbers or of traced arrays. A quantity that is outside the bounds gives NaN."""
        low, high = self.bounds
        if self.centre != self.name:
            inside = (centre >= low - _ROUNDING) & (centre <= high + _ROUNDING)
            centre = np.where(inside, np.clip(centre, low, high), np.nan)
        if self.spec.spread is not None:
            step = p[self.spread] * p[offset_of(member)]
            if self.scale == "natural":
                centre = centre + step
            elif self.scale == "log":
                end = low if math.isfinite(low) else high
                centre = end + (centre - end) * np.exp(step)
            else:
                above = (centre - low) * np.exp(step)
                centre = low + (high - low) * above / (above + high - centre)
        return self.members[member].applied(centre)

    def __str__(self) -> str:
        centre = self.name if self.centre == self.name else self.spec.members[0]
        how = f"is set to {centre}"
        if self.spec.spread is not None:
            how = f"scatters about {centre}, normally on the {self.scale} scale, with the SD {self.spread}"
        rules = "".join(f" For {name}, the value {c.rule}." for name, c in self.members.items() if c.rule)
        return f"{'Each of ' * (len(self.members) > 1)}{' and '.join(self.members)} {how}.{rules}"


def offset_of(member: str) -> str:
    return f"{member}_offset"


def make_link(
    name: str, spec: LinkSpec, declared: Declared, part_of: Mapping[str, int], coords: Coords
) -> Link:
    """`part_of` gives the place among the parts of each name's owner."""
    for position, label in enumerate(spec.members):
        member, keys = split_label(label)
        if member not in declared:
            raise InputError(
                f"'{member}' is not in any part. Write the part's name, _, and its own. {suggest(member, declared)}"
            )
        if isinstance(declared[member], Quantity) and position:
            raise InputError(
                f"'{member}' is computed by its model, so it can only lead a link. Put it first."
            )
        if isinstance(declared[member], Parameter) and keys:
            raise InputError(f"a parameter is linked whole. Write '{member}' for '{label}'.")
    (first, keys), others = split_label(spec.members[0]), [member.strip() for member in spec.members[1:]]
    if len({first, *others}) < len(spec.members):
        raise InputError("it names a member twice. Keep one.")
    leader = declared[first]
    index, is_computed = locate(first, keys, leader.dims, coords), isinstance(leader, Quantity)
    members = {} if is_computed else {first: Conversion()}
    for member in others:
        if is_computed and part_of[member] <= part_of[first]:
            raise InputError(f"'{first}' can set only a later part. List its part before that of '{member}'.")
        ours, theirs = (
            [list(coords[dim]) for dim in dims] for dims in (leader.dims[len(index) :], declared[member].dims)
        )
        if ours != theirs:
            raise InputError(
                f"'{spec.members[0]}' {_extent(ours)}, but '{member}' {_extent(theirs)}. Members need the same "
                "labels in the same order."
            )
        members[member] = _conversion(first, leader.unit, member, declared[member].unit, spec)
    if spec.acts_per_partnership is not None and not any("partnership" in c.rule for c in members.values()):
        raise InputError("acts_per_partnership needs one member per act and one per partnership. Remove it.")
    lows, highs = np.array([_in_the_links_unit(declared[m], c) for m, c in members.items()]).T
    if lows.max() >= highs.min():
        raise InputError(
            "no range of values lies within the bounds of all its members. Check their meanings."
        )
    bounds = float(lows.max()), float(highs.min())
    return Link(name, spec, first if is_computed else name, index, members, bounds)


def _extent(labels: list[list[Label]]) -> str:
    return f"runs over {' by '.join(map(str, labels))}" if labels else "is one number"


def _conversion(first: str, given: str, member: str, wanted: str, spec: LinkSpec) -> Conversion:
    units = f"'{first}' is in '{given or 'no unit'}' and '{member}' in '{wanted or 'no unit'}'"
    if bool(given) != bool(wanted):
        raise InputError(f"{units}. State the unit in both models.")
    try:
        return conversion(given, wanted, None)
    except InputError:
        pass
    try:
        found = conversion(given, wanted, spec.acts_per_partnership or 1)
    except InputError:
        raise InputError(f"{units}, and no rule turns one into the other. Link like with like.") from None
    if spec.acts_per_partnership is None:
        raise InputError(f"{units}. Add acts_per_partnership = n, to convert by 1 - (1 - b)^n.")
    return found


def _in_the_links_unit(parameter: Parameter | Quantity, convert: Conversion) -> np.ndarray:
    assert isinstance(parameter, Parameter)
    bounds = np.array(parameter.bounds, float)
    back = Conversion(factor=1 / convert.factor, power=1 / convert.power)
    return np.asarray(back.value(bounds if convert.power == 1 else bounds.clip(0, 1)))


def link_parameters(link: Link, declared: Declared) -> list[tuple[str, Parameter]]:
    """Those that the link adds to the study."""
    first, added = declared[next(iter(link.members))], []
    if link.centre == link.name and isinstance(first, Parameter):
        about = f"{'Shared by' if link.spec.spread is None else 'The centre of'} {' and '.join(link.members)}"
        added.append((link.name, replace(first, bounds=link.bounds, description=about, assumed=True)))
    if link.spec.spread is None:
        return added
    about = f"SD of the parts about their centre, on the {link.scale} scale"
    added.append(
        (link.spread, Parameter(link.spec.spread, bounds=(0, np.inf), description=about, assumed=True))
    )
    for member in link.members:
        about = f"How far {member} lies from the centre, in SDs"
        added.append((offset_of(member), Parameter(0, dims=first.dims, description=about, assumed=True)))
    return added
