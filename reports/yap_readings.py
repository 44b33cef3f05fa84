"""Fits the inputs that Cassels (2005) does not print to the results that it does, under each reading of its text.

Run: python reports/yap_readings.py. It writes yap-readings.md, and the plausible readings to yap-readings.json.
"""

import json
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from calib.models import yap
from yap_printed import CLOSE, Settings, distinct, effects

import calib

HERE = Path(__file__).parent
RUNS, STARTS = 12, 2
# A printed prevalence is rounded, and seems to be one run, whose SD in our simulator is about 0.007.
RESULT_SD = 0.01
CORE_WITH_CORE, ROUNDING_SD = 0.61, 0.003
# Each option that the text leaves open, with the choice that is not the default.
ALTERNATIVES = {
    "migrants": "category",
    "partner_risk": "at_start",
    "returnee_choice": "by_number",
    "women_left": "switch",
}
READINGS = [
    dict(some) for n in range(len(ALTERNATIVES) + 1) for some in combinations(ALTERNATIVES.items(), n)
]
LEAST_CLOSE, LEAST_EFFECT = 0.8, 0.5
# Figure 5. The survey gives ages 20 to 24 and 30 to 34 for men, and the first two for women. The rest are guesses.
AGE_RISK = np.array([[-0.5, 0.13, 0.35, 0.56, 0, -0.55], [0.47, 0.19, 0, -0.15, -0.3, -0.45]])
GUESSED = np.array([[1, 0, 1, 0, 1, 1], [0, 0, 1, 1, 1, 1]], bool)
A_MONTH = np.arange(1, 7)
DIMS = {name: list(yap.model.dims[name]) for name in ("sex", "group", "age")}


def inputs(p: Any) -> Settings:
    """Each of Figure 4's four distributions is a bell curve over 1 to 6 partners, with its own peak and width."""
    weights = np.exp(-0.5 * ((A_MONTH - p.peak[:, :, None]) / p.width[:, :, None]) ** 2)
    men, women = weights / weights.sum(axis=2, keepdims=True)
    return {"partners": women, "mens_partners": men, "age_risk": p.age_risk}


def priors() -> dict[str, Any]:
    found: dict[str, Any] = {}
    for sex in DIMS["sex"]:
        for group, peak, width in (("core", 3, 1.8), ("non-core", 1, 1)):
            found[f"peak[{sex}, {group}]"] = {"dist": "Normal", "mu": peak, "sigma": 1.5}
            found[f"width[{sex}, {group}]"] = {"dist": "LogNormal", "mu": np.log(width), "sigma": 0.4}
    for sex, age in np.argwhere(GUESSED):
        guess = {"dist": "Normal", "mu": AGE_RISK[sex, age], "sigma": 0.2, "lower": -1, "upper": 2}
        found[f"age_risk[{DIMS['sex'][sex]}, {DIMS['age'][age]}]"] = guess
    return found


def study(reading: Settings) -> dict[str, Any]:
    """The surrogate in each of the paper's scenarios, fitted to its long-run prevalences."""
    results = distinct()

    def outputs(p: Any) -> dict[str, Any]:
        fitted, found = inputs(p), {}
        for result in results:
            if (key := str(result.settings)) not in found:
                values = vars(yap.values(**reading | result.settings)) | fitted
                found[key] = yap.outputs(SimpleNamespace(**values))["prevalence"]
        offered = np.array([0.2, 0.8]) * (fitted["partners"] @ A_MONTH)
        mixing = yap.values().mixing
        return {
            "prevalence": np.stack([found[str(result.settings)][result.sex] for result in results]),
            "core_with_core": mixing * offered[0] / offered.sum() + 1 - mixing,
        }

    model = calib.FunctionModel(
        dims=DIMS | {"result": [f"result {n}" for n in range(len(results))]},
        parameters={
            "peak": calib.Parameter([[3, 1]] * 2, dims=("sex", "group")),
            "width": calib.Parameter([[1.8, 1]] * 2, dims=("sex", "group"), bounds=(0, np.inf)),
            "age_risk": calib.Parameter(AGE_RISK, dims=("sex", "age"), bounds=(-1, 2)),
        },
        quantities={"prevalence": calib.Quantity(dims="result"), "core_with_core": calib.Quantity()},
        outputs=outputs,
    )
    observed = {
        "prevalence": [
            {"result": f"result {n}", "value": result.paper, "sd": RESULT_SD}
            for n, result in enumerate(results)
        ],
        "core_with_core": [{"value": CORE_WITH_CORE, "sd": ROUNDING_SD}],
    }
    surveys = [
        {"name": f"printed_{name}", "quantity": name, "likelihood": "normal", "rows": rows}
        for name, rows in observed.items()
    ]
    return {"model": model, "priors": priors(), "survey": surveys}


