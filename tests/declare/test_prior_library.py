"""Units, base sets and tuned sets."""

import numpy as np
import pytest
from scipy import stats

import calib
from calib._declare.families import FAMILIES
from calib._declare.prior import Prior
from calib._declare.units import conversion
from calib._run.record import describe, plain
from calib._run.repeat import study_of
from calib._study.load import load as loaded

LEVELS = np.linspace(0.01, 0.99, 50)
BETA = {"dist": "Beta", "alpha": 9, "beta": 14}


def load(priors, **more):
    return loaded("kaokoland", priors=priors, **more)


@pytest.mark.parametrize("dist", sorted(set(FAMILIES) - {"Beta", "Kumaraswamy", "LogitNormal"}))
def test_weeks_become_days_exactly(dist):
    prior = Prior(dist, (2.0, 3.0, 4.0)[: len(FAMILIES[dist].arguments)], 0.5, 30)
    assert conversion("Week", "days", None).prior(prior).quantile(LEVELS) == pytest.approx(
        7 * prior.quantile(LEVELS)
    )


def test_per_act_is_as_close_as_it_says():
    entry = BETA | {"unit": "per-act", "acts_per_partnership": 3, "published": 0.5}
    prior = load({"beta_high": entry}).priors["beta_high", 0]
    gap = abs(prior.cdf(1 - (1 - stats.beta.ppf(LEVELS, 9, 14)) ** 3) - LEVELS).max()
    assert gap == pytest.approx(float(prior.conversion.split("within ")[1].split()[0]), rel=0.1)
    assert prior.published == pytest.approx(0.875)
    assert conversion("per partnership", "per act", 3).value(0.875) == pytest.approx(0.5)


def test_values_are_converted_and_a_unit_without_a_match_is_noted():
    study = load({"turnover": {"value": 0.07, "unit": "1/wk"}, "preference": BETA | {"unit": "share"}})
    assert study.values["turnover"] == pytest.approx(0.01)
    assert "states no unit" in study.notes[-1]


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"beta_high": BETA | {"unit": "per act"}}, "Add acts_per_partnership"),
        ({"beta_high": {"value": 0.2, "unit": "per act"}}, "Add acts_per_partnership"),
        ({"beta_high": BETA | {"acts_per_partnership": 2}}, "correct the unit"),
        ({"high_days": {"value": 2, "unit": "per year"}}, "is a rate"),
        ({"high_days": {"value": 2, "unit": "moons"}}, "no rule"),
        ({"turnover": BETA | {"unit": "per year"}}, "cannot change its unit"),
        ({"about": {"extends": "braod"}}, "Did you mean 'broad'"),
        ({"about": {"tuned_to": ["nowhere"]}}, "tuned_to"),
    ],
)
def test_refusals(priors, message):
    with pytest.raises(calib.InputError, match=message):
        load(priors)


def test_a_set_cannot_extend_itself(tmp_path):
    (tmp_path / "a.toml").write_text('[about]\nextends = "a.toml"')
    with pytest.raises(calib.InputError, match="extend itself"):
        load(tmp_path / "a.toml")


@pytest.mark.slow
def test_tuning_follows_the_counts():
    rows = load("broad").surveys[0].rows()
    pooled = [{"sex": "all", "tested": 431, "high": 72, "low": 205}]
    for data in (None, rows[::-1], rows[:1], pooled):
        assert "twice" in load("hazel", data=data).notes[0]
    assert not load("hazel", data=[row | {"high": 5} for row in rows]).prior_set.tuned
    assert not load("garnett").prior_set.tuned
    assert load({"about": {"extends": "hazel"}}).prior_set.tuned


@pytest.mark.slow
def test_a_repeat_keeps_what_is_said_of_each_prior():
    study = load("microcosm")
    assert study.priors["high_days", 0].published == 140
    assert study.priors["low_days", 0].source.startswith("From the set 'kaokoland-broad'")
    again = study_of(plain(describe(study)), "run.json")
    for element, prior in study.priors.items():
        for key in ("arguments", "support", "source", "method", "ours", "published", "conversion"):
            assert getattr(again.priors[element], key) == getattr(prior, key)


def test_each_study_lists_its_own_sets():
    yap = calib.catalogue()["yap"]
    assert yap["tuned_priors"] == ["cassels"]
    assert set(yap["priors"]) - set(yap["literature_priors"]) == {"broad"}
    with pytest.raises(calib.InputError, match="no prior set"):
        loaded("yap", priors="fertility-broad")
