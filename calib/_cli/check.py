"""`calib check`"""

from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command, add_data, add_set, add_study
from calib._cli.pages import add_saving, saved_in
from calib._cli.terminal import Outcome, aligned, tell_notes

_MOST_ROWS = 12


def declare(commands: Commands) -> None:
    parser = add_command(commands, "check", run, "before fitting, test the priors and measure sensitivity")
    add_study(parser)
    parser.add_argument("--priors", metavar="SET|FILE", help="a prior set in place of the study's own")
    add_data(parser)
    add_set(parser)
    add_saving(parser)


def run(given: Namespace) -> Outcome:
    from calib._run.folder import new_folder

    study = calib.load_study(given.study, priors=given.priors, data=given.data, set=given.set)
    tell_notes(study.notes)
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
