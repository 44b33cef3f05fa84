"""What several fits of the same data say of each published value, and what they all agree on."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from calib._declare.prior import Prior
from calib._infer.prior_position import is_flat_at, normal_scores
from calib._run.draws import entries_of, prior_of
from calib._run.identifiability import identify
from calib._run.run import Run

SUPPORTED, DOUBTED, RULED_OUT = 3, 1 / 3, 1 / 20
_NEAR = 0.025  # The greatest share of the prior, on each side of a value, that counts as near it.
_REACH = 0.001  # Further into a prior's tail than this, a fit has not tried the value.
_SURE, _STEADY, _MOST_ELEMENTS = 0.95, 0.5, 4
_COLUMNS = [
    "parameter",
    "value",
    "unit",
    "sources",
    "verdict",
    "support",
    "judged_under",
    "outside_all",
    "rests_on_priors",
]


def published_values(runs: Mapping[str, Run], judges: Mapping[str, Run]) -> pd.DataFrame:
    """Each value is judged under the widest prior among `judges` that reaches it, which leaves the most to the data."""
    sources: dict[tuple[str, float, str], list[str]] = defaultdict(list)
    for name, run in runs.items():
        for entry in run.record["parameters"]:
            if not entry["prior"]:
                continue
            own = None if entry["assumed"] else entry["published"]
            for value, source in ((own, "the model"), (entry["prior"].get("published"), name)):
                if value is not None:
                    sources[entry["label"], float(f"{value:.6g}"), entry["unit"]].append(source)
    order = list(dict.fromkeys(label for label, _, _ in sources))
    rows = [
        {"parameter": label, "value": value, "unit": unit, "sources": ", ".join(dict.fromkeys(names))}
        | _judged(label, value, {n: run for n, run in judges.items() if _frees(run, label, unit)})
        for (label, value, unit), names in sorted(
            sources.items(), key=lambda s: (order.index(s[0][0]), s[0][1])
        )
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _frees(run: Run, label: str, unit: str) -> bool:
    entry = entries_of(run).get(label, {})
    return "prior" in entry and entry["unit"] == unit


def _judged(label: str, value: float, judges: Mapping[str, Run]) -> dict[str, Any]:
    ends = [run.summary.loc[label, ["eti_lb", "eti_ub"]] for run in judges.values()]
    found = {"outside_all": bool(ends) and not any(low <= value <= high for low, high in ends)}
    reaching = [name for name, run in judges.items() if _reaches(prior_of(run, label), value)]
    if not reaching:
        return found | {
            "verdict": "not tested",
            "support": np.nan,
            "judged_under": "",
            "rests_on_priors": False,
        }
    name = max(reaching, key=lambda name: _width(judges, name, label))
    run = judges[name]
    support, low, high = _support(run, label, value)
    inside = run.summary.loc[label, "eti_lb"] <= value <= run.summary.loc[label, "eti_ub"]
    # A vague prior makes any value near the posterior gain, so support also asks that the posterior holds it.
    tests = {
        "ruled out": high <= RULED_OUT,
        "doubtful": high <= DOUBTED,
        "supported": low >= SUPPORTED and inside,
    }
    verdict = next((verdict for verdict, met in tests.items() if met), "cannot tell")
    borrowed = identify(run, [label], sensitivity=False).loc[label, "verdict"] == "only in combination"
    return found | {"verdict": verdict, "support": support, "judged_under": name, "rests_on_priors": borrowed}


def _reaches(prior: Prior, value: float) -> bool:
    level = float(prior.cdf(value))
    return _REACH < level < 1 - _REACH or (0 < level < 1 and is_flat_at(prior, value))


def _support(run: Run, label: str, value: float) -> tuple[float, float, float]:
    """The Savage-Dickey ratio, by which the data multiplied the density at the value, and its Monte Carlo range."""
    prior = prior_of(run, label)
    level, levels = float(prior.cdf(value)), prior.cdf(run.draws(label).ravel())
    # The window must be narrow beside the posterior too, or it takes in draws that are far from the value.
    near = max(min(_NEAR, level, 1 - level, np.ptp(np.quantile(levels, [0.16, 0.84])) / 8), 1e-300)
    share = np.mean(np.abs(levels - level) <= near)
    count = run.summary.loc[label, ["ess_bulk", "ess_tail"]].min()
    reach = 2 * np.sqrt(share * (1 - share) * count + 1)  # Wilson's interval, at two standard errors.
    low, high = (share * count + 2 + np.array([-reach, reach])) / (count + 4) / (2 * near)
    if not levels.min() < level < levels.max():
        high = min(high, _beyond_the_draws(prior, run.draws(label).ravel(), value))
    return share / (2 * near), low, high


def _beyond_the_draws(prior: Prior, draws: np.ndarray, value: float) -> float:
    """The most that the ratio can be, if the posterior's tail falls at least exponentially on normal scores."""
    scores, score = normal_scores(prior, draws), float(normal_scores(prior, np.array(value)))
    if score < scores.mean():
        scores, score = -scores, -score
    start = np.quantile(scores, 0.95)
    scale = 1.5 * np.mean(scores[scores >= start] - start) + 1e-300  # Widened for its own error.
    log_density = np.log(0.05 / scale) - (score - start) / scale
    return float(np.exp(min(log_density + score**2 / 2 + np.log(2 * np.pi) / 2, 700)))


def _width(runs: Mapping[str, Run], name: str, label: str) -> float:
    return float(np.ptp(runs[name].summary.loc[label, ["prior_lb", "prior_ub"]].to_numpy(float)))


def shared(runs: Mapping[str, Run]) -> dict[str, list[str]]:
    """`steady` and `moving` are labels. An estimate is steady if its medians span half an SD or less."""
    found: dict[str, list[str]] = {"steady": [], "moving": [], "orderings": []}
    if len(runs) < 2:
        return found
    fits = list(runs.values())
    labels = [label for label in entries_of(fits[0]) if all(label in entries_of(run) for run in fits)]
    for label in labels:
        medians, sds = np.array([run.summary.loc[label, ["median", "sd"]] for run in fits], float).T
        if np.isfinite(medians).all() and sds.max() > 1e-10 * np.abs(medians).max():
            found["steady" if np.ptp(medians) <= _STEADY * np.median(sds) else "moving"].append(label)
    found["orderings"] = list(_orderings(fits, labels))
    return found


def _orderings(fits: list[Run], labels: list[str]) -> Iterator[str]:
    groups = defaultdict(list)
    for label in labels:
        groups[entries_of(fits[0])[label]["name"]].append(label)
    for group in groups.values():
        for a, b in combinations(group, 2) if len(group) <= _MOST_ELEMENTS else ():
            if sum(x != y for x, y in zip(a.split(", "), b.split(", "), strict=False)) > 1:
                continue
            for larger, smaller in ((a, b), (b, a)):
                if all(np.mean(run.draws(larger) > run.draws(smaller)) >= _SURE for run in fits):
                    before = [np.mean(r.draws(larger, "prior") > r.draws(smaller, "prior")) for r in fits]
                    yield f"{larger} is above {smaller}{', as every prior assumed' * bool(min(before) >= _SURE)}"
