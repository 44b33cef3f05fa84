"""`calib emulate`"""

from argparse import Namespace

import calib
from calib._cli.arguments import (
    Commands,
    add_command,
    add_inputs,
    add_out,
    add_scheduler,
    add_seed,
    study_with_notes,
    whole_number,
)
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes

_MOST_ROWS = 40


def declare(commands: Commands) -> None:
    parser = add_command(commands, "emulate", run, "build an emulator of a study's simulator, and test it")
    add_inputs(parser)
    parser.add_argument("--runs", type=whole_number, metavar="N", help="default: 600, and 300 a parameter")
    add_seed(parser, "default: 0")
    add_out(parser)
    add_scheduler(parser, "the runs")


def run(given: Namespace) -> Outcome:
    from calib._render.emulator_table import shown
    from calib._run.folder import new_folder

    study = study_with_notes(given)
    out = given.out or new_folder(f"{study.name}-emulator")
    found = calib.emulate(
        study, runs=given.runs, seed=given.seed, out=out, overwrite=given.overwrite, client=given.client
    )
    tell_notes(["This emulator was built earlier, and came from the cache."] * found.cached + found.notes)
    rows = shown(found.validation.to_dict("records"))
    if len(rows) > _MOST_ROWS:
        rows.sort(key=lambda row: row["result"] in ("ok", ""))
    lines = [list(rows[0]), *(list(row.values()) for row in rows[:_MOST_ROWS])]
    more = f"and {len(rows) - _MOST_ROWS} more, in validation.csv\n" * (len(rows) > _MOST_ROWS)
    verdict = (
        "The emulator passed." if found.passed else "The emulator failed, and `calib fit` will refuse it."
    )
    return Outcome(
        f"{aligned(lines, '<<>><')}{more}\n{verdict}\n{saved_in(found.folder)}", problems=found.problems
    )
