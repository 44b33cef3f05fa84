"""`calib fit`"""

import math
from argparse import Namespace

import calib
from calib._cli.arguments import Commands, add_command, destination, flags
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes
from calib._infer.samplers import DEFAULT, SAMPLERS

_MOST_ROWS, _MOST_SENTENCES = 40, 8


def declare(commands: Commands) -> None:
    parser = add_command(commands, "fit", run, "fit a study, or repeat a run.json, and save a report")
    parser.add_inputs()
    parser.add_argument("--sampler", choices=list(SAMPLERS), help=f"default: {DEFAULT}")
    parser.add_count("--chains", "independent chains")
    parser.add_count("--draws", "draws kept from each chain")
    parser.add_seed()
    parser.add_out()
    parser.add_argument("--no-report", dest="report", action="store_false", help="do not write report.html")
    parser.add_scheduler("a simulator's runs")
    parser.add_argument(
        "--simulator-minutes",
        type=float,
        metavar="M",
        help="the most to spend correcting a surrogate; default: 5",
    )


def run(given: Namespace) -> Outcome:
    from calib._api.arguments import is_record

    changes = {"priors": given.priors, "data": given.data, "set": given.set}
    study, name, notes = given.study, "repeat", []
    if not is_record(study):  # Loaded here, so that its notes come before the wait.
        study, changes = calib.load_study(study, **changes), {}
        name, notes = study.name, study.notes
        if given.client and study.model.simulator is None:
            tell_notes(["This model has no simulator, so the cluster has nothing to do. The fit runs here."])
    tell_notes(notes)
    chosen = flags(given, "sampler", "chains", "draws", "seed", "report", "client", "simulator_minutes")
    fitted = calib.fit(study, **changes, **chosen, **destination(given, name))
    from calib._run.run import warnings_of

    tell_notes(note for note in fitted.notes if note not in [*notes, *warnings_of(fitted)])
    parts = [_estimates(fitted), _rests_on(fitted), _verdicts(fitted), saved_in(fitted.folder, given.report)]
    return Outcome("\n".join(filter(None, parts)), problems=fitted.problems)


def _verdicts(fitted: "calib.Run") -> str:
    """A run's problems are told after the rest, so a failed run's lines are short."""
    from calib._run.run import verdicts_of

    rows = [
        [name, found.status, str(found) if found.status != "pass" and fitted.converged else found.headline]
        for name, found in verdicts_of(fitted).items()
    ]
    return aligned([["check", "verdict", ""], *rows], "<<<")


def _rests_on(fitted: "calib.Run") -> str:
    """For the parameters that the data narrowed, as those are the ones that could be taken for findings."""
    from calib._run.draws import free_labels
    from calib._run.identifiability import identify
    from calib._run.influence import rests_on

    if not fitted.converged:
        return ""
    learned = identify(fitted, free_labels(fitted)[:_MOST_ROWS], sensitivity=False)
    narrowed = list(learned.index[learned["verdict"] != "mostly prior"])
    found = rests_on(fitted, narrowed) if narrowed else {}
    return "".join(f"{label} {words}.\n" for label, words in list(found.items())[:_MOST_SENTENCES])


def _estimates(fitted: "calib.Run") -> str:
    from calib._run.identifiability import identify

    free = fitted.summary[fitted.summary["kind"] == "parameter"]
    # Draws that failed their checks cannot say what the data tell.
    judged = fitted.converged
    verdicts = identify(fitted, free.index[:_MOST_ROWS], sensitivity=False)["verdict"] if judged else {}
    table = [["parameter", "mean", "sd", "89% interval", "published", "R-hat", "bulk ESS", "verdict", "unit"]]
    for label, row in free.head(_MOST_ROWS).iterrows():
        mean, sd, low, high = (_rounded(row[key], row["sd"]) for key in ("mean", "sd", "eti_lb", "eti_ub"))
        published = "" if math.isnan(row["published"]) else f"{row['published']:g}"
        unit = row["unit"] if isinstance(row["unit"], str) else ""
        diagnostics = f"{row['r_hat']:.3f}", f"{row['ess_bulk']:.0f}"
        table.append(
            [label, mean, sd, f"{low} to {high}", published, *diagnostics, verdicts.get(label, ""), unit]
        )
    more = f"and {len(free) - _MOST_ROWS} more, in summary.csv\n" * (len(free) > _MOST_ROWS)
    return aligned(table, "<>>>>>><<") + more


def _rounded(value: float, sd: float) -> str:
    """To the decimal place that gives the SD two digits."""
    if not 1e-6 < sd < 1e9:
        return f"{value:.4g}"
    return f"{value:.{max(0, 1 - math.floor(math.log10(sd)))}f}"
