"""What the pages of the findings share."""

import json
import tomllib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import calib

REPORTS = Path(__file__).parents[1]
RUNS = Path("runs", "findings")
SEED = 1
SEXES = ("male", "female")
CLEAR = 10  # A Bayes factor that `calib compare` calls clear.
OBJECTIONS = {
    "fit": "does not fit the data well",
    "prior_conflict": "priors conflict with the data",
    "prior_bound": "piles against a prior's bound",
    "numerics": "solution not confirmed",
    "surrogate": "surrogate in doubt",
    "held_out": "misses the held-out figures",
}
_loaded = cache(calib.load_run)


def fitted(name: str, study: Any, **options: Any) -> calib.Run:
    """A fit that passed its checks. One left by an interrupted `--resume` run is used again."""
    folder = RUNS / name
    if (folder / "run.json").is_file():
        run = _loaded(folder)
    else:
        run = calib.fit(study, seed=SEED, out=folder, report=False, **options)
    if not run.converged:
        raise SystemExit(f"The fit '{name}' failed its checks: {json.dumps(run.problems, indent=1)}")
    return run


def study_table(name: str) -> dict[str, Any]:
    """A built-in study's file as a dict to change, with paths that hold from any folder."""
    study = tomllib.loads((REPORTS / f"{name}.toml").read_text(encoding="utf-8"))
    study["model"] = str(REPORTS / study["model"])
    for survey in study["survey"]:
        survey["file"] = str(REPORTS / survey["file"])
    return study


def draws(run: calib.Run, label: str, group: str = "posterior") -> np.ndarray:
    return run.draws(label, group).ravel()


def by_sex(run: calib.Run, name: str) -> np.ndarray:
    return np.array([draws(run, f"{name}[{sex}]") for sex in SEXES])


def objections(run: calib.Run) -> list[str]:
    """In words, each check that the run did not pass."""
    return [OBJECTIONS[check] for check, verdict in run.verdicts.items() if verdict != "pass"]


def warnings(run: calib.Run) -> str:
    return "; ".join(objections(run)) or "none"


def evidence(*runs: calib.Run) -> tuple[float, float]:
    """The log marginal likelihood and its Monte Carlo error, for independent fits together."""
    found = [run.record["evidence"] for run in runs]
    for problem in filter(None, (one["problem"] for one in found)):
        raise SystemExit(f"The evidence of one of {[run.folder for run in runs]} cannot be used: {problem}")
    return sum(e["log_evidence"] for e in found), float(np.linalg.norm([e["log_evidence_se"] for e in found]))


def odds(log_factor: float) -> str:
    times = f"{float(f'{np.exp(abs(log_factor)):.2g}'):,g}"
    if abs(log_factor) > np.log(1e6):
        times = "over a million"
    return "even" if times == "1" else f"{times} to 1 {'for' if log_factor > 0 else 'against'}"


def span(values: Iterable[float], form: str = ".2f") -> str:
    least, *_, most = [format(x, form) for x in sorted(values)] * 2
    return least if least == most else f"{least} to {most}"


def listed(names: Iterable[str]) -> str:
    *first, last = list(names) or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def estimate(values: np.ndarray, form: str = ".2f") -> str:
    """The median with its 89% interval."""
    low, median, high = (format(x, form) for x in np.nanquantile(values, [0.055, 0.5, 0.945]))
    return f"{median} ({low} to {high})"


def probability(holds: np.ndarray) -> str:
    share = float(np.mean(holds))
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def probabilities(holds: list[np.ndarray]) -> str:
    least, most = probability(min(holds, key=np.mean)), probability(max(holds, key=np.mean))
    return least if least == most else f"{least} to {most}"


def table(header: list[str], rows: list[list[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def picture(figure: Figure, name: str, description: str) -> str:
    """Saves the figure, and returns the Markdown that shows it."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(REPORTS / f"findings-{name}.png", dpi=110)
    return f"![{description}](findings-{name}.png)"
