"""A model's quantities at one set of values."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from calib._errors import InputError
from calib._kernels import codes
from calib._study.load import StudyLike, load_study
from calib._study.study import Study

if TYPE_CHECKING:
    import pandas as pd


def simulate(study: StudyLike, *, set: Mapping[str, Any] | None = None) -> "pd.DataFrame":
    """Every quantity at the published values, as changed by the study's `[set]` and by `set`.

    The index holds labels such as `prevalence[male, high]`, and the columns are `value` and `unit`. Priors
    play no part. A failed solve raises `InputError`; a quantity that is itself undefined, as 0/0 is, is NaN.
    """
    rows = simulated_rows(without_priors(study, set))

    import pandas as pd

    return pd.DataFrame(rows, columns=["quantity", "value", "unit"]).set_index("quantity")


def without_priors(study: StudyLike, settings: Mapping[str, Any] | None) -> Study:
    return load_study(study, priors={}, set=settings)


def simulated_rows(study: Study) -> list[dict[str, Any]]:
    from calib._predict.forward import Forward

    found = Forward.fixed(study)(np.empty((1, 0)))
    if (status := int(found.statuses[0])) != codes.OK:
        raise InputError(
            f"{study._recipe.place}: the model cannot be solved at these values: {codes.FAILURES[status]}. "
            "Check the values set and the model's equations, and that each share lies between 0 and 1."
        )
    return [
        {"quantity": label, "value": float(value), "unit": quantity.unit}
        for name, quantity in study.model.quantities.items()
        for label, value in zip(study._labels[name], found.quantities[name].flat, strict=True)
    ]
