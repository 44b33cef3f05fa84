"""Age bands, and prevalences published with an interval, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calib
from calib._predict.choose import at_fixed_values
from calib._run.repeat import study_record
from calib._study.load import load
from calib._study.shares import effective_counts

FORCE = 0.1
ODE = calib.CompartmentModel(
    time="age",
    parameters={"force": calib.Parameter(FORCE)},
    quantities={"prevalence": calib.Quantity(dims="age")},
    initial=lambda p: {"S": 1.0, "R": 0.0},
    flows=lambda y, p, t: [calib.Flow("S", "R", p.force * y.S)],
    outputs=lambda y, p: {"prevalence": y.R},
)
BANDS = ["15-19", "20-25", "26-35", "36-45", "46+"]


def by_age(ages=None, weights=None):
    """With listed ages, the prevalence and the size of the i-th group are i / 100 and i."""

    def outputs(p):
        if ages is None:
            return {"prevalence": 1 - np.exp(-p.force * p.age), "people": np.exp(-0.05 * p.age)}
        return {"prevalence": np.arange(1, len(ages) + 1) / 100, "people": np.arange(1.0, len(ages) + 1)}

    return calib.FunctionModel(
        dims={"age": ages} if ages else {},
        parameters={"force": calib.Parameter(FORCE)},
        quantities={
            "prevalence": calib.Quantity(dims="age", weights="people" if ages else weights),
            "people": calib.Quantity(dims="age"),
        },
        outputs=outputs,
    )


def shares(model, *bands, **keys):
    rows = [{"Age (years)": band, "tested": 9, "positive": 2} for band in bands]
    study = load({"model": model, "survey": [{"rows": rows, **keys}]})
    again = load(study_record(study) | {"model": model})
    assert again.surveys[0].strata == load(study).surveys[0].strata
    return at_fixed_values(load(study)).arguments["survey"]["p"][0]


def pooled(first, last):
    groups = np.arange(first, last + 1)
    return np.average(groups / 100, weights=groups)


def test_bands_pool_listed_ages_by_weight():
    found = shares(by_age(list(range(15, 60))), "≤ 25", "26–35", "46+")
    assert found == pytest.approx([pooled(1, 11), pooled(12, 21), pooled(32, 45)])
    assert shares(by_age(BANDS), "≤ 25", "26–35", "36+") == pytest.approx([pooled(1, 2), 0.03, pooled(4, 5)])
    assert shares(by_age([2.5, 7.5, 12.5]), "0-9") == pytest.approx([pooled(1, 2)])
    assert shares(by_age(list(range(60))), "≤ 25", span={"age": [15, 50]}) == pytest.approx([pooled(16, 26)])


def test_peoples_ages_fall_in_the_models_bands():
    rows = [{"age": age, "result": age > 25} for age in (70, 25.9, 20, 26, 19)]
    found = calib.load_study({"model": by_age(BANDS), "survey": [{"rows": rows}]}).rows()
    assert [tuple(row.values()) for row in found] == [
        ("15-19", 1, 0), ("20-25", 2, 1), ("26-35", 1, 1), ("46+", 1, 1)
    ]  # fmt: skip


def integral(rate, ends):
    return -np.diff(np.exp(-rate * np.array(ends))) / rate


@pytest.mark.parametrize("model", [by_age(), ODE])
def test_a_band_on_an_open_dim_is_the_average_over_it(model):
    ends = [0, 1, 5, 26, 70]
    found = shares(model, "<1", "1-4", "5–25", "26+", span={"age": [0, 70]})
    assert found == pytest.approx(1 - integral(FORCE, ends) / np.diff(ends), abs=1e-8)


def test_a_model_that_sums_along_its_ages_is_told_that_its_bands_are_not_checked():
    def summed(p):
        return {"prevalence": 1 - np.exp(-np.cumsum(np.full(len(p.age), p.force))), "people": 1 + 0 * p.age}

    survey = {"rows": [{"age": "0-19", "tested": 9, "positive": 2}]}
    for model, is_told in ((replace(by_age(), outputs=summed), True), (by_age(), False), (ODE, False)):
        notes = calib.simulate({"model": model, "survey": [survey]}).attrs["notes"]
        assert any("is not checked" in note for note in notes) == is_told


def test_weights_apply_within_a_band():
    expected = 1 - integral(FORCE + 0.05, [10, 50]) / integral(0.05, [10, 50])
    assert shares(by_age(weights="people"), "10-49") == pytest.approx(expected, abs=1e-8)
    assert shares(by_age(), "10-49") != pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("ages", "bands", "message"),
    [
        (BANDS, ["20-30"], "cuts the model's age band '26-35'"),
        (BANDS, ["46-60"], "cuts the model's age band '46[+]'"),
        (BANDS, ["10-19"], "reaches outside"),
        (BANDS, ["<15"], "reaches outside"),
        (["0-4", "10-14"], ["0-14"], "leave a gap"),
        (list(range(15, 50)), ["45-50"], "reaches outside"),
        ([15, 20, 25, 30], ["17-26"], "cuts one of"),
        (list(range(15, 50)), ["15-25", "25-35"], "row 3, column 'Age .years.': '25-35' overlaps '15-25' in row 2"),
        (None, ["15-25", "20+"], "has no upper end"),
        (None, ["15-49", "20-24"], "overlaps"),
        (None, [-9], "is not an age"),
    ],
)  # fmt: skip
def test_a_band_that_does_not_fit_is_refused(ages, bands, message):
    with pytest.raises(calib.InputError, match=message):
        shares(by_age(ages), *bands)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(2, 5000), st.floats(0, 1), st.sampled_from([0.8, 0.95]))
def test_a_wilson_interval_gives_back_its_counts(tested, share, mass):
    positive = round(share * tested)
    ends = stats.binomtest(positive, tested).proportion_ci(mass, "wilson")
    found = effective_counts(*np.array([[positive / tested, *ends]]).T, stats.norm.ppf(0.5 + mass / 2))
    assert np.ravel(found).tolist() == [tested, positive]


def from_interval(value, lower, upper, **keys):
    rows = [{"age": 9, "prevalence": value, "lower": lower, "upper": upper}]
    row = calib.load_study({"model": by_age(), "survey": [{"rows": rows, **keys}]}).rows()[0]
    return row["positive"], row["tested"]


def test_intervals_as_percentages_or_shares():
    ends = stats.binomtest(30, 200).proportion_ci(0.9, "wilson")
    assert from_interval(0.15, *ends, mass=0.9, percent=False) == (30, 200)
    assert from_interval(15, *np.multiply(ends, 100), mass=0.9) == (30, 200)
    assert from_interval("1%", 0, "2.95%") == (1, 100)  # A normal interval, cut at 0.
    assert from_interval(0, 0, 3.7) == (0, 100)


@pytest.mark.parametrize(
    ("numbers", "keys", "message"),
    [
        ((0.5, 0.2, 0.9), {}, "0.5 could be 0.5% or 50%"),
        ((5, 6, 9), {}, "lower end is above"),
        ((5, 5, 5), {}, "does not show the size"),
        ((5, 2, 9), {"percent": False}, "not from 0 to 100%"),
        ((5, 2, 9), {"design_effect": 2}, "already allows"),
        ((5, 2, 9), {"mass": 95}, "between 0 and 1"),
    ],
)
def test_a_doubtful_interval_is_refused(numbers, keys, message):
    with pytest.raises(calib.InputError, match=message):
        from_interval(*numbers, **keys)
