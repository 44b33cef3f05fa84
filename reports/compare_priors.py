"""Which published values does the Kaokoland survey support? Run: python reports/compare_priors.py"""

import calib

if __name__ == "__main__":
    found = calib.compare("kaokoland", seed=1, out="runs/kaokoland-priors", figures=["svg"], overwrite=True)
    print(found.table[["log_evidence", "log_evidence_se", "conflict_p", "verdict"]].round(3).to_string())
    print(found.values[["parameter", "value", "sources", "verdict"]].to_string(index=False))
    print("Under every set:", *found.conclusions["orderings"], sep="\n  ")
    for problem in found.problems:
        print("Problem:", problem)
