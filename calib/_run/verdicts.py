"""The plain answers on a fit's sampling and predictions, which the report, the terminal and `run.verdicts` share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from calib._infer.convergence import MAX_LIKELIHOOD_GAP
from calib._numbers import counted, decimals, known, probability
from calib._run.draws import Fit, diverging, free_labels, has_stat, is_corrected
from calib._run.predictive import DOUBT, PredictiveCheck, SurveyCheck

UNSOLVED = 0.01  # Of the points near the posterior.
_SIGNS = {
    "scatter": "lie further from the predictions than chance allows",
    "worst cell": "hold a value far from its prediction",
    "drift": "lie steadily to one side of the predictions",
}
_CAUSES = (
    "Look for code that treats plain numbers in its own way or writes through a second name for an array, for "
    "loose rtol= or atol=, and for a curve that changes sharply inside a band of age."
)
_DO_NOT_USE = "Do not use or quote these estimates."


@dataclass(frozen=True)
class Verdict:
    tone: str  # good, warn, bad or none
    headline: str
    text: str
    points: list[str] = field(default_factory=list)

    @property
    def status(self) -> str:
        return {"warn": "warn", "bad": "fail"}.get(self.tone, "pass")

    def __str__(self) -> str:
        return " ".join([f"{self.headline}.", self.text, *self.points]).replace("\N{NO-BREAK SPACE}", " ")


def convergence(fit: Fit, summary: pd.DataFrame, problems: Sequence[str]) -> Verdict:
    others = [*fit.record.get("surrogate", {}).get("problems", []), *numerics_problems(fit)]
    if problems := [problem for problem in problems if problem not in others]:
        return Verdict("bad", "Not converged", _DO_NOT_USE, problems)
    rows = summary.loc[free_labels(fit)]
    r_hat, ess = rows["r_hat"].max(), rows["ess_bulk"].min()
    said = (
        [f"The chains agree (R-hat at most {r_hat:.3f})."] if known(r_hat) and not is_corrected(fit) else []
    )
    said += (
        [f"Each parameter has at least {decimals(ess // 1)} effective draws (bulk ESS)."]
        if known(ess)
        else []
    )
    if has_stat(fit, "diverging") and not diverging(fit).any():  # A few are among the run's notes.
        said.append("No draw diverged.")
    modes = len(fit.record["sampler"].get("modes", ()))
    return Verdict("good", "Converged" + f", with {modes} separate modes" * bool(modes), " ".join(said))


def numerics_problems(fit: Fit) -> list[str]:
    found = fit.record.get("second_opinion", {})
    if not found.get("gap", 0) > MAX_LIKELIHOOD_GAP:
        return []
    row = found["row"]
    return [
        f"The model's own functions, run on plain numbers with SciPy, give other predictions than the fit used. "
        f"At one posterior draw, the row for {row['label']} of ‘{row['survey']}’ is {_pair(row)}, and the log "
        f"likelihood differs by {found['gap']:.2g}. {_CAUSES}"
    ]


def _pair(values: dict[str, Any]) -> str:
    ours, theirs = (math.nan if values[key] is None else values[key] for key in ("ours", "theirs"))
    return f"{theirs:.6g} in place of {ours:.6g}"


def numerics(fit: Fit) -> Verdict | None:
    if problems := numerics_problems(fit):
        return Verdict("bad", "The model was not solved accurately", _DO_NOT_USE, problems)
    found, share = fit.record.get("second_opinion", {}), fit.record["sampler"].get("unsolved_nearby", 0)
    doubts = {}
    if share >= UNSOLVED:
        doubts["The model fails near the posterior"] = (
            f"It gave no result at {share:.0%} of the points tried there. The fit treats those values as impossible, "
            "so the intervals may be cut short. Check the equations there, or exclude those values in the priors."
        )
    if quantity := found.get("quantity"):
        doubts["A quantity may be inaccurate"] = (
            f"At one posterior draw, the model's own functions with SciPy give {quantity['label']} as "
            f"{_pair(quantity)}. The likelihood is not affected. {_CAUSES}"
        )
    if unsolved := found.get("unsolved"):
        doubts["The solution is not confirmed"] = (
            f"SciPy could not solve {len(unsolved)} of the {len(unsolved) + found['draws']} posterior draws that it "
            f"was given, as {unsolved[0]}. Check the model's results at a few of them yourself."
        )
    if doubts:
        first, *others = doubts.values()
        return Verdict("warn", next(iter(doubts)), first, others)
    if not found.get("draws"):
        return None
    draws = counted(found["draws"], "posterior draw")
    text = f"The model's own functions, run on plain numbers with SciPy, agree at {draws}."
    return Verdict("good", "Solved accurately", text)


def surrogate(fit: Fit) -> Verdict | None:
    found = fit.record.get("surrogate")
    if not found:
        return None
    if found["problems"]:
        return Verdict("bad", "The surrogate cannot be trusted", _DO_NOT_USE, found["problems"])
    kind = "The model’s equations" if found["kind"] == "mechanistic" else "An emulator"
    lead, weighed = f"{kind} served as the simulator’s surrogate.", found.get("correction")
    if weighed is None:
        text = "Its posterior was not weighed against runs of the true simulator. Fit again to do so."
        return Verdict("warn", "The surrogate’s posterior is unverified", f"{lead} {text}")
    runs = f"{weighed['runs']:,} runs of the true simulator"
    if weighed["status"] == "unverified":
        text = (
            f"{runs} were worth only {weighed['effective']:,.0f} independent draws, or too uneven in weight, to "
            "confirm its posterior. The estimates may be off. Allow more time with `simulator_minutes`."
        )
        return Verdict("warn", "The surrogate’s posterior is unverified", f"{lead} {text}")
    if "within" in weighed:
        text = f"{runs} move no parameter’s mean by more than {weighed['within']:.2f} SD, with their error."
        return Verdict("good", "Agrees with the simulator", f"{lead} {text}")
    runs += f", worth {weighed['effective']:,.0f} independent draws"
    method = " Their small cell-to-cell noise was taken as normal." * (not weighed["exact"])
    if weighed["doubts"]:
        text = f"The parameters rest on {runs}.{method} The quantities still come from the surrogate, and may be off."
        return Verdict(
            "warn", "Only the parameters are checked by the simulator", f"{lead} {text}", weighed["doubts"]
        )
    if weighed["status"] == "verified":
        return Verdict(
            "good", "Agrees with the simulator", f"{lead} {runs}, give the same posterior.{method}"
        )
    return Verdict(
        "good",
        "Corrected by the simulator",
        f"{lead} The estimates come from {runs}. {_moved(weighed)}{method}",
    )


def _moved(weighed: dict[str, Any]) -> str:
    return (
        f"That moved {weighed['label']} by {abs(weighed['shift']):.2f} SD, "
        f"and multiplied its spread by {weighed['spread']:.2f}."
    )


def fit_to_data(fit: Fit, check: PredictiveCheck | None, converged: bool) -> Verdict:
    if check is None:
        if not all(survey["held_out"] for survey in fit.record["surveys"]):
            return Verdict("warn", "Fit not checked", "Some predictions are missing in every draw.")
        return Verdict("none", "No data to fit", "The study fits no survey, so the estimates are the priors.")
    total, inside = _covered(check.surveys)
    lie = "lies in its" if inside == 1 or total == 1 else "lie in their"
    cover = f"{inside:,} of {counted(total, 'observed value')} {lie} 89% predicted range."
    looks_right = check.verdict == "fits" and 2 * inside >= total
    if not converged:
        seems = "seem to match" if looks_right else "do not match"
        text = f"These draws {seems} the data, but they may not be the posterior. {cover}"
        return Verdict("warn", "Fit cannot be judged yet", text)
    p = quoted_p(check)
    if looks_right:
        text = f"{cover} The data look like the model’s own ({p})."
        free = len(free_labels(fit))
        if not is_weak_evidence(fit, check):
            return Verdict("good", "Fits the data", f"{text} Other models may fit as well.")
        sizes = f"{counted(free, 'free parameter')} and only {counted(check.numbers, 'independent number')}"
        return Verdict(
            "good", "Fits the data", f"{text} This is weak evidence: with {sizes}, many models would fit."
        )
    if check.verdict == "fits":
        return Verdict("warn", "The fit is doubtful", f"{cover} Look at the predictions before you go on.")
    least, survey, measure = check.tests[0]
    if check.overall.p_value < least:
        measure, subject = "scatter", "Taken together, the data"
    else:
        subject = f"The data of ‘{survey}’" if len(check.surveys) > 1 else "The data"
    text = f"{subject} {_SIGNS[measure]} ({p})."
    if inside < 0.8 * total:  # Rows of a few people lie inside their intervals even when the model is wrong.
        text += f" {cover}"
    if check.verdict == "doubtful":
        return Verdict("warn", "The fit is doubtful", f"{text} Look at the predictions before you go on.")
    return Verdict("bad", "Does not fit the data", f"{text} Question the model, the priors and the data.")


def is_weak_evidence(fit: Fit, check: PredictiveCheck) -> bool:
    return check.numbers < 3 * len(free_labels(fit)) + 2


def quoted_p(check: PredictiveCheck) -> str:
    """That of the overall test if no test raises a doubt, and otherwise the least, adjusted for their number."""
    is_quiet = check.verdict == "fits" and check.overall.p_value >= DOUBT
    return p_text(check.overall.p_value if is_quiet else check.adjusted_p_value, check.draws)


def held_out(check: PredictiveCheck | None, converged: bool) -> Verdict | None:
    if check is None:
        return None
    total, inside = _covered(check.surveys)
    text = f"Values that were not fitted: {inside:,} of {total:,} lie in their 89% predicted range"
    text += f" ({p_text(check.adjusted_p_value, check.draws)})." if check.verdict != "fits" else "."
    if not converged:
        return Verdict(
            "warn", "Held-out data cannot be judged yet", f"{text} These draws may not be the posterior."
        )
    if check.verdict != "fits":
        return Verdict(
            "warn", "Misses the held-out data", f"{text} The model lacks something that they show."
        )
    if 2 * inside < total:
        return Verdict("warn", "May miss the held-out data", f"{text} So few values may miss by chance.")
    return Verdict("good", "Predicts the held-out data", text)


def _covered(surveys: tuple[SurveyCheck, ...]) -> tuple[int, int]:
    total = sum(survey.observed.size for survey in surveys)
    return total, total - sum(int(survey.outside.sum()) for survey in surveys)


def p_text(p_value: float, draws: int, error: float | None = None) -> str:
    text = probability(p_value, draws)
    if text[0] not in "<>":
        places = 3 if error and error < 0.01 else 2
        text = f"= {p_value:.{places}f} ± {error:.{places}f}" if error else f"= {text}"
    return f"p {text}".replace(" ", "\N{NO-BREAK SPACE}")
