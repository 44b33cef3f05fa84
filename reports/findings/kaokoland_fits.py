"""The fits of the Kaokoland survey by sex: a prior set, with the uncertainty that `full` adds, in a variant."""

import tomllib
from typing import Any, NamedTuple

import numpy as np
from calib.models import kaokoland
from common import REPORTS, by_sex, estimate, fitted

import calib

# What `full` adds to `broad`.
UNCERTAINTIES = {
    "contacts": ("contact_factor", "new_per_partner"),
    "clustering": ("design_effect",),
    "qpcr": ("sensitivity", "specificity"),
}
EVERY = tuple(UNCERTAINTIES)
LITERATURE = ("garnett", "gcregional", "hethcote", "kramer", "microcosm", "stisim")
FLAT = {"dist": "Beta", "alpha": 1, "beta": 1, "ours": True}
UP_TO_TEN_YEARS = {"dist": "LogNormal", "interval": [30, 3650], "mass": 0.9, "unit": "days", "ours": True}
# The mean of the sexes, for genital swabs: Michalow et al., read in the sti-prevalence-ratios data.
VALIDATED_NAAT = {"sensitivity": 0.947, "specificity": 0.991}


class Change(NamedTuple):
    title: str
    study: str = "kaokoland"
    priors: dict[str, Any] = {}  # noqa: RUF012
    set: dict[str, Any] = {}  # noqa: RUF012


def entries(prior_set: str) -> dict[str, Any]:
    """Those of the set's own file, without the ones that it inherits."""
    text = (REPORTS.parent / "priors" / f"kaokoland-{prior_set}.toml").read_text(encoding="utf-8")
    return {name: entry for name, entry in tomllib.loads(text).items() if name != "about"}


def equal_contacts() -> list[list[float]]:
    """Everyone has the mean rate of their sex."""
    contacts, sizes = (
        np.array(kaokoland.model.parameters[name].value) for name in ("contacts", "group_size")
    )
    return [[float(mean)] * contacts.shape[1] for mean in np.average(contacts, axis=1, weights=sizes)]


VARIANTS = {
    "low-to-high": Change("Low level can cause high", "kaokoland-variants", entries("variants-low-to-high")),
    "immunity": Change("Partial immunity", "kaokoland-variants", entries("variants-immunity")),
    "equal": Change("Equal risk in all activity groups", set={"contacts": equal_contacts()}),
    "random": Change("Random mixing", set={"mixing": "random"}),
    "as-run": Change("The dissertation's mixing error", set={"mixing": "as_run"}),
}
ALTERNATIVES = {
    "flat": Change("Flat priors for transmission", priors={"beta_high": FLAT, "beta_low": FLAT}),
    "long": Change(
        "Each level lasts 30 days to 10 years",
        priors={"high_days": UP_TO_TEN_YEARS, "low_days": UP_TO_TEN_YEARS},
    ),
    "half": Change("A partner counts as half a new partnership", set={"new_per_partner": 0.5}),
    "double": Change("A partner counts as two new partnerships", set={"new_per_partner": 2}),
    "validated": Change("The qPCR is as good as validated tests", set=VALIDATED_NAAT),
    "unclustered": Change("The sample is as good as a random one", set={"design_effect": 1}),
}


def priors_of(prior_set: str = "broad", uncertain: tuple[str, ...] = EVERY) -> dict[str, Any]:
    full = entries("full")
    added = {name: full[name] for kind in uncertain for name in UNCERTAINTIES[kind]}
    return {"about": {"extends": f"kaokoland-{prior_set}"}, **added}


def fit(prior_set: str = "broad", uncertain: tuple[str, ...] = EVERY, variant: str = "") -> calib.Run:
    if (prior_set, uncertain, variant) == ("broad", EVERY, ""):
        return headline_fit()
    change = (VARIANTS | ALTERNATIVES | {"": Change("")})[variant]
    name = "-".join(
        filter(None, ["kaokoland", prior_set, *(["full"] if uncertain == EVERY else uncertain), variant])
    )
    return fitted(name, change.study, priors=priors_of(prior_set, uncertain) | change.priors, set=change.set)


def headline_fit() -> calib.Run:
    return fitted("kaokoland-full", "kaokoland", priors="full")


def variant_fits(*names: str) -> dict[str, calib.Run]:
    return {VARIANTS[name].title: fit(variant=name) for name in names or VARIANTS}


def other_priors() -> dict[str, calib.Run]:
    return {change.title: fit(variant=name) for name, change in ALTERNATIVES.items()}


def by_sex_survey() -> dict[str, Any]:
    return {"rows": calib.load_study("kaokoland").rows(), "likelihood": "multinomial", "classes": "level"}


def years(run: calib.Run) -> np.ndarray:
    """Of an untreated infection, by sex and draw."""
    return (by_sex(run, "high_days") + by_sex(run, "low_days")) / 365.25


def years_cells(run: calib.Run) -> list[str]:
    return [estimate(own, ".1f") for own in years(run)]
