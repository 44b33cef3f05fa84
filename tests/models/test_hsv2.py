"""The catalytic model of HSV-2."""

import numpy as np
import pandas as pd
import pytest
from calib.reports.risk_factors import DATA
from scipy import integrate, stats

import calib

FORCE, FIRST = np.array([[0.01, 0.03], [0.08, 0.05]]), np.array([19.0, 14.5])
BANDS = {"≤25": (16, 26), "26-35": (26, 36), "36-45": (36, 46), "≥46": (46, 71)}
SURVEY = pd.read_csv(DATA / "kaokoland-hsv2.csv")


def infected(force, first, age):
    hazard = integrate.quad(lambda a: (a > first) * force[int(a >= 26)], 0, age, points=[first, 26])[0]
    return 1 - np.exp(-hazard)


def test_the_survey_is_the_age_rows_of_table_2_1():
    whole = pd.read_csv(DATA / "kaokoland-table-2-1.csv").query("factor == 'age'")
    assert SURVEY.values.tolist() == whole[["sex", "group", "tested", "positive", "source"]].values.tolist()
    assert SURVEY[["tested", "positive"]].sum().tolist() == [402, 141]


def test_prevalence_is_the_integrated_force():
    found = calib.simulate("kaokoland-hsv2", set={"force": FORCE.tolist(), "first_exposure": FIRST.tolist()})[
        "value"
    ]
    for sex, force, first in zip(("male", "female"), FORCE, FIRST, strict=True):
        assert found[f"infected_by_26[{sex}]"] == pytest.approx(infected(force, first, 26))
        for age in (16, 25, 26, 70):
            assert found[f"prevalence[{sex}, {age}]"] == pytest.approx(infected(force, first, age + 0.5))
    assert found["force_ratio[young]"] == pytest.approx(8)


def test_the_likelihood_pools_bands_and_allows_for_the_test():
    def expected(sensitivity, specificity, youngest):
        total = 0
        for row in SURVEY.itertuples():
            sex, (low, high) = int(row.sex == "female"), BANDS[row.age]
            ages = np.arange(max(low, youngest[sex]), high)
            shares = [infected(FORCE[sex], FIRST[sex], age + 0.5) for age in ages]
            true = np.average(shares, weights=np.exp(-0.03 * ages))
            total += stats.binom.logpmf(
                row.positive, row.tested, sensitivity * true + (1 - specificity) * (1 - true)
            )
        return total

    flat = {"dist": "Uniform", "lower": 0, "upper": 1}
    density = calib.log_density(
        "kaokoland-hsv2",
        priors={"sensitivity": flat, "specificity": flat},
        set={"force": FORCE.tolist(), "first_exposure": FIRST.tolist()},
    )
    test = np.array([0.8, 0.9])
    ours = density(density.unconstrain(test)) - np.log(test * (1 - test)).sum()
    assert ours == pytest.approx(expected(*test, youngest=(18, 16)), abs=1e-7)
    assert ours != pytest.approx(expected(*test, youngest=(16, 16)), abs=1e-3)
