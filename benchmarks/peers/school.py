"""Influenza in a boarding school in 1978: 763 boys, one of them infected on day 0."""

import numpy as np

from calib import CompartmentModel, Flow, Parameter, Quantity

model = CompartmentModel(
    parameters={name: Parameter(1.0, bounds=(0, np.inf)) for name in ("beta", "gamma")},
    quantities={"in_bed": Quantity(dims="time")},
    initial=lambda p: {"S": 762, "I": 1, "R": 0},
    flows=lambda y, p, t: [Flow("S", "I", p.beta * y.S * y.I / 763), Flow("I", "R", p.gamma * y.I)],
    outputs=lambda y, p: {"in_bed": y.I},
)
