"""`calib compare`"""

from argparse import Namespace
from pathlib import Path

import calib
from calib._cli.arguments import Commands, add_command, add_data, add_scheduler, add_set, path, whole_number
from calib._cli.terminal import Outcome, aligned, tell_notes


def declare(commands: Commands) -> None:
    parser = add_command(commands, "compare", run, "compare a study's prior sets, or finished runs")
    parser.add_argument(
        "what", nargs="+", metavar="STUDY|RUN", help="one study, or two or more runs' folders"
    )
    parser.add_argument(
        "--priors", nargs="+", action="extend", metavar="SET|FILE", help="default: all of the study's sets"
    )
    add_data(parser)
    add_set(parser)
    parser.add_argument("--seed", type=whole_number, metavar="N", help="the same seed gives the same result")
    parser.add_argument("--out", type=path, metavar="DIR", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace a finished comparison in --out")
    parser.add_argument(
        "--figures", action="append", default=[], choices=["svg", "pdf", "png"], help="save the figures too"
    )
    add_scheduler(parser, "the fits")


def run(given: Namespace) -> Outcome:
    from calib._render.numbers import chance, decimals
    from calib._run.folder import new_folder

    first = Path(given.what[0])
    of_runs = len(given.what) > 1 or first.name == "run.json" or (first / "run.json").is_file()
    if not of_runs:
        priors = given.priors[0] if given.priors else None
        tell_notes(calib.load_study(given.what[0], priors=priors, data=given.data, set=given.set).notes)
    flags = {
        key: getattr(given, key)
        for key in ("priors", "data", "set", "seed", "figures", "overwrite", "client")
    }
    found = calib.compare(
        given.what if of_runs else given.what[0], out=given.out or new_folder("compare"), **flags
    )
    tell_notes(f"{label}: {reason}" for label, reason in found.reasons.items())
    table = [["priors", "log evidence", "error", "conflict p", "verdict", "against the best"]]
    for label, row in found.table.iterrows():
        numbers = decimals(row.log_evidence, 2), decimals(row.log_evidence_se, 2), chance(row.conflict_p, 300)
        table.append([str(label), *numbers, row.verdict, row.against_best])
    saved = f"Saved in {found.folder}\nReport: {Path(found.folder or '', 'report.html')}\n"
    return Outcome(f"{aligned(table, '<>>><<')}\n{saved}", problems=found.problems)
