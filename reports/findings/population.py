"""What the infection that the surveys measured did to Yap's population."""

from typing import Any

import joint
import numpy as np
from common import draws, estimate, fitted, picture, probability, span, study_table, table, warnings
from matplotlib.figure import Figure

import calib

BAND_DAYS = 5 * 365.25
SWINTON = 0.12  # Sterility for each untreated infection: Swinton et al. 1992, as Cassels 2004 quotes it.
MUCH = 0.2
ANY_SHARE = {"dist": "Uniform", "lower": 0, "upper": 0.3, "ours": True}  # Up to all the childlessness.

COLUMNS = [
    "Fitted to",
    "Fall in NRR",
    "Probability of decline",
    "Probability that sterility turned growth into decline",
    "Warnings",
]


def fertility(name: str, infected: np.ndarray, with_decline: bool, **priors: Any) -> calib.Run:
    """The posterior of women's prevalence replaces the prior set's count, so the survey counts once."""
    study = study_table("yap-fertility")
    for survey in study["survey"]:
        survey["held_out"] = survey["quantity"] == "growth" and not with_decline
    carried = {"dist": "Beta", "mu": float(infected.mean()), "sigma": float(infected.std())}
    study["priors"] = {"about": {"extends": "yap-fertility-broad"}, "prevalence": carried, **priors}
    return fitted(name, study)


def turned(run: calib.Run, group: str = "posterior") -> np.ndarray:
    """By the NRR, which is below 1 just when growth is below 0."""
    return (draws(run, "nrr", group) < 1) & (draws(run, "nrr_without_sterility", group) > 1)


def row(name: str, run: calib.Run, group: str = "posterior") -> list[str]:
    falls, nrr = draws(run, "nrr_fall", group), draws(run, "nrr", group)
    shares = probability(nrr < 1), probability(turned(run, group))
    return [name, estimate(falls, ".0%"), *shares, warnings(run) if group == "posterior" else ""]


def figure(usual: calib.Run, wide: calib.Run) -> str:
    drawing = Figure(figsize=(7, 3), layout="constrained")
    axes = drawing.add_subplot()
    axes.axvspan(*100 * np.quantile(draws(usual, "other_sterility", "prior"), [0.055, 0.945]), color="0.92")
    other, fall = (100 * draws(wide, label) for label in ("other_sterility", "nrr_fall"))
    shown = np.arange(len(other)) % -(-len(other) // 1500) == 0
    for kept, colour, marker, label in (
        (turned(wide), "#c2610a", "o", "growth turned into decline"),
        (~turned(wide), "#1d6a96", "x", "not turned"),
    ):
        axes.plot(other[kept & shown], fall[kept & shown], marker, c=colour, ms=2.5, mew=0.6, label=label)
    axes.set(
        xlabel="Women sterile from other causes, % (grey: our usual prior, 89%)", ylabel="Fall in NRR, %"
    )
    axes.legend(frameon=False, markerscale=2, loc="upper right")
    return picture(drawing, "population", "The fall in NRR against sterility from other causes")


def risk_of_each(sterility: np.ndarray, run: calib.Run, prefix: str = "") -> np.ndarray:
    """The risk for one infection that adds up to the fertility model's risk for an age band."""
    infected, days = (draws(run, f"{prefix}{name}[female]") for name in ("prevalence", "infectious_days"))
    return 1 - (1 - np.resize(sterility, len(days)) * infected) ** (days / (infected * BAND_DAYS))


def infected() -> np.ndarray:
    return draws(joint.poolings()[joint.USUAL].yap, "prevalence[female]")


def fits() -> tuple[calib.Run, calib.Run, calib.Run]:
    """Without the decline; the same with any share of other sterility; and with the decline."""
    return (
        fertility("fertility-without-decline", infected(), False),
        fertility("fertility-wide-without-decline", infected(), False, other_sterility=ANY_SHARE),
        fertility("fertility", infected(), True),
    )


def conclusion() -> str:
    falls = [draws(run, "nrr_fall") for run in fits()]
    return (
        "In the fertility model, sterility from gonorrhoea lowers Yap's net reproduction rate by "
        f"{estimate(falls[0], '.0%')}, or {span(map(np.median, falls), '.0%')} across fits. That rests on our prior "
        "for childlessness from other causes."
    )


def section() -> str:
    runs, (blind, wide, told) = joint.poolings()[joint.USUAL], fits()
    rows = [
        row("Nothing on fertility (the prior)", blind, "prior"),
        row("**Childlessness and lost pregnancies**", blind),
        row(f"The same, with other sterility anywhere up to {ANY_SHARE['upper']:.0%}", wide),
        row("The bold row's figures, and the decline", told),
    ]
    sterility, much = draws(blind, "sterility"), draws(wide, "other_sterility") > MUCH
    apart, pooled = risk_of_each(sterility, runs.yap), risk_of_each(sterility, runs.pooled, "yap_")
    return f"""## From infection to population

Fitted apart, the migration model has {estimate(infected(), ".0%")} of women on Yap infected. We carry that into the
fertility model, where sterility lowers the net reproduction rate (NRR, daughters per newborn girl).

{table(COLUMNS, rows)}

The bold row is the fair test, as it is not told that the population fell. The last row is told, so it asks only
whether the population would have grown without sterility.

{figure(blind, wide)}

**The data cannot say how much childlessness had other causes**, and that prior is ours. In the third row's fit, drawn
above, over {MUCH:.0%} sterile from other causes gives a fall of
{estimate(draws(wide, "nrr_fall")[much], ".0%")} and a probability of {probability(turned(wide)[much])} that sterility
turned growth into decline.

Of the transmission model, only prevalence enters. The bold row implies a risk of sterility for each infection of
{estimate(apart, ".1%")} with Yap fitted apart, and {estimate(pooled, ".1%")} pooled. Cassels quotes {SWINTON:.0%}.
"""
