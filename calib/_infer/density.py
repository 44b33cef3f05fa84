"""The PyMC model's log density, as fast programs of the unconstrained free elements."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from calib._errors import InputError
from calib._kernels import codes
from calib._predict.calls import joined, unpack
from calib._predict.predictor import Predictor
from calib._trace import Program, Value, nodes, reverse

if TYPE_CHECKING:
    from calib._infer.observed import ObservedLikelihood


class Density:
    """A point that cannot be solved has no density, and `status_counts` counts it by its cause."""

    def __init__(self, predictor: Predictor, data_vary: bool = False) -> None:
        import pytensor.tensor as pt

        from calib._infer.model import define
        from calib._infer.translate import Translator

        self.predictor, self.study = predictor, predictor.study
        self.size, self.prior = predictor.size, predictor.prior
        self.status_counts = np.zeros(max(codes.FAILURES) + 1, np.int64)
        definition = define(predictor, with_quantities=False, data_vary=data_vary)
        model = definition.model
        self._point = nodes.variables(self.size)
        point = np.array(self._point, object)
        known = {model.rvs_to_values[rv]: np.array(point[at], object) for rv, at in definition.places.items()}
        self._data_nodes: list[nodes.Node] = []
        self._data = np.empty(0)
        for survey in self.study.fitted if data_vary else ():
            own = nodes.variables(survey.observed.size)
            known[model[f"{survey.name}-data"]] = np.array(own, object).reshape(survey.observed.shape)
            self._data_nodes += own
            self._data = np.append(self._data, survey.observed)
        translate = Translator(known)

        # The same nodes stand for a constrained value in the forward transform alone.
        theta, unconstrained, jacobians, log_priors = (point.copy() for _ in range(4))
        terms = dict(
            zip(model.basic_RVs, model.logp(model.basic_RVs, jacobian=False, sum=False), strict=True)
        )
        for rv, at in definition.places.items():
            value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
            log_priors[at] = translate(terms[rv])[()]
            if transform is None:
                jacobians[at] = 0.0
                continue
            theta[at] = translate(transform.backward(value, *rv.owner.inputs))[()]
            jacobians[at] = translate(pt.as_tensor(transform.log_jac_det(value, *rv.owner.inputs)))[()]
            unconstrained[at] = translate(transform.forward(value, *rv.owner.inputs))[()]
        self._theta, self._unconstrained, self._log_priors = theta, unconstrained, log_priors
        self._log_likelihoods = {rv.name: translate(terms[rv]) for rv in model.observed_RVs}
        self._log_prior = nodes.total([*log_priors, *jacobians])
        # PyMC gives no density where an argument is NaN. Adding x - x keeps that apart from a true zero.
        arguments = nodes.total(translate.model_results())
        terms_of_rows = joined(self._log_likelihoods.values())
        potentials = [translate(term).item() for term in model.logp(model.potentials, sum=False)]
        self._log_likelihood = nodes.total(
            [*terms_of_rows, *potentials, nodes.subtract(arguments, arguments)]
        )
        self._programs: dict[str, Program] = {}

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

    @property
    def likelihood_program(self) -> Program:
        return self._program("likelihood", [self._log_likelihood])

    def constrain(self, points: np.ndarray) -> np.ndarray:
        return self._program("constrain", self._theta)(points)[0]

    def unconstrain(self, thetas: np.ndarray) -> np.ndarray:
        """A value that has rounded onto its bound is moved just inside."""
        low, high = np.array([prior.support for prior in self.prior]).T
        inside = np.clip(thetas, np.nextafter(low, high), np.nextafter(high, low))
        return self._program("unconstrain", self._unconstrained)(inside)[0]

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """With the Jacobian of the transform."""
        values = self._program("prior", [self._log_prior])(points)[0][:, 0]
        return np.where(np.isnan(values), -np.inf, values)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        values, statuses = self.likelihood_program.on_all_cores(points)
        values = values[:, 0]
        failed = np.isnan(values) | (values == np.inf)
        statuses[failed & (statuses == codes.OK)] = codes.NOT_FINITE
        self.status_counts += np.bincount(statuses, minlength=len(self.status_counts))
        return np.where(failed, -np.inf, values)

    def log_posterior(self, points: np.ndarray) -> np.ndarray:
        return self.log_prior(points) + self.log_likelihood(points)

    def slopes(self, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log posterior and its gradient. Code with none is differenced, in small steps of `scale`."""
        if self.predictor.no_gradient:
            steps = 1e-5 * np.minimum(scale, np.maximum(np.abs(points), 1))
            around = points[:, None] + steps[:, None] * np.eye(self.size + 1, self.size, -1)
            found = self.log_posterior(np.concatenate(around)).reshape(len(points), -1)
            with np.errstate(invalid="ignore"):
                found[:, 1:] = (found[:, 1:] - found[:, :1]) / steps
        else:
            found = self.with_gradient.on_all_cores(points)[0]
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

    def log_priors(self, points: np.ndarray) -> np.ndarray:
        """Of each free element, on its own scale."""
        return self._program("priors", self._log_priors)(points)[0]

    def log_likelihoods(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Of each survey's rows."""
        program = self._program("rows", joined(self._log_likelihoods.values()))
        return unpack(program.on_all_cores(points)[0], self._log_likelihoods)

    @cached_property
    def given_arguments(self) -> "ObservedLikelihood":
        """The likelihood of predictions that have been solved for already."""
        from calib._infer.observed import ObservedLikelihood

        return ObservedLikelihood(self.study, self.predictor(self.prior.medians(), ()).arguments)

    @property
    def solves(self) -> bool:
        """Whether an evaluation runs a solver or Python, and so costs more than its instructions show."""
        return bool((self.likelihood_program.steps[:, 0] != codes.RUN).any())

    def affordable(self, least: int, most: int) -> int:
        return self.likelihood_program.affordable(least, most)
