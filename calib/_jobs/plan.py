"""Proposed surveys, simulated at a fit's posterior draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calib._check.narrowing import narrowing
from calib._declare.elements import split_label
from calib._declare.prior import Prior
from calib._declare.structured.marginal import Marginal
from calib._errors import InputError, suggest
from calib._kernels import codes
from calib._numbers import listed
from calib._predict.choose import trusted_predictor
from calib._predict.replicate import replicate, side_by_side
from calib._progress import counted_step
from calib._run.draws import entries_of, free_labels, prior_of
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._run.run import Run, carried_warnings, fitted_study
from calib._study.accuracy import validated_setting
from calib._study.load import StudyLike, load
from calib._study.study import LoadedStudy

_MIN_DRAWS, _MOST_DRAWS = 400, 20_000


@dataclass(frozen=True)
class _Design:
    study: LoadedStudy
    # Free elements that the fit says nothing of. They are drawn from their priors.
    unknown: Sequence[str] = ()
    notes: Sequence[str] = ()


def planned(
    run: Run, proposals: Mapping[str, StudyLike], larger: Sequence[float], rng: np.random.Generator
) -> pd.DataFrame:
    designs = {f"{factor:g} × the people": _Design(_larger(run, factor)) for factor in larger}
    designs |= {name: _with_the_fits_values(run, name, study) for name, study in proposals.items()}
    table = pd.DataFrame([row for name, design in designs.items() for row in _rows(run, name, design, rng)])
    notes = [f"{name}: {note}" for name, design in designs.items() for note in design.notes]
    if any(design.study.model.simulator for design in designs.values()):
        notes.append(
            "The surveys come from the model's equations. The simulator's noise would leave less narrowing."
        )
    table.attrs = {"problems": run.problems, "notes": [*notes, *carried_warnings(run)]}
    return table


def _larger(run: Run, factor: float) -> LoadedStudy:
    study = fitted_study(run)
    if not study.fitted or not all("tested" in survey.numbers for survey in study.fitted):
        raise InputError(
            "`larger` needs surveys that count the people tested. Describe the survey in a study file."
        )
    scaled = (
        replace(s, numbers={**s.numbers, "tested": (s.numbers["tested"] * factor).round()})
        for s in study.fitted
    )
    return replace(study, surveys=tuple(scaled))


def _with_the_fits_values(run: Run, name: str, proposal: StudyLike) -> _Design:
    """The fit says what is true of the population. The proposal says how it would be measured."""
    study, fits = load(proposal), run.record["resolved"]
    owns, known = plain(study_record(study)), {*study.parameters, *study.options}
    priors = {k: prior_of(run, k) for k in free_labels(run) if split_label(k)[0] in known}
    fixed = {k: v for k, v in fits["set"].items() if split_label(k)[0] in known}
    if not priors or not study.fitted:
        raise InputError(
            f"The proposal '{name}' needs a [[survey]], and a model with the fit's free parameters."
        )
    if any(
        survey.estimates and not any(survey.numbers[label].any() for label in survey.classes or ["positive"])
        for survey in study.fitted
    ):
        raise InputError(
            f"The proposal '{name}' has a design, whose effect is estimated from its results, and those are all 0. "
            "Give each stratum's number tested and a design_effect under [[survey]] instead."
        )
    settings = {source for survey in study.fitted for source in survey.spec.settings.values()}
    unknown, borrowed, overruled = [], [], []
    for label, (own, is_stated) in _statements(study, owns).items():
        theirs, is_setting = priors.get(label, fixed.get(label)), split_label(label)[0] in settings
        if _bare(own) == _bare(theirs):
            continue
        if theirs is None or (is_setting and is_stated):
            priors.pop(label, None)
            fixed.pop(label, None)
            (priors if label in study.free else fixed)[label] = own
            unknown += [label] * (label in study.free)
        elif is_setting:
            borrowed.append(label)
        elif is_stated and not (label in study.free and label in priors):
            overruled.append(label)
    notes = {
        "these are drawn from the proposal's own priors, as the fit says nothing of them": unknown,
        "the proposal does not state these, so they are as in the fit": borrowed,
        "these describe the population and not the survey, so they are as in the fit, not as proposed": overruled,
    }
    said = [f"{words}: {listed(labels)}." for words, labels in notes.items() if labels]
    if any(s.get("design_effect") for s in fits["survey"]) and any(
        survey.spec.counts_people and not survey.spec.clustering and not validated_setting(survey.spec, [])
        for survey in study.fitted
    ):
        said.append(
            "the fitted survey has a design effect and this one has none, so it counts as a simple random sample."
        )
    return _Design(_with_these(study, priors, fixed), unknown, said)


def _with_these(study: LoadedStudy, priors: Mapping[str, Prior], fixed: Mapping[str, Any]) -> LoadedStudy:
    """The draws come from the fit, so the priors say only what is free, and how to draw what the fit lacks."""
    changed = load(study, set=fixed)
    elements = {
        label: (name, k) for name in changed.parameters for k, label in enumerate(changed.labels[name])
    }
    hyperparameters = study.prior_set.hyperparameters
    for label in priors.keys() - elements.keys():
        if split_label(label)[0] not in hyperparameters:
            raise InputError(f"The fit has {label}, and the proposal does not. {suggest(label, elements)}")
    own = {e: changed.priors.get(e, priors[label]) for label, e in elements.items() if label in priors}
    return replace(changed, priors=own)


def _statements(study: LoadedStudy, resolved: Mapping[str, Any]) -> dict[str, tuple[Any, bool]]:
    """Each element's prior or value, and each option's choice, with whether the study states it or leaves it be."""
    named = {
        split_label(key)[0] for key in (*study.recipe.table.get("set", ()), *dict(study.recipe.settings))
    }
    found = {label: (prior, True) for label, prior in zip(study.free, study.prior, strict=True)}
    for label, value in resolved["set"].items():
        name = split_label(label)[0]
        usual = (
            study.parameters[name].value if name in study.parameters else study.model.options[name].choices[0]
        )
        found[label] = value, name in named or not np.any(np.asarray(usual) == value)
    return found


def _bare(statement: Any) -> Any:
    """A prior without the words about it."""
    if isinstance(statement, Marginal):
        return str(statement)
    return (
        (statement.dist, statement.arguments, statement.cuts) if isinstance(statement, Prior) else statement
    )


def _rows(run: Run, name: str, design: _Design, rng: np.random.Generator) -> list[dict[str, Any]]:
    every, study = np.array([run.draws(label).ravel() for label in entries_of(run)]).T, design.study
    every = every[:: -(-len(every) // _MOST_DRAWS)]
    place = {label: k for k, label in enumerate(entries_of(run))}
    known = {k: every[:, place[label]] for k, label in enumerate(study.free) if label not in design.unknown}
    levels = np.full((len(every), len(study.free)), 0.5)
    for k in sorted(set(range(len(study.free))) - set(known)):
        levels[:, k] = rng.random(len(every))
    thetas = study.prior.quantiles(levels, known)
    with counted_step(f"Solving {name}", len(thetas)):
        found = trusted_predictor(study, thetas)(thetas, ())
    if (failed := found.statuses != codes.OK).any():
        raise InputError(
            f"The proposal '{name}' cannot be predicted at {failed.sum():,} posterior draws: "
            f"{codes.FAILURES[int(found.statuses[failed][0])]}. Check its model."
        )
    if len(thetas) < _MIN_DRAWS:
        raise InputError(
            f"The fit has {len(thetas)} draws, and planning needs {_MIN_DRAWS}. Fit with more `draws`."
        )
    cells = (side_by_side(study.fitted, group) for group in replicate(study, found, rng))
    varies = run.summary["ess_bulk"].notna().to_numpy()
    shares, errors = narrowing(every[:, varies], *cells)
    return [
        {"proposal": name, "label": label, "kind": row["kind"], "narrowing": share, "narrowing_se": error}
        for (label, row), share, error in zip(run.summary[varies].iterrows(), shares, errors, strict=True)
    ]
