"""A fit whose model is solved wrongly must say so."""

from dataclasses import replace

import numpy as np
import pytest
from small_sis import sis

import calib
from calib._cli import main
from calib._infer.samplers import nuts

pytestmark = pytest.mark.slow
QUICK = {"seed": 1, "chains": 2, "progress": False}

# Past time 1, it writes through an array that the tracer has copied. The check on loading is at time 0.
MODEL = """
import numpy as np
from calib import CompartmentModel, Flow, Parameter, Quantity

def flows(y, p, t):
    rates = np.stack([p.beta * y.S * y.I, y.I])
    {}[1] *= 1 + (t > 1)
    return [Flow("S", "I", rates[0]), Flow("I", "S", rates[1])]

model = CompartmentModel(
    parameters=dict(beta=Parameter(3)),
    quantities=dict(prevalence=Quantity(dims="time")),
    initial=lambda p: dict(S=0.9, I=0.1),
    flows=flows,
    outputs=lambda y, p: dict(prevalence=y.I),
)
"""
STUDY = """model = "model.py"
priors.beta = { dist = "Uniform", lower = 1, upper = 6 }
survey = [{ rows = [{ time = 4, tested = 200, positive = 80 }] }]
"""


@pytest.mark.parametrize(
    ("array", "verdict", "status"), [("np.asarray(rates)", "fail", 3), ("rates", "pass", 0)]
)
def test_a_trace_that_differs_from_numpy_fails_the_fit(tmp_path, capsys, array, verdict, status):
    (tmp_path / "model.py").write_text(MODEL.format(array))
    (tmp_path / "study.toml").write_text(STUDY)
    assert (
        main(["fit", str(tmp_path / "study.toml"), "--seed", "1", "--out", str(tmp_path / "run")]) == status
    )
    assert calib.load_run(tmp_path / "run").verdicts["numerics"] == verdict
    assert ("give other predictions" in capsys.readouterr().err) == (verdict == "fail")
    assert ("not solved accurately" in (tmp_path / "run/report.html").read_text("utf-8")) == (
        verdict == "fail"
    )


@pytest.mark.parametrize(("rtol", "verdict"), [(1e-3, "fail"), (1e-8, "pass")])
def test_a_tolerance_too_loose_for_the_data_fails_the_fit(rtol, verdict):
    study = sis(timed=True)
    rows = [{"time": time, "value": 0.5 / (1 + 4 * np.exp(-time))} for time in (3, 9, 30)]
    survey = {"rows": rows, "likelihood": "normal", "sd": 3e-6}
    run = calib.fit(
        study | {"model": replace(study["model"], rtol=rtol), "survey": [survey]}, sampler="smc", **QUICK
    )
    assert run.verdicts["numerics"] == verdict


@pytest.mark.parametrize(("wiggles", "verdict"), [(0.3, "pass"), (19, "fail")])
def test_an_age_band_that_its_rule_cannot_follow_fails_the_fit(wiggles, verdict):
    model = calib.FunctionModel(
        parameters={"beta": calib.Parameter(2.0)},
        quantities={"prevalence": calib.Quantity(dims="age")},
        outputs=lambda p: {"prevalence": p.beta / 10 * (1 + np.cos(wiggles * (p.age - 0.5)))},
    )
    study = sis() | {"model": model, "survey": [{"rows": [{"age": "0-9", "tested": 500, "positive": 100}]}]}
    assert calib.fit(study, **QUICK).verdicts["numerics"] == verdict


def test_a_samplers_own_error_is_put_in_plain_words(monkeypatch):
    def broken(*given):
        raise RuntimeError("All initialization points failed")

    monkeypatch.setattr(nuts, "run_all", broken)
    with pytest.raises(calib.InputError, match=r"NUTS, could not run.*smc"):
        calib.fit(sis(), **QUICK)
