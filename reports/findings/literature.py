"""The published prior sets, judged with the survey's uncertainties left out and put in."""

from functools import cache

from common import listed, odds, table
from kaokoland_fits import EVERY, LITERATURE, VARIANTS, fit, years_cells

import calib

EXACT, CONTACTS, FULL = "Everything exact", "Contacts uncertain", "All of `full`"
ANALYSES = {
    EXACT: ((), ""),
    CONTACTS: (("contacts",), ""),
    FULL: (EVERY, ""),
    **{VARIANTS[name].title: (EVERY, name) for name in ("low-to-high", "immunity", "equal")},
}
FAIR = [title for title, (uncertain, _) in ANALYSES.items() if uncertain == EVERY]


@cache
def judged(analysis: str) -> dict[str, tuple[str, float]]:
    """Each set's verdict from `calib compare`, and its log Bayes factor over `broad` in the same analysis."""
    found = calib.compare([fit(name, *ANALYSES[analysis]) for name in ("broad", *LITERATURE)])
    if found.problems:
        raise SystemExit(f"The comparison '{analysis}' cannot be used: {found.problems}")
    factors = found.table["log_evidence"] - found.table["log_evidence"].iloc[0]
    return dict(zip(("broad", *LITERATURE), zip(found.table["verdict"], factors, strict=True), strict=True))


def with_verdict(verdicts: tuple[str, ...], *analyses: str) -> list[str]:
    """The sets that have one of those verdicts in every one of those analyses."""
    return [f"`{name}`" for name in LITERATURE if all(judged(own)[name][0] in verdicts for own in analyses)]


def fair_fits() -> list[calib.Run]:
    return [fit(name, *ANALYSES[analysis]) for analysis in FAIR for name in LITERATURE]


def conclusion() -> str:
    exact, full = (with_verdict(("ruled out",), analysis) for analysis in (EXACT, FULL))
    always = with_verdict(("ruled out",), *FAIR)
    return (
        f"Taking the survey and its contacts as exact rules out {len(exact)} of {len(LITERATURE)} published prior "
        f"sets. With the uncertainty in, it rules out {listed(full)}, and doubts "
        f"{listed(with_verdict(('doubtful',), FULL))}. "
        + f"Across the base model and {len(FAIR) - 1} variants, "
        + (f"{listed(always)} stay ruled out" if always else "each set escapes being ruled out at least once")
        + f", and {listed(with_verdict(('supported',), *FAIR))} are always compatible with the survey."
    )


def page() -> str:
    rows = [
        [
            f"`{name}`",
            *(f"{judged(own)[name][0]}, {odds(judged(own)[name][1])}" for own in ANALYSES),
        ]
        for name in LITERATURE
    ]
    rows.append(["`broad`", *(judged(own)["broad"][0] for own in ANALYSES)])
    durations = [[f"`{name}`", *years_cells(fit(name))] for name in ("broad", *LITERATURE)]
    return f"""# Kaokoland: the published prior sets

{conclusion()}

Each cell has [the verdict of `calib compare`](../docs/compare.md#a-model-or-set-as-a-whole) among the sets of its
column, and the set's Bayes factor beside `broad`. The first column has the sets as they stand. The second adds only
the uncertain contacts, and the third the clustering and the qPCR too. The last three are variants of the third.

{table(["Set", *ANALYSES], rows)}

"Ruled out" takes a conflict with the data, and odds of over 100 to 1 beside the best set of the column.
A set that is not rejected is not thereby confirmed, since a clustered survey has little power to reject any. A verdict
is also one on [our conversions](../docs/priors.md#the-library): 2.5 acts a partnership, and a source's duration taken
for the high level alone. No source has values for the low level, so every set takes those of `broad`. The set `hazel`
is left out, because it was tuned to this survey.

## What each set gives

These are the fits of the third column.

{table(["Set", "Years untreated: men", "Women"], durations)}
"""
