"""A model's quantities at one set of values."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from calib._api.arguments import seed_or_new, whole_number
from calib._errors import InputError
from calib._kernels import codes
from calib._study.load import StudyLike, load_study
from calib._study.study import Study

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_RUNS, MAX_RUNS = 20, 1_000_000

type Rows = list[dict[str, Any]]


def simulate(
    study: StudyLike,
    *,
    set: Mapping[str, Any] | None = None,
    simulator: bool = False,
    runs: int | None = None,
    seed: int | None = None,
) -> "pd.DataFrame":
    """Every quantity at the published values, as changed by the study's `[set]` and by `set`.

    The index holds labels such as `prevalence[male, high]`, and the columns are `value` and `unit`. Priors
    play no part. A failed solve raises `InputError`; a quantity that is itself undefined, as 0/0 is, is NaN.
    With `simulator`, `value` is the mean of `runs` stochastic runs, and further columns give their spread.
    """
    rows, notes = simulated_rows(study, set, simulator, runs, seed, progress=False)

    import pandas as pd

    table = pd.DataFrame(rows, columns=list(rows[0]) if rows else ["quantity", "value"]).set_index("quantity")
    table.attrs["notes"] = notes
    return table


def simulated_rows(
    study: StudyLike, settings: Any, simulator: bool, runs: int | None, seed: int | None, progress: bool
) -> tuple[Rows, list[str]]:
    """The rows, and notes on them."""
    if runs is not None and not simulator:
        raise InputError("--runs counts stochastic runs. Add --simulator, or leave it out.")
    count, seed = whole_number("runs", DEFAULT_RUNS if runs is None else runs, 1, MAX_RUNS), seed_or_new(seed)
    loaded = load_study(study, priors={}, set=settings)
    rows, notes = _stochastic(loaded, count, seed, progress) if simulator else (_deterministic(loaded), [])
    return rows, [*loaded.notes, *notes]


def _deterministic(study: Study) -> Rows:
    from calib._predict.forward import Forward

    found = Forward.fixed(study)(np.empty((1, 0)))
    if (status := int(found.statuses[0])) != codes.OK:
        raise InputError(
            f"{study._recipe.place}: the model cannot be solved at these values: {codes.FAILURES[status]}. "
            "Check the values set and the model's equations, and that each share lies between 0 and 1."
        )
    return [
        {"quantity": label, "value": float(value), "unit": quantity.unit}
        for name, quantity in study.model.quantities.items()
        for label, value in zip(study._labels[name], found.quantities[name].flat, strict=True)
    ]


def _stochastic(study: Study, count: int, seed: int, progress: bool) -> tuple[Rows, list[str]]:
    from calib._predict.simulator import run_simulator
    from calib._progress import progress_bar
    from calib._surrogate.outcomes import failure_notes

    with progress_bar("Simulating", progress) as update:
        runs = run_simulator(study, np.empty((count, 0)), np.random.default_rng(seed), update)
    notes = failure_notes(runs, np.zeros(count, bool))
    if all(runs.failures):
        raise InputError(f"{study._recipe.place}: {notes[0]}")
    rows = [
        {"quantity": label, **_spread(column), "unit": study.model.quantities[name].unit}
        for name, values in runs.quantities.items()
        for label, column in zip(study._labels[name], values.reshape(count, -1).T, strict=True)
    ]
    return rows, notes


def _spread(values: np.ndarray) -> dict[str, float]:
    """Over the runs that gave a number. Those that died out are among them, and `zero_runs` counts them."""
    known = values[np.isfinite(values)]
    sd = float(known.std(ddof=1)) if len(known) > 1 else np.nan
    mean, low, high = [known.mean(), *np.quantile(known, [0.055, 0.945])] if len(known) else [np.nan] * 3
    spread = {"sd": sd, "se": sd / max(len(known), 1) ** 0.5, "eti_lb": float(low), "eti_ub": float(high)}
    return {"value": float(mean), **spread, "runs": len(known), "zero_runs": int((known == 0).sum())}
