"""Faster treatment or screening in Kaokoland, and Yap without migration. Results go under runs/scenarios/."""

import calib

COLUMNS = ["scenario", "quantity", "baseline", "difference", "difference_lb", "difference_ub", "chance_falls"]
QUESTIONS = {
    "kaokoland": {
        "scenarios": {
            "Treatment twice as fast": {"scale": {"symptomatic_days": 0.5}},
            "Screening every five years": {"set": {"screening": 1 / (5 * 365)}},
            "Screening every year": {"set": {"screening": 1 / 365}},
        },
        "until": 10 * 365,
    },
    "yap": {"scenarios": {"No migration": {"set": {"migrant_share": 0}}}},
}

if __name__ == "__main__":
    for study, question in QUESTIONS.items():
        run = calib.fit(study, seed=1)
        out = f"runs/scenarios/{study}"
        found = calib.project(run, **question, seed=1, out=out, figures=["pdf"], overwrite=True)
        table = found.table[found.table["quantity"].str.startswith("prevalence[")]
        print(table[COLUMNS].round(3).to_string(index=False), *found.notes, *found.problems, sep="\n")
