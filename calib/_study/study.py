"""A study with everything resolved. It is checked when it is made, and never changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from calib._declare.elements import Coords, Element, labels
from calib._declare.model import Choice, Model, Parameter
from calib._declare.prior import Prior
from calib._declare.prior_set import PriorSet
from calib._declare.source import ModelSource
from calib._study.survey import Survey
from calib._study.tuned import tuned_note


@dataclass(frozen=True, eq=False)
class Recipe:
    """Where a study came from, so that it can be loaded again with changes."""

    name: str
    place: str
    folder: Path
    table: Mapping[str, Any]
    priors: Any = None
    data: Any = None
    settings: Sequence[tuple[str, Any]] = ()
    emulator: Mapping[str, int] = field(default_factory=dict)  # The runs and seed of one to be built again.


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A model, its surveys and a prior set. Make one with `load_study`."""

    name: str
    title: str
    description: str
    model: Model
    options: Mapping[str, Choice]
    _recipe: Recipe
    _model_file: Path | None
    _parameters: Mapping[str, Parameter]  # The model's, and those of the tests.
    _coords: Coords
    _values: Mapping[str, np.ndarray]  # Free elements hold their published value.
    _priors: Mapping[Element, Prior]
    _prior_set: PriorSet
    _surveys: tuple[Survey, ...]
    _traces: dict[Any, Any] = field(default_factory=dict)  # Of the model at these `_values`.
    _stand_in: Any = None  # During a fit of a simulator. Its latent variables follow the free elements.
    _source: ModelSource | None = None  # What `_model_file` held when it was loaded.

    @property
    def free(self) -> list[str]:
        """The labels of the elements that have a prior."""
        return [self._label(element) for element in self._priors]

    @property
    def notes(self) -> list[str]:
        """What was skipped or assumed in reading the surveys and the prior set."""
        read = [f"{Path(survey.origin).name}: {note}" for survey in self._surveys for note in survey.notes]
        return [tuned_note(self._prior_set.name)] * self._prior_set.tuned + read + self._prior_set.notes

    def rows(self) -> list[dict[str, Any]]:
        """The surveys as understood. With several, each row names its survey."""
        several = len(self._surveys) > 1
        return [({"survey": s.name} if several else {}) | row for s in self._surveys for row in s.rows()]

    def __repr__(self) -> str:
        return f"<Study {self.name}: {len(self._priors)} free parameters, priors '{self._prior_set.name}'>"

    @property
    def _fitted(self) -> list[Survey]:
        return [survey for survey in self._surveys if not survey.spec.held_out]

    @property
    def _unknowns(self) -> list[Prior]:
        """The prior of each thing that is sampled: the free elements, then any latent noise."""
        noise = self._stand_in.noise_size if self._stand_in else 0
        return [*self._priors.values(), *[Prior("Normal", (0.0, 1.0))] * noise]

    def _dims(self, name: str) -> tuple[str, ...]:
        return tuple((self._parameters.get(name) or self.model.quantities[name]).dims)

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self._coords[dim]) for dim in self._dims(name))

    @cached_property
    def _labels(self) -> dict[str, list[str]]:
        names = (*self._parameters, *self.model.quantities)
        return {name: labels(name, self._dims(name), self._coords) for name in names}

    def _label(self, element: Element) -> str:
        return self._labels[element[0]][element[1]]

    def _prior_quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Maps rows in the unit cube to rows of the unknowns' values."""
        columns = [prior.quantile(levels[:, i]) for i, prior in enumerate(self._unknowns)]
        return np.array(columns).T.reshape(len(levels), len(columns))

    def _prior_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._prior_quantiles(rng.random((count, len(self._unknowns))))
