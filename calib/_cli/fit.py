"""`calib fit`"""

import math
from argparse import Namespace
from contextlib import suppress
from typing import Any

import calib
from calib._cli.arguments import Commands, add_command, add_data, add_set, add_study, path, whole_number
from calib._cli.terminal import Outcome, aligned, tell_notes

_MOST_ROWS = 40


def declare(commands: Commands) -> None:
    parser = add_command(commands, "fit", run, "fit a study, and save the posterior and a report")
    add_study(parser)
    parser.add_argument("--priors", metavar="SET|FILE", help="a prior set in place of the study's own")
    add_data(parser)
    add_set(parser)
    parser.add_argument("--sampler", choices=["nuts", "emcee", "smc"], default="nuts", help="default: nuts")
    parser.add_argument("--chains", type=whole_number, metavar="N", help="independent chains")
    parser.add_argument("--draws", type=whole_number, metavar="N", help="draws kept from each chain")
    parser.add_argument("--seed", type=whole_number, metavar="N", help="the same seed gives the same draws")
    parser.add_argument("--out", type=path, metavar="DIR", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace a finished run in --out")
    parser.add_argument("--no-report", dest="report", action="store_false", help="do not write report.html")


def run(given: Namespace) -> Outcome:
    study = calib.load_study(given.study, priors=given.priors, data=given.data, set=given.set)

    from calib._run.folder import new_folder

    folder = given.out or new_folder(study.name)
    tell_notes(study.notes)
    names = ("sampler", "chains", "draws", "seed", "report", "overwrite")
    try:
        fitted = calib.fit(study, out=folder, **{name: getattr(given, name) for name in names})
    except BaseException:
        if given.out is None:
            with suppress(OSError):  # Only an empty folder goes.
                folder.rmdir()
        raise
    tell_notes(note for note in fitted.notes if note not in study.notes)
    saved = f"Saved in {folder}\n" + f"Report: {folder / 'report.html'}\n" * given.report
    return Outcome(f"{_estimates(fitted.summary)}\n{saved}", problems=fitted.problems)


def _estimates(summary: Any) -> str:
    free = summary[summary["kind"] == "parameter"]
    table = [["parameter", "mean", "sd", "89% interval", "published", "R-hat", "ESS", "unit"]]
    for label, row in free.head(_MOST_ROWS).iterrows():
        mean, sd, low, high = (
            _rounded(row[key], row["sd"]) for key in ("mean", "sd", "eti_5.5%", "eti_94.5%")
        )
        published = "" if math.isnan(row["published"]) else f"{row['published']:g}"
        unit = row["unit"] if isinstance(row["unit"], str) else ""
        diagnostics = f"{row['r_hat']:.3f}", f"{row['ess_bulk']:.0f}"
        table.append([label, mean, sd, f"{low} to {high}", published, *diagnostics, unit])
    more = f"and {len(free) - _MOST_ROWS} more, in summary.csv\n" * (len(free) > _MOST_ROWS)
    return aligned(table, "<>>>>>><") + more


def _rounded(value: float, sd: float) -> str:
    """To the decimal place that gives the SD two digits."""
    if not 1e-6 < sd < 1e9:
        return f"{value:.4g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(sd)))}f}"
