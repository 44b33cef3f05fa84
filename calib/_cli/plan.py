"""`calib plan`"""

from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command
from calib._cli.terminal import Outcome, tell_notes
from calib._csv import csv_text


def declare(commands: Commands) -> None:
    parser = add_command(commands, "plan", run, "print how much a further survey would narrow a fit, as CSV")
    parser.add_run()
    parser.add_argument(
        "proposals", nargs="*", metavar="STUDY", help="a study whose surveys are the proposal"
    )
    parser.add_argument(
        "--larger",
        nargs="+",
        type=float,
        default=(),
        metavar="N",
        help="the same survey with N times the people",
    )
    parser.add_seed()


def run(given: Namespace) -> Outcome:
    proposals = {name: name for name in given.proposals}
    table = calib.plan(given.folder, proposals, larger=given.larger, seed=given.seed)
    tell_notes(table.attrs["notes"])
    return Outcome(csv_text(table.to_dict("records")), is_csv=True, problems=table.attrs["problems"])
