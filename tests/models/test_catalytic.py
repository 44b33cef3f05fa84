"""Each form of the catalytic model against its differential equations, and fits of simulated surveys."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.catalytic import seroprevalence
from scipy import stats
from scipy.integrate import fixed_quad, quad

import calib
from calib._cli import main
from calib._predict.choose import predictor_for
from calib._render import canvas
from calib._render.figures import figures
from calib._study.load import load

AGES = np.arange(40) + 0.5


def table(ages, sites=("a",), years=(2020,), tested=50):
    keys = itertools.product(sites, years, ages)
    return pd.DataFrame(keys, columns=["site", "year", "age"]).assign(tested=tested, positive=0)


def surveyed(rows, truth, seed):
    """Simulated from the differential equations."""
    shares = [truth(row.age, row.year, row.site) for row in rows.itertuples()]
    return rows.assign(positive=np.random.default_rng(seed).binomial(rows["tested"], shares))


def by_oracle(values, form, starts, age, year, site):
    def own(name):
        found = values.get(name, np.zeros(1))
        return found if "force_ratio" in values or name not in values else np.atleast_1d(found[site])

    def force(at_age, at_year):
        return np.ravel(own("force"))[np.searchsorted(starts[1:], at_age if form == "age" else at_year)]

    middles = np.ravel(values.get("outbreak_year", []))
    outbreaks = [(*pair, 1.0) for pair in zip(middles, np.ravel(own("attack_rate")), strict=False)]
    maternal = float(values.get("maternal_share", 0)), float(values.get("maternal_duration", 1))
    ratio = values["force_ratio"][site] if "force_ratio" in values else 1
    return seroprevalence(
        age, year, force, outbreaks, float(values["seroreversion"]), maternal, ratio, starts
    )


@pytest.mark.parametrize("loss", [{}, {"seroreversion": "free"}, {"seroreversion": "free", "maternal": True}])
@pytest.mark.parametrize(
    ("form", "outbreaks"),
    [("constant", 0), ("age", 0), ("time", 0), ("outbreaks", 2), ("age", 1), ("time", 1)],
)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_each_form_solves_its_equations(form, outbreaks, loss, seed):
    rng = np.random.default_rng(seed)
    years, pooling = (2011, round(rng.uniform(2012, 2020), 1)), rng.choice(["none", "partial"])
    rows = table([0, 0.3, *rng.uniform(0, 12, 2).round(2), 14.5], "ab", years)
    breaks = {"age": [0, 0.5, rng.uniform(1, 6), 9], "time": [1990, rng.uniform(1998, 2008), 2010, 2011.5]}
    chosen = {"form": form, "outbreaks": outbreaks, "group": "site", "pooling": pooling, **loss}
    study = load("catalytic", data=rows, set=chosen | ({"breaks": breaks[form]} if form in breaks else {}))
    theta = study.prior.draws(1, rng)
    values = study.space.arrays(theta[0])
    found = predictor_for(study)(theta).quantities["prevalence"][0]
    expected = [
        by_oracle(values, form, breaks.get(form, [0]), age, year, site)
        for site, year, age in itertools.product(range(2), years, study.coords["age"])
    ]
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-8, atol=1e-10)
    if not loss:
        mean = predictor_for(study)(theta).quantities["mean_force"][0]
        np.testing.assert_allclose(-np.expm1(-14.5 * mean), found[:, -1, -1], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("force", "seroreversion", "duration"), [(0, 0, 0.5), (1.5, 0.5, 0.5), (1e-9, 1e-9, 1e-3), (40, 3, 5)]
)
def test_equal_tiny_and_huge_rates_lose_no_accuracy(force, seroreversion, duration):
    chosen = {"force": force, "seroreversion": seroreversion, "maternal_duration": duration}
    found = calib.simulate("catalytic", data=table([0.1, 2.5]), set=chosen)["value"]
    for age in (0.1, 2.5):
        expected = seroprevalence(age, 2020, lambda *_: force, (), seroreversion, (1, duration))
        assert found[f"prevalence[2020, {age}]"] == pytest.approx(expected, rel=1e-7, abs=1e-12)


def test_an_outbreak_infects_its_attack_rate_of_those_alive():
    chosen = {"form": "outbreaks", "outbreak_year": 2000.5, "attack_rate": 0.4}
    found = calib.simulate("catalytic", data=table([17.5, 22.5]), set=chosen)["value"]
    assert found[["prevalence[2020, 17.5]", "prevalence[2020, 22.5]"]].tolist() == pytest.approx(
        [0, 0.4], abs=1e-8
    )


def test_bands_are_averaged_and_seen_through_the_test():
    rows = table(["<1", "1-9", "10+"]).assign(positive=[20, 15, 35])
    chosen = {"form": "age", "breaks": [5], "maternal": True, "sensitivity": 0.9, "specificity": 0.95}
    study = load("catalytic", data=rows, set=chosen | {"span.age": [0, 30], "force_step_sd": 1})
    assert study.free == ["force[0]", "force[5]", "maternal_duration", "maternal_share"]
    found = predictor_for(study)(np.array([[0.1, 0.03, 0.4, 0.8]])).arguments["survey"]["p"][0]

    def at(age):
        return seroprevalence(age, 0, lambda a, _: 0.1 if a < 5 else 0.03, maternal=(0.8, 0.4), breaks=[5])

    means = np.array([quad(at, *ends, points=[5])[0] / np.ptp(ends) for ends in [(0, 1), (1, 10), (10, 30)]])
    np.testing.assert_allclose(found, 0.9 * means + 0.05 * (1 - means), rtol=1e-4)


def test_bands_are_averaged_over_an_outbreak_with_seroreversion():
    study = load("catalytic", data=table(["1-4", "5-14"]), set={"outbreaks": 1, "seroreversion": 0.1})
    found = predictor_for(study)(np.array([[0.02, 2011.2, 0.5]])).arguments["survey"]["p"][0]

    def at(age):
        return seroprevalence(age, 2020, lambda *_: 0.02, [(2011.2, 0.5, 1)], 0.1)

    assert found[1] == pytest.approx(
        sum(fixed_quad(np.vectorize(at), age, age + 1, n=6)[0] for age in range(5, 15)) / 10, rel=1e-6
    )


def test_outbreaks_keep_their_order():
    study = load("catalytic", data=table(AGES), set={"form": "outbreaks", "outbreaks": 3})
    years = study.prior.draws(500, np.random.default_rng(0))[:, :3]
    assert (np.diff(years) > 0).all() and years.min() > 1980.5 and years.max() < 2020


def fitted(rows, **arguments):
    run = calib.fit("catalytic", data=rows, seed=1, progress=False, report=False, **arguments)
    assert run.converged
    return run


def misses(run, truth):
    rows = run.summary.loc[list(truth)]
    return list(rows.index[np.abs(rows["mean"] - list(truth.values())) > 3.5 * rows["sd"]])


@pytest.mark.slow
def test_a_constant_force_matches_quadrature_and_every_command_takes_its_run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = surveyed(table(AGES[::4]), lambda age, *_: 1 - np.exp(-0.07 * age), 0)
    rows.to_csv("sera.csv", index=False)
    run = fitted("sera.csv", out="run")
    grid = np.linspace(0.03, 0.15, 2001)
    likelihood = stats.binom.pmf(rows["positive"].values, 50, 1 - np.exp(-np.outer(grid, rows["age"]))).prod(
        1
    )
    weights = likelihood * stats.lognorm.pdf(grid, 2, scale=np.exp(-3.5))
    mean, found = np.average(grid, weights=weights), run.summary.loc["force"]
    assert abs(found["mean"] - mean) < 4 * found["mcse_mean"]
    assert found["sd"] == pytest.approx(np.average((grid - mean) ** 2, weights=weights) ** 0.5, rel=0.1)

    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "another machine"))
    (tmp_path / "sera.csv").unlink()
    again = calib.fit("run/run.json", progress=False)
    np.testing.assert_array_equal(again.draws("force"), run.draws("force"))
    assert len(calib.predict("run", progress=False).curves)
    assert main(["plan", "run", "--larger", "2"]) == 0
    assert main(["fit", "run/run.json", "--data", "other.csv"]) == 2
    assert "made for its own table" in capsys.readouterr().err


@pytest.mark.slow
def test_a_force_by_time_is_recovered_over_pooled_sites_and_drawn(tmp_path):
    def truth(age, year, site):
        force = lambda _, at: 0.08 if at < 2000 else 0.02  # noqa: E731
        return seroprevalence(age, year, force, ratio={"a": 0.5, "b": 1, "<c>": 2}[site], breaks=[2000])

    rows = surveyed(table(AGES[1::5], ["a", "b", "<c>"], (2010, 2020), 200), truth, 1)
    run = fitted(rows, set={"form": "time", "breaks": [2000], "group": "site", "pooling": "partial"})
    wanted = {"group_force[a, 1973]": 0.04, "group_force[b, 2000]": 0.02, "group_force[<c>, 1973]": 0.16}
    assert not misses(run, wanted)
    assert misses(run, {label: 1.6 * value for label, value in wanted.items()}) == list(wanted)
    assert not any("age from time" in note for note in run.notes)

    with canvas.style():
        curves, forces = (figures(run)[name]().axes for name in ("seroprevalence", "force-by-year"))
    assert [axes.get_title("left") for axes in curves[:3]] == ["<c>, 2010", "<c>, 2020", "a, 2010"]
    band, points = (line.get_xydata() for line in curves[2].lines)
    own = rows.query("site == 'a' and year == 2010")
    np.testing.assert_allclose(points, np.column_stack([own["age"], own["positive"] / 2]))
    assert np.interp(21.5, *band.T) == pytest.approx(
        100 * run.summary.loc["prevalence[a, 2010, 21.5]", "median"]
    )
    medians, edges, _ = forces[1].patches[1].get_data()
    assert edges.tolist() == [1973.5, 2000, 2020]
    assert medians == pytest.approx(
        run.summary.loc[["group_force[a, 1973]", "group_force[a, 2000]"], "median"].values
    )


@pytest.mark.slow
def test_two_outbreaks_are_recovered_in_order_and_reported(tmp_path):
    outbreaks = [(1991.5, 0.5, 1), (2009.5, 0.3, 1)]
    rows = surveyed(table(AGES), lambda age, year, _: seroprevalence(age, year, lambda *_: 0, outbreaks), 2)
    run = fitted(rows, set={"form": "outbreaks", "outbreaks": 2}, chains=2, draws=1000, out=tmp_path)
    wanted = {
        "outbreak_year[1]": 1991.5,
        "outbreak_year[2]": 2009.5,
        "attack_rate[1]": 0.5,
        "attack_rate[2]": 0.3,
    }
    assert not misses(run, wanted)
    assert misses(run, {"outbreak_year[1]": 1997, "attack_rate[2]": 0.5}) == [
        "outbreak_year[1]",
        "attack_rate[2]",
    ]
    assert json.loads((tmp_path / "run.json").read_text())["sampler"]["name"] == "smc"
    page = calib.report(tmp_path).read_text(encoding="utf-8")
    assert "Force of infection by calendar year" in page and "One survey cannot tell age from time" in page


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "passes"), [({}, True), ({"sensitivity": 0.5}, False)])
def test_simulation_based_calibration(truth, passes):
    rows = table(AGES[::8], tested=100)
    assert calib.sbc("catalytic", data=rows, truth=truth, replicates=40, progress=False).passed == passes
