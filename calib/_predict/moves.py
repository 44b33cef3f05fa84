"""Where a flow or an event takes people, among the strata."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib._declare.model import CompartmentModel, Event, Flow
from calib._errors import InputError, suggest
from calib._predict.calls import place_of

GONE = -1


def destinations(model: CompartmentModel, move: Flow | Event, function: Callable[..., Any]) -> np.ndarray:
    """For each stratum in flat order, the one that its people go to, or GONE."""
    shape, to = model.shape(model.strata), move.to or {}
    index, gone = np.indices(shape), np.zeros(shape, bool)
    for dim in (*to, *filter(None, [move.along])):
        if dim not in model.strata:
            fix = suggest(str(dim), model.strata)
            raise InputError(
                f"{place_of(function)}: people cannot move by '{dim}', which is not in strata. {fix}"
            )
        axis, labels = model.strata.index(dim), list(model.dims[dim])
        if dim == move.along:
            gone, index[axis] = index[axis] == len(labels) - 1, (index[axis] + 1) % len(labels)
        elif np.ndim(to[dim]) == 0 and to[dim] in labels:
            index[axis] = labels.index(to[dim])
        else:
            fix = suggest(str(to[dim]), labels)
            raise InputError(f"{place_of(function)}: {to[dim]!r} is not a label of '{dim}'. {fix}")
    if move.along in to:
        raise InputError(f"{place_of(function)}: both `along` and `to` name '{move.along}'. Keep one.")
    return np.where(gone, GONE, np.ravel_multi_index(tuple(index), shape)).ravel()


def unclear_origin(model: CompartmentModel, move: Flow | Event, given: tuple[int, ...]) -> str | None:
    """A dim of the move along which one number, probably meant for one stratum, would be taken from several."""
    for axis, dim in enumerate(model.strata if move.source else ()):
        # Where only one other label sends people to a named one, there is no doubt.
        senders = len(model.dims[dim]) - (dim != move.along and move.source == move.target)
        if dim in (move.along, *(move.to or ())) and senders > 1 and (not given or given[axis] == 1):
            return dim
    return None


def not_repeated(model: CompartmentModel, move: Flow | Event, given: tuple[int, ...]) -> np.ndarray:
    """Which cells count, of a rate of the `given` shape that has been spread over the strata.

    One number for the births into an age group is all of them, and not so many from each age.
    """
    counts = np.ones(model.shape(model.strata), bool)
    for axis, dim in enumerate(model.strata):
        if move.source is None and dim in (move.to or ()) and (not given or given[axis] == 1):
            np.moveaxis(counts, axis, 0)[1:] = False
    return counts
