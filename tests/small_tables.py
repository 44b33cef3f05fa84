"""Models for reading tables, and a reader that also checks what a run would store. All numbers are made up."""

import json

import numpy as np

import calib
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._study.load import load


def flat(unit="", **dims):
    """One share in every stratum. A dim given as None takes its values from the survey."""
    return calib.FunctionModel(
        dims={dim: labels for dim, labels in dims.items() if labels},
        parameters={"share": calib.Parameter(0.2, bounds=(0, 1)), "rate": calib.Parameter(1.0, unit=unit)},
        quantities={"prevalence": calib.Quantity(dims=list(dims))},
        outputs=lambda p: {"prevalence": p.share * np.ones([len(getattr(p, dim)) for dim in dims])},
    )


ONE, BY_SEX = flat(), flat(sex=["male", "female"])
CATALYTIC = calib.FunctionModel(
    parameters={"force": calib.Parameter(0.05, bounds=(0, np.inf), unit="per year")},
    quantities={"prevalence": calib.Quantity(dims="age")},
    outputs=lambda p: {"prevalence": 1 - np.exp(-p.force * p.age)},
)


def reader(folder):
    def read(text, model, priors=None, **keys):
        (folder / "mine.csv").write_text(text, encoding="utf-8")
        study = load({"model": model, "survey": [{"file": str(folder / "mine.csv"), **keys}]}, priors=priors)
        stored = json.loads(json.dumps(plain(study_record(study))))
        (survey,), (again,) = study.surveys, load(stored | {"model": model}).surveys
        assert (again.stored_rows(), again.strata, again.dates) == (
            survey.stored_rows(),
            survey.strata,
            survey.dates,
        )
        assert (again.suppressed, again.spec.effective) == (survey.suppressed, survey.spec.effective)
        return study

    return read


def values(study):
    return [tuple(row.values()) for row in study.surveys[0].rows()]


def said(study):
    return " ".join(study.notes)
