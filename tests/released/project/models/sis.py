from dataclasses import replace

import calib

model = calib.CompartmentModel(
    parameters={
        "beta": calib.Parameter(2.0, bounds=(0, 10)),
        "gamma": calib.Parameter(1.0, bounds=(0, 10)),
    },
    quantities={"prevalence": calib.Quantity()},
    initial=lambda p: {"s": 0.9, "i": 0.1},
    flows=lambda y, p, t: [
        calib.Flow("s", "i", p.beta * y.s * y.i, infection=True),
        calib.Flow("i", "s", p.gamma * y.i),
    ],
    outputs=lambda y, p: {"prevalence": y.i},
    infected="i",
)
timed = replace(model, quantities={"prevalence": calib.Quantity(dims="time")})
