"""How the Yap model fares against the survey's figures by age, which it is not fitted to."""

from functools import cache
from typing import Any

import numpy as np
from common import draws, estimate, fitted, study_table, table
from yap_fits import ESTIMATES, by_priors, by_reading, default, estimates

import calib

ANY_AGE_PATTERN = {"dist": "Normal", "mu": 0, "sigma": 0.5, "lower": -1, "upper": 2, "ours": True}


def with_ages(name: str, totals: bool, **priors: Any) -> calib.Run:
    study = study_table("yap")
    for survey in study["survey"]:
        survey["held_out"] = not (totals or survey.get("held_out"))
    return fitted(name, study | {"priors": {"about": {"extends": "yap-broad"}, **priors}})


@cache
def by_ages() -> dict[str, calib.Run]:
    return {
        "Fitted to the figures by age alone": with_ages("yap-ages-alone", False),
        "Fitted to both, with `age_risk` free": with_ages("yap-ages-free", True, age_risk=ANY_AGE_PATTERN),
    }


def age_rows(run: calib.Run) -> list[tuple[str, float, np.ndarray, bool]]:
    """Each group, its observed share, the shares that the fit predicts for it, and whether they miss it."""
    predicted, rows = run.tree["posterior_predictive"]["by_age"], []
    for n, seen in enumerate(run.tree["observed_data"]["by_age"].values):
        sex, age = str(predicted["by_age_row"].values[n]).split(", ")
        group = f"{'women' if sex == 'female' else 'men'} aged {age.replace('-', ' to ')}"
        low, high = np.quantile(shares := predicted.values[:, :, n].ravel(), [0.055, 0.945])
        rows.append((group, float(seen), shares, not low <= seen <= high))
    return rows


def largest_move() -> float:
    """The greatest factor by which an estimate's median moves when the ages are fitted."""
    ratios = [
        np.median(draws(run, label)) / np.median(draws(default(), label))
        for run in by_ages().values()
        for label in ESTIMATES
    ]
    return float(np.exp(np.abs(np.log(ratios)).max()))


def ages() -> str:
    misses = [
        f"{np.median(shares):.0%} for {group}, against {seen:.0%} observed"
        for group, seen, shares, missed in age_rows(default())
        if missed
    ]
    outcome = "passes" if default().verdicts["held_out"] == "pass" else "fails"
    detail = f": it predicts {', and '.join(misses)}" if misses else ""
    return (
        f"The Yap model {outcome} its check against the survey's figures by age{detail}. Fitting those figures "
        f"moves the estimates by a factor of up to {largest_move():.1f}"
        + ", but still does not match them, so that is no assurance"
        * all(run.verdicts["fit"] != "pass" for run in by_ages().values())
        + "."
    )


def age_section() -> str:
    runs = {"Default, with the ages held out": default()} | by_ages()
    columns = [age_rows(run) for run in runs.values()]
    rows = [
        [
            group.capitalize(),
            f"{seen:.2f}",
            *(estimate(own[n][2]) + " **miss**" * own[n][3] for own in columns),
        ]
        for n, (group, seen, _, _) in enumerate(columns[0])
    ]
    held = by_reading() | by_priors()
    failing = sum(run.verdicts["held_out"] != "pass" for run in held.values())
    above = [seen > np.median(shares) for _, seen, shares, missed in columns[0] if missed]
    alone, free = by_ages().values()
    mended = any(run.verdicts["fit"] == "pass" for run in (alone, free))
    lesson = (
        ""
        if mended
        else "Neither accounts for the miss by itself, so do not quote the model's prevalences by age."
    )
    women = [estimate(draws(run, "prevalence[female]"), ".0%") for run in (alone, default())]
    reached = [
        "fits the data" if run.verdicts["fit"] == "pass" else "still does not fit the data well"
        for run in (alone, free)
    ]
    return f"""{ages()} The check warns in {failing} of the {len(held)} fits above.

{table(["Group", "Observed", *runs], rows)}

The figures were printed for ages 16 to 20, 20 to 25 and 31 to 35, and we take the model's nearest band. That for the
younger men is derived from their lying 13% above the mean. The predictions include sampling error, whose size is
assumed, as no denominators by age are printed. In the default fit, {sum(above)} of the {len(above)} missed figures
lie above the prediction. There are two possible causes:

- **The survey covers ages 8 and up, and the model 15 to 45.** If children and older people were less often infected,
  the totals understate prevalence at the model's ages. Fitted to the figures by age alone, the model has
  {women[0]} of women infected, against {women[1]}, and it {reached[0]}. The printed
  figures include each sex's peak, so that fit probably overstates prevalence.
- **Age changes only a partner's chance of infection in the model**, and not a person's own behaviour. A group's
  prevalence therefore mirrors the ages of its partners. With that pattern, `age_risk`, set free, the model
  {reached[1]}. That fit counts some people twice, and its pattern need not be the survey's own.

{lesson}

{estimates(runs)}"""
