"""A fitted model with other fixed values or options."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib._declare.elements import Element
from calib._declare.prior import Prior
from calib._errors import InputError
from calib._predict.choose import predictor_for
from calib._predict.predictor import Predictions, Predictor
from calib._predict.surrogate import SurrogatePredictor
from calib._study.study import LoadedStudy

type Model = Callable[[np.ndarray, tuple[str, ...] | None], Predictions]


class Variants:
    """The study's model with other fixed values or options. None stands for one that cannot be had."""

    def __init__(self, base: Predictor, elements: list[Element], thetas: np.ndarray) -> None:
        self._base, self.study, self._thetas = base, base.study, thetas
        self._free = len(self.study.priors)
        self._is_emulated = bool(base.surrogate and base.surrogate.record["kind"] != "mechanistic")
        self._fixed = {(name, i): float(self.study.values[name].flat[i]) for name, i in elements}
        self._opened: Predictor | None = None
        if self._fixed and not self._is_emulated and not base.no_gradient:
            # One trace with every input left open serves all changes, if the model's code allows it.
            with suppress(InputError):
                priors = {**self.study.priors, **dict.fromkeys(self._fixed, Prior("Normal", (0.0, 1.0)))}
                opened = self._like_base(replace(self.study, priors=priors), self._widened(thetas, {}))
                if not opened.no_gradient and _agree(opened(self._widened(thetas, {})), base(thetas)):
                    self._opened = opened

    @property
    def share_a_trace(self) -> bool:
        return self._opened is not None

    def _widened(self, thetas: np.ndarray, changed: dict[Element, float]) -> np.ndarray:
        values = np.tile(list((self._fixed | changed).values()), (len(thetas), 1))
        return np.hstack([thetas[:, : self._free], values, thetas[:, self._free :]])

    def _like_base(self, study: LoadedStudy, thetas: np.ndarray) -> Predictor:
        predictor = predictor_for(study, thetas[:, : len(study.priors)])
        if self._base.surrogate:
            predictor = SurrogatePredictor(predictor, self._base.surrogate)
        return predictor.integrating_first() if self._base.integrates_first else predictor

    def rebuilt(self, study: LoadedStudy) -> Model | None:
        try:
            return self._if_felt(self._like_base(study, self._thetas))
        except InputError:  # The model refuses the change.
            return None

    def with_values(self, changed: dict[Element, float]) -> Model | None:
        if self._is_emulated and any(name in self.study.model.parameters for name, _ in changed):
            return None  # The emulator was trained at the one value.
        if opened := self._opened:
            return self._if_felt(lambda thetas, names: opened(self._widened(thetas, changed), names))
        values = {name: array.copy() for name, array in self.study.values.items()}
        for (name, position), value in changed.items():
            values[name].flat[position] = value
        return self.rebuilt(replace(self.study, values=values))

    def _if_felt(self, model: Model) -> Model | None:
        """What the equations ignore may still matter to the simulator."""
        found = model(self._thetas, None)
        return None if self._base.surrogate and _agree(found, self._base(self._thetas), 1e-12) else model


def _agree(first: Predictions, second: Predictions, tolerance: float = 1e-5) -> bool:
    groups = [(first.quantities, second.quantities)]
    groups += [(group, second.arguments[survey]) for survey, group in first.arguments.items()]
    return all(
        np.allclose(a[k], b[k], tolerance, tolerance / 1e3, equal_nan=True) for a, b in groups for k in a
    )
