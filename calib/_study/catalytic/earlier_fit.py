"""Whether the parameters of an earlier catalytic fit mean what those with the same labels do now."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from calib._errors import InputError
from calib._study.catalytic.columns import survey_time
from calib._study.catalytic.model_file import SOURCE
from calib._study.catalytic.table import Serosurvey
from calib._study.run_prior import opened
from calib._study.study import FinishedRun, LoadedStudy


def check_same_meaning(
    given: FinishedRun | Path, study: LoadedStudy, table: Serosurvey, starts: Sequence[float]
) -> None:
    run: Any = opened(given)
    if run.record["study"]["source"] != SOURCE:
        return
    shared = [entry for entry in run.record["parameters"] if entry["prior"] and entry["label"] in study.free]
    for entry in shared:
        now = study.parameters[entry["name"]].description
        if entry["description"] != now:
            raise InputError(
                f"`priors`: in the earlier fit {entry['label']} was '{entry['description']}', and here it is '{now}'. "
                "Use the same form, outbreaks and pooling."
            )
    if not starts or not any(entry["name"] == "force" for entry in shared):
        return
    dim, coords = study.dims("force")[-1], run.tree["posterior"].coords
    if dim not in coords:
        raise InputError(
            "`priors`: one fit's force varies with age, and the other's with time. Use the same form."
        )
    before = coords[dim].values.tolist()
    if dim == "from_age":
        reaches = float(coords["age"].max()), table.oldest
    else:
        years = coords["year"].values if "year" in coords else ["0"]
        reaches = max(survey_time(str(year)) or 0 for year in years), table.last_survey
    ends = [dict(zip(own, [*own[1:], math.inf], strict=True)) for own in (before, starts)]
    # A last step may end elsewhere, so long as nobody has lived past the other's end.
    if any(
        min(ends[k][start], reaches[k]) > ends[1 - k][start]
        for start in ends[0].keys() & ends[1].keys()
        for k in (0, 1)
    ):
        breaks = ", ".join(f"{start:g}" for start in before[1:])
        raise InputError(
            f"`priors`: the earlier fit's force had other steps, which changed at {breaks}. Give those as breaks with "
            "`set`, and add any that this table needs beyond them."
        )