def best_inputs(reading: Settings) -> tuple[Settings, Any]:
    """The posterior mode, to two decimals."""
    best = calib.optimize(study(reading), starts=STARTS, progress=False)
    at = SimpleNamespace(age_risk=AGE_RISK.copy())
    at.age_risk[GUESSED] = [value for label, value in best.values.items() if label.startswith("age_risk")]
    for name in ("peak", "width"):
        rows = [[best.values[f"{name}[{sex}, {group}]"] for group in DIMS["group"]] for sex in DIMS["sex"]]
        setattr(at, name, np.array(rows))
    return {name: value.round(2).tolist() for name, value in inputs(at).items()}, best


def judged(settings: Settings) -> tuple[list[str], bool]:
    """The simulator's cells of the table, and whether the reading is plausible."""
    gaps = [
        np.array([result.ours(settings, RUNS).mean() - result.paper for result in distinct(when)])
        for when in ("long run", "day 360", "year 20")
    ]
    close, sizes = abs(gaps[0]) <= CLOSE, np.array([e.ours(settings, RUNS) / e.paper for e in effects()])
    means, errors = sizes.mean(axis=1), sizes.std(axis=1, ddof=1) / RUNS**0.5
    weakest = effects()[n := means.argmin()]
    cells = [
        f"{close.sum()} of {len(close)}",
        *(f"{np.sqrt(np.mean(gap**2)):.3f}" for gap in gaps),
        f"{means[n]:.0%} ± {errors[n]:.0%}: {weakest.name.lower()} ({weakest.scenario})",
    ]
    return cells, bool(close.mean() >= LEAST_CLOSE and (means + errors >= LEAST_EFFECT).all())


def main() -> None:
    rows, plausible, remarks = [], {}, []
    for reading in READINGS:
        title = ", ".join(f"`{name}={choice}`" for name, choice in reading.items()) or "Default"
        fitted, best = best_inputs(reading)
        cells, kept = judged(reading | fitted)
        if kept:
            plausible[title] = reading | fitted
        rows.append(
            f"| {title} | {best.log_likelihood:.1f} | {' | '.join(cells)} | {'yes' if kept else 'no'} |"
        )
        remarks += [f"- {title}: {remark}" for remark in (*best.problems, *best.warnings)]
        print(rows[-1], flush=True)
    lines = [
        "# Readings of Cassels (2005)",
        "",
        "Written by `python reports/yap_readings.py`. [The manual](../docs/yap.md#readings) describes the readings.",
        "",
        "Under each, `calib.optimize` fits the numbers of partners and the unprinted risks by age to the paper's",
        f"long-run prevalences (SD {RESULT_SD}) and its {CORE_WITH_CORE:.0%} of core with core. Day 360 and the",
        "HIV-like case are not fitted, but we saw them when we chose the default reading. The log likelihood is the",
        f"surrogate's. The other columns are from {RUNS} runs of the simulator, and an error is a root mean square.",
        "",
        f"A reading is plausible if {LEAST_CLOSE:.0%} of the long-run prevalences are within {CLOSE}, and every",
        f"effect of migration reaches {LEAST_EFFECT:.0%} of the paper's, allowing one Monte Carlo error.",
        "",
        f"| Reading | Log likelihood | Long run within {CLOSE} | Error, long run | Day 360 | HIV-like "
        "| Weakest effect, as a share of the paper's | Plausible |",
        "|---" * 8 + "|",
        *rows,
        "",
        "[yap-readings.json](yap-readings.json) holds each plausible reading's options and fitted inputs.",
        *(["", "The search reported:", "", *remarks] if remarks else []),
    ]
    (HERE / "yap-readings.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    entries = ",\n".join(f" {json.dumps(title)}: {json.dumps(found)}" for title, found in plausible.items())
    (HERE / "yap-readings.json").write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
