"""What the Kaokoland estimates rest on: the survey's uncertainties, the priors and the model's structure."""

import literature
import numpy as np
from common import (
    CLEAR,
    draws,
    estimate,
    evidence,
    fitted,
    listed,
    objections,
    odds,
    picture,
    table,
    warnings,
)
from kaokoland_figure import figure
from kaokoland_fits import (
    EVERY,
    entries,
    fit,
    headline_fit,
    other_priors,
    priors_of,
    variant_fits,
    years_cells,
)

import calib

STEPS = {
    (): "Nothing (`broad`)",
    ("contacts",): "Uncertain contacts",
    ("clustering",): "Clustering",
    ("qpcr",): "An imperfect qPCR",
    EVERY: "**All three** (`full`)",
}
MOVED = 0.5
COLUMNS = ["Years untreated: men", "Women", "Transmission from men", "From women", "Conflict p", "Warnings"]
ADDED = (
    "contact_factor[male]",
    "contact_factor[female]",
    "new_per_partner",
    "design_effect",
    "sensitivity",
    "specificity",
)


def cells(run: calib.Run) -> list[str]:
    transmission = [estimate(draws(run, f"beta_high[{sex}]")) for sex in ("male", "female")]
    return [*years_cells(run), *transmission, f"{run.record['evidence']['conflict_p']:.3f}", warnings(run)]


def symptoms(fixed: bool = False) -> calib.Run:
    published = {"asymptomatic": calib.load_study("kaokoland").model.parameters["asymptomatic"].value}
    priors = priors_of() | entries("symptoms-broad")
    return fitted(
        "kaokoland-symptoms" + "-null" * fixed,
        "kaokoland-symptoms",
        priors=priors,
        set=published if fixed else {},
    )


def all_fits() -> list[calib.Run]:
    """Every fit by sex that starts from all the uncertainty of `full`."""
    return [
        headline_fit(),
        *other_priors().values(),
        *variant_fits().values(),
        symptoms(),
        *literature.fair_fits(),
    ]


def sound_fits() -> list[calib.Run]:
    return [run for run in all_fits() if not objections(run)]


def conflict() -> str:
    def conflicts(uncertain: tuple[str, ...]) -> bool:
        return fit("broad", uncertain).verdicts["prior_conflict"] != "pass"

    ending = [
        STEPS[step][0].lower() + STEPS[step][1:] for step in STEPS if len(step) == 1 and not conflicts(step)
    ]
    return (
        f"The priors of `broad` {'conflict' if conflicts(()) else 'do not conflict'} with the survey, and those "
        f"of `full` {'do too' if conflicts(EVERY) and conflicts(()) else 'do' if conflicts(EVERY) else 'do not'}. "
        f"Added alone, these leave no conflict: {listed(ending)}."
    )


def moved(run: calib.Run) -> str:
    shifts = run.identifiability.loc[list(ADDED), "shift"]
    moves = [f"`{label}` {'up' if x > 0 else 'down'}" for label, x in shifts.items() if abs(x) >= MOVED]
    return (
        f"To reach the survey's prevalences, the fit moves these by {MOVED} prior SD or more: {listed(moves)}."
        + " So it takes some of the low-level results for false ones." * bool(shifts["specificity"] <= -MOVED)
    )


def page() -> str:
    run = headline_fit()
    steps = [[title, *cells(fit("broad", uncertain))] for uncertain, title in STEPS.items()]
    added = [
        [
            f"`{label}`",
            *(estimate(draws(run, label, group)) for group in ("prior", "posterior")),
            run.identifiability.loc[label, "verdict"],
        ]
        for label in ADDED
    ]
    factors = {title: evidence(own)[0] - evidence(run)[0] for title, own in variant_fits().items()}
    factors["Symptoms fitted"] = evidence(symptoms())[0] - evidence(symptoms(fixed=True))[0]
    variants = variant_fits() | {"Symptoms fitted": symptoms()}
    by_variant = [[title, odds(factors[title]), *cells(own)] for title, own in variants.items()]
    clear = [f'"{title}"' for title, factor in factors.items() if abs(factor) >= np.log(CLEAR)]
    return f"""# Kaokoland: what the estimates rest on

The headline is `calib fit kaokoland --priors full --seed 1`. [The manual](../docs/kaokoland.md#the-prior-set-full)
gives the source of each width. Transmission is for a high-level infection, per partnership.

{picture(figure(run), "kaokoland", "Prevalence, transmission and duration: prior, posterior and published")}

## The survey's own uncertainty

{table(["Added to `broad`", *COLUMNS], steps)}

{conflict()} A conflict p under 0.05 means that the model and its priors did not expect such data. A
larger one does not show that they are right: a wider prior expects more, and a clustered survey says less.

{table(["Added parameter", "Prior", "Posterior", "Verdict"], added)}

{moved(run)}

Nobody was tested twice, so the survey has no clock but the reported partnerships. Twice as many partnerships, with
infections half as long, give almost the same prevalences. More partnerships for women have exactly the effect of
easier transmission from men, so only the priors tell those two apart.

## Other priors

Each row changes one thing in `full`. [The published prior sets](findings-literature.md) have a page of their own.

{table(["Change", *COLUMNS], [[title, *cells(own)] for title, own in other_priors().items()])}

## Variants of the model

Each [variant](../docs/kaokoland.md#variants) has the priors of `full`, and its evidence is a Bayes factor over the
base model. The priors of the added parameters are ours, and the evidence depends on their widths. The last row also
fits the table of symptoms, so its evidence is over the dissertation's `asymptomatic`, which came from that same
table.

{table(["Variant", "Evidence", *COLUMNS], by_variant)}

{" and ".join(clear) or "No variant"} has evidence of {CLEAR} to 1 for or against it.
"""
