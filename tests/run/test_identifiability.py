import csv

import numpy as np
import pytest
import xarray as xr
from exact_runs import element, make_run

import calib
from calib._check.combinations import fixed_combinations
from calib._declare.prior import Prior

PRIORS = [("LogNormal", (0, 0.5)), ("Beta", (2, 3)), ("Gamma", (3, 2)), ("Uniform", (0.1, 2))]


def weighted_run(prior, log_likelihood, names="abcd"):
    """The posterior by resampling prior draws, so that no sampler is involved."""
    rng = np.random.default_rng(0)
    grid = Prior(*prior).quantile((np.arange(5000) + 0.5) / 5000)
    draws = rng.choice(grid, (len(names), 200_000))
    logs = log_likelihood(*draws)
    weights = np.exp(logs - logs.max())
    kept = rng.choice(len(logs), (2, 1000), p=weights / weights.sum())
    dims = ("chain", "draw")
    groups = {
        "posterior": {name: (dims, row[kept]) for name, row in zip(names, draws, strict=True)},
        "log_likelihood": {"survey": (dims, logs[kept])},
    }
    stored = {"dist": prior[0], "arguments": prior[1], "lower": None, "upper": None, "source": ""}
    record = {"parameters": [element(n, n, 0, prior=stored) for n in names], "quantities": [], "surveys": []}
    return calib.Run(xr.DataTree.from_dict({g: xr.Dataset(v) for g, v in groups.items()}), record)


def near(values, share=0.05):
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return -0.5 * ((values - middle) / (share * (high - low))) ** 2


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior[0])
@pytest.mark.parametrize(
    ("log_likelihood", "formulas"),
    [
        (lambda a, b, c, d: near(a * b), ["a × b"]),
        (lambda a, b, c, d: near(a / b), ["a / b"]),
        (lambda a, b, c, d: near(a + b), ["a + b"]),
        (lambda a, b, c, d: near(a * b * c), ["a × b × c"]),
        (lambda a, b, c, d: near(a * b**2), ["a × b²"]),
        (lambda a, b, c, d: near(a * b) + near(c), ["a × b"]),
        (lambda a, b, c, d: near(a) + near(b), []),
        (lambda a, b, c, d: 0 * a, []),
    ],
)
def test_names_what_is_fixed_and_nothing_else(prior, log_likelihood, formulas):
    assert [found.formula for found in fixed_combinations(weighted_run(prior, log_likelihood))] == formulas


@pytest.mark.parametrize(
    ("seen", "sd", "verdict"), [(0.5, 0.3, "informed"), (1, 3, "mostly prior"), (4.5, 1, "conflict")]
)
def test_matches_the_conjugate_normal(seen, sd, verdict):
    run = weighted_run(("LogNormal", (0, 1)), lambda a, b: -0.5 * ((np.log(a) - seen) / sd) ** 2, "ab")
    table, contraction = run.identifiability, 1 / (1 + sd**2)
    assert table.loc["a", "contraction"] == pytest.approx(contraction, abs=4 * (1 - contraction) / 1000**0.5)
    assert table.loc["a", "shift"] == pytest.approx(seen * contraction, abs=4 / 1000**0.5)
    assert table["verdict"].tolist() == [verdict, "mostly prior"]


def test_a_flat_prior_has_no_conflict_at_its_edge():
    assert make_run([10], 10000).identifiability.loc["p[0]", "verdict"] == "informed"


@pytest.mark.slow
def test_figures_and_tables_are_saved_beside_the_report(tmp_path):
    run = make_run([3, 5], 20)
    with pytest.raises(calib.InputError, match="not a format"):
        calib.report(run, tmp_path / "r.html", figures=["gif"])
    assert not list(tmp_path.iterdir())
    calib.report(run, tmp_path / "r.html", figures="svg", tables=True)
    assert "Prior (grey)" in (tmp_path / "figures/prior-posterior.svg").read_text("utf-8")
    cells = csv.DictReader((tmp_path / "tables/predictive.csv").read_text().splitlines())
    assert [float(row["observed"]) for row in cells] == [3, 5]
