"""Each variant of the Kaokoland model is the base model at its null setting, and agrees with SciPy away from it."""

import csv
from pathlib import Path

import numpy as np
import pytest
from oracles import kaokoland, kaokoland_variants
from scipy import stats

import calib
from calib._study.load import load

DATA = Path(__file__).parents[2] / "data"
SEXES, LEVELS = ("male", "female"), ("high", "low")
ELSEWHERE = {"beta_high": [0.7, 0.6], "high_days": [250, 560], "low_days": [300, 750]}
EXTENSIONS = {"low_to_high": 0.3, "protection": 0.6, "women_reporting": 0.6}
POINT = {"beta_high": {"dist": "Beta", "alpha": 1, "beta": 1}}


def solved(study, **settings):
    return calib.simulate(study, set=settings)["value"]


def grid(values, name, rows, columns):
    return np.array([[values[f"{name}[{row}, {column}]"] for column in columns] for row in rows])


def log_density(study, **settings):
    density = calib.log_density(study, priors=POINT, set=settings)
    return density(density.unconstrain([0.8, 0.5]))


def table(name):
    with (DATA / f"kaokoland-table-{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [ELSEWHERE | {"screening": 0.001}, {"mixing": "as_run"}, {"low_level": False}]
)
def test_every_quantity_is_the_base_models_at_the_null_settings(settings):
    base = solved("kaokoland", **settings)
    same = solved("kaokoland-variants", immune_days=90, **settings)
    assert same[base.index].to_numpy() == pytest.approx(base.to_numpy(), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("change", [*({name: value} for name, value in EXTENSIONS.items()), EXTENSIONS])
def test_each_extension_leaves_the_base_model_and_agrees_with_scipy(change):
    settings = ELSEWHERE | change | {"immune_days": 200}
    found = grid(solved("kaokoland-variants", **settings), "prevalence", SEXES, LEVELS)
    assert found == pytest.approx(kaokoland.prevalence(kaokoland_variants.extended(**settings)), abs=1e-7)
    assert abs(found - kaokoland.prevalence(kaokoland.Equations(**ELSEWHERE).by_time_stepping())).max() > 0.02


@pytest.mark.slow
def test_under_reporting_by_women_cannot_be_told_from_transmission_by_men():
    fewer, stronger = (
        solved("kaokoland-variants", women_reporting=0.8),
        solved("kaokoland-variants", beta_high=[1, 0.5], beta_low=[0.5, 0.1]),
    )
    assert fewer.to_numpy() == pytest.approx(stronger.to_numpy(), rel=1e-7)


@pytest.mark.slow
def test_an_imperfect_test_changes_the_likelihood_and_a_perfect_one_does_not():
    base, true = log_density("kaokoland"), grid(solved("kaokoland"), "prevalence", SEXES, LEVELS)
    assert log_density("kaokoland-variants", sensitivity=1, specificity=1) == pytest.approx(base)
    seen = 0.9 * true + np.outer(1 - true.sum(axis=1), [0, 0.2])
    gain = np.diff(kaokoland.log_likelihood(np.array([true, seen]))).item()
    assert abs(gain) > 1
    assert log_density("kaokoland-variants", sensitivity=0.9, specificity=0.8) - base == pytest.approx(gain)


@pytest.mark.slow
def test_symptoms_add_a_conditional_term_that_is_constant_if_infection_causes_none():
    rows = [row for row in calib.load_study("kaokoland-symptoms").rows() if row["survey"] == "symptoms"]

    def added(asymptomatic):
        y = (
            kaokoland.Equations(asymptomatic=[asymptomatic] * 2)
            .by_time_stepping()
            .reshape(3, 2, 4)
            .sum(axis=2)
        )
        caused = dict(zip(SEXES, y[0] / (y[0] + y[1]), strict=True))
        shares = [0.1 + 0.9 * caused[row["sex"]] * (row["infection"] == "high") for row in rows]
        expected = stats.binom.logpmf(
            [r["positive"] for r in rows], [r["tested"] for r in rows], shares
        ).sum()
        both = log_density("kaokoland-symptoms", asymptomatic=asymptomatic, other_symptoms=0.1)
        assert both - log_density("kaokoland", asymptomatic=asymptomatic) == pytest.approx(expected)
        return expected

    unrelated = sum(stats.binom.logpmf(row["positive"], row["tested"], 0.1) for row in rows)
    assert added(1) == pytest.approx(unrelated)
    assert abs(added(0.6) - unrelated) > 0.05


@pytest.mark.slow
def test_nobody_is_counted_twice():
    names = {"CT- GC-": "none", "GC low": "low", "GC high": "high"}
    printed = {
        (row["sex"], names[row["infection"]], int(row["tested"]), int(row["symptomatic"]))
        for row in table("3-3")
        if row["infection"] in names
    }
    study = calib.load_study("kaokoland-symptoms")
    rows = [row for row in study.rows() if row["survey"] == "symptoms"]
    assert sorted((r["sex"], r["infection"], r["tested"], r["positive"]) for r in rows) == sorted(printed)
    assert not any("Table 3.3" in prior.source for prior in load(study).priors.values())
    assert any("Table 3.3" in prior.source for prior in load("kaokoland").priors.values())

    assert calib.load_study("kaokoland-seasons").rows() == [
        {"season": row["group"], **{key: int(row[key]) for key in ("tested", *LEVELS)}}
        for row in table("3-2")
        if row["factor"] == "season"
    ]


def by_season(**settings):
    return grid(solved("kaokoland-seasons", **settings), "prevalence", ("rainy", "winter", "dry"), LEVELS)


@pytest.mark.slow
def test_without_seasonality_every_season_is_the_base_equilibrium():
    base = grid(solved("kaokoland", **ELSEWHERE), "prevalence", SEXES, LEVELS).mean(axis=0)
    assert by_season(peak_day=150, **ELSEWHERE) == pytest.approx(np.tile(base, (3, 1)), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("seasonality", "peak_day"), [(1, 135), (2.5, 200)])
def test_the_yearly_cycle_agrees_with_scipy(seasonality, peak_day):
    settings = ELSEWHERE | {"seasonality": seasonality, "peak_day": peak_day}
    exact = kaokoland_variants.by_season(**settings)
    assert by_season(**settings) == pytest.approx(exact, abs=1e-5)
    assert np.ptp(exact[:, 0]) > 0.02
