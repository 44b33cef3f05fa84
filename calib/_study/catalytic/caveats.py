"""What a catalytic model assumes, and what its table cannot tell apart."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from calib._errors import InputError
from calib._numbers import counted, listed
from calib._study.accuracy import ACCURACY
from calib._study.catalytic.choices import Choices
from calib._study.catalytic.table import Serosurvey
from calib._study.study import LoadedStudy

_FEWEST_YEARS_APART, _FEWEST_GROUPS = 5, 5
_FORCE = {
    "constant": "The force of infection is the same at every age, and has been the same since the oldest person was "
    "born. One survey cannot tell age from time, so it can check neither of these alone.",
    "age": "The force of infection varies with age, in steps, and has not changed since the oldest person was born.",
    "time": "The force of infection varies with calendar time, in steps, and is the same at every age.",
    "outbreaks": "Nobody is infected between outbreaks.",
}


def described(choices: Choices, table: Serosurvey, starts: Sequence[float]) -> str:
    """The model, in a sentence."""
    steps = f", in {len(starts)} steps that begin at {listed([f'{start:g}' for start in starts], 12)}"
    force = {
        "constant": "a constant force of infection",
        "age": f"a force of infection that varies with age{steps}",
        "time": f"a force of infection that varies with calendar time{steps}",
    }.get(choices.form)
    parts = [force, counted(choices.outbreaks, "outbreak") * bool(choices.outbreaks)]
    parts += ["seroreversion" * ("seroreversion" in choices.freed), "maternal antibodies" * choices.maternal]
    sharing = "partly pooled" if choices.is_pooled else "fitted apart"
    groups = f" The groups by {' and '.join(table.groups)} are {sharing}." * bool(table.groups)
    return f"A catalytic model with {', and '.join(filter(None, parts))}.{groups}"


def assumptions(choices: Choices, table: Serosurvey) -> list[str]:
    found = [_FORCE[choices.form]]
    if choices.outbreaks:
        found[0] = "Outbreaks aside: " * (choices.form != "outbreaks") + found[0]
        found.append(
            "An outbreak strikes every age alike. Its force is spread evenly within each calendar year that it "
            "falls in, so its date is known to a year at best."
        )
    if choices.form == "time" or choices.outbreaks:
        found.append(
            "A survey in the year 2012 took place at its start, so that someone aged 1 has lived through 2011. "
            "One in its middle is 2012.5."
        )
    found += [
        "Everyone in a group has the same risk, and has lived there since birth. Infection does not change survival "
        "or the probability of being tested.",
        "Antibodies come from infection and not from vaccination. They last for life unless seroreversion is above 0, "
        "and whoever loses them can be infected again.",
        "Maternal antibodies protect from infection, test positive, and are lost at a constant rate."
        if choices.maternal
        else "Nobody is born with antibodies.",
        "The test is perfect, unless sensitivity or specificity is below 1.",
    ]
    if table.groups:
        shared = "Each group's force is a fixed multiple of a shared one. " * choices.by_ratio
        found.append(f"{shared}The groups share every parameter that is not labelled by group.")
    if len(table.years) > 1:
        found.append("The surveys are independent samples of the same population, with the same test.")
    return found


def caveats(study: LoadedStudy, choices: Choices, table: Serosurvey, starts: Sequence[float]) -> list[str]:
    free = {name for name, _ in study.priors}
    return [
        *_all_alike(table),
        *_age_or_time(choices, table),
        *_unlived(study, choices, table, starts),
        *_of_antibodies(study, choices, table, free),
        *_of_ages(table),
        *_of_groups(table, free),
    ]


def refuse_useless_test(study: LoadedStudy) -> None:
    fixed = [float(study.values[n]) for n in ACCURACY if n in study.values and (n, 0) not in study.priors]
    if len(fixed) == len(ACCURACY) and sum(fixed) <= 1:
        raise InputError(
            "sensitivity and specificity add up to 1 or less, which is no better than a guess. The specificity is the "
            "share of uninfected people who test negative, such as 0.98."
        )


def _all_alike(table: Serosurvey) -> Iterator[str]:
    positive, tested = table.survey.observed.sum(), table.survey.numbers["tested"].sum()
    if positive in (0, tested) and not table.survey.suppressed:
        who, bound = ("Everybody", "a lower") if positive else ("Nobody", "an upper")
        yield f"{who} is seropositive, so the data set only {bound} limit on the force. The prior does the rest."


def _years_apart(table: Serosurvey) -> float:
    """The longest that any one group was followed."""
    times = defaultdict(list)
    for group, time, _ in table.rows:
        times[group].append(time)
    return max(max(own) - min(own) for own in times.values())


def _age_or_time(choices: Choices, table: Serosurvey) -> Iterator[str]:
    if (choices.form == "constant" and not choices.outbreaks) or _years_apart(table) >= _FEWEST_YEARS_APART:
        return
    opening = "One survey cannot tell age from time."
    if _years_apart(table):
        opening = f"These surveys are under {_FEWEST_YEARS_APART} years apart, which is little more than one. {opening}"
    by_age = choices.form == "age"
    ours, other = ("age", "calendar time") if by_age else ("calendar time", "age")
    yield (
        f"{opening} This model puts changes in the force of infection down to {ours}, and changes with {other} would "
        "fit as well. Only other knowledge, or surveys of the same population years apart, can choose between them."
    )


def _unlived(
    study: LoadedStudy, choices: Choices, table: Serosurvey, starts: Sequence[float]
) -> Iterator[str]:
    """Steps and outbreaks of which the people tested can say little or nothing."""
    first, last = table.first_birth, table.last_survey
    if choices.form == "time" or choices.outbreaks:
        if not table.by_year:
            yield (
                "The survey's year is not given, so years count from it: -10 is ten years before. For calendar years, "
                'give it as in `set={"year": "2012"}`.'
            )
        yield (
            f"The data say nothing of the years before {first:g}, when the oldest people were born, and only the "
            "oldest speak for the first years after."
        )
    years = study.values.get("outbreak_year", np.empty(0)).ravel()
    for position, year in enumerate(years):
        prior = study.priors.get(("outbreak_year", position))
        if prior is None and not first <= year <= last:
            yield f"Nobody tested had lived through an outbreak in {year:g}, so its attack rate is only its prior."
        elif prior and (outside := 1 - np.ptp(prior.cdf([first, last]))) > 0.5:
            yield (
                f"The prior puts {outside:.0%} of an outbreak's dates outside {first:g} to {last:g}, the years that "
                "these people lived through. Check it, and the survey's year."
            )
    if not starts:
        return
    reach: dict[tuple[object, ...], list[float]] = defaultdict(list)
    for group, time, (_, high) in table.rows:
        reach[group] += [0, high] if choices.form == "age" else [time - high, time]
    if short := [
        ", ".join(map(str, g)) for g, own in reach.items() if min(own) >= starts[1] or max(own) <= starts[-1]
    ]:
        yield (
            f"Nobody in {listed(short, 4, '; ')} has lived through all the steps of the force of infection. There it "
            f"comes from {'the other groups' if choices.is_pooled else 'the prior'}, and not from their data."
        )
    youngest = min(low for _, _, (low, _) in table.rows)
    together = [s for s in starts[1:] if (s < youngest if choices.form == "age" else s > last - youngest)]
    if together and not (choices.form == "time" and _years_apart(table)):
        yield (
            f"Nobody under {youngest:g} was tested, so the data give only the total force over the "
            f"{'first' if choices.form == 'age' else 'last'} {youngest:g} years. The prior divides it among the steps."
        )


def _of_antibodies(study: LoadedStudy, choices: Choices, table: Serosurvey, free: set[str]) -> Iterator[str]:
    if "seroreversion" in free:
        yield (
            "Seroreversion and a low sensitivity both make seroprevalence level off below 100%, and so does a share "
            "of people who are never exposed. The table can hardly tell them apart, so the estimate of seroreversion "
            f"rests on the {'prior of the' if 'sensitivity' in free else 'assumed'} sensitivity."
        )
        if (choices.form != "constant" or choices.outbreaks) and _years_apart(table) < _FEWEST_YEARS_APART:
            yield "One survey cannot tell seroreversion from a force that varies, so both rest on their priors."
    if guessed := [name for name in ACCURACY if name in choices.freed]:
        yield (
            f"The table can hardly tell the test's {' and '.join(guessed)} from the force of infection, so the prior "
            f'matters. If the test was validated, give the counts, as in `set={{"{guessed[0]}": "45/50"}}`.'
        )
    infants = [(low, high) for _, _, (low, high) in table.rows if low < 1 and high <= 2]
    if not choices.maternal and infants:
        young = [float(row["age"][-1]) < 1 for row in table.survey.strata]
        if table.survey.observed[young].any():
            yield (
                "Some infants are seropositive, and that was put down to infection. If they may have their mothers' "
                'antibodies, use `set={"maternal": "true"}`.'
            )
    if not infants and free & {"maternal_duration", "maternal_share"}:
        yield "The table has no row of infants alone, so what is said of maternal antibodies rests on their priors."


def _of_ages(table: Serosurvey) -> Iterator[str]:
    ends = np.unique([ages for _, _, ages in table.rows])
    by_quarters = len(ends) > 3 and not (ends % 3).any() and {6, 12} <= set(ends)
    if (table.oldest > 110 or by_quarters) and table.survey.spec.age_unit is None:
        yield (
            f"The ages, which reach {table.oldest:g}, were read as years but look like months. If they are, use "
            '`set={"age_unit": "months"}`.'
        )


def _of_groups(table: Serosurvey, free: set[str]) -> Iterator[str]:
    count = len({group for group, _, _ in table.rows})
    if "group_sd" in free and count < _FEWEST_GROUPS:
        yield f"With {counted(count, 'group')}, the spread between groups rests mostly on its prior."
    if empty := int(np.prod([len(labels) for labels in table.groups.values()])) - count:
        yield f"Nobody was tested in {counted(empty, 'group')}, whose estimates do not come from their own data."
