"""`calib sbc`"""

import math
from argparse import Namespace

import calib
from calib._cli.arguments import (
    Commands,
    add_command,
    add_data,
    add_scheduler,
    add_set,
    add_study,
    whole_number,
)
from calib._cli.pages import add_saving, saved_in
from calib._cli.terminal import Outcome, aligned, tell_notes


def declare(commands: Commands) -> None:
    parser = add_command(commands, "sbc", run, "fit surveys simulated from the priors, to test calibration")
    add_study(parser)
    parser.add_argument("--priors", metavar="SET|FILE", help="a prior set in place of the study's own")
    add_data(parser)
    add_set(parser)
    add_set(parser, "--truth", "like --set, but only for the model that makes the data")
    parser.add_argument("--replicates", type=whole_number, default=200, metavar="N", help="default: 200")
    add_saving(parser)
    add_scheduler(parser, "the fits")


def run(given: Namespace) -> Outcome:
    from calib._run.folder import new_folder

    study = calib.load_study(given.study, priors=given.priors, data=given.data, set=given.set)
    tell_notes(study.notes)
    flags = {
        key: getattr(given, key) for key in ("truth", "replicates", "seed", "figures", "overwrite", "client")
    }
    found = calib.sbc(study, out=given.out or new_folder(f"{study.name}-sbc"), **flags)
    tell_notes(found.notes)
    lines = [["parameter", "ranks' p-value", "in 89% interval", "recovered", ""]]
    for label, row in found.table.iterrows():
        shares = ["" if math.isnan(row[key]) else f"{row[key]:.0%}" for key in ("coverage", "recovered")]
        lines.append([str(label), f"{row['rank_p_value']:.2g}", *shares, "" if row["passes"] else "FAILED"])
    verdict = "Calibration passed." if found.passed else "Calibration failed."
    return Outcome(f"{aligned(lines, '<>>><')}\n{verdict}\n{saved_in(found.folder)}", problems=found.problems)
