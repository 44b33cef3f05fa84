"""Naming single elements of arrays as ArviZ does: `prevalence[male, high]`."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calib._errors import InputError, suggest

type Coords = Mapping[str, Sequence[Any]]
type Arrays = dict[str, np.ndarray]  # By the name of a parameter, a quantity or an argument.
type Element = tuple[str, int]  # A name, and a position in its flattened array.


def labels(name: str, dims: Sequence[str], coords: Coords) -> list[str]:
    if not dims:
        return [name]
    return [f"{name}[{', '.join(map(str, key))}]" for key in itertools.product(*(coords[d] for d in dims))]


def split_label(label: str) -> tuple[str, list[str]]:
    match = re.fullmatch(r"\s*(\w+)\s*\[(.*)\]\s*", label)
    if not match:
        return label.strip(), []
    return match[1], [key.strip().strip("'\"") for key in match[2].split(",")]


def locate(name: str, keys: Sequence[str], dims: Sequence[str], coords: Coords) -> tuple[int, ...]:
    """The index that the keys pick along the leading dims."""
    if len(keys) > len(dims):
        has = f"only the dims {', '.join(dims)}" if dims else "no elements"
        raise InputError(f"'{name}' has {has}, so '{keys[len(dims)]}' picks nothing. Remove it.")
    index = []
    for key, dim in zip(keys, dims, strict=False):
        known = [str(label) for label in coords[dim]]
        if key not in known:
            raise InputError(f"'{key}' is not a {dim} of '{name}'. {suggest(key, known)}")
        index.append(known.index(key))
    return tuple(index)


def positions_of(name: str, keys: Sequence[str], dims: Sequence[str], coords: Coords) -> np.ndarray:
    """Where the elements that the keys pick lie in the flattened array."""
    shape = [len(coords[dim]) for dim in dims]
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)[locate(name, keys, dims, coords)]
