"""`calib compare`"""

from argparse import Namespace
from pathlib import Path

import calib
from calib._cli.arguments import Commands, add_command, destination, flags
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes
from calib._run.folder import FIGURE_FORMATS


def declare(commands: Commands) -> None:
    parser = add_command(commands, "compare", run, "compare a study's prior sets, or finished runs")
    parser.add_argument(
        "what", nargs="+", metavar="STUDY|RUN", help="one study, or two or more runs' folders"
    )
    parser.add_argument(
        "--priors", nargs="+", action="extend", metavar="SET|FILE", help="default: all of the study's sets"
    )
    parser.add_data()
    parser.add_set()
    parser.add_seed()
    parser.add_out()
    parser.add_argument(
        "--figures", action="append", default=[], choices=FIGURE_FORMATS, help="save the figures too"
    )
    parser.add_scheduler("the fits")


def run(given: Namespace) -> Outcome:
    from calib._numbers import decimals, probability

    first = Path(given.what[0])
    of_runs = len(given.what) > 1 or first.name == "run.json" or (first / "run.json").is_file()
    if not of_runs:
        priors = given.priors[0] if given.priors else None
        tell_notes(calib.load_study(given.what[0], priors=priors, data=given.data, set=given.set).notes)
    chosen = flags(given, "priors", "data", "set", "seed", "figures", "client")
    found = calib.compare(given.what if of_runs else given.what[0], **chosen, **destination(given, "compare"))
    tell_notes(f"{label}: {reason}" for label, reason in found.reasons.items())
    table = [["priors", "log evidence", "error", "conflict p", "error", "verdict", "against the best"]]
    for label, row in found.table.iterrows():
        evidence = decimals(row.log_evidence, 2), decimals(row.log_evidence_se, 2)
        conflict = probability(row.conflict_p), decimals(row.conflict_p_se, 3)
        table.append([str(label), *evidence, *conflict, row.verdict, row.against_best])
    return Outcome(f"{aligned(table, '<>>>><<')}\n{saved_in(found.folder)}", problems=found.problems)
