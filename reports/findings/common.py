"""What the sections of the findings share."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import calib

REPORTS = Path(__file__).parents[1]
RUNS = Path("runs", "findings")
SEED = 1


def fitted(name: str, study: Any, **options: Any) -> calib.Run:
    """A fit that passed its checks. One left by an interrupted `--resume` run is used again."""
    folder = RUNS / name
    if (folder / "run.json").is_file():
        run = calib.load_run(folder)
    else:
        run = calib.fit(study, seed=SEED, out=folder, report=False, **options)
    if not run.converged:
        raise SystemExit(f"The fit '{name}' failed its checks: {json.dumps(run.problems, indent=1)}")
    return run


def draws(run: calib.Run, label: str, group: str = "posterior") -> np.ndarray:
    return run.draws(label, group).ravel()


def estimate(values: np.ndarray, form: str = ".2f") -> str:
    """The median with its 89% interval."""
    low, median, high = (format(x, form) for x in np.nanquantile(values, [0.055, 0.5, 0.945]))
    return f"{median} ({low} to {high})"


def probability(holds: np.ndarray) -> str:
    share = float(np.mean(holds))
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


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
