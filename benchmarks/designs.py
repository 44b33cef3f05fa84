"""How often the 89% interval of a weighted cluster survey holds the truth: python benchmarks/designs.py

The surveys are simulated. With one share for every cell and a flat prior, the posterior is a Beta.
"""

import numpy as np
import pandas as pd
from scipy import stats

import calib

SURVEYS, STRATA = 500, 5
DESIGN = {"weight": "weight", "cluster": "cluster", "stratum": "stratum"}
# Clusters, people in each, prevalence, correlation within clusters, cells, and whether cells share clusters.
CASES = [
    (200, 20, 0.15, 0.05, 1, False),
    (60, 25, 0.15, 0.05, 1, False),
    (30, 20, 0.10, 0.10, 1, False),
    (200, 20, 0.15, 0.05, 4, False),
    (400, 10, 0.10, 0.05, 40, False),
    (200, 20, 0.15, 0.05, 2, True),
]


def survey(
    rng: np.random.Generator, clusters: int, size: int, share: float, icc: float, cells: int, shared: bool
) -> pd.DataFrame:
    own = rng.beta(share * (1 / icc - 1), (1 - share) * (1 / icc - 1), clusters)
    cluster, people = np.repeat(np.arange(clusters), size), clusters * size
    return pd.DataFrame(
        {
            "stratum": cluster % STRATA,
            "cluster": cluster,
            "weight": (rng.lognormal(0, 0.5, clusters)[cluster] * rng.lognormal(0, 0.3, people)).round(2),
            "group": rng.integers(cells, size=people) if shared else cluster // STRATA % cells,
            "result": (rng.random(people) < own[cluster]).astype(int),
        }
    )


def covers(positive: float, tested: float, share: float) -> bool:
    return abs(stats.beta.cdf(share, positive + 1, tested - positive + 1) - 0.5) < 0.445


if __name__ == "__main__":
    print("clusters, people in each, prevalence, icc, cells, shared: with the design, without, warned")
    for case in CASES:
        rng, share, cells, found = np.random.default_rng(1), case[2], case[4], []
        model = calib.FunctionModel(
            dims={"group": list(range(cells))},
            parameters={"share": calib.Parameter(share)},
            quantities={"prevalence": calib.Quantity(dims="group")},
            outputs=lambda p: {"prevalence": p.share * np.ones(len(p.group))},
        )
        for _ in range(SURVEYS):
            people = survey(rng, *case)
            study = calib.load_study(
                {"model": model, "survey": [{"rows": [{}], "columns": DESIGN}]}, data=people
            )
            effective = pd.DataFrame(study.rows())[["positive", "tested"]].sum()
            warned = "too narrow" in " ".join(study.notes)
            found.append(
                (covers(*effective, share), covers(people["result"].sum(), len(people), share), warned)
            )
        print(*case, "{:.1%}, {:.1%}, {:.0%}".format(*np.mean(found, axis=0)), flush=True)
