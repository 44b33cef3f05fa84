"""Simulation-based calibration of each form of the catalytic study, under its default priors.

./run python benchmarks/serosurvey_sbc.py [REPLICATES [FORM...]]

The last row is a negative control: its data come from a poorer test than the fit assumes, so it should fail.
"""

import itertools
import sys
import time

import calib

AGES = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 13, 16, 20, 24, 28, 32, 36, 40]
BANDS = ["<1", "1-4", "5-9", "10-19", "20-39"]


def design(ages=AGES, years=(2020,), sites=("a",)):
    """Only the numbers tested are used."""
    return [
        {"site": site, "year": year, "age": age, "tested": 20, "positive": 0}
        for site, year, age in itertools.product(sites, years, ages)
    ]


POOLED, SITES = {"group": "site", "pooling": "partial"}, design(AGES[2::2], sites="abcde")
FORMS = {
    "constant": (design(), {}),
    "bands": (design(BANDS), {}),
    "seroreversion": (design(), {"seroreversion": "free"}),
    "maternal": (design(), {"maternal": True}),
    "imperfect": (design(), {"sensitivity": "45/50", "specificity": "free"}),
    "age": (design(), {"form": "age", "width": 10}),
    "time": (design(years=(2010, 2020)), {"form": "time", "width": 10}),
    "apart": (SITES, {"group": "site"}),
    "pooled": (SITES, POOLED),
    "outbreak": (design(), {"form": "outbreaks"}),
    "constant_and_outbreak": (design(), {"outbreaks": 1}),
    "two_outbreaks": (design(), {"form": "outbreaks", "outbreaks": 2}),
    "time_pooled": (SITES, {"form": "time", "width": 10, **POOLED}),
    "age_with_loss": (design(), {"form": "age", "width": 10, "seroreversion": "free", "maternal": True}),
    "control": (design(), {}),
}

if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 200
    print(
        "| Form | Replicates | Passed | Least p-value of the ranks | In 89% intervals | CPU seconds | Problems |"
    )
    print("|---" * 7 + "|")
    for name in sys.argv[2:] or FORMS:
        rows, settings = FORMS[name]
        truth, started = {"sensitivity": 0.7} if name == "control" else None, time.process_time()
        found = calib.sbc(
            "catalytic", data=rows, set=settings, truth=truth, replicates=replicates, progress=False
        )
        least, covered = found.table["rank_p_value"].min(), found.table["coverage"].mean()
        cells = f"{found.passed} | {least:.2g} | {covered:.0%} | {time.process_time() - started:.0f}"
        print(f"| {name} | {replicates} | {cells} | {' '.join(found.problems)} |", flush=True)
