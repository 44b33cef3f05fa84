"""The two plain answers that open a report."""

from dataclasses import dataclass, field

from calib._check.predictive import PredictiveCheck
from calib._render.chain_figures import diverging, has_stat
from calib._render.choose import free_labels
from calib._render.numbers import chance, counted, decimals, known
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
    if not run.converged:
        return Verdict("bad", "Not converged", "Do not use or quote these estimates.", list(run.problems))
    rows = run.summary.loc[free_labels(run)]
    r_hat, ess = rows["r_hat"].max(), rows["ess_bulk"].min()
    said = [f"The chains agree (R-hat at most {r_hat:.3f})."] if known(r_hat) else []
    said += [f"Each parameter has at least {decimals(ess // 1)} effective draws."] if known(ess) else []
    if has_stat(run, "diverging") and not diverging(run).any():  # A few are among the run's notes.
        said.append("No draw diverged.")
    return Verdict("good", "Converged", " ".join(said))


def fit(run: Run, check: PredictiveCheck | None) -> Verdict:
    if check is None:
        if run.record["surveys"]:
            return Verdict("warn", "Fit not checked", "Some predictions are missing in every draw.")
        return Verdict("none", "No data to fit", "The study has no survey, so the estimates are the priors.")
    total = sum(survey.observed.size for survey in check.surveys)
    inside = total - sum(int(survey.outside.sum()) for survey in check.surveys)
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


def p_text(p_value: float, check: PredictiveCheck) -> str:
    text = chance(p_value, check.draws)
    return (f"p {text}" if text[0] in "<>" else f"p = {text}").replace(" ", "\N{NO-BREAK SPACE}")
