"""How reliably default NUTS converges: python benchmarks/seeds.py [STUDY [PRIORS]]"""

import sys

import pandas as pd

import calib

study, priors = [*sys.argv[1:], None][:2] if sys.argv[1:] else ("kaokoland", "reference")
rows = []
for seed in range(1, 21):
    run = calib.fit(study, priors=priors, seed=seed, progress=False)
    rows.append(
        {
            "r_hat": run.summary["r_hat"].max(),
            "ess_bulk": run.summary["ess_bulk"].min(),
            "divergent_percent": 100 * float(run.tree["sample_stats"]["diverging"].mean()),
            "retries": len(run.record["sampler"]["retries"]),
        }
    )
print(pd.DataFrame(rows).agg(["min", "median", "max"]).round(4))
