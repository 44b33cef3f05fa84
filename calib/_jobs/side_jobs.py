"""The predictions and checks that follow sampling. They take turns, so that solves and Python keep all cores busy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from calib._infer.conflict import conflict_among, spread_over_priors
from calib._infer.density import Density
from calib._infer.samplers.base import Draws
from calib._infer.second_opinion import second_opinion
from calib._infer.tree import influence_group, posterior_groups, prior_groups
from calib._predict.predictor import Predictions
from calib._progress import counted_step
from calib._turns import in_turns, out_of_turn

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class SideResults:
    groups: "dict[str, xr.Dataset]" = field(default_factory=dict)
    prior_statuses: np.ndarray = field(default_factory=lambda: np.empty(0))
    unsolved_nearby: float = 0.0
    second_opinion: dict[str, Any] = field(default_factory=dict)
    conflict: dict[str, Any] = field(default_factory=dict)
    influence: list[dict[str, Any]] = field(default_factory=list)


def after_sampling(
    density: Density, draws: Draws, predicting: np.random.Generator, checking: np.random.Generator
) -> SideResults:
    """Only one job uses the generators, so the order in which the jobs run changes nothing."""
    predictor, points, results = density.predictor, np.concatenate(draws.points), SideResults()
    with counted_step("Solving the draws", len(points)):
        solved = draws.predictions or predictor.salvaged(density.constrain(points))

    def predict() -> None:
        thetas, found, spread = _from_the_priors(density, predicting)
        side_by_side(partial(check_priors, spread), partial(gather, thetas, found))

    def check_priors(spread: Predictions) -> None:
        with out_of_turn():  # It is all NumPy's work.
            results.conflict = conflict_among(density.study, spread)

    def gather(thetas: np.ndarray, found: Predictions) -> None:
        before = prior_groups(density.study, thetas, found, predicting)
        groups = results.groups = posterior_groups(density, draws, solved, predicting) | before
        results.prior_statuses = found.statuses
        results.unsolved_nearby = density.unsolved_near(points, checking)
        results.influence, groups["influence"] = influence_group(density, points, groups, checking)

    def check_solver() -> None:
        results.second_opinion = second_opinion(density, points, solved.quantities)

    def side_by_side(*jobs: Callable[[], object]) -> None:
        in_turns(lambda job: job(), jobs, predictor.jobs_at_once)

    with threadpool_limits(1):
        side_by_side(predict, partial(import_module, "xarray"), check_solver)
    return results


def _from_the_priors(
    density: Density, rng: np.random.Generator
) -> tuple[np.ndarray, Predictions, Predictions]:
    """Prior draws, their predictions, and those for the check of conflict, from whose draws they are picked."""
    predictor, count = density.predictor, density.affordable(1000, 4000)
    spread = spread_over_priors(predictor)
    thetas = np.concatenate([spread, predictor.prior.draws(max(count - len(spread), 0), rng)])
    order = rng.permutation(len(thetas))
    with counted_step("Solving draws from the priors", len(thetas)):
        kept, others = predictor.salvaged(thetas[order[:count]]), predictor(thetas[order[count:]], ())
    rows = np.argsort(order)[: len(spread)]
    arguments = {
        survey: {
            name: np.concatenate([kept.arguments[survey][name], rest])[rows] for name, rest in own.items()
        }
        for survey, own in others.arguments.items()
    }
    checked = Predictions({}, arguments, np.append(kept.statuses, others.statuses)[rows])
    return thetas[order[:count]], kept, checked
