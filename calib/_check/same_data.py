"""Whether runs were fitted to the same rows, and which row of one is which of another."""

import json
from collections.abc import Sequence

from calib._errors import InputError
from calib._run.predictive import observed_cells
from calib._run.run import Run


def check_comparable(runs: Sequence[Run], places: Sequence[str]) -> None:
    first = sorted(fitted_rows(runs[0]).values())
    for run, place in zip(runs, places, strict=True):
        if "evidence" not in run.record:
            raise InputError(
                f"{place}: the run holds no evidence. Repeat it with `calib fit` on its run.json."
            )
        rows = sorted(fitted_rows(run).values())
        if not rows:
            raise InputError(f"{place}: the run fitted no data, so there is nothing to rank it by.")
        if rows != first:
            keys = [
                {key for survey in own.record["surveys"] for key in survey["keys"]} for own in (runs[0], run)
            ]
            fix = "Fit them to the same table."
            if split := sorted(keys[0] ^ keys[1]):
                fix = f"Only one keeps its rows apart by {' and '.join(split)}. Give both the same rows."
            odd = min(set(rows) ^ set(first), default="a repeated row")
            raise InputError(
                f"{place} was fitted to different data from {places[0]}: only one of them has {odd}. "
                f"Evidence can rank only runs on the same data. {fix}"
            )


def fitted_rows(run: Run) -> dict[tuple[str, int], str]:
    """What each row found, by its survey's name and its place there.

    The order depends on the rows' content alone, so it is the same in every run on the same data.
    """
    found = []
    for survey in run.record["surveys"]:
        if survey["held_out"]:
            continue
        names = survey["classes"] or ["observed"]
        most = {row: {"up to": high} for row, _, high in survey.get("suppressed", ())}
        for i, (row, cells) in enumerate(
            zip(survey["rows"], observed_cells(run.tree, survey["name"]), strict=True)
        ):
            own = {key: row[key] for key in (*survey["keys"], "tested") if key in row}
            own |= dict(zip(names, cells.tolist(), strict=False)) | most.get(i, {})
            own = {k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in own.items()}
            # Rows with the same counts may still observe other quantities, or with other tests.
            found.append((_text(own), survey["quantity"], _text(row), survey["name"], i))
    return {(name, i): content for content, _, _, name, i in sorted(found)}


def _text(row: object) -> str:
    return json.dumps(row, sort_keys=True, ensure_ascii=False)
