"""The terms of the PyMC model's log density, as graphs of the point and of the model's results.

They are kept on disk, since PyMC takes longer to import than a small model does to sample.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calib._cache import remembered
from calib._declare.elements import Arrays
from calib._declare.structured.marginal import structure_of
from calib._infer.graphs import flattened, rebuilt
from calib._predict.calls import joined, unpack
from calib._predict.observe import Arguments
from calib._predict.predictor import Predictor
from calib._trace import Value, cells_of, nodes

_FORMAT = 1


class Terms:
    """With `data_vary`, the surveys' results are inputs too."""

    def __init__(self, predictor: Predictor, data_vary: bool) -> None:
        self._predictor, self._data_vary, self.study = predictor, data_vary, predictor.study
        fitted = {survey.name for survey in self.study.fitted}
        self.arguments = {
            k: np.empty(shape) for k, shape in predictor.argument_shapes.items() if k[0] in fitted
        }
        self.data = np.array(joined(survey.observed for survey in self.study.fitted if data_vary), float)
        self._arrays = remembered("densities", [_FORMAT, *self._key()], self._translated)

    def of_priors(self, point: Sequence[Value]) -> np.ndarray:
        """By free element: its own value, its log prior and the log of its transform's Jacobian.

        The last row goes the other way, and takes `point` for the elements' own values. An element of a structure
        has no transform here, so `point` holds its own value.
        """
        return np.array(rebuilt(self._arrays, "priors", point), object).reshape(4, -1)

    def of_rows(self, arguments: Arguments, data: Sequence[Value]) -> Arrays:
        """The log likelihoods, by survey."""
        inputs = [*joined(arguments[key] for key in self.arguments), *data]
        like = {survey.name: np.empty(len(survey)) for survey in self.study.fitted}
        return unpack(np.array(rebuilt(self._arrays, "rows", inputs), object), like)

    def log_likelihood(self, theta: Sequence[Value], data: Sequence[Value] = ()) -> tuple[Value, Arrays]:
        """The whole of it, and that of each survey's rows. This traces the model."""
        arguments = self._predictor.trace(theta) if self.study.fitted else {}
        rows, log_usable = self.of_rows(arguments, data), self._predictor.traced_log_usable(theta)
        # PyMC gives no density where an argument is NaN. Adding x - x keeps that apart from a true zero.
        results = nodes.total([*joined(arguments.values()), log_usable])
        potentials = rebuilt(self._arrays, "potentials", [log_usable])
        return nodes.total([*joined(rows.values()), *potentials, nodes.subtract(results, results)]), rows

    def _key(self) -> list[Any]:
        """All that `define` reads, except for labels and the fixed values that no prior names."""
        study, predictor = self.study, self._predictor
        priors: list[Any] = [
            [element, study.shape(element[0]), p.dist, p.named_arguments, p.cuts, p.support]
            if not structure_of(p)
            else element
            for element, p in study.priors.items()
        ]
        for structure in study.prior.structures:
            fixed = [
                study.values[name].flat[k] for name, k in structure.parents if (name, k) not in study.priors
            ]
            priors.append([repr(structure.entry(str)), structure.held, fixed])
        surveys = [
            [
                s.name,
                s.spec.family.distribution,
                s.spec.effective,
                list(s.suppressed.items()),
                s.observed,
                s.known_arguments,
            ]
            for s in study.fitted
        ]
        shapes = [[key, like.shape] for key, like in self.arguments.items()]
        return [priors, surveys, shapes, predictor.size, bool(predictor.surrogate), self._data_vary]

    def _translated(self) -> Mapping[str, np.ndarray]:
        import pytensor
        import pytensor.tensor as pt

        from calib._infer.model import define
        from calib._infer.translate import Translator

        predictor, fitted = self._predictor, self.study.fitted
        point, data, usable = (nodes.variables(count) for count in (predictor.size, len(self.data), 1))
        given = nodes.variables(sum(like.size for like in self.arguments.values()))
        arguments = unpack(np.array(given, object), self.arguments)
        # A setting that the key does not hold must not shape the graphs.
        with pytensor.config.change_flags(floatX="float64"):
            definition = define(predictor, lambda x: arguments, lambda x: usable[0], self._data_vary)
            model, cells = definition.model, np.array(point, object)
            known = {model.rvs_to_values[rv]: cells_of(cells[at]) for rv, at in definition.places.items()}
            observed = {f"{survey.name}-data": survey.observed for survey in fitted if self._data_vary}
            known |= {model[name]: own for name, own in unpack(np.array(data, object), observed).items()}
            translate = Translator(known)
            logs = model.logp(model.basic_RVs, jacobian=False, sum=False)
            terms = dict(zip(model.basic_RVs, logs, strict=True))
            theta, log_priors, jacobians, unconstrained = priors = np.array([point] * 4, object)
            for rv, at in definition.places.items():
                value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
                log_prior = translate(terms[rv])
                if log_prior.shape != at.shape:  # A structure's density is put down to its first element.
                    log_prior = np.array([log_prior.item(), *[0.0] * (at.size - 1)], object)
                log_priors[at] = log_prior[()]
                if transform is None:
                    jacobians[at] = 0.0
                    continue
                theta[at] = translate(transform.backward(value, *rv.owner.inputs))[()]
                jacobians[at] = translate(pt.as_tensor(transform.log_jac_det(value, *rv.owner.inputs)))[()]
                unconstrained[at] = translate(transform.forward(value, *rv.owner.inputs))[()]
            rows = joined(translate(terms[model[survey.name]]) for survey in fitted)
            potentials = [translate(term).item() for term in model.logp(model.potentials, sum=False)]
        return (
            flattened("priors", point, joined(priors))
            | flattened("rows", [*given, *data], rows)
            | flattened("potentials", usable, potentials)
        )
