"""Fit the Kaokoland survey, say what it can tell, and save figures and tables for a paper.

python reports/fit_kaokoland.py [FOLDER]
"""

import sys

import calib

if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else "runs/kaokoland-reference"
    run = calib.fit("kaokoland", priors="reference", seed=1, out=folder, report=False)
    print(run.summary[["median", "eti_lb", "eti_ub"]].join(run.identifiability["verdict"]).to_string())
    print(calib.report(run, figures=["svg", "pdf"], tables=True))
    sys.exit("\n".join(run.problems) or None)
