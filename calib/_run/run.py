"""A finished fit, in memory and on disk."""

import json
import math
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from calib._csv import csv_text
from calib._declare.prior import Prior
from calib._errors import InputError, suggest
from calib._run.folder import RUN_FILES, check_destination, save_files, unused
from calib._run.record import read_record

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Run:
    """The result of `fit`. `tree` is the ArviZ DataTree, `record` is run.json, and `folder` is where it is saved."""

    def __init__(self, tree: "xr.DataTree", record: dict[str, Any], folder: Path | None = None) -> None:
        self.tree, self.record, self.folder = tree, record, folder

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each free parameter and each quantity. Intervals are 89% and equal-tailed."""
        from calib._run.summary import summarise

        return summarise(self)

    @cached_property
    def identifiability(self) -> "pd.DataFrame":
        """For each free parameter and varying quantity: "informed", "mostly prior" or "conflict", and why."""
        from calib._run.learning import identify

        return identify(self)

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws cannot be trusted; empty if they can."""
        from calib._run.summary import problems

        return problems(self)

    @cached_property
    def notes(self) -> list[str]:
        """What else a reader of the estimates should know."""
        from calib._run.summary import notes

        return notes(self)

    @property
    def converged(self) -> bool:
        return not self.problems

    def draws(self, label: str, group: str = "posterior") -> np.ndarray:
        """One element's draws by chain and draw, as in `run.draws("beta[male]")`. `group` may be "prior"."""
        if label not in self._entries:
            raise InputError(
                f"'{label}' is not a free parameter or a quantity. {suggest(label, self._entries)}"
            )
        entry = self._entries[label]
        values = self.tree[group].variables[entry["name"]].values
        return values.reshape(*values.shape[:2], -1)[:, :, entry["position"]]

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write posterior.nc, summary.csv and run.json."""
        check_destination(Path(folder), RUN_FILES, overwrite)
        return self._store(Path(folder), overwrite)

    def _netcdf(self) -> bytes:
        from calib._run.netcdf import netcdf_bytes

        return netcdf_bytes(self.tree)

    def _store(self, folder: Path, overwrite: bool) -> Path:
        files: dict[str, str | bytes] = {
            "posterior.nc": self._netcdf(),
            "summary.csv": csv_text(self.summary.reset_index().to_dict("records")),
            "run.json": json.dumps(self.record, indent=1, allow_nan=False),
        }
        replaces = overwrite and (folder / "run.json").exists()
        self.folder = save_files(folder, files, RUN_FILES, overwrite)
        for name in ("figures", "tables") if replaces else ():  # Exported from the run that was here.
            if (folder / name).is_dir():
                (folder / name).replace(unused(folder / f"{name}-of-earlier-run"))
        return self.folder

    @cached_property
    def _entries(self) -> dict[str, dict[str, Any]]:
        free = [entry for entry in self.record["parameters"] if entry["prior"]]
        return {entry["label"]: entry for entry in (*free, *self.record["quantities"])}

    def _prior(self, label: str) -> Prior:
        stored = self._entries[label]["prior"]
        lower = -math.inf if stored["lower"] is None else stored["lower"]
        upper = math.inf if stored["upper"] is None else stored["upper"]
        return Prior(stored["dist"], tuple(stored["arguments"]), lower, upper, stored["source"])

    def __repr__(self) -> str:
        return f"<Run of {self.record['study']['name']}, priors '{self.record['priors']['name']}'>"


def load_run(folder: str | Path) -> Run:
    """Open a saved fit. This runs no code."""
    folder = Path(folder)
    folder = folder.parent if folder.name in RUN_FILES and folder.is_file() else folder
    if not (folder / "run.json").is_file():
        raise InputError(
            f"{folder} holds no finished fit: run.json is missing. Give a folder that `calib fit` wrote."
        )
    record = read_record(folder / "run.json")
    import xarray as xr

    path = folder / "posterior.nc"
    try:
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            tree = stored.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Repeat the fit from its run.json."
        ) from None
    if tree.attrs.get("calib_run") != record.get("id"):
        raise InputError(f"{path} is not from the same fit as the run.json beside it. Restore the pair.")
    return Run(tree, record, folder)
