"""A finished fit, in memory and on disk."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib._csv import csv_text
from calib._errors import InputError
from calib._progress import announce
from calib._run.draws import Fit
from calib._run.folder import RUN_FILES, check_destination, save_files, unused
from calib._run.record import read_record
from calib._run.repeat import study_of
from calib._shown import Illustrated, one_line

if TYPE_CHECKING:
    import pandas as pd

    from calib._run.predictive import PredictiveCheck
    from calib._run.prior_verdicts import Finding
    from calib._run.verdicts import Verdict
    from calib._study.study import LoadedStudy


class Run(Fit, Illustrated):
    """A finished fit: its draws, their summary and the verdicts of its checks.

    `fit` and `load_run` return one. A notebook shows its verdicts and estimates.

    Attributes
    ----------
    tree : xarray.DataTree
        The draws, as ArviZ takes them, in groups such as "posterior", "prior" and "posterior_predictive".
    record : dict
        What ``run.json`` holds: the study written out whole, the seed, the package versions and the log evidence.
    folder : pathlib.Path or None
        Where it is saved, if it is.

    Examples
    --------
    >>> run = calib.fit("sir", seed=1, progress=False)
    >>> run.verdicts["convergence"], run.problems
    ('pass', [])
    >>> run.figures["prior-posterior"].savefig("prior-posterior.pdf")
    """

    # A model made in Python is in no file, so the run keeps it while it can.
    _study: "LoadedStudy | None" = None

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A table with a row for each free parameter and each quantity, by label.

        `mean`, `sd` and `median` describe the posterior, and `eti_lb` to `eti_ub` is its equal-tailed 89% interval.
        `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean` are ArviZ's diagnostics. `prior_mean`, `prior_sd`, `prior_lb`
        and `prior_ub` describe the prior. `published` is the model's published value, or what those values give.
        The last columns are `unit` and `kind`, which is "parameter" or "quantity".
        """
        return self._diagnosed.drop(columns="ess_far_tail")

    @cached_property
    def _diagnosed(self) -> "pd.DataFrame":
        from calib._run.summary import summarise

        return summarise(self)

    @cached_property
    def identifiability(self) -> "pd.DataFrame":
        """A table of whether the data fix each free parameter and each quantity that varies, by label.

        `verdict` is "informed", "one-sided", "only in combination", "mostly prior", "at prior bound" or "conflict".
        `prior_share` is the share of the posterior variance that comes from the priors. On the prior's normal
        scores, `contraction` is 1 minus the posterior variance and `shift` is the posterior mean.
        `prior_sensitivity` and `likelihood_sensitivity` come from power-scaling.
        """
        from calib._run.identifiability import identify

        return identify(self)

    @cached_property
    def influence(self) -> "pd.DataFrame":
        """A table of how far each estimate would move with each prior, fixed input and option, with no refit.

        `label` is the estimate, and `input`, `kind` and `change` say what changes. `shift` is the move in posterior
        SDs, on the log or linear `scale`, with its error `shift_se`. `mean` and `median` are what those would
        become. `share` is a prior's part of the estimate's variance. A change too large to predict has no numbers.
        """
        from calib._run.influence import influence

        return influence(self)

    @property
    def verdicts(self) -> dict[str, str]:
        """A dict from each check's name to "pass", "warn" or "fail".

        It has "convergence", "fit", "prior_conflict" and "prior_bound", and where they apply "numerics",
        "surrogate" and "held_out".
        """
        return {name: verdict.status for name, verdict in self._verdicts.items()}

    @cached_property
    def _checks(self) -> "list[PredictiveCheck | None]":
        from calib._run.predictive import check_predictions

        surveys = self.record["surveys"]
        return [
            check_predictions(self.tree, [s for s in surveys if s["held_out"] == held])
            for held in (False, True)
        ]

    @cached_property
    def _conflict(self) -> "tuple[Finding, list[str]]":
        from calib._run.prior_verdicts import conflict_finding

        return conflict_finding(self, self._checks[0], self.converged)

    @cached_property
    def _verdicts(self) -> "dict[str, Verdict]":
        from calib._run import prior_verdicts, verdicts

        found = {
            "convergence": verdicts.convergence(self, self.summary, self.problems),
            "fit": verdicts.fit_to_data(self, self._checks[0], self.converged),
            "prior_conflict": prior_verdicts.prior_conflict(self, *self._conflict),
            "prior_bound": prior_verdicts.prior_bound(self, self.converged),
            "numerics": verdicts.numerics(self),
            "surrogate": verdicts.surrogate(self),
            "held_out": verdicts.held_out(self._checks[1], self.converged),
        }
        return {name: verdict for name, verdict in found.items() if verdict}

    @cached_property
    def problems(self) -> list[str]:
        """A list of the reasons why the draws cannot be trusted, which is empty if they can."""
        from calib._run.summary import problems

        return problems(self, self._diagnosed)

    @cached_property
    def notes(self) -> list[str]:
        """A list of what else a reader should know, with the warnings of the checks if the run converged."""
        from calib._run.summary import notes

        return [*warnings_of(self), *notes(self)]

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`. A converged model may still not fit the data: see `verdicts`."""
        return not self.problems

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write ``posterior.nc``, ``summary.csv`` and ``run.json``, for `load_run` to open.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to write them. It is made if need be.
        overwrite : bool, default False
            Whether to replace a run that the folder already holds.

        Returns
        -------
        pathlib.Path
            The folder, which is one beside that asked for if another job took it meanwhile.

        Raises
        ------
        InputError
            If the folder cannot be written to, or it holds a run and `overwrite` is false.

        Examples
        --------
        >>> run = calib.fit("sir", seed=1, progress=False)
        >>> run.save("runs/sir").name
        'sir'
        """
        check_destination(Path(folder), RUN_FILES, overwrite)
        return store(self, Path(folder), overwrite)

    def __getstate__(self) -> dict[str, Any]:
        """The model's code may not survive a copy to another process."""
        return {key: value for key, value in vars(self).items() if key != "_study"}

    def __repr__(self) -> str:
        what = f"Run of {self.record['study']['name']}, priors '{self.record['priors']['name']}'"
        if "sampler" not in self.record:  # Draws from elsewhere have had no checks.
            return one_line(what, ())
        if self.problems:
            return one_line(what, self.problems)
        doubted = [f"{name}: {status}" for name, status in self.verdicts.items() if status != "pass"]
        return one_line("; ".join([what, *(doubted or ["passed its checks"])]), (), notes=self.notes)


def with_study(run: Run, study: "LoadedStudy") -> Run:
    run._study = study if study.model_file is None else None
    return run


def fitted_study(run: Run) -> "LoadedStudy":
    """This runs the model's code."""
    if run._study is None and run.record["resolved"]["model"] is None:
        raise InputError(
            f"{run.folder or 'This run'}: its model was made in Python, not read from a file, so a saved run does "
            "not hold it. Use the run that `calib.fit` returned, or pass the study that was fitted: as `study` to "
            "calib.project, or as a proposal to calib.plan."
        )
    return run._study or study_of(run.record, run.folder or "the run")


def carried_warnings(run: Run) -> list[str]:
    """For a result that is made from the run's draws."""
    from calib._run.summary import table_doubts

    # Draws from elsewhere have had no checks.
    warnings = [*table_doubts(run), *warnings_of(run)] if "sampler" in run.record else []
    return [f"This rests on a fit with a warning. {warning}" for warning in warnings]


def verdicts_of(run: Run) -> "dict[str, Verdict]":
    return run._verdicts


def checks_of(run: Run) -> "list[PredictiveCheck | None]":
    """Of the fitted surveys, and of those held out."""
    return run._checks


def conflict_of(run: Run) -> "Finding":
    return run._conflict[0]


def warnings_of(run: Run) -> list[str]:
    """The checks that did not pass. If the run has problems, those come first and the rest must wait."""
    return [str(found) for found in run._verdicts.values() if found.status != "pass" and run.converged]


def store(run: Run, folder: Path, overwrite: bool) -> Path:
    """Saves it alongside, if another job has taken the folder since it was checked."""
    from calib._run.netcdf import netcdf_bytes

    files: dict[str, str | bytes] = {
        "posterior.nc": netcdf_bytes(run.tree),
        "summary.csv": csv_text(run.summary.reset_index().to_dict("records")),
        "run.json": json.dumps(run.record, indent=1, allow_nan=False),
    }
    replaces = overwrite and os.path.lexists(folder / "run.json")
    run.folder = save_files(folder, files, RUN_FILES, overwrite)
    # These were exported from the run that was here.
    for name in ("figures", "tables") if replaces and run.folder == folder else ():
        if (exported := folder / name).is_dir():
            try:
                exported.replace(unused(folder / f"{name}-of-earlier-run"))
            except OSError as error:
                announce(
                    f"{exported} is from the run that this one replaced, and could not be moved ({error.strerror})."
                )
    return run.folder


def load_run(folder: str | Path) -> Run:
    """Open a saved fit, without running any of its model's code.

    Parameters
    ----------
    folder : str or pathlib.Path
        The run's folder, or one of the run's files in it.

    Returns
    -------
    Run
        The fit as it was saved.

    Raises
    ------
    InputError
        If the folder holds no finished fit, or its files are damaged or come from different fits.

    Examples
    --------
    >>> folder = calib.fit("sir", seed=1, progress=False).save("runs/sir")
    >>> calib.load_run(folder).converged
    True
    """
    folder = Path(folder)
    folder = folder.parent if folder.name in RUN_FILES and folder.is_file() else folder
    if not (folder / "run.json").is_file():
        raise InputError(
            f"{folder} holds no finished fit: run.json is missing. Give a folder that `calib fit` wrote."
        )
    record = read_record(folder / "run.json")
    from calib._run.netcdf import read_netcdf

    path = folder / "posterior.nc"
    try:
        tree = read_netcdf(path)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Repeat the fit from its run.json."
        ) from None
    if tree.attrs.get("calib_run") != record.get("id"):
        raise InputError(f"{path} is not from the same fit as the run.json beside it. Restore the pair.")
    return Run(tree, record, folder)
