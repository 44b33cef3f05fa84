"""Whether the surveys of Kaokoland and Yap can share one length of infection."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from common import CLEAR, SEXES, draws, estimate, evidence, fitted, odds, span, table, warnings
from kaokoland_fits import EVERY, entries, priors_of

import calib

USUAL, EXACT, STISIM = (
    "The headline analyses",
    "Kaokoland's survey and contacts exact (`joint`)",
    "STIsim's low transmission on Yap",
)


BOTH_LEVELS = "Both levels pooled with Yap"


class Pooling(NamedTuple):
    kaokoland: calib.Run
    yap: calib.Run
    pooled: calib.Run
    member: str

    @property
    def gap(self) -> tuple[float, float]:
        """The log Bayes factor for one length of infection over two, and its Monte Carlo error."""
        (together, error), (apart, other) = evidence(self.pooled), evidence(self.kaokoland, self.yap)
        return together - apart, float(np.hypot(error, other))


def entry(run: calib.Run, label: str) -> dict[str, Any]:
    return next(found for found in run.record["parameters"] if found["label"] == label)


def least_sensitivity() -> float:
    """Without false positives, it was about the highest share positive in any group, or more."""
    return max(row["value"] for row in calib.load_study("yap").rows() if "value" in row)


def pooling(
    name: str,
    uncertain: tuple[str, ...] = EVERY,
    yap_priors: dict[str, Any] | None = None,
    member: str = "high_days",
) -> Pooling:
    released = fitted("joint", "joint")
    mu, sigma = entry(released, "duration[male]")["prior"]["arguments"]
    spread = entry(released, "duration_spread")["value"]
    # Apart, each place has the prior that pooling gives it, so that the evidence reflects the link alone.
    each = {"dist": "LogNormal", "mu": mu, "sigma": float(np.hypot(sigma, spread)), "ours": True}
    kaokoland = calib.load_study("kaokoland", priors=priors_of("broad", uncertain) | {"high_days": each})
    priors = {"about": {"extends": "yap-broad"}, "infectious_days": each} | (yap_priors or {})
    yap = calib.load_study("yap", priors=priors)
    link = {"members": [f"kaokoland_{member}", "yap_infectious_days"], "spread": spread}
    study = {"parts": {"kaokoland": kaokoland, "yap": yap}, "links": {"duration": link}}
    return Pooling(
        fitted("joint-kaokoland-apart" + "-exact" * (not uncertain), kaokoland),
        fitted("joint-yap-apart" + f"-{name}" * bool(yap_priors), yap),
        fitted(f"joint-{name}", study, priors="joint-broad" if member == "high_days" else None)
        if uncertain
        else released,
        member,
    )


@cache
def poolings() -> dict[str, Pooling]:
    missing = {"sensitivity": {"dist": "Uniform", "lower": least_sensitivity(), "upper": 1, "ours": True}}
    return {
        USUAL: pooling("full"),
        EXACT: pooling("exact", uncertain=()),
        BOTH_LEVELS: pooling("both-levels", member="untreated_days"),
        f"Up to {1 - least_sensitivity():.0%} of infections missed in 1930": pooling(
            "missed", yap_priors=missing
        ),
        STISIM: pooling("stisim", yap_priors={"about": {"extends": "yap-stisim"}}),
    }


def in_words(gap: float, error: float) -> str:
    if abs(gap) - 2 * error <= np.log(CLEAR):
        return "cannot tell whether"
    return "indicate that" if gap > 0 else "count against the idea that"


def conclusion() -> str:
    gaps = sorted(own.gap[0] for title, own in poolings().items() if title not in (EXACT, BOTH_LEVELS))
    usual = poolings()[USUAL]
    return (
        f"The surveys {in_words(*usual.gap)} infection lasts as long on Yap as at high level in Kaokoland. The "
        f"evidence is {odds(usual.gap[0])}, and ranges from {odds(gaps[0])} to {odds(gaps[-1])} across our "
        f"assumptions. For Yap matching both levels together it is {odds(poolings()[BOTH_LEVELS].gap[0])}."
        + " When the two lengths are pooled, the fit warns that its priors conflict with the data."
        * (usual.pooled.verdicts["prior_conflict"] != "pass")
    )


def row(title: str, found: Pooling) -> list[str]:
    days = [
        draws(found.kaokoland, f"{found.member}[female]"),
        draws(found.yap, "infectious_days[female]"),
        draws(found.pooled, "yap_infectious_days[female]"),
    ]
    beta = draws(found.pooled, "yap_beta[male]")
    return [
        title,
        odds(found.gap[0]),
        *(estimate(own, ",.0f") for own in days),
        estimate(beta),
        warnings(found.pooled),
    ]


def section() -> str:
    found = poolings()
    pooled = found[USUAL].pooled
    header = [
        "Analysis",
        "Evidence for one length",
        "Women's days, apart: Kaokoland",
        "Yap",
        "Yap, pooled",
        "Man to woman, per act, pooled",
        "Warnings of the pooled fit",
    ]
    per_act, per_partnership = draws(pooled, "yap_beta[male]"), draws(pooled, "kaokoland_beta_high[male]")
    acts = np.log1p(-per_partnership) / np.log1p(-per_act)
    published = [entry(found[USUAL].yap, f"infectious_days[{sex}]")["published"] for sex in SEXES]
    return f"""## Do the two surveys conflict?

{conclusion()} Cassels assumed that men on Yap were infected for {published[0]:.0f} days and women for
{published[1]:.0f}.

Each row sets [a joint fit](../docs/joint.md), with the length of infection partly pooled, beside two separate fits
that have the same priors. Kaokoland has the uncertainty of `full` in all but the second row, which is left out of the
range above, as is the third. The Monte Carlo error of the evidence is
{span((np.expm1(own.gap[1]) for own in found.values()), ".0%")}.

{table(header, [row(title, own) for title, own in found.items()])}

**Yap's survey cannot tell long infections from easy transmission**, so each verdict is also one on the prior for
transmission.

We assume that an examination in 1930 found only what qPCR calls high level. Neither survey can test that, so two
rows relax it. The limit of {1 - least_sensitivity():.0%} follows from its finding {least_sensitivity():.0%} of one
age group infected. Where both levels are pooled, Yap's duration follows Kaokoland's prior for their sum, so that
row's evidence is on this prior too.

Yap has its default reading here; [the others](findings-yap.md#estimates) show how far its durations move.

Transmission is not linked. Yap's is per act, *b*, and Kaokoland's per partnership, 1 − (1 − *b*)ⁿ, where nobody
measured the acts *n*. From men, the first row's two values agree at
*n* = {estimate(acts, ".0f")}. Our prior sets assume {entries("stisim")["beta_high"]["male"]["acts_per_partnership"]:g}.
"""
