"""`calib report`"""

from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command
from calib._cli.terminal import Outcome
from calib._errors import InputError


def declare(commands: Commands) -> None:
    parser = add_command(commands, "report", run, "write a saved run's report again, and print its path")
    parser.add_run()
    parser.add_figures("save in RUN/figures")
    parser.add_argument("--tables", action="store_true", help="save the tables as CSV in RUN/tables")


def run(given: Namespace) -> Outcome:
    if not given.folder.exists():
        raise InputError(f"{given.folder} does not exist. Give a folder that `calib fit` wrote, under runs/.")
    saved = calib.load_run(given.folder)
    page = calib.report(saved, figures=given.figures, tables=given.tables)
    return Outcome(f"{page}\n", problems=saved.problems)
