"""Fits the inputs that Cassels (2005) does not print to the results that it does, under each reading of its text.

Run: python reports/yap_readings.py. It writes yap-readings.md, and the plausible readings to yap-readings.json.
"""

import json
from concurrent.futures import ProcessPoolExecutor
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
# Figure 5 shows departures from the mean, so they average 0. Only roughly, as that mean is of all ages from 8 up.
MEAN_RISK_SD = 0.1
# Each option that the text leaves open, with the choice that is not the default.
ALTERNATIVES = {
    "migrants": "crews",
    "partner_risk": "daily",
    "returnee_choice": "by_number",
    "women_left": "switch",
}
READINGS = [
    dict(some) for n in range(len(ALTERNATIVES) + 1) for some in combinations(ALTERNATIVES.items(), n)
]
LEAST_CLOSE, LEAST_EFFECT = 0.8, 0.25
# Figure 5. The survey gives ages 20 to 24 and 30 to 34 for men, and the first two for women. The rest are guesses.
AGE_RISK = np.array([[-0.5, 0.13, 0.35, 0.56, 0, -0.55], [0.47, 0.19, 0, -0.15, -0.3, -0.45]])
GUESSED = np.array([[1, 0, 1, 0, 1, 1], [0, 0, 1, 1, 1, 1]], bool)
A_MONTH = np.arange(1, 7)
PEAKS, WIDTHS = [3, 1], [1.8, 1]
DIMS = {name: list(yap.model.dims[name]) for name in ("sex", "group", "age")}


def inputs(p: Any) -> Settings:
    """Each group's distribution in Figure 4 is a bell curve over 1 to 6 partners, with its own peak and width."""
    weights = np.exp(-0.5 * ((A_MONTH - p.peak[:, None]) / p.width[:, None]) ** 2)
    return {"partners": weights / weights.sum(axis=1, keepdims=True), "age_risk": p.age_risk}


def priors() -> dict[str, Any]:
    found: dict[str, Any] = {
        "peak": {"dist": "Normal", "mu": PEAKS, "sigma": 1.5},
        "width": {"dist": "LogNormal", "mu": np.log(WIDTHS).tolist(), "sigma": 0.4},
    }
    for sex, age in np.argwhere(GUESSED):
        guess = {"dist": "Normal", "mu": AGE_RISK[sex, age], "sigma": 0.2, "lower": -1, "upper": 2}
        found[f"age_risk[{DIMS['sex'][sex]}, {DIMS['age'][age]}]"] = guess
    return found


def study(reading: Settings) -> dict[str, Any]:
    """The surrogate in each of the paper's scenarios, fitted to its long-run prevalences."""
    results = distinct()

    def outputs(p: Any) -> dict[str, Any]:
        fitted, found = inputs(p), {}

        def prevalence(settings: Settings) -> Any:
            values = vars(yap.values(**reading | settings))
            if (key := str(values)) not in found:
                found[key] = yap.outputs(SimpleNamespace(**values | fitted))["prevalence"]
            return found[key]

        offered = np.array([0.2, 0.8]) * (fitted["partners"] @ A_MONTH)
        mixing = yap.values().mixing
        return {
            "prevalence": np.stack([prevalence(result.settings)[result.sex] for result in results]),
            "core_with_core": mixing * offered[0] / offered.sum() + 1 - mixing,
            "mean_age_risk": p.age_risk @ yap.values().age_share,
        }

    model = calib.FunctionModel(
        dims=DIMS | {"result": [f"result {n}" for n in range(len(results))]},
        parameters={
            "peak": calib.Parameter(PEAKS, dims="group"),
            "width": calib.Parameter(WIDTHS, dims="group", bounds=(0, np.inf)),
            "age_risk": calib.Parameter(AGE_RISK, dims=("sex", "age"), bounds=(-1, 2)),
        },
        quantities={
            "prevalence": calib.Quantity(dims="result"),
            "core_with_core": calib.Quantity(),
            "mean_age_risk": calib.Quantity(dims="sex"),
        },
        outputs=outputs,
    )
    observed = {
        "prevalence": [
            {"result": f"result {n}", "value": result.paper, "sd": RESULT_SD}
            for n, result in enumerate(results)
        ],
        "core_with_core": [{"value": CORE_WITH_CORE, "sd": ROUNDING_SD}],
        "mean_age_risk": [{"sex": sex, "value": 0, "sd": MEAN_RISK_SD} for sex in DIMS["sex"]],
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
        setattr(at, name, np.array([best.values[f"{name}[{group}]"] for group in DIMS["group"]]))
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


def tried(reading: Settings) -> tuple[Settings, list[str], bool, list[str]]:
    """Its settings, its cells of the table, whether it is plausible, and what the search reported."""
    fitted, best = best_inputs(reading)
    cells, kept = judged(reading | fitted)
    return reading | fitted, [f"{best.log_likelihood:.1f}", *cells], kept, [*best.problems, *best.warnings]


def main() -> None:
    rows, plausible, remarks = [], {}, []
    with ProcessPoolExecutor() as pool:
        for reading, (settings, cells, kept, said) in zip(READINGS, pool.map(tried, READINGS), strict=True):
            title = ", ".join(f"`{name}={choice}`" for name, choice in reading.items()) or "Default"
            if kept:
                plausible[title] = settings
            rows.append(f"| {title} | {' | '.join(cells)} | {'yes' if kept else 'no'} |")
            remarks += [f"- {title}: {remark}" for remark in said]
            print(rows[-1], flush=True)
    lines = [
        "# Readings of Cassels (2005)",
        "",
        "Written by `python reports/yap_readings.py`. [The manual](../docs/yap.md#readings) describes the readings.",
        "",
        "Under each, `calib.optimize` fits the numbers of partners and the unprinted risks by age to the paper's",
        f"long-run prevalences (SD {RESULT_SD}) and its {CORE_WITH_CORE:.0%} of core with core. The risks by age",
        f"should average 0 (SD {MEAN_RISK_SD}), as they are departures from the mean. Day 360 and the",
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
