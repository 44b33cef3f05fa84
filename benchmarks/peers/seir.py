"""An SEIR epidemic by age, at three sizes. Each band of ages has a free susceptibility."""

import numpy as np
from cases import SEIR, SURVEY_BANDS, seir_mixing

from calib import CompartmentModel, Flow, Parameter, Quantity


def build(ages, bands):
    contacts, band = seir_mixing(ages, bands)

    def flows(y, p, t):
        force = p.beta * p.susceptibility[band] * (contacts @ y.I)
        return [Flow("S", "E", force * y.S), Flow("E", "I", y.E / p.latent), Flow("I", "R", y.I / p.days)]

    values = {"beta": 0.5, "latent": 3.0, "days": 5.0}
    return CompartmentModel(
        dims={"age": list(range(ages)), "band": list(range(bands)), "group": list(range(SURVEY_BANDS))},
        strata="age",
        initial=lambda p: {"S": 1 - 1e-4, "E": 0.0, "I": 1e-4, "R": 0.0},
        flows=flows,
        outputs=lambda y, p: {"prevalence": y.R.reshape(SURVEY_BANDS, -1).mean(axis=1)},
        parameters={name: Parameter(value, bounds=(0, np.inf)) for name, value in values.items()}
        | {"susceptibility": Parameter(1.0, dims="band", bounds=(0, np.inf))},
        quantities={"prevalence": Quantity(dims=("time", "group"))},
    )


model, medium, large, wide = (build(*size) for size in SEIR.values())
