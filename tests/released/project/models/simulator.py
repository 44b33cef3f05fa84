import calib


def one_run(p, rng):
    # Ratios of whole numbers, which are the same on every machine.
    return {"prevalence": rng.binomial(1000, p.risk) / 1000}


model = calib.SimulatorModel(
    parameters={"risk": calib.Parameter(0.3, bounds=(0, 1))},
    quantities={"prevalence": calib.Quantity()},
    simulator=one_run,
)
