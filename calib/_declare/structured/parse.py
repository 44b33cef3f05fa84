"""From an entry of a prior set to its structures."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib._declare.elements import Coords, Element, positions_of, split_label
from calib._declare.families import FAMILIES
from calib._declare.model import Parameter, checked_value
from calib._declare.structured.base import LIMITS, Source, Structure
from calib._declare.structured.conditional import NORMAL_ON, Conditional, Correlated, Walk, bites
from calib._declare.structured.dirichlet import Dirichlet
from calib._declare.structured.mixture import NormalMixture
from calib._declare.structured.scales import LINKS, Interval
from calib._errors import InputError, suggest

WALK = "GaussianRandomWalk"
TAKES = {
    WALK: "sigma and init_dist, and if wanted mu, link, along, lower and upper",
    "MvNormal": "mu, sigma and corr; or mu and cov; and if wanted link, along, lower and upper",
    "Dirichlet": "a; or mu and nu; and if wanted along",
}
JOINT = (*TAKES, "NormalMixture")
_ARGUMENTS = {name for f in FAMILIES.values() for form in (f.arguments, *f.alternatives) for name in form}
# PyMC's CDFs of these are special functions, which have no derivatives by their arguments here.
_NEVER_TRUNCATED = ("Beta", "Gamma", "InverseGamma", "StudentT", "HalfStudentT", "Pareto")


def names_in(body: Mapping[str, Any]) -> list[str]:
    """The parameters that an entry's arguments name."""

    def texts(value: object) -> list[str]:
        if isinstance(value, list | tuple):
            return [text for inner in value for text in texts(inner)]
        return [value] if isinstance(value, str) and re.match(r"\s*[^\W\d]", value) else []

    given = [value for key, value in body.items() if key in (*_ARGUMENTS, *LIMITS)]
    start = names_in(body["init_dist"]) if isinstance(body.get("init_dist"), Mapping) else []
    return [split_label(text)[0] for text in texts(given)] + start


@dataclass(frozen=True)
class Target:
    """The elements that an entry is for, in the shape that its lists take."""

    elements: Sequence[Element]
    shape: tuple[int, ...]
    dims: Sequence[str]  # Empty if the entry lists its elements.
    parameters: Mapping[str, Parameter]
    coords: Coords

    def sources(self, key: str, value: object, axis: int | None = None) -> list[Source]:
        """For each element. A list may be as long as `axis` alone."""
        cells = np.array(value, object)
        texts = [cell for cell in cells.flat if isinstance(cell, str)]
        numbers = [
            0.0 if isinstance(x, str) or (x in (np.inf, -np.inf) and key in LIMITS) else x for x in cells.flat
        ]
        along = axis is not None and cells.shape == (self.shape[axis],)
        blanked = np.array(numbers, object).reshape(cells.shape).tolist() if texts or key in LIMITS else value
        checked_value(key, Parameter(0), blanked, cells.shape if along else self.shape)
        if along:
            cells = cells.reshape([-1 if k == axis else 1 for k in range(len(self.shape))])
        pairs = zip(np.broadcast_to(cells, self.shape).flat, self.elements, strict=True)
        return [self._named(key, x, element) if isinstance(x, str) else float(x) for x, element in pairs]

    def _named(self, key: str, text: str, element: Element) -> Element:
        """A parameter with dims is matched to the element along them."""
        name, keys = split_label(text)
        if name not in self.parameters:
            raise InputError(
                f"{key} = {text!r} is text. An argument is a number, without quotes, or a parameter's name."
            )
        dims, own = self.parameters[name].dims, self.parameters[element[0]].dims
        index = np.unravel_index(element[1], [len(self.coords[dim]) for dim in own])
        place, positions = dict(zip(own, index, strict=True)), positions_of(name, keys, dims, self.coords)
        for dim in dims[len(keys) :]:
            if dim not in place:
                raise InputError(
                    f"{key} = {text!r} differs by {dim}, and '{element[0]}' does not. Name one element, as in "
                    f'"{name}[{", ".join(str(self.coords[d][0]) for d in dims)}]", or give a list with one for each.'
                )
        return name, int(positions[tuple(place[dim] for dim in dims[len(keys) :])])

    def axis(self, dist: str, along: object) -> int:
        if not self.shape:
            raise InputError(
                f"a {dist} is for several elements. Give it to a parameter that has a dim, or list them, as in "
                'of = ["beta", "days"].'
            )
        if along is None and len(self.shape) == 1:
            return 0
        if along not in self.dims:
            choices = (
                " or ".join(f'along = "{dim}"' for dim in self.dims) or "no `along`, as it lists its elements"
            )
            raise InputError(f"a {dist} runs along one dim. Give {choices}.")
        return list(self.dims).index(str(along))

    def rows(self, axis: int) -> np.ndarray:
        """The places of the elements, with a row for each label of the other dims."""
        places = np.arange(len(self.elements)).reshape(self.shape)
        return np.moveaxis(places, axis, -1).reshape(-1, self.shape[axis])


