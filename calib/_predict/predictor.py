"""The one interface through which the engine evaluates a model, whatever its kind."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from calib._declare.elements import Arrays
from calib._errors import InputError
from calib._kernels import codes
from calib._parallel import cores
from calib._predict.batches import evaluated
from calib._predict.calls import joined, unpack
from calib._predict.observe import Mean, by_survey, likelihood_arguments, means_needed
from calib._study.bands import Slices
from calib._study.space import ParameterSpace
from calib._study.study import LoadedStudy
from calib._trace import Program, Value, nodes


@dataclass(frozen=True)
class Predictions:
    """Each array has a first axis over the parameter sets. A failed one has NaN, and a status to say why."""

    quantities: Arrays
    arguments: dict[str, Arrays]  # Of each survey's likelihood.
    statuses: np.ndarray

    def __post_init__(self) -> None:
        for values in (values for group in self.arguments.values() for values in group.values()):
            broken = ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
            self.statuses[broken & (self.statuses == codes.OK)] = codes.NOT_FINITE


@dataclass
class Effort:
    """How hard SciPy is to try, and how often it has called the model so far."""

    careful: bool = False
    calls: int = 0


class Surrogate(Protocol):
    """What takes a stochastic simulator's place in a fit. `theta` holds the free elements alone.

    The run-to-run noise and the surrogate's own error are functions of standard normal latent variables, which
    are sampled with the parameters. That keeps the correlation between outputs, under any likelihood.
    """

    @property
    def noise_size(self) -> int: ...

    @property
    def record(self) -> dict[str, Any]:
        """For run.json: at least "kind" and "notes"."""

    def expected(self, theta: Sequence[Value], equations: "Predictor") -> Arrays:
        """The mean of some quantities. The model's own equations, if it has any, give the others."""

    def realised(self, theta: Sequence[Value], z: Sequence[Value], expected: Arrays) -> Arrays:
        """The observed quantities in one run."""

    def log_usable(self, theta: Sequence[Value]) -> Value:
        """The log probability that a run gives a result which the data allow. It joins the log likelihood."""

    def problems(self, thetas: np.ndarray) -> list[str]:
        """Reasons to distrust a posterior with these draws."""


