"""What is maximised: the log likelihood, or the log posterior density on the parameters' own scales."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from calib._infer.terms import Terms
from calib._kernels import codes
from calib._optimize.coordinates import Coordinates
from calib._predict.batches import evaluated
from calib._predict.predictor import Predictor
from calib._trace import Program, nodes, reverse

_STEP = 1e-5  # Of a central difference, as a share of the coordinate's scale.


class Objective:
    """It takes the PyMC model's terms at the elements' own values, so the priors' supports need not confine it.

    Methods take rows of coordinates, and `held` marks in each row those that are not to move. The coordinates in
    `fixed` never move. A point that cannot be solved has the height -inf.
    """

    def __init__(
        self, predictor: Predictor, coordinates: Coordinates, with_prior: bool, with_jacobian: bool = False
    ) -> None:
        self.predictor, self.coordinates, self.with_prior = predictor, coordinates, with_prior
        self.fixed = np.zeros(predictor.size, bool)
        self._point, held = nodes.variables(predictor.size), nodes.variables(predictor.size)
        self._inputs, terms = [*self._point, *held], Terms(predictor, data_vary=False)
        theta = coordinates.traced(self._point, held)
        likelihood = terms.log_likelihood(theta)[0]
        log_priors = terms.of_priors(terms.of_priors(theta)[3].tolist())[1].tolist()
        # The distribution of a surrogate's noise is a part of the likelihood.
        self._total = nodes.total(
            [likelihood, *log_priors[0 if with_prior else len(predictor.study.priors) :]]
        )
        if with_jacobian:
            self._total = nodes.add(self._total, coordinates.log_jacobian(self._point, theta))
        used = set(nodes.ancestry([likelihood]))
        self.in_likelihood = np.array([x in used for x in self._point])
        self._theta = Program(self._inputs, theta)
        self._log_prior = Program(self._inputs, [nodes.total(log_priors)])
        self._heights = Program(self._inputs, [self._total, likelihood])

    @property
    def solves(self) -> bool:
        """Whether an evaluation runs a solver or Python."""
        return bool((self._heights.steps[:, 0] != codes.RUN).any())

    def holding(self, fixed: np.ndarray) -> Self:
        other = copy.copy(self)
        other.fixed = self.fixed | fixed
        return other

    @cached_property
    def _gradient(self) -> Program:
        return Program(
            self._inputs, [self._total, *reverse([self._total], [1.0], self._point)]
        ).with_machine_code()

    def _rows(self, points: np.ndarray, held: np.ndarray | bool) -> np.ndarray:
        points = np.atleast_2d(points)
        return np.hstack([self.coordinates.inside(points), np.broadcast_to(held, points.shape)])

    def values(self, points: np.ndarray, held: np.ndarray | bool = False) -> np.ndarray:
        """The elements' own."""
        return self._theta(self._rows(points, held))[0]

    def normalised(self, points: np.ndarray, held: np.ndarray | bool = False) -> np.ndarray:
        """The same points, with each share's coordinate made that of its value."""
        points = self.coordinates.inside(points)
        if shares := [i for group in self.coordinates.shares for i in group]:
            points[:, shares] = self.coordinates.of(self.values(points, held))[:, shares]
        return points

    def heights(self, points: np.ndarray, held: np.ndarray | bool = False) -> np.ndarray:
        found = evaluated(self._heights, self._rows(points, held))[0][:, 0]
        return np.where(np.isfinite(found), found, -np.inf)

    def log_priors(self, points: np.ndarray, held: np.ndarray) -> np.ndarray:
        return self._log_prior(self._rows(points, held))[0][:, 0]

    def log_likelihood(self, point: np.ndarray) -> float:
        return float(self._heights(self._rows(point, False))[0][0, 1])

    def slopes(self, points: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The heights, and their gradients by the coordinates that may move."""
        if self.predictor.no_gradient:
            heights, slopes = self.heights(points, held), np.full(points.shape, np.nan)
        else:
            found = evaluated(self._gradient, self._rows(points, held))[0]
            heights, slopes = np.where(np.isfinite(found[:, 0]), found[:, 0], -np.inf), found[:, 1:]
        slopes[held | self.fixed | np.isinf(heights)[:, None]] = 0
        rows, columns = np.nonzero(~np.isfinite(slopes))
        if len(rows):
            slopes[rows, columns] = self._differences(points[rows], held[rows], heights[rows], columns)
        return heights, slopes

    def _differences(
        self, points: np.ndarray, held: np.ndarray, heights: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """One-sided beside a point that cannot be solved."""
        steps = np.diag(_STEP * self.coordinates.scale)[columns]
        sides = np.array([self.heights(points + sign * steps, held) for sign in (-1, 1)])
        before, after = np.where(np.isfinite(sides), sides, heights)
        return (after - before) / steps.sum(axis=1) / np.isfinite(sides).sum(axis=0).clip(1)
