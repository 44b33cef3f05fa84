"""The surveys' log likelihood as a function of its arguments, whatever gave them."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from calib._declare.elements import Arrays
from calib._infer.translate import Translator
from calib._predict.calls import joined, unpack
from calib._study.study import LoadedStudy
from calib._trace import Program, nodes


class ObservedLikelihood:
    """Of the fitted surveys. `like` holds arguments of the right shapes, by survey, with a first axis over draws."""

    def __init__(self, study: LoadedStudy, like: Mapping[str, Arrays]) -> None:
        self._keys = [(survey.name, name) for survey in study.fitted for name in like[survey.name]]
        known, self._terms = {}, {}
        for survey in study.fitted:
            given = {name: pt.tensor(shape=values.shape[1:]) for name, values in like[survey.name].items()}
            for tensor in given.values():
                cells = nodes.variables(int(np.prod(tensor.type.shape)))
                known[tensor] = np.array(cells, object).reshape(tensor.type.shape)
            law = getattr(pm, survey.spec.family.distribution).dist(**given, **survey.known_arguments)
            self._terms[survey.name] = Translator(known)(pm.logp(law, survey.observed.astype(law.dtype)))
        self._program = Program(
            [node for cells in known.values() for node in cells.flat], joined(self._terms.values())
        )

    def by_row(self, arguments: Mapping[str, Arrays]) -> Arrays:
        return unpack(self._columns(arguments), self._terms) if self._terms else {}

    def __call__(self, arguments: Mapping[str, Arrays]) -> np.ndarray:
        return self._columns(arguments).sum(axis=1)

    def _columns(self, arguments: Mapping[str, Arrays]) -> np.ndarray:
        """A draw with no result has no likelihood."""
        arrays = [arguments[survey][name] for survey, name in self._keys]
        inputs = np.hstack([array.reshape(len(array), -1) for array in arrays])
        terms = self._program(inputs)[0]
        return np.where(np.isfinite(inputs).all(axis=1, keepdims=True) & (terms < np.inf), terms, -np.inf)