class Predictor:
    """A study's model as a function of theta: its free elements, then any latent noise.

    A kind of model overrides `quantities`, whose arrays hold cells: graph nodes or floats. This class itself
    is for a model that has no equations.
    """

    surrogate: Surrogate | None = None
    integrates_first = False  # Whether it integrates to steady state before it solves for an equilibrium.
    is_reference = False  # Whether it is the second opinion on another predictor.

    def __init__(self, study: LoadedStudy, space: ParameterSpace, noise_size: int = 0) -> None:
        self.study, self.space, self.size = study, space, len(space.free) + noise_size
        self.prior = study.prior.with_noise(noise_size)
        self._graphs: dict[tuple[str, ...], dict[Any, np.ndarray]] = {}
        self._programs: dict[tuple[str, ...], tuple[Program, dict[Any, np.ndarray]]] = {}

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        """Only the solvers that the named quantities need enter the graph."""
        place = self.study.recipe.place
        raise InputError(f"{place}: its model is a simulator alone. Add `simulator=True` to run it.")

    def means(self, theta: Sequence[Value], wanted: Sequence[Mean]) -> list[Value]:
        """For a model with equations, which can be evaluated anywhere in a band."""
        raise NotImplementedError

    def realised(self, theta: Sequence[Value], quantities: Arrays) -> Arrays:
        """The quantities as the surveys meet them."""
        return quantities

    @property
    def no_gradient(self) -> str:
        """Why there is none, if the model's code cannot be traced as it stands."""
        return ""

    @property
    def jobs_at_once(self) -> int:
        """Code that cannot be traced stays on the caller's thread, as it may drive another program."""
        return 1 if self.no_gradient else cores() + 1

    @property
    def at_equilibrium(self) -> list[str]:
        """The quantities that the equilibrium solver may give."""
        return []

    @property
    def cautions(self) -> list[str]:
        """What in the model's code may not do as its author meant."""
        return []

    def try_numbers(self, theta: Sequence[float]) -> None:
        """Calls the model's functions on plain numbers, which they may refuse with an `InputError`."""

    def log_usable(self, thetas: np.ndarray) -> np.ndarray:
        """For each row, the log probability that the simulator's run is usable. 0 without a simulator."""
        return np.zeros(len(thetas))

    def traced_log_usable(self, theta: Sequence[Value]) -> Value:
        return self.surrogate.log_usable(theta[: len(self.study.priors)]) if self.surrogate else 0.0

    def _copy(self) -> Self:
        other = copy.copy(self)
        other._graphs, other._programs = {}, {}
        return other

    def integrating_first(self) -> Self:
        other = self._copy()
        other.integrates_first = True
        return other

    def reference(self, effort: Effort) -> "Predictor | None":
        """The same model, from its functions on plain numbers, with SciPy's solver and a finer rule for bands."""
        return None

    def following(self, baseline: "Predictor") -> Self:
        """Its steady state is that reached from the baseline's. Its theta goes on with the baseline's own."""
        other = self._copy()
        other.size = self.size + baseline.size
        return other

    @cached_property
    def _means_needed(self) -> list[Mean]:
        """Nothing, if no row is a band."""
        strata = (own for survey in self.study.surveys for row in survey.strata for own in row.values())
        return means_needed(self.study) if any(isinstance(own, Slices) for own in strata) else []

    def trace(self, theta: Sequence[Value], names: Iterable[str] = ()) -> dict[Any, np.ndarray]:
        """The named quantities, and then the likelihoods' arguments, each under its survey's name and its own."""
        study, names, values, mean = self.study, list(names), self.space.arrays(theta), None
        # A surrogate must see a band as its simulator does.
        if (study.model.simulator is None or self.is_reference) and (wanted := self._means_needed):
            quantities = self.quantities(theta, names)
            mean = dict(zip(wanted, self.means(theta, wanted), strict=True)).__getitem__
        else:
            quantities = self.quantities(theta, dict.fromkeys([*names, *study.needed_by(study.surveys)]))
            values |= self.realised(theta, quantities)
        arguments = likelihood_arguments(study, study.surveys, values, mean)
        return {name: quantities[name] for name in names} | arguments

    def _graph(self, names: tuple[str, ...]) -> dict[Any, np.ndarray]:
        if names not in self._graphs:
            self._graphs[names] = self.trace(nodes.inputs(self.size), names)
        return self._graphs[names]

    def _program(self, names: tuple[str, ...]) -> tuple[Program, dict[Any, np.ndarray]]:
        if names not in self._programs:
            like = self._graph(names)
            self._programs[names] = Program(nodes.inputs(self.size), joined(like.values())), like
        return self._programs[names]

    @property
    def argument_shapes(self) -> dict[tuple[str, str], tuple[int, ...]]:
        """By the survey's name and the argument's."""
        return {key: cells.shape for key, cells in self._graph(()).items()}

    def prepare(self) -> None:
        """Lay out now the program of every quantity."""
        self._program(tuple(self.study.model.quantities))

    def affordable(self, least: int, most: int) -> int:
        return self._program(())[0].affordable(least, most)

    def __call__(self, thetas: np.ndarray, names: Iterable[str] | None = None) -> Predictions:
        """For rows of theta. By default, every quantity."""
        key = tuple(self.study.model.quantities if names is None else names)
        program, like = self._program(key)
        columns, statuses = evaluated(program, thetas)
        found = unpack(columns, like)
        quantities = {name: found.pop(name) for name in key}
        return Predictions(quantities, by_survey(found), statuses)

    def salvaged(self, thetas: np.ndarray) -> Predictions:
        """Every quantity. One that cannot be solved for is NaN without taking the others with it."""
        found = self(thetas)
        failed = np.flatnonzero(found.statuses != codes.OK)
        if len(failed):
            again = self(thetas[failed], ())
            found.statuses[failed] = again.statuses
            for survey, group in again.arguments.items():
                for name, values in group.items():
                    found.arguments[survey][name][failed] = values
            solved = failed[again.statuses == codes.OK]
            for name, values in found.quantities.items() if len(solved) else ():
                values[solved] = self(thetas[solved], [name]).quantities[name]
        return found
