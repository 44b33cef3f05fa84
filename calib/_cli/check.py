"""`calib check`"""

from argparse import Namespace

import calib
from calib._cli.arguments import (
    Commands,
    add_command,
    add_figures,
    add_inputs,
    add_out,
    add_seed,
    study_with_notes,
)
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes

_MOST_ROWS = 12


def declare(commands: Commands) -> None:
    parser = add_command(commands, "check", run, "before fitting, test the priors and measure sensitivity")
    add_inputs(parser)
    add_seed(parser)
    add_out(parser)
    add_figures(parser)


def run(given: Namespace) -> Outcome:
    from calib._run.folder import new_folder

    study = study_with_notes(given)
    out = given.out or new_folder(f"{study.name}-check")
    found = calib.check(study, seed=given.seed, out=out, figures=given.figures, overwrite=given.overwrite)
    tell_notes(found.notes)

    from calib._render import prior_check as shown

    verdict = shown.verdict(found)
    tables = (
        (shown.cell_table(found, _MOST_ROWS), "<>>>>"),
        (shown.outcome_table(found), "<>>"),
        (shown.leader_table(found, _MOST_ROWS // 2), "<<<"),
    )
    parts = [f"{verdict.headline}. {verdict.text}\n", *(aligned(*table) for table in tables if table[0])]
    failed = found.verdict == "conflict" or found.outcomes.query("outcome == 'fails'")["share"].max() > 0.5
    problem = verdict.headline if found.verdict == "conflict" else "Most prior draws give no result"
    return Outcome("\n".join([*parts, saved_in(found.folder)]), problems=[f"{problem}."] * int(failed))
