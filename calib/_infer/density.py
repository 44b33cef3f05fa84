"""The PyMC model's log density, as fast programs of the unconstrained free elements."""

import copy
import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from calib._errors import InputError
from calib._infer.coordinates import Coordinates
from calib._infer.observed import ObservedLikelihood
from calib._infer.terms import Terms
from calib._kernels import codes
from calib._predict.batches import Evaluate, evaluated
from calib._predict.calls import joined, unpack
from calib._predict.predictor import Predictions, Predictor
from calib._trace import Program, Traced, Value, flat, nodes, reverse
from calib._versions import installation


class Density:
    """A point that cannot be solved has no density, and `status_counts` counts it by its cause."""

    def __init__(self, predictor: Predictor, data_vary: bool = False) -> None:
        self.predictor, self.study = predictor, predictor.study
        self.prior, free = predictor.prior, self.study.free
        every = [*free, *(f"surrogate-noise[{i}]" for i in range(predictor.size - len(free)))]
        self.labels = [every[k] for k in self.prior.varying]  # Of a point's coordinates.
        self.size = len(self.labels)
        self.status_counts = np.zeros(max(codes.FAILURES) + 1, np.int64)
        self._terms = Terms(predictor, data_vary)
        self._data = self._terms.data
        self._evaluate: Evaluate = evaluated
        self._observed: list[ObservedLikelihood] = []  # Copies share it, once it is laid out.
        self._trace(Coordinates(self.prior))

    def _trace(self, coordinates: Coordinates) -> None:
        terms, self._coordinates = self._terms, coordinates
        self._point, self._data_nodes = nodes.variables(self.size), nodes.variables(len(self._data))
        point = np.full(len(self.prior), 0.0, object)
        point[self.prior.varying] = self._point
        self._theta, self._log_priors, jacobians, self._unconstrained = terms.of_priors(point.tolist())
        self._jacobians = jacobians.tolist()
        if self.prior.structures:
            y, stretching = coordinates.stretched(Traced(point), Traced(self._theta))
            values, independent = Traced(terms.of_priors(flat(y))[0]), self.prior.independent
            log_jacobian = stretching + coordinates.fill(y, values)
            values[independent] = y[independent]
            self._theta, self._log_priors, jacobians, _ = terms.of_priors(flat(values))
            self._jacobians = [*jacobians, *flat(log_jacobian)]
        self._log_prior = nodes.total([*self._log_priors, *self._jacobians])
        self._log_likelihood, self._log_likelihoods = terms.log_likelihood(
            self._theta.tolist(), self._data_nodes
        )
        self._programs: dict[str, Program] = {}

    def in_coordinates(self, coordinates: Coordinates) -> "Density":
        other = self.uncounted()
        other._trace(coordinates)
        return other

    def with_data(self, observed: Mapping[str, np.ndarray]) -> "Density":
        """For other results of the same surveys, with nothing laid out again. It needs `data_vary`."""
        other = self.uncounted()
        other._data = np.concatenate([observed[survey.name].ravel() for survey in self.study.fitted])
        assert len(other._data) == len(self._data_nodes)
        return other

    def prepare(self) -> None:
        """Lay out now what sampling needs, so that threads only read it."""
        middle = self.unconstrain(self.prior.medians())
        self.constrain(middle)
        self.log_posterior(middle)
        self.with_gradient(middle)
        if not self._data_nodes:
            self.predictor.prepare()

    def _program(self, name: str, outputs: Sequence[Value] | np.ndarray) -> Program:
        if name not in self._programs:
            plain = Program([*self._point, *self._data_nodes], list(outputs))
            self._programs[name] = plain.with_machine_code() if name in ("gradient", "likelihood") else plain
        program = self._programs[name]
        return program.with_last_inputs(self._data) if self._data_nodes else program

    @property
    def with_gradient(self) -> Program:
        """The log posterior, then its gradient."""
        if self.predictor.no_gradient:
            raise InputError(self.predictor.no_gradient)
        outputs = []
        if "gradient" not in self._programs:
            total = nodes.add(self._log_prior, self._log_likelihood)
            outputs = [total, *reverse([total], [1.0], self._point)]
        return self._program("gradient", outputs)

    def objective(self, *, prior: bool, jacobian: bool, gradient: bool) -> Program:
        """The log likelihood with the terms asked for, and then its gradient if that is."""
        if gradient and self.predictor.no_gradient:
            raise InputError(self.predictor.no_gradient)
        name, outputs = f"objective {prior} {jacobian} {gradient}", []
        if name not in self._programs:
            terms = [*(self._log_priors if prior else ()), *(self._jacobians if jacobian else ())]
            total = nodes.total([self._log_likelihood, *terms])
            outputs = [total, *(reverse([total], [1.0], self._point) if gradient else ())]
        return self._program(name, outputs)

    @property
    def likelihood_program(self) -> Program:
        return self._program("likelihood", [self._log_likelihood])

    def constrain(self, points: np.ndarray) -> np.ndarray:
        return self._program("constrain", self._theta)(points)[0]

    def unconstrain(self, thetas: np.ndarray) -> np.ndarray:
        """A value that has rounded onto its bound is moved just inside."""
        low, high = np.array([prior.support for prior in self.prior]).T
        inside = np.clip(thetas, np.nextafter(low, high), np.nextafter(high, low))
        program = self._program("unconstrain", self._unconstrained)
        points = program(np.ascontiguousarray(inside[:, self.prior.varying]))[0]
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(self._coordinates.of(inside, points)[:, self.prior.varying])

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """With the Jacobian of the transform."""
        values = self._program("prior", [self._log_prior])(points)[0][:, 0]
        return np.where(np.isnan(values), -np.inf, values)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        values, statuses = self._evaluate(self.likelihood_program, points)
        values = values[:, 0]
        failed = np.isnan(values) | (values == np.inf)
        statuses[failed & (statuses == codes.OK)] = codes.NOT_FINITE
        self.status_counts += np.bincount(statuses, minlength=len(self.status_counts))
        return np.where(failed, -np.inf, values)

    def log_posterior(self, points: np.ndarray) -> np.ndarray:
        return self.log_prior(points) + self.log_likelihood(points)

    def solved(self, points: np.ndarray) -> tuple[np.ndarray, Predictions | None]:
        """The log posterior, by way of every quantity, which a fit needs at its draws anyway."""
        if self._data_nodes or not self.study.fitted:
            return self.log_posterior(points), None
        found = self.predictor.salvaged(thetas := self.constrain(points))
        values = self.given_arguments(found.arguments) + self.predictor.log_usable(thetas)
        failed = (found.statuses != codes.OK) | ~np.isfinite(values)
        values[failed] = self.log_likelihood(points[failed])
        self.status_counts[codes.OK] += np.sum(~failed)
        return self.log_prior(points) + values, found

    def fingerprint(self) -> str:
        """It tells this density from another, even where the model's file and the study are the same."""
        levels = np.random.default_rng(0).uniform(0.2, 0.8, (4, len(self.prior)))
        values = self.uncounted().log_posterior(self.unconstrain(self.prior.quantiles(levels)))
        described = [installation(), self.predictor.integrates_first, values.tolist()]
        return hashlib.sha256(repr(described).encode()).hexdigest()[:16]

    def slopes(self, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log posterior and its gradient. Code with none is differenced, in small steps of `scale`."""
        if self.predictor.no_gradient:
            steps = 1e-5 * np.minimum(scale, np.maximum(np.abs(points), 1))
            around = points[:, None] + steps[:, None] * np.eye(self.size + 1, self.size, -1)
            found = self.log_posterior(np.concatenate(around)).reshape(len(points), -1)
            with np.errstate(invalid="ignore"):
                found[:, 1:] = (found[:, 1:] - found[:, :1]) / steps
        else:
            found = evaluated(self.with_gradient, points)[0]
        return np.where(np.isfinite(found).all(axis=1), found[:, 0], -np.inf), found[:, 1:]

    def unsolved_near(self, points: np.ndarray, rng: np.random.Generator) -> float:
        """The share of points a short step from these at which the model gives no result."""
        if not self.status_counts[1:].any():
            return 0.0
        start, first, second = rng.choice(points, (3, self.affordable(200, 1000)))
        found = self.predictor(self.constrain(start + 0.3 * (first - second)), ())
        return float(np.mean(found.statuses != codes.OK))

    def uncounted(self) -> "Density":
        """For side jobs, whose evaluations and failures are not the sampler's."""
        other = copy.copy(self)
        other.status_counts = np.zeros_like(self.status_counts)
        return other

    def evaluated_by(self, evaluate: Evaluate) -> "Density":
        """With its likelihoods from there, and counted apart."""
        other = self.uncounted()
        other._evaluate = evaluate
        return other

    def log_priors(self, points: np.ndarray) -> np.ndarray:
        """Of each free element, on its own scale."""
        return self._program("priors", self._log_priors)(points)[0]

    def log_likelihoods(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Of each survey's rows."""
        program = self._program("rows", joined(self._log_likelihoods.values()))
        return unpack(evaluated(program, points)[0], self._log_likelihoods)

    @property
    def given_arguments(self) -> ObservedLikelihood:
        """The likelihood of predictions that have been solved for already."""
        if not self._observed:
            self._observed.append(ObservedLikelihood(self._terms))
        return self._observed[0]

    @property
    def solves(self) -> bool:
        """Whether an evaluation runs a solver or Python, and so costs more than its instructions show."""
        return bool((self.likelihood_program.steps[:, 0] != codes.RUN).any())

    def affordable(self, least: int, most: int) -> int:
        return self.likelihood_program.affordable(least, most)
