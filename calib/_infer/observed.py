"""The surveys' log likelihood as a function of its arguments, whatever gave them."""

from collections.abc import Mapping

import numpy as np

from calib._declare.elements import Arrays
from calib._infer.terms import Terms
from calib._predict.calls import joined, unpack
from calib._trace import Program, nodes


class ObservedLikelihood:
    """Of the fitted surveys. It takes their arguments by survey, with a first axis over draws."""

    def __init__(self, terms: Terms) -> None:
        self._keys = list(terms.arguments)
        given = nodes.variables(sum(like.size for like in terms.arguments.values()))
        self._terms = terms.of_rows(unpack(np.array(given, object), terms.arguments), terms.data.tolist())
        self._program = Program(given, joined(self._terms.values()))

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
