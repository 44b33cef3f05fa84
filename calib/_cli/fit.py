"""`calib fit`"""

import math
from argparse import Namespace
from typing import Any

import calib
from calib._cli.arguments import (
    Commands,
    add_command,
    add_data,
    add_scheduler,
    add_set,
    add_study,
    path,
    whole_number,
)
from calib._cli.terminal import Outcome, aligned, tell_notes

_MOST_ROWS = 40


def declare(commands: Commands) -> None:
    parser = add_command(commands, "fit", run, "fit a study, or repeat a run.json, and save a report")
    add_study(parser)
    parser.add_argument("--priors", metavar="SET|FILE", help="a prior set in place of the study's own")
    add_data(parser)
    add_set(parser)
    parser.add_argument("--sampler", choices=["nuts", "emcee", "smc"], help="default: nuts")
    parser.add_argument("--chains", type=whole_number, metavar="N", help="independent chains")
    parser.add_argument("--draws", type=whole_number, metavar="N", help="draws kept from each chain")
    parser.add_argument("--seed", type=whole_number, metavar="N", help="the same seed gives the same draws")
    parser.add_argument("--out", type=path, metavar="DIR", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace a finished run in --out")
    parser.add_argument("--no-report", dest="report", action="store_false", help="do not write report.html")
    add_scheduler(parser, "a simulator's runs")


def run(given: Namespace) -> Outcome:
    from calib._api.arguments import is_record
    from calib._run.folder import new_folder

    changes = {"priors": given.priors, "data": given.data, "set": given.set}
    study, name, notes = given.study, "repeat", []
    if not is_record(study):  # Loaded here, so that its notes come before the wait.
        study, changes = calib.load_study(study, **changes), {}
        name, notes = study.name, study.notes
        if given.client and study.model.simulator is None:
            tell_notes(["This model has no simulator, so the cluster has nothing to do. The fit runs here."])
    tell_notes(notes)
    flags = {
        key: getattr(given, key)
        for key in ("sampler", "chains", "draws", "seed", "report", "overwrite", "client")
    }
    fitted = calib.fit(study, out=given.out or new_folder(name), **changes, **flags)
    tell_notes(note for note in fitted.notes if note not in notes)
    saved = f"Saved in {fitted.folder}\n"
    if given.report and fitted.folder:
        saved += f"Report: {fitted.folder / 'report.html'}\n"
    return Outcome(f"{_estimates(fitted)}\n{saved}", problems=fitted.problems)


def _estimates(fitted: Any) -> str:
    from calib._check.identifiability import identify

    free = fitted.summary[fitted.summary["kind"] == "parameter"]
    # Draws that failed their checks cannot say what the data tell.
    judged = fitted.converged
    verdicts = identify(fitted, free.index[:_MOST_ROWS], sensitivity=False)["verdict"] if judged else {}
    table = [["parameter", "mean", "sd", "89% interval", "published", "R-hat", "ESS", "verdict", "unit"]]
    for label, row in free.head(_MOST_ROWS).iterrows():
        mean, sd, low, high = (_rounded(row[key], row["sd"]) for key in ("mean", "sd", "eti_lb", "eti_ub"))
        published = "" if math.isnan(row["published"]) else f"{row['published']:g}"
        unit = row["unit"] if isinstance(row["unit"], str) else ""
        diagnostics = f"{row['r_hat']:.3f}", f"{row['ess_bulk']:.0f}"
        table.append(
            [label, mean, sd, f"{low} to {high}", published, *diagnostics, verdicts.get(label, ""), unit]
        )
    more = f"and {len(free) - _MOST_ROWS} more, in summary.csv\n" * (len(free) > _MOST_ROWS)
    return aligned(table, "<>>>>>><<") + more


def _rounded(value: float, sd: float) -> str:
    """To the decimal place that gives the SD two digits."""
    if not 1e-6 < sd < 1e9:
        return f"{value:.4g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(sd)))}f}"
