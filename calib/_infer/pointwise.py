"""The fitted observations in the form that ArviZ's leave-one-out tools need.

They take one log likelihood, which varies, for each observed number. A row with classes has one for several numbers,
and a held-out survey has none. A suppressed count is not a number, and a row that no parameter affects never varies.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from calib._infer.tree import as_counts
from calib._study.study import LoadedStudy
from calib._study.survey import Survey

if TYPE_CHECKING:
    import xarray as xr

_LEAST_RANGE = 1e-9
_OF_CELLS = ("observed_data", "posterior_predictive", "prior_predictive")


def pointwise_groups(study: LoadedStudy, groups: Mapping[str, "xr.Dataset"]) -> dict[str, "xr.Dataset"]:
    """By their paths in the tree. There are none if its top level has that form already."""
    import xarray as xr

    kept = {
        survey.name: _usable_rows(survey, groups["log_likelihood"][survey.name].values)
        for survey in study.fitted
    }
    if all(s.name in kept and kept[s.name].all() and not s.classes for s in study.surveys):
        return {}
    found: dict[str, dict[str, xr.DataArray]] = {name: {} for name in (*_OF_CELLS, "log_likelihood")}
    for survey in study.fitted:
        by_row, is_kept = groups["log_likelihood"][survey.name], kept[survey.name]
        if not is_kept.any():
            continue
        row, *classes = survey.coords
        for k, label in enumerate(survey.coords[classes[0]] if classes else [""]):
            name = f"{survey.name}[{label}]".replace("/", "∕") if classes else survey.name
            found["log_likelihood"][name] = by_row.isel({row: is_kept})
            for group in _OF_CELLS:
                found[group][name] = groups[group][survey.name].isel(
                    {row: is_kept, **dict.fromkeys(classes, k)}, drop=True
                )
    if not found["observed_data"]:
        return {}
    datasets = {name: xr.Dataset(variables) for name, variables in found.items()}
    solved = datasets.pop("prior_predictive").dropna("draw")
    if solved.sizes["draw"]:
        exact = {name for name, own in datasets["observed_data"].items() if own.dtype.kind == "i"}
        counts = {name: solved[name].copy(data=as_counts(solved[name].values)) for name in exact}
        datasets["prior_predictive"] = solved.assign(counts)
    # ArviZ takes the efficiency of the draws from this.
    datasets["posterior"] = groups["posterior"][list(dict.fromkeys(name for name, _ in study.priors))]
    return {f"pointwise/{name}": own for name, own in datasets.items()}


def _usable_rows(survey: Survey, log_likelihood: np.ndarray) -> np.ndarray:
    """Whether each row is exact, and its log likelihood varies over the chains and draws."""
    with np.errstate(invalid="ignore"):
        is_usable = np.ptp(log_likelihood, axis=(0, 1)) > _LEAST_RANGE
    is_usable[list(survey.suppressed)] = False
    return is_usable
