"""Leave-one-out, weights and averages, on simulated binomial rows whose answers are known in closed form."""

import numpy as np
import pytest
from exact_runs import element, make_run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import calib
from calib._check.averaging import model_weights
from calib._declare.structured.marginal import SCORES
from calib._run.record import describe
from calib._study.load import load

TESTED = 30
TWO_LEVELS = np.array([6, 9, 5, 8, 7, 10, 6, 7, 16, 13, 17, 12, 15, 14, 18, 15])
ALIKE = np.array([9, 12, 8, 11, 10, 13, 9, 10, 14, 11, 15, 10, 13, 12, 16, 13])
POOLED, HALVES, APART = np.zeros(16, int), np.arange(16) // 8, np.arange(16)


def fit(name, positive, group, order=slice(None), seed=0):
    """Exact draws, with the exact evidence."""
    sites = np.array([f"site {i}" for i in range(len(positive))])[order].tolist()
    positive, group = positive[order], group[order]
    run = make_run(positive, TESTED, group=group, keys={"site": sites}, shape=(4, 1000), seed=seed)
    shares = run.tree["posterior"]["p"].values[..., group]
    rows = stats.binom.logpmf(positive, TESTED, shares)
    run.tree["log_likelihood/survey"] = run.tree["fitted"]["survey"].copy(data=rows)
    found, missed = np.bincount(group, positive), np.bincount(group, TESTED - positive)
    exact = special.betaln(1 + found, 1 + missed).sum() + np.log(special.comb(TESTED, positive)).sum()
    run.record["evidence"] = {"log_evidence": exact, "log_evidence_se": 0.01, "problem": None}
    run.record["evidence"] |= {"conflict_p": 0.5, "conflict_draws": 1000}
    run.record["priors"]["name"], run.record["resolved"] = name, {"model": None, "priors": {}}
    return run


def exact_loo(positive, group):
    found = np.bincount(group, positive)[group] - positive
    missed = np.bincount(group, TESTED - positive)[group] - (TESTED - positive)
    return stats.betabinom.logpmf(positive, TESTED, 1 + found, 1 + missed)


def pair(positive):
    return [fit("pooled", positive, POOLED), fit("halves", positive, HALVES, seed=1)]


def test_elpd_matches_exact_leave_one_out_with_the_rows_in_any_order():
    order = np.random.default_rng(0).permutation(16)
    table = calib.compare([fit("pooled", TWO_LEVELS, POOLED, order), fit("halves", TWO_LEVELS, HALVES)]).table
    pooled, halves = exact_loo(TWO_LEVELS, POOLED), exact_loo(TWO_LEVELS, HALVES)
    # The Monte Carlo error of each sum is under 0.05.
    assert list(table["elpd_loo"]) == pytest.approx([pooled.sum(), halves.sum()], abs=0.15)
    assert list(table["elpd_loo_se"]) == pytest.approx(
        [4 * x.std(ddof=1) for x in (pooled, halves)], abs=0.05
    )
    assert list(table["elpd_diff"]) == pytest.approx([(pooled - halves).sum(), 0], abs=0.15)
    paired = pytest.approx(table.loc["pooled", "elpd_diff_se"], abs=0.05)
    assert 4 * (pooled - halves).std(ddof=1) == paired
    assert 4 * (pooled[order] - halves).std(ddof=1) != paired
    assert list(table["elpd_against_best"]) == ["worse", "best"]


def test_the_columns_match_arviz():
    import arviz_stats

    runs = pair(TWO_LEVELS)
    for run, (_, row) in zip(runs, calib.compare(runs).table.iterrows(), strict=True):
        theirs = arviz_stats.loo(run.tree, pointwise=True, reff=1.0)
        expected = [theirs.elpd, theirs.se, theirs.p, float(theirs.pareto_k.max())]
        assert list(row[["elpd_loo", "elpd_loo_se", "p_loo", "pareto_k_max"]]) == pytest.approx(
            expected, abs=0.03
        )


