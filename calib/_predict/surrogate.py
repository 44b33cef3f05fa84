"""A model's predictor, wrapped in the surrogate of its simulator."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from calib._declare.elements import Arrays
from calib._declare.model import has_equations
from calib._predict.batches import evaluated
from calib._predict.calls import joined, unpack
from calib._predict.observe import by_survey, likelihood_arguments
from calib._predict.predictor import Predictor, Surrogate
from calib._trace import Program, Value, cells_of, nodes


class SurrogatePredictor(Predictor):
    surrogate: Surrogate

    def __init__(self, equations: Predictor, surrogate: Surrogate) -> None:
        self.equations, self.surrogate, study = equations, surrogate, equations.study
        if not has_equations(model := study.model):  # Only the emulated quantities can be had.
            given = surrogate.expected(study.prior.medians()[0].tolist(), equations)
            sizes = {*given, *model.parameters}
            kept = {
                name: quantity if quantity.weights in sizes else replace(quantity, weights=None)
                for name, quantity in model.quantities.items()
                if name in given
            }
            study = replace(study, model=replace(model, quantities=kept))
        super().__init__(study, equations.space, surrogate.noise_size)

    def quantities(self, theta: Sequence[Value], names: Iterable[str]) -> Arrays:
        free, names = theta[: self.equations.size], list(names)
        found = self.surrogate.expected(free, self.equations)
        if others := [name for name in names if name not in found]:
            found = found | self.equations.quantities(free, others)
        return {name: cells_of(found[name]) for name in names}

    def realised(self, theta: Sequence[Value], quantities: Arrays) -> Arrays:
        count = self.equations.size
        return quantities | self.surrogate.realised(theta[:count], theta[count:], quantities)

    def with_noise(self, thetas: np.ndarray, noise: np.ndarray) -> dict[str, Arrays]:
        """The likelihoods' arguments, for each row of `thetas` with each of its rows of `noise`, from one solve."""
        study, free, repeats = self.study, self.equations.size, noise.shape[1]
        solved = self(thetas, study.needed_by(study.surveys)).quantities
        columns = np.hstack(
            [thetas[:, :free], *(values.reshape(len(thetas), -1) for values in solved.values())]
        )
        given, latent = nodes.variables(columns.shape[1]), nodes.variables(noise.shape[2])
        expected = unpack(np.array(given[free:], object), {name: own[0] for name, own in solved.items()})
        values = self.space.arrays(given[:free]) | self.realised([*given[:free], *latent], expected)
        like = likelihood_arguments(study, study.surveys, values)
        rows = np.hstack([np.repeat(columns, repeats, axis=0), np.concatenate(noise)])
        return by_survey(unpack(evaluated(Program([*given, *latent], joined(like.values())), rows)[0], like))

    @property
    def no_gradient(self) -> str:
        return "" if self.study.options.get("surrogate") == "emulator" else self.equations.no_gradient

    @property
    def at_equilibrium(self) -> list[str]:
        return self.equations.at_equilibrium

    @property
    def cautions(self) -> list[str]:
        return self.equations.cautions

    @cached_property
    def _log_usable(self) -> Program:
        return Program(theta := nodes.variables(self.equations.size), [self.surrogate.log_usable(theta)])

    def log_usable(self, thetas: np.ndarray) -> np.ndarray:
        return self._log_usable(thetas[:, : self.equations.size])[0][:, 0]

    def integrating_first(self) -> Self:
        other = super().integrating_first()
        other.equations = self.equations.integrating_first()
        return other
