"""A study's highest point, with any profiles and all that must be said of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib._errors import InputError
from calib._numbers import listed
from calib._optimize.coordinates import Coordinates
from calib._optimize.findings import Findings
from calib._optimize.intervals import Interval, interval
from calib._optimize.objective import Objective
from calib._optimize.profiles import profiles
from calib._optimize.search import Search, concluded, searched, starting_points
from calib._optimize.spreads import at_marginal_mode, spreads_of
from calib._optimize.summit import Status
from calib._predict.calls import joined
from calib._predict.predictor import Predictor
from calib._progress import step
from calib._trace import nodes

_PROFILE_RESTARTS = 3


@dataclass(frozen=True)
class Estimate:
    objective: Objective
    search: Search
    theta: np.ndarray  # An element that is on a bound has exactly that value.
    statuses: dict[int, str]  # Of the free elements that have a value.
    intervals: list[Interval]
    visited: np.ndarray  # Rows of theta that the result rests on.
    notes: list[str]
    findings: Findings


def estimated(
    predictor: Predictor,
    with_prior: bool,
    profiled: Sequence[int] | None,
    starts: int | None,
    rng: np.random.Generator,
) -> Estimate:
    """`profiled` lists free elements. None means all that the likelihood has."""
    study, notes = predictor.study, list[str]()
    space = _coordinates(predictor, with_prior, notes)
    with step("Preparing the model"):
        objective = Objective(predictor, space, with_prior)
    published = [study.values[name].flat[position] for name, position in study.priors]
    centre = space.of(np.pad(published, (0, space.size - len(published))))
    centre = np.where(np.abs(centre - space.typical) < 10, centre, space.typical)
    count = starts or min(predictor.affordable(12, 100), 32)
    if predictor.no_gradient:
        notes.append(
            "The model gives no gradients, so they were taken by differences, which is slower and less exact."
        )
    absent = [] if with_prior else _only_in_priors(objective, profiled or (), notes)
    given = [i for i in range(len(published)) if i not in absent]
    if spreads := spreads_of(predictor.prior) if with_prior else []:
        with step("Estimating the spreads"):
            centre = at_marginal_mode(Objective(predictor, space, True, with_jacobian=True), spreads, rng)
    objective = objective.holding(np.isin(np.arange(space.size), [*absent, *spreads]))
    with step("Searching"):
        search = searched(objective, centre, count, rng)
    search, intervals, traced = _with_profiles(
        objective, search, given if profiled is None else profiled, centre, rng
    )
    findings = Findings(objective)
    findings.add_spreads(spreads, search)
    findings.add_search(search)
    findings.add_intervals(intervals)
    findings.add_surrogate()
    summit = search.summit
    theta = objective.values(summit.point)[0]
    on_bound = np.flatnonzero([status in (Status.ON_BOUND, Status.SPIKE) for status in summit.status])
    theta[on_bound] = space.bounds[on_bound, summit.sides[on_bound]]
    statuses = {i: "held" if i in spreads else str(summit.status[i]) for i in given}
    visited = np.concatenate([[own.point for own in search.optima], traced[:: len(traced) // 20 + 1]])
    return Estimate(objective, search, theta, statuses, intervals, objective.values(visited), notes, findings)


def _coordinates(predictor: Predictor, with_prior: bool, notes: list[str]) -> Coordinates:
    """The likelihood is followed to the parameters' own bounds. A surrogate holds only within the priors."""
    study, bounds, confined = predictor.study, np.array([prior.support for prior in predictor.prior]), []
    for i, element in enumerate(() if with_prior else study.priors):
        own = study.parameters[element[0]].bounds
        if np.isfinite(own).any() and not predictor.surrogate:
            bounds[i] = own
        elif tuple(bounds[i]) != tuple(own) and element[0] not in study.prior_set.hyperparameters:
            confined.append(study.label(element))
    if confined:
        why = "The surrogate holds only there" if predictor.surrogate else "The model gives them no bounds"
        notes.append(f"These were kept to the values that their priors allow: {listed(confined)}. {why}.")
    prior, examples = predictor.prior, predictor.prior.draws(400, np.random.default_rng(0))
    shares = [prior.columns(own) for own in prior.structures if own.size < len(own.elements)]
    bounds[[i for group in shares for i in group]] = 0, 1
    return Coordinates(bounds, examples[np.isfinite(examples).all(axis=1)], shares)


def _only_in_priors(objective: Objective, profiled: Sequence[int], notes: list[str]) -> list[int]:
    """The hyperparameters, of which the likelihood says nothing."""
    predictor = objective.predictor
    study, prior, labels = predictor.study, predictor.prior, predictor.study.free
    parents = {prior.column[e] for own in prior.structures for e in own.parents if e in prior.column}
    absent = sorted(i for i in parents if not objective.in_likelihood[i])
    if absent:
        # One that a quantity takes stays in, or that quantity would show its published value.
        theta, added = nodes.inputs(predictor.size), study.prior_set.hyperparameters
        used = set(nodes.ancestry(joined(predictor.trace(theta, study.model.quantities).values())))
        absent = [i for i in absent if theta[i] not in used or list(study.priors)[i][0] in added]
    names = listed([labels[i] for i in absent])
    if set(absent) & set(profiled):
        raise InputError(
            f"`profile`: only priors depend on {names}, so there is no profile likelihood. Use `calib fit`."
        )
    if absent:
        notes.append(
            f"Left out, as only priors depend on them: {names}. Maximum likelihood pools and smooths nothing."
        )
    return absent


def _with_profiles(
    objective: Objective,
    search: Search,
    elements: Sequence[int],
    centre: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Search, list[Interval], np.ndarray]:
    """A profile that finds a higher point sends the search there. The last result is all the profiles' points."""
    if not elements:
        return search, [], search.summit.point[None]
    # The later starts are those taken at random. The best prior draws would all lead to the same branch.
    fresh = starting_points(objective, centre, 32 if objective.solves else 256, rng)
    fresh = np.concatenate([fresh[len(fresh) // 3 :], [own.point for own in search.optima]])
    for left in reversed(range(_PROFILE_RESTARTS)):
        found = profiles(objective, search, elements, fresh, rng)
        ends = sum((own.ends for own in found[1:]), found[0].ends)
        if ends.heights.max() < search.summit.height + 10 * search.summit.tolerance:
            break
        if left:
            search = concluded(objective, search.ends, ends.points[ends.heights.argmax()])
        else:
            search = replace(search, converged=False)
    return (
        search,
        [interval(objective, own, search.summit.height) for own in found],
        ends.points[np.isfinite(ends.heights)],
    )
