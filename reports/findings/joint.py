"""Whether the surveys of Kaokoland and Yap can share one length of infection."""

import tomllib
from typing import Any

import numpy as np
from common import REPORTS, draws, estimate, fitted, table

import calib

SEXES = ("male", "female")
STRENGTHS = ((100, "decisively"), (10, "clearly"), (3, "somewhat"))  # As in `calib compare`.


def entry(run: calib.Run, label: str) -> dict[str, Any]:
    return next(found for found in run.record["parameters"] if found["label"] == label)


def changed(study: str, base: str = "broad", **priors: Any) -> calib.Study:
    return calib.load_study(study, priors={"about": {"extends": f"{study}-{base}"}, **priors})


def fits() -> dict[str, calib.Run]:
    pooled = fitted("joint", "joint")
    (mu, sigma), spread = (
        entry(pooled, "duration[male]")["prior"]["arguments"],
        entry(pooled, "duration_spread")["value"],
    )
    # Apart, each place has the prior that pooling gives it, so that the evidence reflects the link alone.
    each = {"dist": "LogNormal", "mu": mu, "sigma": float(np.hypot(sigma, spread)), "ours": True}
    kaokoland, yap = changed("kaokoland", high_days=each), changed("yap", infectious_days=each)

    def linked(name: str, other: calib.Study, member: str = "high_days") -> calib.Run:
        link = {"members": [f"kaokoland_{member}", "yap_infectious_days"], "spread": spread}
        study = {"parts": {"kaokoland": kaokoland, "yap": other}, "links": {"duration": link}}
        return fitted(name, study, priors="joint-broad" if member == "high_days" else None)

    # Without false positives, its sensitivity was about the highest share positive in any group, or more.
    least = max(row["value"] for row in yap.rows() if "value" in row)
    missing = changed("yap", sensitivity={"dist": "Uniform", "lower": least, "upper": 1, "ours": True})
    return {
        "kaokoland": fitted("joint-kaokoland-apart", kaokoland),
        "yap": fitted("joint-yap-apart", yap),
        "yap, stisim": fitted("joint-yap-apart-stisim", changed("yap", "stisim", infectious_days=each)),
        "pooled": pooled,
        "both levels": linked("joint-both-levels", yap, "untreated_days"),
        "missing": linked("joint-examination-misses", missing),
        "stisim": fitted("joint-stisim", "joint", priors="stisim"),
    }


def evidence(*runs: calib.Run) -> tuple[float, float]:
    """Its logarithm and that one's Monte Carlo error, for independent fits together."""
    found = [run.record["evidence"] for run in runs]
    for problem in filter(None, (one["problem"] for one in found)):
        raise SystemExit(f"An evidence in the joint section cannot be used: {problem}")
    return sum(e["log_evidence"] for e in found), float(np.linalg.norm([e["log_evidence_se"] for e in found]))


def odds(gap: float) -> str:
    times = f"{float(f'{np.exp(abs(gap)):.2g}'):,g}"
    return f"{times} to 1 {'for' if gap > 0 else 'against'}"


def in_words(gap: float, error: float) -> str:
    for least, strength in STRENGTHS:
        if abs(gap) - 2 * error > np.log(least):
            return f"{strength} {'better' if gap > 0 else 'worse'} than"
    return "about as well as"


def assumed_acts() -> float:
    text = (REPORTS.parent / "priors" / "kaokoland-stisim.toml").read_text(encoding="utf-8")
    return float(tomllib.loads(text)["beta_high"]["male"]["acts_per_partnership"])


def row(name: str, gap: str, kaokoland: np.ndarray, yap: calib.Run, prefix: str = "yap_") -> list[str]:
    days, beta = (draws(yap, prefix + label) for label in ("infectious_days[female]", "beta[male]"))
    return [name, gap, estimate(kaokoland, ",.0f"), estimate(days, ",.0f"), estimate(beta)]


def section() -> str:
    runs = fits()
    kaokoland, yap, pooled = runs["kaokoland"], runs["yap"], runs["pooled"]
    apart, error = evidence(kaokoland, yap)
    gaps = {}
    rows = [row("Nothing", "", draws(kaokoland, "high_days[female]"), yap, "")]
    least = entry(runs["missing"], "yap_sensitivity")["prior"]["arguments"][0]
    for key, name, member in (
        ("pooled", "**High level** (`joint`)", "high_days"),
        ("both levels", "Both levels", "untreated_days"),
        ("missing", f"High level; up to {1 - least:.0%} of infections missed in 1930", "high_days"),
        ("stisim", "High level; STIsim's low transmission as the prior", "high_days"),
    ):
        value, own_error = evidence(runs[key])
        gaps[key] = value - apart, float(np.hypot(error, own_error))
        rows.append(row(name, odds(gaps[key][0]), draws(runs[key], f"kaokoland_{member}[female]"), runs[key]))
    header = [
        "Yap's duration is pooled with",
        "Evidence",
        "Women's days, Kaokoland",
        "Women's days, Yap",
        "Man to woman, per act, Yap",
    ]
    low, low_apart = evidence(runs["stisim"]), evidence(kaokoland, runs["yap, stisim"])
    low_gap = low[0] - low_apart[0], float(np.hypot(low[1], low_apart[1]))
    ratios = []
    for sex in SEXES:
        there, here = draws(kaokoland, f"high_days[{sex}]"), draws(yap, f"infectious_days[{sex}]")
        ratios.append(there / np.resize(here, len(there)))
    per_act, per_partnership = draws(pooled, "yap_beta[male]"), draws(pooled, "kaokoland_beta_high[male]")
    acts = np.log1p(-per_partnership) / np.log1p(-per_act)
    published = [entry(yap, f"infectious_days[{sex}]")["published"] for sex in SEXES]
    conflict = gaps["pooled"][0] + 2 * gaps["pooled"][1] < -np.log(STRENGTHS[-1][0])
    return f"""## Do the two surveys conflict?

**Under broad priors they {"do" if conflict else "do not"}**: one pooled length of untreated infection
predicts them {in_words(*gaps["pooled"])} two separate lengths. Cassels assumed that men on Yap were
infected for {published[0]:.0f} days and women for {published[1]:.0f}. Fitted apart,
high-level infection lasts {estimate(ratios[0], ".1f")} times
as long in Kaokoland as on Yap for men, and {estimate(ratios[1], ".1f")} times for women.

{table(header, rows)}

Evidence is relative to the first row. Its Monte Carlo error is at most
{np.expm1(max(e for _, e in gaps.values())):.0%}.

**Yap's survey cannot tell long infections from easy transmission**, so the verdict is also one on the prior for
transmission. With STIsim's in the separate fits too, one length predicts the surveys
{in_words(*low_gap)} two ({odds(low_gap[0])}).

We assume that an examination in 1930 found only what qPCR calls high level. Neither survey can test that, so two
rows relax it. The limit of {1 - least:.0%} follows from its finding {least:.0%} of one age group infected.

Transmission is not linked. Yap's is per act, *b*, and Kaokoland's per partnership, 1 − (1 − *b*)ⁿ, where nobody
measured the acts *n*. From men, the pooled fit's two values agree at
*n* = {estimate(acts, ".0f")}. Our prior sets assume {assumed_acts():g}.
"""
