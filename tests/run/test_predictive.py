import numpy as np
import pytest
from exact_runs import add_multinomial, make_run
from scipy import stats

from calib._run.predictive import check_predictions, numeric_axis


def check(run):
    return check_predictions(run.tree, run.record["surveys"])


def test_intervals_and_tails_match_the_beta_binomial():
    found = check(make_run([4, 11], 20, shape=(4, 5000))).surveys[0]
    exact = stats.betabinom(20, 16, 26)
    mid_p = exact.cdf([3, 10]) + exact.pmf([4, 11]) / 2
    assert found.posterior_tail[:, 0] == pytest.approx(mid_p, abs=4 * np.sqrt(0.1 / 20000))
    assert found.posterior[:, 0, 0].tolist() == exact.ppf([0.055, 0.5, 0.945]).tolist()
    assert found.prior_tail[:, 0] == pytest.approx([4.5 / 21, 11.5 / 21], abs=4 * 0.5 / np.sqrt(400))


def test_scatter_is_pearsons_chi_square_where_the_shares_are_known():
    counts, shares = [[215, 320, 465], [185, 290, 525]], [0.2, 0.3, 0.5]
    found = check(add_multinomial(make_run([5], 10, shape=(1, 400)), counts, shares))
    mean = 1000 * np.array(shares)
    expected = ((counts - mean) ** 2 / (mean * (1 - np.array(shares)))).sum()
    assert found.surveys[1].discrepancies["scatter"].observed == pytest.approx(expected)
    assert found.numbers == 5


def test_overall_p_value_matches_the_chi_square_distribution():
    positive = np.array([3050, 2940, 3020, 2950, 3075, 2990, 3010, 2965])
    statistic = ((positive - 3000) ** 2).sum() / 2100
    # Fitting takes one degree of freedom, of which the check leaves a quarter.
    expected = stats.chi2(1).expect(lambda left: stats.chi2.sf(statistic - left / 4, 7))
    found = check(make_run(positive, 10000, shape=(4, 2000)))
    assert found.overall.p_value == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(8000))


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "tested"), [(4, 200), (30, 20), (60, 1)])
def test_quiet_on_the_models_own_data(rows, tested):
    rng = np.random.default_rng(rows)
    surveys = (rng.binomial(tested, rng.random(), rows) for _ in range(60))
    verdicts = [check(make_run(y, tested, seed=i, shape=(1, 300))).verdict for i, y in enumerate(surveys)]
    assert 60 - verdicts.count("fits") <= stats.binom.ppf(0.99, 60, 0.05)
    assert verdicts.count("misfit") <= stats.binom.ppf(0.99, 60, 0.01)


@pytest.mark.slow
def test_overall_p_value_has_its_expected_rate_in_a_small_table():
    rng = np.random.default_rng(0)
    runs = (make_run(rng.binomial(100, rng.random(), 3), 100, seed=i, shape=(1, 400)) for i in range(150))
    # The quarter of a degree of freedom that is left in lowers the rate by this factor.
    low, high = stats.binom.interval(0.99, 150, 0.2 * np.sqrt(1 - 1 / 4))
    assert low <= sum(check(run).overall.p_value < 0.2 for run in runs) <= high


def test_flags_rows_that_cannot_share_a_prevalence():
    assert check(make_run([20, 60], 100)).verdict == "misfit"
    assert check(make_run([20, 60], 100, group=[0, 1])).verdict == "fits"


def test_a_borderline_survey_is_doubtful():
    assert check(make_run([40, 60], 100, shape=(4, 2000))).verdict == "doubtful"


def test_flags_a_trend_in_single_people_in_any_order():
    rng = np.random.default_rng(0)
    age = rng.uniform(15, 60, 400)
    found = check(make_run(rng.random(400) < (age - 15) / 45, 1, keys={"age": age.tolist()}))
    assert found.verdict == "misfit"
    assert found.tests[0][2] == "drift"
    assert found.overall.p_value > 0.05


def test_flags_one_wild_row_among_many():
    positive = np.random.default_rng(0).binomial(100, 0.3, 1000)
    positive[500] = 58
    found = check(make_run(positive, 100))
    assert (found.verdict, found.tests[0][2]) == ("misfit", "worst cell")


@pytest.mark.slow
def test_a_large_survey_does_not_hide_a_small_one():
    large = make_run(np.random.default_rng(0).binomial(100, 0.3, 1000), 100)
    found = check(add_multinomial(large, [[38, 24, 38]], [0.2, 0.3, 0.5]))
    assert (found.verdict, found.tests[0][1]) == ("misfit", "levels")


def test_empty_rows_and_failed_prior_draws_are_not_numbers():
    run = make_run([30, 0, 33], [100, 0, 100])
    prior = run.tree["prior_predictive"]["survey"].values
    prior[:, :200], prior[:, 200:] = np.nan, 31
    found = check(run)
    assert found.verdict == "fits"
    assert found.surveys[0].prior_tail[:, 0].tolist() == [0, 0, 1]
    prior[:] = np.nan
    assert np.isnan(check(run).surveys[0].prior).all()


def test_nothing_to_check():
    assert check(make_run([], [])) is None
    run = make_run([3], 10)
    run.tree["fitted"]["survey"].values[:] = np.nan
    assert check(run) is None


@pytest.mark.parametrize(
    ("key", "values", "axis"),
    [("time", [0, 1, 2.5], "time"), ("activity", [1, 2, 3, 4], None), ("age", [1, 2, 3, "46+"], None)],
)
def test_numeric_axis(key, values, axis):
    assert numeric_axis({"keys": [key], "rows": [{key: value} for value in values]}) == axis


def test_made_run_has_the_conjugate_posterior():
    run = make_run([10, 20], 49)
    assert run.converged
    assert run.summary.loc["p[0]", "mean"] == pytest.approx(31 / 100, abs=4 * 0.046 / np.sqrt(800))
