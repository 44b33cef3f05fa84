"""`calib optimize`"""

import math
from argparse import Namespace

from calib._cli.arguments import Commands, add_command, flags
from calib._cli.terminal import Outcome, saved_in, tell, tell_notes
from calib._csv import csv_text
from calib._run.folder import new_folder


def declare(commands: Commands) -> None:
    summary = "print the posterior mode or the maximum likelihood, as CSV"
    parser = add_command(commands, "optimize", run, summary)
    parser.add_inputs()
    parser.add_argument("--maximum-likelihood", action="store_true", help="leave the priors out")
    meaning = (
        "profile likelihoods and 95%% intervals of these parameters, or of all; implies --maximum-likelihood"
    )
    parser.add_argument("--profile", nargs="*", action="extend", metavar="NAME", help=meaning)
    parser.add_count(
        "--starts", "how many points to climb from (default: 32, or as few as 12 for a slow model)"
    )
    parser.add_seed()
    parser.add_out("save the tables and a page; default with --profile: a new folder under runs/")
    parser.add_figures("save the profiles' plot as a file")


def run(given: Namespace) -> Outcome:
    from calib._api.arguments import with_free_parameters
    from calib._api.optimize import optimum_of

    study = with_free_parameters(given.study, given.priors, given.data, given.set)
    tell_notes(study.notes)
    profile = given.profile is not None and (given.profile or True)
    out = given.out or (new_folder(f"{study.name}-profiles") if profile else None)
    chosen = flags(given, "maximum_likelihood", "starts", "seed", "figures", "overwrite")
    found = optimum_of(study, profile=profile, out=out, progress=True, **chosen)
    tell_notes(found.notes)
    for warning in (warning for warning in found.warnings if warning not in study.notes):
        tell(f"Warning: {warning}")
    if found.folder:
        tell(saved_in(found.folder).rstrip())
    shown = [
        row | {key: float(f"{x:.7g}") for key, x in row.items() if isinstance(x, float) and math.isfinite(x)}
        for row in found.tables[0]
    ]
    return Outcome(csv_text(shown), is_csv=True, problems=found.problems)
