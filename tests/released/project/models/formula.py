from pathlib import Path

from parts.link import expit

import calib

SHIFT = float((Path(__file__).parent.parent / "data" / "shift.txt").read_text())

model = calib.FunctionModel(
    dims={"sex": ["male", "female"]},
    parameters={"log_odds": calib.Parameter([0.0, 0.5], dims="sex")},
    quantities={"prevalence": calib.Quantity(dims="sex")},
    outputs=lambda p: {"prevalence": expit(p.log_odds + SHIFT)},
)