def structures(dist: str, given: Mapping[str, Any], target: Target) -> list[Structure]:
    given = dict(given)
    if dist == "NormalMixture":
        return [_mixture(given, target)]
    if dist not in JOINT:
        return _hierarchical(dist, given, target)
    axis, own = target.axis(dist, given.pop("along", None)), dict[str, Any]()
    forms: list[set[str]] = [{"a"}, {"mu", "nu"}]
    kind: Callable[..., Structure] = Dirichlet
    if dist != "Dirichlet":
        own["link"] = link = given.pop("link", "identity")
        if not isinstance(link, str) or link not in LINKS:
            raise InputError(f"link = {link!r} is not known. {suggest(str(link), LINKS)}")
        family, forms = FAMILIES[NORMAL_ON[link]], [{"mu", "sigma"}]
        given = {k: v for k, v in given.items() if k not in LIMITS or bites(family, k, _as_float(v))}
        if dist == WALK:
            kind, own["held"], given, forms = Walk, 1, {"mu": 0.0} | given, [*forms, {"mu", "tau"}]
        else:
            kind, own["correlations"] = Correlated, _correlations(given, target.shape[axis])
    if set(given) - set(LIMITS if own else ()) not in forms:
        raise InputError(f"{dist} takes {TAKES[dist]}. It was given {', '.join(given) or 'nothing'}.")
    if target.shape[axis] < 2 and dist != WALK:
        raise InputError(f"a {dist} needs at least two elements.")
    columns = {key: target.sources(key, value, axis) for key, value in given.items()}
    return [kind(dist=dist, **_picked(target, columns, row), **own) for row in target.rows(axis).tolist()]


def _as_float(value: object) -> object:
    return float(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _picked(target: Target, columns: Mapping[str, Sequence[Source]], places: Sequence[int]) -> dict[str, Any]:
    arguments = {key: tuple(column[k] for k in places) for key, column in columns.items()}
    return {"members": tuple(target.elements[k] for k in places), "arguments": arguments}


def _hierarchical(dist: str, given: dict[str, Any], target: Target) -> list[Structure]:
    """Elements share a structure if they share whatever sets their spread."""
    family = FAMILIES[dist]
    forms, optional = [family.arguments, *family.alternatives], set(LIMITS) - set(family.arguments)
    if set(given) - optional not in map(set, forms):
        raise InputError(f"{dist} takes {family.ways}. It was given {', '.join(given)}.")
    columns, groups = {key: target.sources(key, value) for key, value in given.items()}, defaultdict(list)
    for k, element in enumerate(target.elements):
        own = {key: c[k] for key, c in columns.items() if key not in optional or bites(family, key, c[k])}
        if dist in _NEVER_TRUNCATED and optional & set(own):
            raise InputError(
                f"a {dist} whose arguments name a parameter cannot be truncated. Use a Normal, a LogNormal or a "
                "LogitNormal, which can, or widen the parameter's bounds."
            )
        named = {key: source for key, source in own.items() if isinstance(source, tuple)}
        alone = any(source[0] == element[0] for source in named.values())
        spread = tuple(source for key, source in named.items() if key not in ("mu", *LIMITS))
        groups[tuple(own), spread, alone and element].append(k)
    return [
        Conditional(dist=dist, **_picked(target, {key: columns[key] for key in keys}, places))
        for (keys, *_), places in groups.items()
    ]


def _correlations(given: dict[str, Any], size: int) -> np.ndarray:
    """Takes `corr` or `cov` out of the arguments."""
    if ("corr" in given) == ("cov" in given) or ("cov" in given and "sigma" in given):
        raise InputError(f"MvNormal takes {TAKES['MvNormal']}. It was given {', '.join(given) or 'nothing'}.")
    key = "corr" if "corr" in given else "cov"
    matrix = checked_value(key, Parameter(0), value := given.pop(key), (size, size))
    if key == "corr" and not np.ndim(value):
        np.fill_diagonal(matrix, 1)
    if not np.allclose(matrix, matrix.T, rtol=1e-8, atol=0):
        raise InputError(f"{key} is not symmetric. Check it for a typing error.")
    if key == "corr" and not np.allclose(np.diag(matrix), 1):
        raise InputError(
            "corr must have 1 on its diagonal. Give a matrix of covariances as cov, without sigma."
        )
    sd = np.sqrt(np.diag(matrix).clip(0))
    if not sd.all() or np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < 1e-10:
        raise InputError(
            f"no variables can have this {key}, as it is not positive definite. Weaken the correlations."
        )
    given |= {"sigma": sd.tolist()} if key == "cov" else {}
    return matrix / np.outer(sd, sd)


def _mixture(given: Mapping[str, Any], target: Target) -> NormalMixture:
    try:
        found = NormalMixture(
            dist="NormalMixture",
            members=tuple(target.elements),
            arguments={},
            intervals=tuple(Interval(*ends) for ends in given["supports"]),
            weights=np.array(given["w"], float),
            means=np.array(given["means"], float),
            covariances=np.array(given["cov"], float),
            divergence=float(given["divergence"]),
        )
        size = len(found.intervals)
        if found.whitening.shape == (*found.weights.shape, size, size) and size == len(found.members):
            return found
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        "a NormalMixture is written by calib, for a prior that is a finished run. Name the run instead."
    )
