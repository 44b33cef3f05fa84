"""Checking a study's structured priors, once it is known which elements are free."""

import graphlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from calib._declare.elements import Element
from calib._declare.joint_prior import JointPrior
from calib._declare.model import Parameter
from calib._declare.prior import Prior
from calib._declare.prior_set import check_bounds
from calib._declare.structured.base import LIMITS, Labeller, Source, Structure
from calib._declare.structured.conditional import Conditional, Correlated, Linked
from calib._declare.structured.dirichlet import Dirichlet
from calib._declare.structured.marginal import SCORES, Marginal, structure_of
from calib._declare.structured.mixture import NormalMixture
from calib._declare.structured.scales import LINKS, Interval
from calib._errors import InputError, located
from calib._trace.nodes import sp

_MOST_CUT = 0.01


def with_marginals(
    priors: Mapping[Element, Prior],
    values: Mapping[str, np.ndarray],
    parameters: Mapping[str, Parameter],
    label: Labeller,
) -> dict[Element, Prior]:
    found = dict(priors)
    for structure in dict.fromkeys(filter(None, map(structure_of, priors.values()))):
        fixed = {e for e in structure.elements if e not in priors}
        others = {e for e in structure.elements if e in priors and structure_of(priors[e]) is not structure}
        kept = structure.without(fixed, others, label)
        found |= {
            e: replace(prior, structure=kept)
            for e in kept.elements
            if isinstance(prior := priors[e], Marginal)
        }
    joint = JointPrior(found, values)

    def supports(source: Source) -> tuple[float, float]:
        if source in found:
            return found[source].support
        value = float(values[source[0]].flat[source[1]]) if isinstance(source, tuple) else source
        return value, value

    for structure in _in_order(joint, label):
        with located(f"the prior of {label(structure.elements[0])}"):
            _check_parents(structure, {e: supports(e) for e in structure.parents}, label)
            names = tuple(map(label, structure.references))
            for member, element in enumerate(structure.elements, structure.held):
                prior, (low, high) = found[element], structure.support(member, supports)
                assert isinstance(prior, Marginal)
                found[element] = replace(
                    prior, lower=low, upper=high, text=structure.text(member, label), names=names
                )
                check_bounds(element[0], parameters[element[0]], found[element])
    if not joint.structures:
        return found
    count, rng = int(np.clip(500_000 // len(joint), 2000, 10_000)), np.random.default_rng(0)
    levels = rng.permuted(np.tile((np.arange(count)[:, None] + 0.5) / count, len(joint)), axis=0)
    thetas = joint.quantiles(levels)
    for structure in joint.structures:
        with located(f"the prior of {label(structure.elements[0])}"), np.errstate(all="ignore"):
            _check_draws(structure, joint.local(structure, thetas), partial(structure.text, label=label))
        for element in structure.elements:
            interval = Interval.between(*found[element].support)
            y = interval.unconstrained(interval.inside(thetas[:, joint.column[element]]))
            found[element] = replace(
                found[element], arguments=tuple(np.quantile(y, sp.ndtr(SCORES)).tolist())
            )
    return found


def _in_order(joint: JointPrior, label: Labeller) -> list[Structure]:
    try:
        return joint.structures
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        named = [next(e for e in one.parents if e in other.elements) for one, other in pairwise(circle)]
        path = ", whose prior names ".join(map(label, named))
        raise InputError(
            f"the priors form a circle: that of {label(named[-1])} names {path}. Give one of them numbers instead."
        ) from None


def _allowed(structure: Structure, key: str) -> tuple[float, float]:
    if isinstance(structure, Conditional):
        if key in LIMITS or (key == "mu" and structure.dist in ("Beta", "Gamma", "InverseGamma")):
            return LINKS[structure.family.link].ends
        if not structure.family.is_positive(key):
            return -math.inf, math.inf
    return 0.0, math.inf


def _check_parents(
    structure: Structure, supports: Mapping[Element, tuple[float, float]], label: Labeller
) -> None:
    wanted = [
        (key, x, _allowed(structure, key)) for key, column in structure.arguments.items() for x in set(column)
    ]
    for k, element in enumerate(structure.members[: structure.held]):
        if isinstance(structure, Linked):
            wanted.append(
                (f'with link = "{structure.link}", each element', element, LINKS[structure.link].ends)
            )
        elif isinstance(structure, NormalMixture):
            wanted.append(("under the earlier fit's prior, it", element, structure.intervals[k].ends))
    for key, source, (least, most) in wanted:
        low, high = supports[source] if isinstance(source, tuple) else (source, source)
        if least < low == high < most or least <= low < high <= most:
            continue
        allowed = f"lie between {least:g} and {most:g}" if most < math.inf else f"be above {least:g}"
        if not isinstance(source, tuple):
            raise InputError(f"{key} must {allowed}, and is {source:g}.")
        fault = f"is fixed at {low:g}" if low == high else f"has a prior that runs from {low:g} to {high:g}"
        raise InputError(f"{key} must {allowed}, but {label(source)} {fault}. Change that.")


def _check_draws(structure: Structure, local: np.ndarray, text: partial[str]) -> None:
    location, scale = structure.placed(np.arange(structure.size), local)
    # A scale that is not finite comes from the other extreme, which the data rule out.
    if (
        lost := np.mean(~structure.is_resolved(location, scale) & (scale >= 0) & np.isfinite(location))
    ) > _MOST_CUT:
        raise InputError(
            f"{text(structure.held)} is too narrow to compute with in {lost:.0%} of the draws from the priors. Give "
            "the prior of its spread a limit, such as lower = 1e-6 for an SD, or use a HalfNormal."
        )
    undefined = np.isnan(local[:, : len(structure.members)])
    if undefined.any():
        fix = "Narrow the priors of the parameters that it names, and keep its limits in order."
        if structure.dist == "Beta" and "sigma" in structure.arguments:
            fix = "Give mu and nu instead, as any nu above 0 suits any mu."
        raise InputError(
            f"{text(int(undefined.any(axis=0).argmax()))} is no distribution in "
            f"{100 * undefined.any(axis=1).mean():.2g}% of the draws from the priors. {fix}"
        )
    if isinstance(structure, Correlated) and (cut := structure.share_cut(local)) > _MOST_CUT:
        raise InputError(
            f"its limits remove {cut:.0%} of this MvNormal, and may remove at most {_MOST_CUT:.0%}. Use "
            'link = "log" or "logit", with mu and sigma on that scale.'
        )
    if isinstance(structure, Dirichlet) and "mu" in structure.arguments:
        total = structure.argument("mu", np.arange(len(structure.members)), local).sum(axis=-1)
        if not np.allclose(total, 1, atol=0.011):
            raise InputError(
                "mu holds the mean shares, which must add up to 1. Or give the concentrations as a."
            )
