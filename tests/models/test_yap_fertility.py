"""The fertility model: its expectation against the simulator, closed forms and the paper; and its study."""

from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest
from calib.models._fertility_expectation import Delay, conceptions_since_marriage
from calib.models._fertility_life import yearly_growth
from calib.models.yap_fertility import model
from calib.reports.yap_fertility import MODELS, PAPER
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import calib
from calib._predict.choose import predictor_for
from calib._study.load import load
from calib._trace import nodes
from calib._trace.derivatives import reverse
from calib._trace.program import Program

ODD = [
    {"conception": 0.137, "miscarriage": 0.23, "miscarriage_months": 2.4, "postpartum_months": 17.75}
    | {"menopause_age": 45.03, "marriage": "yap", "sterility": 0.45, "loss_recording": 0.4},
    # Menopause falls on either side of a band's middle, and some women marry after it.
    {"conception": 0.02, "miscarriage": 0.6, "miscarriage_months": 0.3, "postpartum_months": 0.5}
    | {"menopause_age": 22.54, "married_by": np.array([0.3, 0.6]), "other_sterility": 0.1},
    {"conception": 1, "postpartum_months": 119.5, "menopause_age": 60, "mortality_scale": 1.7}
    | {"prevalence": 0.9, "sterility": 0.3, "late_mortality": 0.2},
]
RUNS = 40
# Student's t with 39 degrees of freedom passes this once in 80,000 tries, and we make about 200.
LIMIT = 5


def values(**changes):
    published = {
        name: np.broadcast_to(parameter.value, model.shape(parameter.dims)).astype(float)[()]
        for name, parameter in model.parameters.items()
    }
    return SimpleNamespace(**{**published, "marriage": "as_given", **changes})


def expected(**changes):
    return model.outputs(values(**changes))


def a_million_women(changes):
    rng = np.random.default_rng(1930)
    runs = [model.simulator(values(**changes, women=1e6 / RUNS), rng) for _ in range(RUNS)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def disagreeing(runs, exact):
    return [
        name
        for name, sample in runs.items()
        if not abs(sample.mean() - exact[name]) <= LIMIT * sample.std(ddof=1) / RUNS**0.5
    ]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [*MODELS, *ODD])
def test_expectation_is_within_monte_carlo_error_of_a_million_women(changes):
    runs = a_million_women(changes)
    assert set(runs) == set(model.quantities) - {"renewal_rate"}
    assert disagreeing(runs, expected(**changes)) == []


@pytest.mark.slow
def test_that_comparison_sees_small_errors():
    runs = a_million_women(ODD[0])
    assert "births" in disagreeing(runs, expected(**ODD[0] | {"postpartum_months": 17}))
    assert "never_conceived" in disagreeing(runs, expected(**ODD[0] | {"sterility": 0.47}))


@pytest.mark.parametrize("number", range(12))
def test_table_3(number):
    ours = expected(**MODELS[number])
    printed = PAPER["births_without_sterility"][number]
    assert ours["births_without_sterility"] == pytest.approx(printed, rel=0.12 if number == 5 else 0.07)
    assert 0.12 <= ours["nrr_fall"] <= 0.25


def test_the_defaults_are_model_1():
    default = calib.simulate("yap-fertility")["value"]
    assert default.to_dict() == pytest.approx(expected(**MODELS[0], sterility=0.12), rel=1e-9)
    assert default["renewal_rate"] == pytest.approx(1 / 14)
    assert default["deaths"] == pytest.approx(1000 * (1 - np.prod(1 - values().mortality)))
    assert default["births_without_sterility"] == pytest.approx(expected(sterility=0)["births"])


def test_certain_conception_gives_a_birth_every_ten_months():
    certain = {"conception": 1, "mortality_scale": 0}
    assert expected(**certain, sterility=0)["births"] == pytest.approx(30_000)
    # Sterile at 17.5, after conceiving 0, 10 and 20 months into marriage.
    ours = expected(**certain, sterility=1, prevalence=1, relative_prevalence=np.array([0, 0, 1, 0, 0]))
    assert (ours["births"], ours["sterile_share"], ours["never_conceived"]) == pytest.approx((3000, 1, 0))


def test_births_settle_at_the_renewal_rate():
    p = values(**ODD[0])
    long_run = (1 - p.miscarriage) * conceptions_since_marriage(p)[-1]
    assert long_run == pytest.approx(0.77 / (1 / 0.137 + 0.77 * 26.75 + 0.23 * 2.4), rel=1e-4)
    assert long_run == pytest.approx(model.outputs(p)["renewal_rate"], rel=1e-4)


@pytest.mark.parametrize(
    "changes", [{"conception": 0}, {"miscarriage": 1}, {"menopause_age": 15}, {"other_sterility": 1}]
)
def test_no_births_is_an_answer(changes):
    for result in expected(**changes), model.simulator(values(**changes), np.random.default_rng(0)):
        assert (result["births"], result["nrr"], result["growth"]) == (0, 0, -1)
        assert np.isfinite(list(result.values())).all()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0, 120))
def test_a_delay_is_a_shift_of_the_interpolated_series(months):
    series, time = np.random.default_rng(0).random(130), np.arange(130)
    delay = Delay(months, 120)
    shifted = np.interp(time - months, np.arange(-1, 130), [0, *series])
    assert [delay.step(value) for value in series] == pytest.approx(shifted, abs=1e-12)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(-12, -0.4), st.integers(16, 60))
def test_growth_solves_lotkas_equation(log_rate, end):
    ages = np.arange(60) + 0.5
    daughters = 10**log_rate * ((ages > 15) & (ages < end))
    r = brentq(lambda r: np.log(daughters @ np.exp(-r * ages)), -3, 1, xtol=1e-14)
    assert yearly_growth(daughters) == pytest.approx(np.expm1(r), abs=1e-10)


def test_the_decline_is_derived_from_the_two_counts():
    row = (files("calib.data") / "yap-fertility-decline.csv").read_text().splitlines()[1]
    assert 7523 * (1 + float(row.split(",")[0])) ** 5 == pytest.approx(6545, abs=0.5)


@pytest.mark.slow
def test_the_gradient_matches_finite_differences():
    study = load("yap-fertility")
    theta = nodes.variables(len(study.free))
    found = predictor_for(study).quantities(theta, model.quantities)
    # One sum of every quantity, each scaled to about 1.
    scales = expected(**ODD[0])
    total = nodes.total(nodes.multiply(cells.item(), 1 / float(scales[n])) for n, cells in found.items())
    program = Program(theta, [total, *reverse([total], [1.0], theta)])
    steps = 1e-6 * np.eye(len(theta))
    for point in study.prior.draws(5, np.random.default_rng(0)):
        differences = (program(point + steps)[0][:, 0] - program(point - steps)[0][:, 0]) / 2e-6
        assert program(point)[0][0, 1:] == pytest.approx(differences, rel=1e-5, abs=1e-7)
        assert differences.all()
