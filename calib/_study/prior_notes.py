"""Notes on what is lost when a structured prior, or an earlier fit, is used only in part."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from calib._declare.elements import Element
from calib._declare.prior import Prior
from calib._declare.prior_set import PriorSet
from calib._declare.structured.base import Labeller
from calib._declare.structured.conditional import Correlated
from calib._declare.structured.marginal import structure_of
from calib._declare.structured.mixture import NormalMixture
from calib._numbers import listed


def cut_ties(
    prior_set: PriorSet, free: Mapping[Element, Prior], fixed: Collection[Element], label: Labeller
) -> Iterator[str]:
    """Where an element has left its structure, and so says nothing of the others in it any more."""
    for structure in prior_set.structures:
        replaced = [e for e in structure.elements if e in free and structure_of(free[e]) is not structure]
        if replaced:
            are_joined = isinstance(structure, Correlated | NormalMixture)
            others = [e for e in (structure.inputs if are_joined else structure.parents) if e not in replaced]
            successor = structure_of(free[replaced[0]])
            if lost := [e for e in others if e in free and not (successor and e in successor.inputs)]:
                gone, left = (listed(list(map(label, own))) for own in (replaced, lost))
                yield (
                    f"Another prior has replaced the {structure.dist} of {gone}. That cuts the tie to {left}, so what "
                    "is known of one side does not reach the other."
                )
        held = [label(e) for e in structure.elements if e in fixed]
        if held and (named := [label(e) for e in structure.references if e in free]):
            yield f"The fixed values of {listed(held)} are not data, and tell {listed(named)} nothing."


def unlike_the_earlier_fit(
    then: Mapping[str, Any], now: Mapping[str, Any], free: Sequence[str], left: Sequence[str]
) -> Iterator[str]:
    """From the options and fixed values of each. `left` are elements that nothing has set or given a prior."""
    changed = [
        f"{key} was {then[key]} and is {value}" for key, value in now.items() if then.get(key, value) != value
    ]
    changed += [f"{key} was {then[key]} and is free" for key in free if key in then]
    if changed:
        yield (
            f"The earlier fit had other settings: {listed(changed, 6, '; ')}. Its posterior holds only for those, so "
            "as a prior here it may be far out. Fit it again with these settings, or fit the surveys together."
        )
    if left:
        yield (
            f"The earlier fit did not have {listed(left)}, and nothing else gives a prior, so that keeps its published "
            "value. To keep a study's own priors for what a run lacks, pass the run as `priors`."
        )
