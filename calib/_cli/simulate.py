"""`calib simulate`"""

import math
from argparse import Namespace

from calib._cli.arguments import Commands, add_command
from calib._cli.terminal import Outcome, tell_notes
from calib._csv import csv_text


def declare(commands: Commands) -> None:
    parser = add_command(commands, "simulate", run, "print a model's quantities at published values, as CSV")
    parser.add_study()
    parser.add_data()
    parser.add_set()
    parser.add_argument(
        "--simulator", action="store_true", help="the mean of stochastic runs, with their spread"
    )
    parser.add_count("--runs", "how many runs (default: 20)")
    parser.add_seed()


def run(given: Namespace) -> Outcome:
    from calib._api.simulate import simulated_rows

    rows, notes = simulated_rows(
        given.study, given.data, given.set, given.simulator, given.runs, given.seed, progress=True
    )
    tell_notes(notes)
    if undefined := [row["quantity"] for row in rows if math.isnan(row["value"])]:
        tell_notes([f"Left out, as undefined at these values (0/0, for example): {'; '.join(undefined)}."])
    shown = [
        row | {key: f"{x:.10g}" for key, x in row.items() if isinstance(x, float) and not math.isnan(x)}
        for row in rows
        if not math.isnan(row["value"])
    ]
    return Outcome(csv_text(shown), is_csv=True)
