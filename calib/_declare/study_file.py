"""The keys of a study file."""

from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from calib._declare.schema import Schema
from calib._likelihoods import LIKELIHOODS, SETTINGS
from calib._likelihoods.base import Likelihood
from calib._read.dates import DateFormat

_SETTING = "a number, or the name of a parameter or of a column"

if TYPE_CHECKING:
    _Settings = Schema
else:  # A key for each setting of each likelihood. Unless it is optional, it names its own column by default.
    _KEYS = {
        name: (float | str | None, Field(None, description=_SETTING))
        if setting.optional
        else (float | str, Field(name, description=_SETTING))
        for name, setting in SETTINGS.items()
    }
    _Settings = create_model("_Settings", __base__=Schema, **_KEYS)


def _as_date(value: object) -> object:
    """A stored study holds its dates as text, and pandas gives them with a time of day."""
    if isinstance(value, datetime) and value.time() == datetime.min.time():
        return value.date()
    return date.fromisoformat(value) if isinstance(value, str) else value


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


class SurveySpec(_Settings):
    name: str | None = Field(None, pattern=r"^[A-Za-z]\w*$", description="letters, digits and _ only")
    file: str | None = Field(None, min_length=1, description="the path of a table, in quotes")
    rows: list[dict[str, Any]] | None = Field(None, min_length=1, description="a list of { ... } rows")
    quantity: str = "prevalence"
    likelihood: Literal[tuple(LIKELIHOODS)] = "binomial"  # type: ignore[valid-type]
    classes: str | None = None
    where: dict[str, str | int | float | date] = Field({}, description='a table such as { level = "high" }')
    filter: dict[str, Any] = Field({}, description='a table such as { pathogen = "NG", round = [1, 2] }')
    columns: dict[str, str | list[str]] = Field(
        {}, description='a table such as { tested = "N", age = ["from", "to"] }'
    )
    labels: dict[str, dict[str, list[Annotated[str, BeforeValidator(_as_text)]]]] = Field(
        {}, description='as in labels.sex = { male = ["1"] }'
    )
    span: dict[str, list[float]] = Field({}, description="the two ends of a dim, as in span.age = [15, 70]")
    cuts: dict[str, float] = Field({}, description="a table such as { low = 75, high = 1000 }")
    percent: bool | None = Field(None, description="true for percentages, or false for shares")
    mass: float = Field(0.95, gt=0, lt=1, description="between 0 and 1, such as 0.95")
    misclassification: list[list[float]] | None = Field(None, description="a square list of lists of numbers")
    total: bool = False
    effective: bool = False
    origin: Annotated[date | None, BeforeValidator(_as_date)] = Field(
        None, description="a date such as 2020-03-01"
    )
    time_unit: Literal["days", "weeks", "months", "years"] | None = None
    date_format: DateFormat | None = None
    period: Literal["day", "week_starting", "week_ending", "month"] | None = None
    age_unit: Literal["days", "weeks", "months", "years"] | None = None
    completed_years: bool | None = None
    held_out: bool = False
    skip_missing: bool | None = None
    across: str | None = Field(None, min_length=1, description="the name of what the headers tell apart")
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def family(self) -> Likelihood:
        return LIKELIHOODS[self.likelihood].variant(
            [name for name in SETTINGS if getattr(self, name) is not None] + ["effective"] * self.effective
        )

    @property
    def is_dated(self) -> bool:
        """Whether dates can be turned into the model's time."""
        return self.origin is not None or self.time_unit == "years"

    @property
    def counts_people(self) -> bool:
        """Whether each row is so many out of a number tested."""
        return self.family.outcome == "positive"

    @property
    def clustering(self) -> str | None:
        return self.family.clustering.name if self.family.clustering else None

    @property
    def settings(self) -> dict[str, float | str]:
        """What the likelihood takes from a number, a column or a parameter."""
        given = {setting.name: getattr(self, setting.name) for setting in self.family.settings}
        return {name: source for name, source in given.items() if source is not None}


class CommonSpec(Schema):
    title: str = ""
    description: str = ""
    priors: str | dict[str, Any] | None = Field(None, description="the name or path of a prior set")
    set: dict[str, Any] = Field({}, description="a [set] table of names and values")
    variants: dict[str, dict[str, Any]] = Field(
        {}, description="a [variants.NAME] table of settings for each"
    )


class StudySpec(CommonSpec):
    model: Any
    survey: list[dict[str, Any]] = Field([], description="one or more [[survey]] tables, in double brackets")


class JointSpec(CommonSpec):
    parts: dict[str, Any] = Field(min_length=2, description="a [parts] table of two or more studies")
    links: dict[str, Any] = Field({}, description="a [links.NAME] table for each link")


class LinkSpec(Schema):
    members: list[str] = Field(min_length=2, description='two or more names, as in ["a_days", "b_days"]')
    spread: float | None = Field(None, ge=0, allow_inf_nan=False, description="a number of at least 0")
    acts_per_partnership: float | None = Field(None, ge=1, le=1e6, description="a number of at least 1")
