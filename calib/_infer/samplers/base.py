"""What a sampler is asked, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib._checkpoint import Checkpoint
from calib._infer.density import Density
from calib._infer.mixture import Gaussian
from calib._predict.predictor import Predictions
from calib._progress import Update


@dataclass(frozen=True)
class Request:
    chains: int
    draws: int  # For each chain.
    settings: Mapping[str, Any]  # One of the sampler's own `attempts`.
    rng: np.random.Generator
    update: Update
    checkpoint: Checkpoint
    modes: Sequence[Gaussian] = ()  # Where the mass lies, the most first, if an earlier attempt went astray.
    # Given some draws, how many a chain should have, for a sampler whose chains can go on.
    wanted: "Callable[[Draws], int] | None" = None
    starts: Sequence[np.ndarray] = ()  # Rough posterior draws for each chain, if a pilot run has made some.


@dataclass(frozen=True)
class Draws:
    points: np.ndarray  # By chain, draw and free element, on the unconstrained scale.
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # By chain and draw.
    settings: dict[str, Any] = field(default_factory=dict)  # For run.json.
    problems: tuple[str, ...] = ()  # Reasons for distrust that the draws alone do not show.
    # What the sampler knows already, so that no draw is solved for twice.
    log_posterior: np.ndarray | None = None  # By chain and draw, from the full solvers.
    predictions: Predictions | None = None


@dataclass(frozen=True)
class Sampler:
    sample: Callable[[Density, Request], Draws]
    draws: int = 1000  # For each chain, by default. Each retry doubles it.
    attempts: Sequence[Mapping[str, Any]] = ({},)  # The settings of the first attempt, then of each retry.
    needs_gradient: bool = False
    resumes: bool = False  # Whether it uses the request's checkpoint.
    prepare: Callable[[Density], None] = lambda density: None  # Work that is not timed as sampling.
