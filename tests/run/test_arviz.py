"""ArviZ's plots and statistics work on posterior.nc as it is saved, and agree with calib's."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from small_studies import conjugate

import calib
from calib._run.run import Run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

QUIET = {"seed": 1, "report": False, "progress": False}
SHARES = calib.FunctionModel(
    dims={"level": ["high", "low/none"], "site": ["a", "b"]},
    parameters={"first": calib.Parameter(0.2, bounds=(0, 1)), "second": calib.Parameter(0.2, bounds=(0, 1))},
    quantities={"levels": calib.Quantity(dims="level"), "prevalence": calib.Quantity(dims="site")},
    outputs=lambda p: {
        "levels": np.array([p.first, (1 - p.first) * p.second]),
        "prevalence": np.array([p.first, 0.5]),
    },
)
# Simulated: the numbers high, low and negative in each row.
COUNTS = np.random.default_rng(0).multinomial(30, [0.2, 0.3, 0.5], size=12)
UNIFORM = {name: {"dist": "Beta", "alpha": 1, "beta": 1} for name in ("first", "second")}
CLASSES = {
    "quantity": "levels",
    "likelihood": "multinomial",
    "classes": "level",
    "rows": [{"tested": 30, "high": int(high), "low/none": int(low)} for high, low, _ in COUNTS],
}
BY_CELL = """loo_pit loo_expectations loo_influence loo_metrics loo_score metrics plot_loo_pit plot_loo_interval
    plot_ppc_dist plot_ppc_interval plot_ppc_pit plot_ppc_rootogram plot_ppc_tstat""".split()  # noqa: SIM905


def saved(folder, study):
    run = calib.fit(study, out=folder, **QUIET)
    return run, az.from_netcdf(folder / "posterior.nc")


def call(name, tree, **arguments):
    plt.switch_backend("agg")
    try:
        return getattr(az, name)(tree, **arguments)
    finally:
        plt.close("all")


@pytest.fixture(scope="module")
def binomial(tmp_path_factory):
    rows = [{"group": "ab"[k % 2], "tested": 30, "positive": int(row[0])} for k, row in enumerate(COUNTS)]
    return saved(tmp_path_factory.mktemp("binomial"), conjugate(rows))


@pytest.fixture(scope="module")
def multinomial(tmp_path_factory):
    return saved(
        tmp_path_factory.mktemp("classes"), {"model": SHARES, "priors": UNIFORM, "survey": [CLASSES]}
    )


@pytest.mark.parametrize("name", [*BY_CELL, "loo", "psense_summary", "plot_energy", "plot_dist"])
def test_a_plain_survey_needs_no_other_form(binomial, name):
    assert "pointwise" not in binomial[1].children
    assert call(name, binomial[1]) is not None


def test_counts_are_integers_and_effective_counts_are_not(binomial, tmp_path):
    groups = "observed_data", "posterior_predictive", "prior_predictive"
    effective = saved(tmp_path, conjugate([{"group": "a", "tested": 20.5, "positive": 3}], effective=True))
    for (_, tree), kind in ((binomial, "i"), (effective, "f")):
        assert {tree[group]["survey"].dtype.kind for group in groups} == {kind}


def test_the_summary_is_that_of_arviz(binomial):
    run, tree = binomial
    columns = ["mean", "sd", "ess_bulk", "ess_tail", "r_hat", "mcse_mean"]
    theirs = az.summary(tree, round_to="none").loc[run.summary.index, columns]
    np.testing.assert_allclose(run.summary[columns], theirs.astype(float), rtol=1e-8)


@pytest.mark.parametrize(
    ("low", "high", "stretches", "kind"),
    [(0, 0.5, 5, "bulk ESS"), (0.87, 0.95, 2, "tail ESS"), (0.95, 1, 4, "ESS of the 5% and 95% quantiles")],
)
def test_too_few_effective_draws_are_named_by_their_kind(binomial, low, high, stretches, kind):
    """The draws between two quantiles come in a few stretches of each chain."""
    run, values = binomial[0], np.random.default_rng(1).uniform(size=(4, 1000))
    for part in values.reshape(4 * stretches, -1):
        part[:] = part[np.argsort((low < part) & (part < high), kind="stable")]
    tree = run.tree.copy(deep=True)
    tree["posterior"]["share"].values[:, :, 0] = values[:, : tree["posterior"].sizes["draw"]]
    assert any(f"effective draws of share[a] ({kind})" in text for text in Run(tree, run.record).problems)


@pytest.mark.parametrize("name", BY_CELL)
def test_each_class_of_a_multinomial_survey_is_a_variable(multinomial, name):
    one = (
        {"var_name": "survey[high]"}
        if name in ("loo_metrics", "loo_score", "metrics", "loo_expectations")
        else {}
    )
    assert call(name, multinomial[1]["pointwise"], **one) is not None


def test_a_class_is_predicted_with_its_whole_row_left_out(multinomial):
    run, tree = multinomial
    assert run.tree["observed_data"]["survey"].shape == COUNTS.shape
    left_out = az.loo(tree)
    assert az.loo(tree["pointwise"], var_name="survey[negative]").elpd == pytest.approx(
        left_out.elpd, abs=0.01
    )
    high, found = COUNTS[:, 0], az.loo_pit(tree["pointwise"])["survey[high]"].values
    exact = stats.betabinom(30, 1 + high.sum() - high, 1 + (30 - high).sum() - (30 - high))
    error = 4 * 0.5 / np.sqrt(run.summary["ess_bulk"].min() / 2)

    def is_between(counts):  # Ties are broken at random.
        return ((exact.cdf(counts - 1) - error < found) & (found < exact.cdf(counts) + error)).all()

    assert is_between(high) and not is_between(high + 2)


def test_rows_that_cannot_be_left_out_are_not_offered(tmp_path):
    rows = [{"site": "a", "tested": 30, "positive": count} for count in (6, 9, "<5", 7)]
    rows += [{"site": "b", "tested": 30, "positive": 14}]  # No parameter affects it.
    later = {"name": "later", "rows": rows[:1], "held_out": True}
    surveys = [{"name": "early", "rows": rows}, later]
    run, tree = saved(tmp_path, {"model": SHARES, "priors": UNIFORM, "survey": surveys})
    pointwise = tree["pointwise"]
    assert {name: own.values.tolist() for name, own in pointwise["observed_data"].items()} == {
        "early": [6, 9, 7]
    }
    assert az.loo(pointwise).n_data_points == az.loo_pit(pointwise)["early"].size == 3
    assert call("plot_ppc_rootogram", pointwise, group="prior_predictive") is not None
    xr.testing.assert_equal(calib.load_run(tmp_path).tree, run.tree)
