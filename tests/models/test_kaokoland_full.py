"""The prior set `full` and the regional model: their widths follow from the tables, and their densities from SciPy."""

import csv
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from calib.models import kaokoland
from oracles.kaokoland import PUBLISHED, SIZES, Equations, by_generations, prevalence
from scipy import stats
from scipy.special import expit, logit

import calib

ROOT = Path(__file__).parents[2]
FULL = tomllib.loads((ROOT / "priors/kaokoland-full.toml").read_text(encoding="utf-8"))
COUNTS = np.array([[33, 94, 95], [39, 111, 59]])
ADDED = {"contact_factor[male]", "contact_factor[female]", "new_per_partner", *FULL} - {
    "about",
    "contact_factor",
}


def table(name, factor):
    with (ROOT / f"data/kaokoland-table-{name}.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["factor"] == factor]


def region_counts():
    tested, high, low = np.array(
        [[int(row[k]) for k in ("tested", "high", "low")] for row in table("3-2", "region")]
    ).T
    return np.column_stack([high, low, tested - high - low])


def test_the_design_effect_is_that_of_the_regions():
    counts = region_counts()
    test, sizes = stats.chi2_contingency(counts), counts.sum(axis=1)
    per_person = (sizes**2).sum() / sizes.sum()
    correlation = (test.statistic / test.dof - 1) / ((sizes.sum() - per_person) / (len(sizes) - 1) - 1)
    prior = FULL["design_effect"]
    assert prior["alpha"] == test.dof / 2
    assert prior["beta"] == pytest.approx(test.dof / 2 * (1 + (per_person - 1) * correlation), abs=0.05)


def test_the_contacts_range_from_one_sex_being_right_to_the_other():
    men, women = (np.array(PUBLISHED["contacts"]) * SIZES.reshape(2, 4)).sum(axis=1)
    by_arithmetic = np.array([5.62, 3.0, 2.0, 0.87]) * 2 / 365 @ SIZES[4:]
    ends = [FULL["contact_factor"][sex]["interval"] for sex in ("male", "female")]
    assert np.ravel(ends) == pytest.approx([women / men, 1, by_arithmetic / women, men / women], abs=0.005)


def test_a_partner_counts_by_the_share_who_are_spouses():
    tested = {
        (r["sex"], r["group"]): int(r["tested"]) for r in table("2-1", "marriage") + table("2-1", "polygyny")
    }
    spouses = sum(
        (tested[sex, "married"] + tested.get((sex, "yes"), 0))
        / (tested[sex, "married"] + tested[sex, "single"])
        for sex in ("male", "female")
    )
    partners = np.array([13.38, 6.88, 3.23, 0.85, 5.62, 3.0, 2.0, 0.87]) @ SIZES / 1000
    share = spouses / partners
    assert FULL["new_per_partner"]["interval"] == pytest.approx(
        [(1 - share) / 2, 1 - share + 6 * share], abs=0.01
    )


def test_full_only_adds_to_broad_which_stays_the_default():
    broad, full = (set(calib.load_study("kaokoland", priors=name).free) for name in (None, "full"))
    assert full - broad == ADDED and len(broad) == 16 and broad < full
    assert not calib.load_study("kaokoland").notes


@pytest.mark.slow
def test_the_density_is_the_dirichlet_multinomial_of_independent_equations():
    rng = np.random.default_rng(16)
    priors = {"about": {"extends": "kaokoland-full"}} | {
        name: {"value": PUBLISHED[name]} for name in PUBLISHED
    }
    density = calib.log_density("kaokoland", priors=priors, prior=False, jacobian=False)
    assert set(density.labels) == ADDED
    for _ in range(5):
        values = {label: rng.uniform(0.7, 1 if "ity" in label else 2) for label in density.labels}
        values["design_effect"] = rng.uniform(2, 30)
        factors = [
            [values[f"contact_factor[{sex}]"] * values["new_per_partner"]] for sex in ("male", "female")
        ]
        high, low = prevalence(
            by_generations([Equations(contacts=np.array(PUBLISHED["contacts"]) * factors)])[0]
        ).T
        found = values["sensitivity"] * np.column_stack([high, low])
        found[:, 1] += (1 - values["specificity"]) * (1 - high - low)
        shares, tested = np.column_stack([found, 1 - found.sum(axis=1)]), COUNTS.sum(axis=1)
        weights = shares * ((tested - 1) / (values["design_effect"] - 1) - 1)[:, None]
        expected = stats.dirichlet_multinomial.logpmf(COUNTS, weights, tested).sum()
        point = density.unconstrain([values[label] for label in density.labels])
        assert density(point) == pytest.approx(expected, abs=1e-5)
        assert abs(expected - stats.multinomial.logpmf(COUNTS, tested, shares).sum()) > 0.1


def test_a_model_that_borrows_the_equations_need_not_declare_the_factors():
    released = {
        name: p
        for name, p in kaokoland.model.parameters.items()
        if name in (*PUBLISHED, "screening", "group_size")
    }
    found = calib.simulate({"model": replace(kaokoland.model, parameters=released)})["value"]
    assert found["prevalence[male, high]"] == pytest.approx(0.15177, abs=5e-6)


def test_the_regional_rows_are_those_of_table_3_2():
    rows = calib.load_study("kaokoland-regions").rows()
    assert [row["region"] for row in rows] == [row["group"] for row in table("3-2", "region")]
    assert [
        [row["high"], row["low"], row["tested"] - row["high"] - row["low"]] for row in rows
    ] == region_counts().tolist()


def test_regions_lie_about_the_equilibrium_by_their_odds_ratios():
    ratios = np.exp(np.random.default_rng(16).normal(size=(2, 6)))
    ratios[:, 0] = 1
    settings = dict(zip(("infection_odds_ratio", "high_odds_ratio"), ratios.tolist(), strict=True))
    found = calib.simulate("kaokoland-regions", set=settings)["value"]
    shares = found[found.index.str.startswith("prevalence")].to_numpy().reshape(6, 2)
    typical = prevalence(Equations().by_time_stepping()).mean(axis=0)
    infected, at_high = expit(logit([[typical.sum()], [typical[0] / typical.sum()]]) + np.log(ratios))
    assert shares[0] == pytest.approx(typical, abs=1e-8)
    assert shares == pytest.approx(np.column_stack([at_high, 1 - at_high]) * infected[:, None], abs=1e-8)
