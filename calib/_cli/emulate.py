"""`calib emulate`"""

from argparse import Namespace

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
    parser = add_command(commands, "emulate", run, "build an emulator of a study's simulator, and test it")
    add_study(parser)
    parser.add_argument("--priors", metavar="SET|FILE", help="a prior set in place of the study's own")
    add_data(parser)
    add_set(parser)
    parser.add_argument("--runs", type=whole_number, metavar="N", help="default: 600, and 300 a parameter")
    parser.add_argument("--seed", type=whole_number, metavar="N", help="default: 0")
    parser.add_argument("--out", type=path, metavar="DIR", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace a finished result in --out")
    add_scheduler(parser, "the runs")


def run(given: Namespace) -> Outcome:
    from calib._render.emulator_table import shown
    from calib._run.folder import new_folder

    study = calib.load_study(given.study, priors=given.priors, data=given.data, set=given.set)
    tell_notes(study.notes)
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
    assert found.folder is not None
    saved = f"Saved in {found.folder}\nReport: {found.folder / 'report.html'}\n"
    return Outcome(f"{aligned(lines, '<<>><')}{more}\n{verdict}\n{saved}", problems=found.problems)
