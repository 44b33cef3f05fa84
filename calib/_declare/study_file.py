"""The keys of a study file."""

from typing import Any, Literal

from pydantic import Field

from calib._declare.schema import Schema

_SETTING = "a number, or the name of a parameter or of a column"


class SurveySpec(Schema):
    name: str | None = Field(None, pattern=r"^[A-Za-z]\w*$", description="letters, digits and _ only")
    file: str | None = Field(None, min_length=1, description="the path of a table, in quotes")
    rows: list[dict[str, Any]] | None = Field(None, min_length=1, description="a list of { ... } rows")
    quantity: str = "prevalence"
    likelihood: Literal[
        "binomial", "beta_binomial", "multinomial", "poisson", "negative_binomial", "normal", "lognormal"
    ] = "binomial"
    classes: str | None = None
    where: dict[str, str | int | float] = Field({}, description='a table such as { level = "high" }')
    columns: dict[str, str] = Field({}, description='a table such as { tested = "N" }')
    labels: dict[str, dict[str, list[str]]] = Field({}, description='as in labels.sex = { male = ["1"] }')
    span: dict[str, list[float]] = Field({}, description="the two ends of a dim, as in span.age = [15, 70]")
    cuts: dict[str, float] = Field({}, description="a table such as { low = 75, high = 1000 }")
    percent: bool | None = Field(None, description="true for percentages, or false for shares")
    mass: float = Field(0.95, gt=0, lt=1, description="between 0 and 1, such as 0.95")
    sensitivity: float | str = Field("sensitivity", description=_SETTING)
    specificity: float | str = Field("specificity", description=_SETTING)
    misclassification: list[list[float]] | None = Field(None, description="a square list of lists of numbers")
    sd: float | str = Field("sd", description=_SETTING)
    icc: float | str = Field("icc", description=_SETTING)
    design_effect: float | str | None = Field(None, description=_SETTING)
    dispersion: float | str = Field("dispersion", description=_SETTING)
    exposure: float | str | None = Field(None, description=_SETTING)
    held_out: bool = False
    skip_missing: bool | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def counts_people(self) -> bool:
        """Whether each row is so many out of a number tested."""
        return self.likelihood in ("binomial", "beta_binomial", "multinomial")

    @property
    def counts_events(self) -> bool:
        return self.likelihood in ("poisson", "negative_binomial")

    @property
    def outcome(self) -> str:
        """The column of what was observed, unless there are classes."""
        return "positive" if self.counts_people else "count" if self.counts_events else "value"

    @property
    def clustering(self) -> str | None:
        """The setting that says how alike the people of a row are, if they are not independent."""
        if self.likelihood == "beta_binomial":
            return "icc"
        return "design_effect" if self.counts_people and self.design_effect is not None else None

    @property
    def settings(self) -> dict[str, float | str]:
        """What the likelihood takes from a number, a column or a parameter."""
        if self.counts_people:
            names = ["sensitivity", "specificity", self.clustering]
        elif self.counts_events:
            names = ["exposure", "dispersion" if self.likelihood == "negative_binomial" else None]
        else:
            names = ["sd"]
        return {name: getattr(self, name) for name in names if name and getattr(self, name) is not None}


class CommonSpec(Schema):
    title: str = ""
    description: str = ""
    priors: str | dict[str, Any] | None = Field(None, description="the name or path of a prior set")
    set: dict[str, Any] = Field({}, description="a [set] table of names and values")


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
