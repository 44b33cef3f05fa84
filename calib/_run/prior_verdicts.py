"""The plain answers on a fit's priors. They warn and never fail, as the draws are still the posterior asked for."""

from typing import Literal

import numpy as np
from scipy.special import chdtri, ndtri

from calib._infer.prior_position import are_only_vague
from calib._numbers import listed, plain
from calib._run.draws import Fit, free_labels, piled_bounds, prior_of, prior_scores
from calib._run.identifiability import identify, surprise
from calib._run.predictive import DOUBT, MISFIT, PredictiveCheck
from calib._run.verdicts import Verdict, p_text

type Finding = Literal["none", "vague", "conflict", "unchecked"]

_MOST_DIVERGENCE = 0.2  # As when one direction is 1.7 times too wide.
_OUTER, _MOST_BEYOND = 0.01, 0.2


def conflict_finding(fit: Fit, check: PredictiveCheck | None, converged: bool) -> tuple[Finding, list[str]]:
    """With the parameters that lie far out in their priors, the farthest first."""
    p_value, free = fit.record.get("evidence", {}).get("conflict_p"), free_labels(fit)
    learned = identify(fit, free, sensitivity=False).query("verdict == 'conflict'") if converged else None
    surprises = (
        {} if learned is None else {k: surprise(r.contraction, r["shift"]) for k, r in learned.iterrows()}
    )
    far_out = sorted(surprises, key=lambda label: -surprises[label])
    # Among many cells, the test of the whole survey can miss one prior that is far out (Bonferroni).
    if far_out and surprises[far_out[0]] > -ndtri(MISFIT / 2 / len(free)):
        return "conflict", far_out
    if p_value is None or p_value >= DOUBT:
        return "unchecked" if p_value is None else "none", far_out
    draws = np.column_stack([fit.draws(label).ravel() for label in free])
    priors, piled = [prior_of(fit, label) for label in free], [label in piled_bounds(fit) for label in free]
    fits = converged and check is not None and check.verdict != "misfit"
    return "vague" if fits and are_only_vague(
        priors, draws, prior_scores(fit), piled
    ) else "conflict", far_out


def prior_conflict(fit: Fit, finding: Finding, far_out: list[str]) -> Verdict:
    if all(survey["held_out"] for survey in fit.record["surveys"]):
        return Verdict("none", "No data to conflict with the priors", "The study fits no survey.")
    found = fit.record.get("evidence", {})
    where = f" Far out in its prior: {listed(far_out)}." * bool(far_out)
    if found.get("conflict_p") is None:
        if finding == "conflict":
            return Verdict("warn", "The priors conflict with the data", where.strip())
        return Verdict(
            "warn", "Prior–data conflict was not checked", "Too few draws from the priors gave a result."
        )
    p = p_text(found["conflict_p"], found["conflict_draws"], found.get("conflict_p_se"))
    if doubt := _doubt_of_earlier_fit(fit):
        conflict = f" It also conflicts with the data ({p}).{where}" * (finding == "conflict")
        text = f"{doubt}{conflict} Fit the surveys together instead."
        return Verdict("warn", "The earlier fit is a rough prior here", text)
    if finding == "none":
        return Verdict(
            "good",
            "No prior–data conflict",
            f"The priors often give surveys as unusual as this ({p}).{where}",
        )
    if finding == "vague":
        text = f"They seldom give such a survey ({p}), but only because they are wide. The estimates stand."
        return Verdict("none", "The priors are vague", text)
    lead = f"With this model they seldom give such a survey ({p})."
    if found["conflict_p"] >= DOUBT:
        lead = f"The survey as a whole is not unusual under them ({p})."
    text = (
        f"{lead}{where} The estimates are a compromise. Check the priors, their units and the fixed inputs."
    )
    return Verdict("warn", "The priors conflict with the data", text)


def _doubt_of_earlier_fit(fit: Fit) -> str:
    """A posterior serves as a prior through an approximation, which only its own draws vouch for."""
    free = free_labels(fit)
    for entry in fit.record["resolved"]["priors"].values():
        if entry.get("dist") != "NormalMixture":
            continue
        if entry["divergence"] > _MOST_DIVERGENCE:
            return (
                "Its posterior is too curved or too large for a mixture of normals to follow closely (divergence "
                f"{plain(entry['divergence'], 2)}), so some of what its survey showed is lost."
            )
        scores = prior_scores(fit)[:, [free.index(label) for label in entry["of"] if label in free]]
        if (beyond := np.mean((scores**2).sum(axis=1) > chdtri(scores.shape[1], _OUTER))) > _MOST_BEYOND:
            return f"{beyond:.0%} of these draws lie in its outer {_OUTER:.0%}, where it has too few to show its shape."
    return ""


def prior_bound(fit: Fit, converged: bool) -> Verdict:
    if piled := piled_bounds(fit):
        places = listed([f"{label} at {plain(bound)}" for label, bound in piled.items()])
        return Verdict(
            "warn",
            "A prior’s bound sets the answer",
            f"The draws pile against a bound of their prior: {places}. The data allow values beyond it. "
            "Widen the prior, or, if no value beyond it is possible, give the parameter those bounds in the model.",
        )
    if not converged:
        return Verdict(
            "warn", "The priors’ bounds cannot be judged yet", "These draws may not be the posterior."
        )
    return Verdict(
        "good", "Clear of the priors’ bounds", "No draws pile against a bound that only a prior sets."
    )
