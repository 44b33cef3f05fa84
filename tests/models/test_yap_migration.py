"""The Yap simulator, against a plain loop over people and days, and against closed forms."""

import json
from importlib.resources import files

import numpy as np
import pytest
from calib.models import yap
from oracles.yap import plain_run

import calib

EXTREME = {"migrant_share": 0.5, "turnover_days": 30, "returnee_core_share": 1}
CREWS = {"migrants": "crews", "partner_risk": "daily", "returnee_choice": "by_number"}
SMALL = {"people": 200, "years": 2}


def summaries(run, count, first_seed):
    """Each half-year's mean by sex, a day just after a return, and the day-to-day and run-to-run spread."""
    series = np.array([run(seed) for seed in range(first_seed, first_seed + count)])
    halves = series.reshape(count, 4, 180, 2).mean(axis=2).reshape(count, -1)
    jitter = np.abs(np.diff(series, axis=1)).mean(axis=1)
    return np.hstack([halves, series[:, 362], jitter, np.abs(series[:, -1] - series[:, -1].mean(axis=0))])


def largest_z(settings, **oracle_rules):
    p = yap.values(**settings)
    ours = summaries(lambda seed: yap.run(seed, **SMALL, **settings).prevalence[1:], 250, 0)
    plain = summaries(lambda seed: plain_run(p, seed, **SMALL, **oracle_rules), 250, 1000)
    error = np.sqrt((ours.var(axis=0, ddof=1) + plain.var(axis=0, ddof=1)) / 250)
    return np.abs((ours.mean(axis=0) - plain.mean(axis=0)) / error).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"migrant_share": 0, "beta": [1, 0.8], "partner_risk": "daily"},
        EXTREME | {"women_left": "abstain", "visits_per_week": 3, "away_prevalence": 0.5},
        {
            "migrant_share": 1,
            "turnover_days": 7.5,
            "infectious_days": [3, 3],
            "beta": 1,
            "partner_risk": "daily",
        },
        CREWS | EXTREME | {"women_left": "abstain"},
        CREWS | {"women_left": "switch", "turnover_days": 60, "partner_risk": "at_start"},
    ],
)
def test_the_simulator_has_the_plain_loops_distribution(settings):
    assert largest_z(settings) < 4


@pytest.mark.slow
def test_that_comparison_notices_a_missing_mechanism():
    assert largest_z({}, avoidance=False) > 8


def test_migrants_away_reach_the_closed_form():
    away = yap.run(0, people=4000, beta=[0, 0.2], turnover_days=1e6, **CREWS).by_group["core migrant away"]
    caught = 1 - np.exp(-0.2 * 0.75 / 7)
    years = away[361:].reshape(19, 360).mean(axis=1)
    assert abs(years.mean() - caught / (1 - (1 - caught) * 29 / 30)) < 4 * years.std(ddof=1) / 19**0.5


def test_returnees_follow_figure_2():
    # No woman infects anyone, so the infections at home have gone by the second year.
    returnees = yap.run(0, people=100, years=2, beta=[0.5, 0]).by_group["core returnee"]
    assert returnees[[481, 500, 510, 600, 601]] == pytest.approx(np.array([29, 10, 0, 0, 29]) / 30 * 0.5)


def test_a_migrants_history_follows_figure_2():
    life = yap.run(0, people=2, years=200, beta=0, migrant_share=1, turnover_days=40, person=1).history
    trips = life.infected[41:-40].reshape(-1, 80)  # Away for 40 days, and then at home.
    found, expected = trips[:, [39, 54, 69]].mean(axis=0), np.array([0.5, 0.25, 0])
    assert (abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(trips))).all()


def test_risk_at_start_is_the_option_of_that_name():
    daily = {"partner_risk": "daily"}
    held, asked, free = (
        yap.run(1, **SMALL, **s).prevalence for s in ({}, daily | {"risk_at_start": True}, daily)
    )
    assert (held == asked).all()
    assert (held != free).any()


def test_a_permanent_infection_never_clears():
    women = yap.run(0, beta=0.0011, infectious_days=1e12).prevalence[:, 1]
    assert (np.diff(women) >= 0).all()
    assert women[-1] > women[0]


def test_a_seed_repeats_its_run_and_another_differs():
    first, again, other = (yap.run(seed, **SMALL).prevalence for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_a_history_is_that_of_someone_in_the_series():
    # With two people, the one woman is the whole of her sex.
    series = yap.run(3, people=2, migrant_share=1, person=0)
    life = series.history
    assert 0 < life.infected.mean() < 1
    assert (life.infected == series.prevalence[:, 1]).all()
    assert set(life.partner) <= {"", "core returnee", "non-core returnee"}
    assert (life.partner[1:][np.diff(life.infected * 1) == 1] != "").all()


@pytest.mark.slow
def test_histories_follow_the_papers_rules():
    lives = [yap.run(i, people=100, years=20, migrant_share=0, person=99).history for i in range(60)]
    single = [np.mean(life.partner[1:] == "") for life in lives if life.partners_a_month == 1]
    assert abs(np.mean(single) - 30 / (30 + 150)) < 4 * np.std(single) / len(single) ** 0.5
    for life in lives:
        if life.partners_a_month > 1:
            expected = 7200 * life.partners_a_month / 30
            assert abs(len(set(life.partner_since[1:])) - expected) < 4.5 * expected**0.5
        if life.age_band == 0:
            assert life.partner_age_band.max() <= 1


def test_a_migrant_is_away_every_other_turn():
    life = yap.run(0, people=100, years=1, person=99).history
    assert life.group == "non-core migrant"
    assert (np.flatnonzero(life.apart) == np.arange(121, 241)).all()


def test_the_core_chooses_the_core_as_often_as_the_paper_says():
    lives = [yap.run(i, people=20, years=100, migrant_share=0, person=0).history for i in range(15)]
    firsts = [life.partner[1:][np.diff(life.partner_since) > 0] for life in lives]
    chosen = np.concatenate(firsts) == "core stayer"
    assert abs(chosen.mean() - 0.61) < 0.005 + 4 * 0.5 / len(chosen) ** 0.5  # 0.005 is the paper's rounding.


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"migrant_share": 1.5}, "between 0 and 1"),
        ({"beta": [0.1, 0.2, 0.3]}, "'beta' takes"),
        ({"miners": 0}, "has no 'miners'"),
        ({"women_left": "wait"}, "must be one of"),
        ({"partners": 0}, "sum to zero"),
        ({"people": 1}, "at least 2"),
        ({"person": 2300}, "no person 2300"),
        ({"person": 1.5}, "no person 1.5"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(calib.InputError, match=message):
        yap.run(0, **settings)


def test_the_default_inputs_are_those_fitted_to_the_paper():
    fitted = json.loads(files("calib.reports").joinpath("yap-readings.json").read_text())["Default"]
    assert fitted == {name: getattr(yap.values(), name).tolist() for name in fitted}
    assert set(fitted) == {"partners", "age_risk"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "paper"),
    [
        ({"migrant_share": 0}, -0.034),
        ({"turnover_days": 30}, 0.036),
        ({"visits_per_week": 7}, 0.036),
        ({"returnee_core_share": 1}, 0.036),
        ({"women_left": "abstain"}, -0.074),
    ],
)
def test_each_effect_of_migration_has_half_the_papers_size(change, paper):
    """By the surrogate, which is tested against the simulator. The paper's likely scenario gives 0.434."""
    before, after = (yap.outputs(yap.values(**settings))["prevalence"][1] for settings in ({}, change))
    assert (after - before) / paper > 0.5
