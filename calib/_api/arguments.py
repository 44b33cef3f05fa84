"""Checks of the arguments that several commands share."""

import secrets
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from calib._errors import InputError
from calib._study.load import StudyLike, load
from calib._study.study import LoadedStudy, PriorsLike


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"`{name}` takes a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def seed_or_new(seed: int | None) -> int:
    return secrets.randbelow(2**31) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)


def is_record(study: StudyLike) -> bool:
    return isinstance(study, str | Path) and Path(study).suffix == ".json"


def with_free_parameters(
    study: StudyLike, priors: PriorsLike | None, data: object, set: Mapping[str, Any] | None
) -> LoadedStudy:
    loaded = load(study, priors=priors, data=data, set=set)
    if not loaded.free:
        raise InputError(
            f"{loaded.recipe.place}: no parameter is free, so there is nothing to fit. "
            "Give one a prior with `priors` or in the study file, and do not fix it with `set`."
        )
    return loaded
