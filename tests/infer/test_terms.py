"""The stored terms of the density are those that PyMC would give."""

import numpy as np
import pytest
import small_project
from scipy import stats
from small_studies import ROWS, conjugate

import calib
from calib import _cache
from calib._infer.terms import Terms


@pytest.fixture
def translations(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIB_CACHE", small_project.own_cache(tmp_path / "cache"))
    calls, original = [], Terms._translated
    monkeypatch.setattr(Terms, "_translated", lambda self: (calls.append(1), original(self))[1])
    return calls


def value(study):
    return calib.log_density(study)([0.0, 0.0])


def test_each_change_of_a_prior_or_a_survey_is_seen(translations):
    def expected(alpha=2, upper=1.0, tested=40, positive=3):
        share = upper / 2
        prior = stats.beta.logpdf(share, alpha, 3) - stats.beta.logcdf(upper, alpha, 3) + np.log(upper / 4)
        return 2 * prior + stats.binom.logpmf([positive, 16], [tested, 25], share).sum()

    def found(alpha=2, upper=1.0, **row):
        priors = {"share": {"dist": "Beta", "alpha": alpha, "beta": 3, "upper": upper}}
        return value(conjugate([ROWS[0] | row, ROWS[1]]) | {"priors": priors})

    changes = [{}, {"alpha": 2.000001}, {"upper": 0.9}, {"tested": 41}, {"positive": 4}]
    for change in changes * 2:
        assert found(**change) == pytest.approx(expected(**change), rel=1e-11)
    assert len(translations) == len(changes)
    assert value(conjugate(likelihood="beta_binomial", icc=0.1)) != pytest.approx(expected())
    # What the model gives is no part of the entry.
    before = len(translations)
    assert value(conjugate(sensitivity=0.8)) != pytest.approx(expected())
    assert len(translations) == before


def test_a_damaged_entry_or_another_installation_costs_only_a_rebuild(translations, tmp_path, monkeypatch):
    expected = value(conjugate())
    (path,) = (tmp_path / "cache/densities").iterdir()
    whole = path.read_bytes()
    value(conjugate(ROWS[:1]))
    (other,) = set(path.parent.iterdir()) - {path}
    for damaged in (b"", whole[:-9], whole[:300] + b"\xff" + whole[301:], other.read_bytes()):
        path.write_bytes(damaged)
        translations.clear()
        assert value(conjugate()) == value(conjugate()) == expected and len(translations) == 1
    upgraded = _cache.installation() | {"pymc": "99"}
    monkeypatch.setattr(_cache, "installation", lambda: upgraded)
    assert value(conjugate()) == expected and len(translations) == 2


def test_the_least_used_entries_make_room(translations, tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "_MOST_ENTRIES", 2)
    for key in range(6):
        assert _cache.remembered("numbers", key, lambda key=key: {"x": np.array(key)})["x"] == key
    assert len(list((tmp_path / "cache/numbers").iterdir())) == 3


@pytest.mark.slow
def test_a_warm_fit_imports_neither_pymc_nor_arviz_and_gives_the_same_draws(translations, tmp_path):
    project = small_project.project(tmp_path / "project")
    cold = calib.fit(project / "formula.toml", seed=1, progress=False)
    script = """
import sys
from calib._cli import main
main("fit formula.toml --seed 1 --no-report --out warm".split())
assert not {"pymc", "pytensor", "arviz_stats", "scipy.stats"} & set(sys.modules)
"""
    assert small_project.python("-c", script, cwd=project).wait() == 0
    assert np.array_equal(calib.load_run(project / "warm").draws("a"), cold.draws("a"))
