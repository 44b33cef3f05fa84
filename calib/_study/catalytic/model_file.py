"""The model of a catalytic study, as a file."""

import math
from collections.abc import Sequence
from pathlib import Path

from calib._declare.source import BUILTIN_MODELS, ModelSource
from calib._errors import InputError
from calib._read.text import read_text
from calib._study.catalytic import caveats, steps
from calib._study.catalytic.choices import Choices
from calib._study.catalytic.table import Serosurvey

SOURCE = "calib's catalytic model of a serosurvey"  # By this a stored run is known to be of that kind.
_MOST_CELLS = 50_000


def model_file(choices: Choices, table: Serosurvey, starts: Sequence[float]) -> Path:
    """The equations and one call of them, kept in the cache, so that run.json can hold the text."""
    ages = {age for row in table.survey.strata for age in row["age"]}
    if math.prod([len(ages), len(table.years), *map(len, table.groups.values())]) > _MOST_CELLS:
        raise InputError(
            f"its {len(ages):,} ages in each group and survey year make over {_MOST_CELLS:,} seroprevalences. Round "
            "the ages, or fit fewer groups at once."
        )
    arguments = {
        "form": choices.form,
        "starts": starts,
        "outbreaks": choices.outbreaks,
        "calendar_years": steps.calendar_years(table) if choices.outbreaks else [],
        "survey_years": table.years,
        "by_year": table.by_year,
        "groups": table.groups,
        "by_ratio": choices.by_ratio,
        "maternal": choices.maternal,
        "other_ages": steps.other_ages(table, choices.maternal),
        "oldest": float(table.oldest),
        "source": SOURCE,
        "assumptions": caveats.assumptions(choices, table),
    }
    call = "".join(f"    {name}={value!a},\n" for name, value in arguments.items())
    path = BUILTIN_MODELS / "catalytic.py"
    return ModelSource(path, "model", f"{read_text(path)}\n\nmodel = catalytic(\n{call})\n", {}).on_disk()
