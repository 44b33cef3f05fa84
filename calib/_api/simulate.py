"""A model's quantities at one set of values."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from calib._api.arguments import seed_or_new, whole_number
from calib._errors import InputError
from calib._study.load import StudyLike, load

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_RUNS, MAX_RUNS = 20, 1_000_000


def simulate(
    study: StudyLike,
    *,
    data: Any = None,
    set: Mapping[str, Any] | None = None,
    simulator: bool = False,
    runs: int | None = None,
    seed: int | None = None,
) -> "pd.DataFrame":
    """Every quantity at the published values, as changed by the study's `[set]` and by `set`.

    The index holds labels such as `prevalence[male, high]`, and the columns are `value` and `unit`. Priors
    play no part. A failed solve raises `InputError`; a quantity that is itself undefined, as 0/0 is, is NaN.
    With `simulator`, `value` is the mean of `runs` stochastic runs, and further columns give their spread.
    `data` is as for `load_study`, and gives the ages or times at which the quantities are wanted.
    """
    rows, notes = simulated_rows(study, data, set, simulator, runs, seed, progress=False)

    import pandas as pd

    table = pd.DataFrame(rows, columns=list(rows[0]) if rows else ["quantity", "value"]).set_index("quantity")
    table.attrs["notes"] = notes
    return table


def simulated_rows(
    study: StudyLike,
    data: object,
    settings: Mapping[str, Any] | None,
    simulator: bool,
    runs: int | None,
    seed: int | None,
    progress: bool,
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows, and notes on them."""
    if runs is not None and not simulator:
        raise InputError("`runs` counts stochastic runs. Add `simulator=True`, or leave it out.")
    count, seed = whole_number("runs", DEFAULT_RUNS if runs is None else runs, 1, MAX_RUNS), seed_or_new(seed)
    loaded = load(study, priors={}, data=data, set=settings)

    from calib._jobs.simulate import deterministic, stochastic

    rows, notes = stochastic(loaded, count, seed, progress) if simulator else deterministic(loaded)
    return rows, [*loaded.notes, *notes]
