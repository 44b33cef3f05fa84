"""How often the predictive check objects, in real fits to the model's own data and to another model's."""

import numpy as np

import calib
from calib._run.predictive import check_predictions

AGES, TESTED, SURVEYS = np.array([2, 5, 10, 15, 20, 30, 45, 60]), 100, 200
MODEL = calib.FunctionModel(
    parameters={"force": calib.Parameter(0.05)},
    quantities={"prevalence": calib.Quantity(dims="age")},
    outputs=lambda p: {"prevalence": 1 - np.exp(-p.force * p.age)},
)
PRIORS = {"force": {"dist": "LogNormal", "mu": -3.0, "sigma": 0.3}}

rng = np.random.default_rng(1)
for name, ceiling, count in (("own data", 1.0, SURVEYS), ("a fifth never at risk", 0.8, SURVEYS // 5)):
    p_values, objections = [], []
    for seed in range(count):
        positive = rng.binomial(TESTED, ceiling * (1 - np.exp(-rng.lognormal(-3, 0.3) * AGES)))
        rows = [{"age": age, "tested": TESTED, "positive": k} for age, k in zip(AGES, positive, strict=True)]
        study = {"model": MODEL, "priors": PRIORS, "survey": [{"rows": rows}]}
        run = calib.fit(study, seed=seed, chains=2, draws=400, progress=False)
        check = check_predictions(run.tree, run.record["surveys"])
        p_values.append(check.overall.p_value)
        objections.append(check.verdict != "fits")
    print(
        f"{name}, {count} fits: p < 0.05 in {np.mean(np.less(p_values, 0.05)):.1%}; "
        f"verdict objects in {np.mean(objections):.1%}"
    )