def test_a_high_k_gives_a_reason_and_no_number(tmp_path):
    found = calib.compare([*pair(TWO_LEVELS), fit("apart", TWO_LEVELS, APART)], out=tmp_path)
    row = found.table.loc["apart"]
    assert row[["elpd_loo", "elpd_diff", "p_loo"]].isna().all()
    assert row["pareto_k_high"] > 0
    for name in ("compare.csv", "report.html"):
        assert "Pareto k is over 0.7" in (tmp_path / name).read_text("utf-8")


def test_too_few_rows_give_no_number_and_held_out_rows_do_not_count():
    runs = [fit(name, ALIKE[:7], POOLED[:7]) for name in "ab"]
    for run in runs:
        run.record["surveys"].append(run.record["surveys"][0] | {"held_out": True})
    table = calib.compare(runs).table
    assert table["elpd_loo"].isna().all()
    assert set(table["loo_note"]) == {"too few rows (7, and 8 are needed)"}


def test_the_headline_names_one_model_only_if_it_is_clearly_ahead():
    clear, close = calib.compare(pair(TWO_LEVELS)), calib.compare(pair(ALIKE))
    assert clear.headline.startswith("The data favour 'halves'")
    assert list(clear.table["contender"]) == [False, True]
    assert close.headline.startswith("The data cannot tell between")
    assert close.table["contender"].all()


def test_a_disagreement_is_said_and_keeps_both_in_contention():
    pooled, halves = pair(TWO_LEVELS)
    assert not any("disagree" in note for note in calib.compare([pooled, halves]).notes)
    halves.record["evidence"]["log_evidence"] -= 40  # As an absurdly wide prior would.
    found = calib.compare([pooled, halves])
    assert any("disagree" in note for note in found.notes)
    assert found.table["contender"].all()


def test_an_average_is_the_mixture_of_the_posteriors():
    found = calib.compare(pair(ALIKE))
    weights = special.softmax(found.table["log_evidence"])
    assert list(found.table["weight"]) == pytest.approx(weights)
    assert min(weights) > 0.2
    parts = [stats.beta(1 + rows.sum(), 1 + (TESTED - rows).sum()) for rows in (ALIKE, ALIKE[:8])]
    row = found.averaged.loc["p[0]"]
    assert row["mean"] == pytest.approx(weights @ [part.mean() for part in parts], abs=4 * row["mcse_mean"])
    for column, level in {"eti_lb": 0.055, "median": 0.5, "eti_ub": 0.945}.items():
        exact = optimize.brentq(lambda x, q=level: weights @ [part.cdf(x) for part in parts] - q, 0, 1)
        assert row[column] == pytest.approx(exact, abs=0.004)  # Four Monte Carlo errors.
    assert row["eti_lb"] != pytest.approx(weights @ [part.ppf(0.055) for part in parts], abs=0.004)


def test_only_labels_that_mean_the_same_are_averaged():
    pooled, halves = pair(ALIKE)
    halves.record["quantities"][0]["unit"] = "per cent"
    table = calib.compare([pooled, halves]).averaged
    assert table.loc[["p[1]", "odds", "ratio"], "median"].isna().all()
    assert table.loc["p[1]", "note"] == "Not averaged: absent from pooled."
    assert "another unit" in table.loc["odds", "note"]
    assert "undefined" in table.loc["ratio", "note"]
    assert list(table.loc["people", ["mean", "sd"]]) == [1000, 0]
    halves.record["parameters"][0]["description"] = "In the first half alone"
    assert "another meaning" in calib.compare([pooled, halves]).averaged.loc["p[0]", "note"]
    assert calib.compare(pair(TWO_LEVELS)).averaged.loc["p[1]", "median"] == pytest.approx(0.5, abs=0.01)


def test_a_fixed_parameter_is_a_point_mass():
    pooled, halves = pair(ALIKE)
    pooled.record["parameters"].append(element("p[1]", "p", 1, value=0.0, prior=None))
    found = calib.compare([pooled, halves])
    row, weight = found.averaged.loc["p[1]"], found.table.loc["halves", "weight"]
    assert row["mean"] == pytest.approx(weight * halves.draws("p[1]").mean())
    assert (row["eti_lb"], row["note"]) == (0, "Fixed at 0 in pooled.")


