"""The plain answers that open a report."""

from dataclasses import dataclass, field
from typing import Any

from calib._check.predictive import PredictiveCheck, SurveyCheck
from calib._render.numbers import counted, decimals, known, probability
from calib._run.draws import diverging, free_labels, has_stat
from calib._run.run import Run

_SIGNS = {
    "scatter": "lie further from the predictions than chance allows",
    "worst cell": "hold a value far from its prediction",
    "drift": "lie steadily to one side of the predictions",
}


@dataclass(frozen=True)
class Verdict:
    tone: str  # good, warn, bad or none
    headline: str
    text: str
    points: list[str] = field(default_factory=list)


def convergence(run: Run) -> Verdict:
    of_surrogate = run.record.get("surrogate", {}).get("problems", [])
    if problems := [problem for problem in run.problems if problem not in of_surrogate]:
        return Verdict("bad", "Not converged", "Do not use or quote these estimates.", problems)
    rows = run.summary.loc[free_labels(run)]
    r_hat, ess = rows["r_hat"].max(), rows["ess_bulk"].min()
    said = [f"The chains agree (R-hat at most {r_hat:.3f})."] if known(r_hat) else []
    said += [f"Each parameter has at least {decimals(ess // 1)} effective draws."] if known(ess) else []
    if has_stat(run, "diverging") and not diverging(run).any():  # A few are among the run's notes.
        said.append("No draw diverged.")
    return Verdict("good", "Converged", " ".join(said))


def surrogate(run: Run) -> list[Verdict]:
    found = run.record.get("surrogate")
    if not found:
        return []
    if found["problems"]:
        text = "Do not use or quote these estimates."
        return [Verdict("bad", "The surrogate cannot be trusted", text, found["problems"])]
    kind = "The model’s equations" if found["kind"] == "mechanistic" else "An emulator"
    text = f"{kind} served as its surrogate. {found['check']['runs']} fresh runs at posterior draws bear that out."
    return [Verdict("good", "Agrees with the simulator", text)]


def fit(run: Run, check: PredictiveCheck | None) -> Verdict:
    if check is None:
        if not all(survey["held_out"] for survey in run.record["surveys"]):
            return Verdict("warn", "Fit not checked", "Some predictions are missing in every draw.")
        return Verdict("none", "No data to fit", "The study fits no survey, so the estimates are the priors.")
    total, inside = _covered(check.surveys)
    lie = "lies in its" if inside == 1 else "lie in their"
    cover = f"{inside:,} of {counted(total, 'observed value')} {lie} 89% predicted range."
    if not run.converged:
        seems = "seem to match" if check.verdict == "fits" else "do not match"
        text = f"These draws {seems} the data, but they may not be the posterior. {cover}"
        return Verdict("warn", "Fit cannot be judged yet", text)
    if check.verdict == "fits":
        text = f"{cover} The data look like the model’s own ({p_text(check.overall.p_value, check)})."
        free = len(free_labels(run))
        if check.numbers >= 3 * free + 2:
            return Verdict("good", "Fits the data", f"{text} Other models may fit as well.")
        sizes = f"{counted(free, 'free parameter')} and only {counted(check.numbers, 'independent number')}"
        return Verdict(
            "good", "Fits the data", f"{text} This is weak evidence: with {sizes}, many models would fit."
        )
    p_value, survey, measure = check.tests[0]
    if check.overall.p_value < p_value:
        p_value, measure, subject = check.overall.p_value, "scatter", "Taken together, the data"
    else:
        subject = f"The data of ‘{survey}’" if len(check.surveys) > 1 else "The data"
    text = f"{subject} {_SIGNS[measure]} ({p_text(p_value, check)})."
    if inside < 0.8 * total:  # Rows of a few people lie inside their intervals even when the model is wrong.
        text += f" {cover}"
    if check.verdict == "doubtful":
        return Verdict("warn", "The fit is doubtful", f"{text} Look at the predictions before you go on.")
    return Verdict("bad", "Does not fit the data", f"{text} Question the model, the priors and the data.")


def held_out(check: PredictiveCheck | None) -> list[Verdict]:
    if check is None:
        return []
    total, inside = _covered(check.surveys)
    text = f"Values that were not fitted: {inside:,} of {total:,} lie in their 89% predicted range"
    text += f" ({p_text(min(check.overall.p_value, check.tests[0][0]), check)})."
    if check.verdict == "fits":
        return [Verdict("good", "Predicts the held-out data", text)]
    return [Verdict("warn", "Misses the held-out data", f"{text} The model lacks something that they show.")]


def learning(run: Run, parameters: list[dict[str, Any]], combinations: list[dict[str, Any]]) -> list[Verdict]:
    if not run.converged or all(survey["held_out"] for survey in run.record["surveys"]):
        return []
    weak, clashing = (
        [row["label"] for row in parameters if row["verdict"] == verdict]
        for verdict in ("mostly prior", "conflict")
    )
    said = [f"In conflict with the prior: {_listed(clashing)}."] if clashing else []
    said += [f"Mostly prior, so not a finding of these data: {_listed(weak)}."] if weak else []
    said += [f"The data do fix {combinations[0]['formula']}."] if combinations else []
    headline = f"The data inform {len(parameters) - len(weak):,} of {counted(len(parameters), 'parameter')}"
    tone = "warn" if clashing else "none" if weak else "good"
    return [Verdict(tone, headline, " ".join(said) or "They narrowed or moved each from its prior.")]


def _listed(labels: list[str], most: int = 8) -> str:
    return ", ".join(labels[:most]) + f" and {len(labels) - most:,} more" * (len(labels) > most)


def _covered(surveys: tuple[SurveyCheck, ...]) -> tuple[int, int]:
    total = sum(survey.observed.size for survey in surveys)
    return total, total - sum(int(survey.outside.sum()) for survey in surveys)


def p_text(p_value: float, check: PredictiveCheck) -> str:
    text = probability(p_value, check.draws)
    return (f"p {text}" if text[0] in "<>" else f"p = {text}").replace(" ", "\N{NO-BREAK SPACE}")
