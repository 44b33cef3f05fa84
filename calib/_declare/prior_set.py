"""Prior sets: which elements are free, under which priors, and which are fixed at other values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import Field

from calib._declare.elements import Element
from calib._declare.model import Parameter
from calib._declare.prior import Prior
from calib._declare.schema import Schema
from calib._declare.structured.base import Structure
from calib._declare.structured.parse import WALK
from calib._errors import InputError

HYPERPARAMETER = "Hyperparameter, which the priors add"


class About(Schema):
    description: str = ""
    extends: str | None = Field(None, min_length=1, description="the name or path of one prior set")
    tuned_to: list[str] = Field([], description='a list of studies, by name or path, as in ["kaokoland"]')


@dataclass(frozen=True)
class PriorSet:
    name: str
    about: About
    table: Mapping[str, Any]
    priors: dict[Element, Prior] = field(default_factory=dict)
    values: dict[Element, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    tuned: bool = False  # To the data that the study fits.
    hyperparameters: dict[str, Parameter] = field(default_factory=dict)  # The parameters that it adds.
    headings: set[str] = field(default_factory=set)  # The names that have an entry.
    # As written, before any entry overrode a part of one.
    structures: list[Structure] = field(default_factory=list)
    # Of a run whose posterior it holds: the counts that went into that, and its options and fixed values.
    earlier_counts: list[dict[str, Any]] = field(default_factory=list)
    earlier_settings: dict[str, Any] = field(default_factory=dict)

    def over(self, base: "PriorSet") -> "PriorSet":
        """This set, with the base's entry for each element that it does not name."""
        own = self.priors.keys() | self.values.keys()
        priors = {
            element: replace(prior, source=f"From the set '{base.name}'. {prior.source}".strip())
            for element, prior in base.priors.items()
            if element not in own
        }
        values = {element: value for element, value in base.values.items() if element not in own}
        tuned_to = [*self.about.tuned_to, *(base.about.tuned_to if priors or values else ())]
        return replace(
            self,
            about=self.about.model_copy(update={"tuned_to": list(dict.fromkeys(tuned_to))}),
            priors=priors | self.priors,
            values=values | self.values,
            notes=list(dict.fromkeys([*base.notes, *self.notes])),
            structures=[*base.structures, *self.structures],
            earlier_counts=[*(base.earlier_counts if priors else ()), *self.earlier_counts],
            earlier_settings=(base.earlier_settings if priors else {}) | self.earlier_settings,
            hyperparameters=base.hyperparameters | self.hyperparameters,
            headings=base.headings | self.headings,
        )


def check_bounds(name: str, parameter: Parameter, prior: Prior) -> None:
    (low, high), (least, most) = prior.support, parameter.bounds
    if low < least or high > most:
        limits = [f"lower = {least:g}"] * (low < least) + [f"upper = {most:g}"] * (high > most)
        link = "" if prior.dist not in (WALK, "MvNormal") else ' A link = "log" or "logit" keeps it above 0.'
        raise InputError(
            f"{prior} reaches outside the bounds of '{name}', which are {least:g} to {most:g}. "
            f"Set {' and '.join(limits)}, or choose a distribution that stays inside.{link * (low < 0)}"
        )
