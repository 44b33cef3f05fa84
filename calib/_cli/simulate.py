"""`calib simulate`"""

import math
from argparse import Namespace

from calib._cli.arguments import Commands, add_command, add_set, add_study
from calib._cli.terminal import Outcome, tell_notes
from calib._csv import csv_text


def declare(commands: Commands) -> None:
    parser = add_command(commands, "simulate", run, "print a model's quantities at published values, as CSV")
    add_study(parser)
    add_set(parser)


def run(given: Namespace) -> Outcome:
    from calib._api.simulate import simulated_rows, without_priors

    study = without_priors(given.study, given.set)
    rows = simulated_rows(study)
    tell_notes(study.notes)
    if undefined := [row["quantity"] for row in rows if math.isnan(row["value"])]:
        tell_notes([f"Left out, as undefined at these values (0/0, for example): {'; '.join(undefined)}."])
    shown = [row | {"value": f"{row['value']:.10g}"} for row in rows if not math.isnan(row["value"])]
    return Outcome(csv_text(shown), is_csv=True)
