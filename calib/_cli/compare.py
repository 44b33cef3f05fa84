"""`calib compare`"""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import calib
from calib._cli.arguments import Commands, add_command, destination, flags
from calib._cli.terminal import Outcome, aligned, saved_in, tell_notes
from calib._numbers import decimals, listed, probability, span, within
from calib._run.folder import FIGURE_FORMATS

if TYPE_CHECKING:
    import pandas as pd

_MOST_AVERAGES = 12


def declare(commands: Commands) -> None:
    parser = add_command(commands, "compare", run, "rank a study's variants or prior sets, or finished runs")
    parser.add_argument(
        "what", nargs="+", metavar="STUDY|RUN", help="one study, or two or more runs' folders"
    )
    parser.add_argument(
        "--priors",
        nargs="+",
        action="extend",
        metavar="SET|FILE",
        help="sets to compare, or one for every variant; default: all of the study's sets, if it has no variants",
    )
    parser.add_argument(
        "--variants", nargs="+", action="extend", metavar="NAME", help="default: all of the study's variants"
    )
    parser.add_data()
    parser.add_set()
    parser.add_seed()
    parser.add_out()
    parser.add_argument(
        "--figures", action="append", default=[], choices=FIGURE_FORMATS, help="save the figures too"
    )
    parser.add_scheduler("the fits")


def run(given: Namespace) -> Outcome:
    first, told = Path(given.what[0]), list[str]()
    of_runs = len(given.what) > 1 or first.name == "run.json" or (first / "run.json").is_file()
    if not of_runs:  # The notes come before the wait.
        from calib._api.entrants import entrants_of

        told = entrants_of(given.what[0], given.priors, given.variants, given.data, given.set).notes
        tell_notes(told)
    chosen = flags(given, "priors", "variants", "data", "set", "seed", "figures", "client")
    found = calib.compare(given.what if of_runs else given.what[0], **chosen, **destination(given, "compare"))

    from calib._check.comparison import ranking_of

    noun, doubts = ranking_of(found).noun, ranking_of(found).doubts_on_averages
    heading = "model" if noun == "model" else "priors"
    opening = [f"{found.headline}\n", _evidence(found.table, heading)]
    parts = [*(opening if noun == "model" else opening[::-1]), _leave_one_out(found.table, heading)]
    text = "".join(f"{part}\n" for part in (*parts, _averages(found.averaged, noun, doubts)) if part)
    tell_notes(f"{label}: {reason}" for label, reason in found.reasons.items())
    tell_notes(note for note in found.notes if note not in told)
    return Outcome(text + saved_in(found.folder), problems=found.problems)


def _evidence(table: "pd.DataFrame", heading: str) -> str:
    lines = [
        [
            heading,
            "log evidence",
            "error",
            "conflict p",
            "error",
            "verdict",
            "against the best",
            "weight",
            "error",
        ]
    ]
    for label, row in table.iterrows():
        evidence = decimals(row.log_evidence, 2), decimals(row.log_evidence_se, 2)
        conflict = probability(row.conflict_p), decimals(row.conflict_p_se, 3)
        weight = decimals(row.weight, 3), decimals(row.weight_se, 3)
        lines.append([str(label), *evidence, *conflict, row.verdict, row.against_best, *weight])
    return aligned(lines, "<>>>><<>>")


def _leave_one_out(table: "pd.DataFrame", heading: str) -> str:
    if len(doubts := set(table["loo_note"])) == 1 and all(doubts):
        return f"Leave-one-out (PSIS-LOO) gives no estimate: {doubts.pop()}.\n"
    lines = [[heading, "elpd", "SE", "difference", "SE", "p_loo", "largest k", "against the best"]]
    for label, row in table.iterrows():
        numbers = row[["elpd_loo", "elpd_loo_se", "elpd_diff", "elpd_diff_se", "p_loo"]]
        words = f"no estimate: {row.loo_note}" if row.loo_note else row.elpd_against_best
        lines.append([str(label), *(decimals(x, 1) for x in numbers), decimals(row.pareto_k_max, 2), words])
    return f"Leave-one-out (PSIS-LOO)\n{aligned(lines, '<>>>>>><')}"


def _averages(averaged: "pd.DataFrame", noun: str, doubts: str) -> str:
    from calib._check.averaging import selection

    shown, missing = selection(averaged, _MOST_AVERAGES), averaged["median"].isna()
    lines = [["estimate", "median", "89% interval", "unit", ""]]
    for label, row in shown.iterrows():
        ends = row.eti_lb, row.eti_ub
        lines.append(
            [str(label), within(row["median"], *ends), span(*ends), row.unit, row.note.removesuffix(doubts)]
        )
    text = f"Averaged over the {noun}s, by weight\n{aligned(lines, '<>><<')}" * bool(len(shown))
    text += f"{doubts}\n" * bool(doubts and text)
    if more := (~missing).sum() - len(shown):
        text += f"averaged.csv has {more:,} more.\n"
    if names := list(dict.fromkeys(label.partition("[")[0] for label in averaged.index[missing])):
        text += f"Not averaged, for the reasons in averaged.csv: {listed(names)}. See each fit's own summary.csv.\n"
    return text
