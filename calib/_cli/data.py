"""`calib data`"""

from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command
from calib._cli.terminal import Outcome, tell, tell_notes
from calib._csv import csv_text


def declare(commands: Commands) -> None:
    parser = add_command(commands, "data", run, "print a study's table as it is understood, as CSV")
    parser.add_study()
    parser.add_data()
    parser.add_set(meaning="a setting of the catalytic study, as in group=site; repeatable")


def run(given: Namespace) -> Outcome:
    from calib._study.study import for_engine

    study = calib.load_study(given.study, priors={}, data=given.data, set=given.set)
    if not (rows := study.rows()):
        raise calib.InputError(f"{given.study}: it has no data. Add a [[survey]].")
    tell_notes(study.notes)
    for line in for_engine(study).account:
        tell(line)
    return Outcome(csv_text(rows), is_csv=True)
