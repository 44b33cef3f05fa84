"""What takes a stochastic simulator's place in a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from calib._declare.model import SimulatorModel
from calib._study.study import Study
from calib._trace.nodes import Value

type Arrays = dict[str, np.ndarray]


class StandIn(Protocol):
    """`theta` holds the free elements. Arrays hold cells: graph nodes or floats.

    The run-to-run noise and the stand-in's own error are functions of standard normal latent variables, which
    are sampled with the parameters. That keeps the correlation between outputs, under any likelihood.
    """

    @property
    def noise_size(self) -> int: ...

    @property
    def record(self) -> dict[str, Any]:
        """For run.json: at least "kind" and "notes"."""

    def expected(self, theta: Sequence[Value]) -> Arrays:
        """The mean of some quantities. The model's own outputs, if it has any, give the others."""

    def realised(
        self, theta: Sequence[Value], z: Sequence[Value], expected: Mapping[str, np.ndarray]
    ) -> Arrays:
        """The observed quantities in one run."""

    def log_chance(self, theta: Sequence[Value]) -> Value:
        """That a run gives a result which the data allow. It is added to the log likelihood."""

    def doubts(self, thetas: np.ndarray) -> list[str]:
        """Reasons to distrust a posterior with these draws."""


def with_stand_in(study: Study, stand_in: StandIn) -> Study:
    model = study.model
    if isinstance(model, SimulatorModel):
        given = stand_in.expected(study._prior_quantiles(np.full((1, len(study._priors)), 0.5))[0].tolist())
        sizes = {*given, *model.parameters}
        kept = {
            name: quantity if quantity.weights in sizes else replace(quantity, weights=None)
            for name, quantity in model.quantities.items()
            if name in given
        }
        model = replace(model, quantities=kept)
    return replace(study, model=model, _stand_in=stand_in)
