"""The `yap` posterior from each surrogate, against one from the simulator itself.

Each proposal is weighted by the survey's likelihood under one run of the simulator, which is unbiased for the true
likelihood. The mean field only steers the proposals, and the weights undo that.
"""

import numpy as np
import pandas as pd
from scipy import stats

import calib
from calib._predict.choose import predictor_for
from calib._predict.simulator import run_simulator
from calib._study.load import load
from calib._study.study import LoadedStudy

RUNS, WIDTH = 3000, 0.03


def simulator_posterior(study: LoadedStudy, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    (survey,) = study.fitted
    tested, positive = survey.numbers["tested"], survey.numbers["positive"]
    thetas = study.prior.draws(200_000, rng)
    guess = predictor_for(study)(thetas, ["prevalence"]).quantities["prevalence"]
    steering = np.nan_to_num(np.exp(-0.5 * (((guess - positive / tested) / WIDTH) ** 2).sum(axis=1))) + 1e-4
    chosen = rng.choice(len(thetas), RUNS, p=steering / steering.sum())
    prevalence = run_simulator(study, thetas[chosen], rng).quantities["prevalence"]
    weights = stats.binom.pmf(positive, tested, prevalence).prod(axis=1) / steering[chosen]
    values = np.hstack([thetas[chosen], prevalence])
    mean = np.average(values, axis=0, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    table = pd.DataFrame({"mean": mean, "sd": sd}, [*study.free, *study.labels["prevalence"]])
    return table, weights.sum() ** 2 / (weights**2).sum()


if __name__ == "__main__":
    table, effective = simulator_posterior(load("yap"), np.random.default_rng(1))
    for surrogate in ("mechanistic", "emulator"):
        run = calib.fit("yap", set={"surrogate": surrogate}, seed=1)
        found = run.summary.loc[table.index]
        table[f"{surrogate}: gap in SDs"] = (found["mean"] - table["mean"]) / table["sd"]
        table[f"{surrogate}: SD ratio"] = found["sd"] / table["sd"]
        print(surrogate, "problems:", run.problems)
    print(f"{effective:.0f} effective runs of {RUNS}\n{table.round(3).to_string()}")