@pytest.mark.parametrize(("failed", "might_be_best"), [("halves", True), ("pooled", False)])
def test_a_failed_fit_has_no_weight_and_is_missed_only_if_it_might_have_won(failed, might_be_best):
    runs = dict(zip(("pooled", "halves"), pair(TWO_LEVELS), strict=True))
    runs[failed].record["evidence"] |= {"log_evidence": None, "problem": "Too few draws."}
    found = calib.compare(list(runs.values()))
    assert list(found.table.loc[failed, ["weight", "contender"]]) == [0, might_be_best]
    assert any("might have been the best" in note for note in found.notes) == might_be_best
    assert ("Leaves out" in found.averaged.loc["p[0]", "note"]) == might_be_best
    assert "favour" not in found.headline


def test_tuned_fits_have_no_weight_and_no_elpd(tmp_path):
    runs = pair(TWO_LEVELS)
    for run in runs:
        run.record["priors"]["tuned"] = True
    found = calib.compare(runs, out=tmp_path)
    assert not found.table["weight"].any()
    assert found.table["elpd_loo"].isna().all()
    assert found.averaged.empty
    assert found.headline.startswith("No set can be ranked")


def test_a_best_model_that_misfits_is_warned_of():
    found = calib.compare(pair(np.tile([1, 28], 8)))
    assert "does not fit the data" in found.headline
    assert "does not fit the data" in found.averaged.loc["p[0]", "note"]
    assert "fit" not in calib.compare(pair(TWO_LEVELS)).headline


@pytest.mark.parametrize(("years", "is_open"), [([2020], True), ([2000, 2020], False)])
def test_one_survey_never_puts_age_ahead_of_time(years, is_open):
    rows = [
        {"year": year, "age": age, "tested": 50, "positive": age} for year in years for age in range(5, 45, 5)
    ]
    runs = []
    for form, group in {"age": HALVES, "time": POOLED}.items():  # Any numbers will do, if they are far apart.
        study, run = load("catalytic", data=rows, set={"form": form}), fit(form, TWO_LEVELS, group)
        run.record["surveys"][0]["doubts"] = describe(study)["surveys"][0]["doubts"]
        run.tree["posterior"].dataset = (
            run.tree["posterior"].to_dataset().rename(group=study.dims("force")[0])
        )
        runs.append(run)
    found = calib.compare(runs)
    assert found.headline.startswith("The data cannot tell" if is_open else "The data favour 'age'")
    assert ("worse" not in found.table[["against_best", "elpd_against_best"]].to_string()) == is_open
    assert any("from their priors alone" in note for note in found.notes) == is_open


def test_a_parameter_that_a_model_ignores_is_said_to_be_its_prior():
    halves, ignoring = fit("halves", ALIKE, HALVES), fit("ignoring", ALIKE, 2 * HALVES)  # No row has p[1].
    notes = calib.compare([halves, ignoring]).averaged["note"]
    assert (notes["p[0]"], notes["p[1]"]) == ("", "Only its prior in ignoring.")


def test_a_hyperparameter_of_other_elements_is_not_averaged():
    runs = [fit(name, TWO_LEVELS, np.arange(16) // 4) for name in "ab"]
    flat = {"arguments": special.logit(special.ndtr(SCORES)).tolist(), "lower": 0, "upper": 1}
    for child, run in enumerate(runs, 1):
        entry = run.record["parameters"][child]
        entry["prior"] = entry["prior"] | flat | {"names": ["p[0]"]}
    notes = calib.compare(runs).averaged["note"]
    assert (notes["p[0]"], notes["p[1]"]) == ("Not averaged: with another meaning in b.", "")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.floats(-3, 3), st.floats(0.001, 0.05)), min_size=1, max_size=6),
    st.floats(-1e5, 1e5),
)
def test_the_error_of_a_weight_is_its_scatter_over_repeats(estimates, offset):
    logs, errors = np.transpose(estimates)
    weights, stated = model_weights(logs + offset, errors)
    repeats = special.softmax(np.random.default_rng(0).normal(logs, errors, (5000, len(logs))), axis=1)
    assert weights == pytest.approx(special.softmax(logs))
    assert stated == pytest.approx(repeats.std(axis=0), rel=0.05, abs=1e-12)
