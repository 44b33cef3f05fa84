"""`calib emulate`"""

from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command, destination, flags, study_with_notes
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes

_MOST_ROWS = 40


def declare(commands: Commands) -> None:
    parser = add_command(commands, "emulate", run, "build an emulator of a study's simulator, and test it")
    parser.add_inputs()
    parser.add_count("--runs", "default: 600, and 300 a parameter")
    parser.add_seed("default: 0")
    parser.add_out()
    parser.add_scheduler("the runs")


def run(given: Namespace) -> Outcome:
    from calib._render.emulator_table import shown

    study = study_with_notes(given)
    chosen = flags(given, "runs", "seed", "client") | destination(given, f"{study.name}-emulator")
    found = calib.emulate(study, **chosen)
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
