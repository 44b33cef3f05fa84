"""`calib check`"""

from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command, destination, flags, study_with_notes
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes

_MOST_ROWS = 12


def declare(commands: Commands) -> None:
    parser = add_command(commands, "check", run, "before fitting, test the priors and measure sensitivity")
    parser.add_inputs()
    parser.add_seed()
    parser.add_out()
    parser.add_figures()


def run(given: Namespace) -> Outcome:
    study = study_with_notes(given)
    found = calib.check(study, **flags(given, "seed", "figures"), **destination(given, f"{study.name}-check"))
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
