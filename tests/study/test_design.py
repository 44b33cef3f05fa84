"""Weighted, clustered and stratified surveys, against samplics and against simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_tables import BY_SEX, ONE, flat, said, values

import calib

DESIGN = {"weight": "wt", "cluster": "psu", "stratum": "region"}
LEVELS = flat(sex=["male", "female"], level=["high", "low"])


def simulated(rng, clusters=60, size=25, share=0.2, icc=0.05, strata=5):
    own = rng.beta(share * (1 / icc - 1), (1 - share) * (1 / icc - 1), clusters)
    psu, people = np.repeat(np.arange(clusters), size), clusters * size
    return pd.DataFrame(
        {
            "region": psu % strata,
            "psu": psu // strata,  # Numbered within strata.
            "wt": (rng.lognormal(0, 0.5, clusters)[psu] * rng.lognormal(0, 0.3, people)).round(4),
            "sex": rng.choice(["male", "female"], people),
            "result": (rng.random(people) < own[psu]).astype(int),
        }
    )


def by_samplics(frame, y, domain, roles=DESIGN):
    with warnings.catch_warnings(action="ignore"):
        from samplics import PopParam, TaylorEstimator

        found = TaylorEstimator(PopParam.mean)
        found.estimate(
            y=np.array(y, float),
            samp_weight=frame["wt"].to_numpy() if "weight" in roles else np.ones(len(frame)),
            stratum=frame["region"].to_numpy() if "stratum" in roles else None,
            psu=(frame["psu"] + 1000 * frame["region"]).to_numpy()
            if "cluster" in roles
            else np.arange(len(frame)),
            domain=np.array(domain, str),
        )
    return found.point_est, found.stderror


def effective(row):
    share = row["positive"] / row["tested"]
    return share, np.sqrt(share * (1 - share) / row["tested"])


@pytest.mark.parametrize("roles", [["weight"], ["weight", "stratum"], ["cluster", "stratum"], list(DESIGN)])
def test_shares_and_errors_match_samplics(read, roles):
    frame = simulated(np.random.default_rng(1))
    shares, errors = by_samplics(frame, frame["result"], frame["sex"], roles)
    study = read(frame.to_csv(index=False), BY_SEX, columns={role: DESIGN[role] for role in roles})
    for row in study.surveys[0].rows():
        expected = pytest.approx((shares[row["sex"]], errors[row["sex"]]), rel=1e-4)
        assert (row["share"], row["se"]) == expected
        assert effective(row) == expected
        assert row["design_effect"] == pytest.approx(row["people"] / row["tested"], abs=1e-3)
    assert "takes the cells as independent" in said(study)


def test_clusters_that_a_filter_or_a_missing_result_empties_still_count(read):
    frame = simulated(np.random.default_rng(2))
    frame["urban"] = (frame["psu"] % 3 > 0).astype(int)
    inside = (frame["urban"] == 1) & (frame["psu"] != 1)
    _, errors = by_samplics(frame, frame["result"], inside)
    _, cut_down = by_samplics(frame[inside], frame["result"][inside], inside[inside])
    frame["result"] = frame["result"].where(frame["psu"] != 1)
    (row,) = read(frame.to_csv(index=False), ONE, columns=DESIGN, filter={"urban": 1}).surveys[0].rows()
    assert row["se"] == pytest.approx(errors["True"], rel=1e-4)
    assert row["se"] != pytest.approx(cut_down["True"], rel=1e-2)


def test_several_classes_share_the_mean_design_effect(read):
    rng = np.random.default_rng(3)
    frame = simulated(rng, share=0.4)
    frame["result"] = np.where(frame["result"], rng.choice(["high", "low"], len(frame)), "negative")
    keys = {"likelihood": "multinomial", "classes": "level", "columns": DESIGN}
    row = read(frame.to_csv(index=False), LEVELS, **keys).surveys[0].rows()[0]
    found = {k: by_samplics(frame, frame["result"] == k, frame["sex"]) for k in ("high", "low", "negative")}
    for k in ("high", "low"):
        assert (row[k] / row["tested"], row[f"{k}_se"]) == pytest.approx(
            [own["male"] for own in found[k]], rel=1e-4
        )
    mean = sum(errors["male"] ** 2 / shares["male"] for shares, errors in found.values()) / 2
    assert row["tested"] == pytest.approx(1 / mean, rel=1e-4)


def test_counts_by_cluster_give_what_their_people_do(read):
    frame = simulated(np.random.default_rng(4))
    frame["wt"] = frame.groupby(["region", "psu"])["wt"].transform("first")
    counts = frame.groupby(["region", "psu", "wt", "sex"])["result"].agg(tested="count", positive="sum")
    frequencies = frame.groupby(["region", "psu", "wt", "sex", "result"]).size().rename("n")
    for columns in (DESIGN, {"weight": "wt"}):
        expected = np.array(values(read(frame.to_csv(index=False), BY_SEX, columns=columns)))[:, 1:].astype(
            float
        )
        for table in (counts, frequencies):
            found = np.array(values(read(table.to_csv(), BY_SEX, columns=columns)))[:, 1:].astype(float)
            np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_scale_of_the_weights_does_not_matter(read):
    frame = simulated(np.random.default_rng(5))
    tables = (frame.assign(wt=(frame["wt"] * scale).round(4)).to_csv(index=False) for scale in (1, 1e6))
    first, second = (values(read(text, ONE, columns=DESIGN))[0] for text in tables)
    assert first == pytest.approx(second, rel=1e-6)


def test_a_lone_cluster_is_measured_from_the_whole_survey(read):
    frame = simulated(np.random.default_rng(6))
    frame.loc[(frame["region"] == 0) & (frame["psu"] == 0), "region"] = 9
    study = read(frame.to_csv(index=False), ONE, columns=DESIGN)
    share = np.average(frame["result"], weights=frame["wt"])
    scores = (
        (frame["wt"] * (frame["result"] - share) / frame["wt"].sum())
        .groupby([frame["region"], frame["psu"]])
        .sum()
    )
    variance = sum(len(z) * z.var() if len(z) > 1 else z.iloc[0] ** 2 for _, z in scores.groupby(level=0))
    assert study.surveys[0].rows()[0]["se"] == pytest.approx(variance**0.5, rel=1e-5)
    assert "In 1 stratum of the design there is only one cluster" in said(study)


@pytest.mark.parametrize("result", [0, 1])
def test_a_share_of_0_or_1_borrows_the_clustering(read, result):
    frame = simulated(np.random.default_rng(7), icc=0.2)
    frame.loc[frame["sex"] == "male", "result"] = result
    study = read(frame.to_csv(index=False), BY_SEX, columns=DESIGN)
    men, women = study.surveys[0].rows()
    assert men["positive"] == result * men["tested"]
    assert men["design_effect"] == pytest.approx(women["design_effect"], rel=0.2)
    assert women["design_effect"] > 3
    assert "In 1 cell there are too few positives" in said(study)


def test_a_cell_with_no_weight_is_empty_and_a_tiny_one_is_worth_no_more_than_its_people(read):
    study = read("sex,result,wt\nM,neg,9\nM,pos,1\nF,pos,0\nF,neg,NA\n", BY_SEX, columns={"weight": "wt"})
    men, women = study.surveys[0].rows()
    assert (men["tested"], men["positive"], women["tested"]) == pytest.approx(
        (100 / 82, 10 / 82, 0), rel=1e-4
    )
    assert "Left out 1 person with a weight of 0" in said(study)
    assert "(1 in 'wt')" in said(study)


def test_cells_that_share_clusters_are_warned_of(read):
    frame = simulated(np.random.default_rng(8), icc=0.2)
    assert "They are not, as they share clusters" in said(
        read(frame.to_csv(index=False), BY_SEX, columns=DESIGN)
    )
    frame["sex"] = np.where(frame["region"] < 2, "male", "female")
    assert "They are not" not in said(read(frame.to_csv(index=False), BY_SEX, columns=DESIGN))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("result,wt\npos,1\nneg,-1\n", {}, "row 3, column 'wt': -1 is not a sampling weight"),
        ("result,wt\npos,0\nneg,0\n", {}, "every weight in 'wt' is 0"),
        ("result,w\npos,1\nneg,2\n", {}, "no column for weight"),
        ("result,wt\npos,1\nneg,2\n", {"design_effect": 2}, "would allow for a second time"),
        ("result,wt\npos,1\nneg,2\n", {"likelihood": "beta_binomial", "icc": 0.1}, "Remove icc"),
        ("value,lower,upper,wt\n10%,5%,20%,2\n", {}, "An interval already allows"),
        ("tested,positive,wt\n10,<5,2\n", {}, "cannot be weighted"),
        ("count,wt\n10,2\n", {"likelihood": "poisson"}, "columns.weight is not a column"),
        ("result,psu\npos,1\nneg,1\n", {"columns": {"cluster": "psu"}}, "has one cluster"),
        ("tested,positive\n10.5,2.5\n", {"columns": {}}, "Weighted counts overstate"),
    ],
)
def test_a_design_that_cannot_be_honoured_is_refused(read, text, keys, message):
    with pytest.raises(calib.InputError, match=message):
        read(text, ONE, **{"columns": {"weight": "wt"}} | keys)


@pytest.mark.parametrize(
    "header",
    "weight BASEWT PER_WT hivweight hiv05 WTMEC2YR pweight v005 hv005 btwt0 _LLCPWT sampwgt Gewicht".split(),  # noqa: SIM905
)
def test_an_unused_weight_gets_a_note(read, header):
    note = f"The column '{header}' is not used: everyone counts once"
    assert note in said(read(f"result,{header}\npos,1\nneg,9\n", ONE))
    assert note in said(read(f"tested,positive,{header}\n9,1,0.5\n", ONE))


def test_other_columns_get_none(read):
    assert "not used" not in said(
        read("result,weight_kg,birthweight,growth,town\npos,1,1,1,a\nneg,9,9,9,b\n", ONE)
    )


def test_a_dim_may_be_the_stratum_and_a_cluster_may_be_spelt_twice(read):
    frame = simulated(np.random.default_rng(11))
    frame["sex"] = np.where(frame["region"] < 2, "male", "female")
    frame["psu"] += 100 * frame["region"]
    keys = {"columns": DESIGN | {"stratum": "sex"}}
    expected = values(read(frame.to_csv(index=False), BY_SEX, **keys))
    frame["psu"] = frame["psu"].astype(str) + np.where(frame.index % 2, ".0", "")
    assert values(read(frame.to_csv(index=False), BY_SEX, **keys)) == expected


@pytest.mark.slow
def test_what_follows_a_fit_keeps_to_its_design(tmp_path):
    frame = simulated(np.random.default_rng(8), icc=0.2)
    frame.to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "model.py").write_text("from small_tables import BY_SEX as model\n")
    study = {
        "model": str(tmp_path / "model.py"),
        "priors": {"share": {"dist": "Beta", "alpha": 1, "beta": 1}},
        "survey": [{"file": str(tmp_path / "people.csv"), "columns": DESIGN}],
    }
    quiet = {"seed": 1, "progress": False, "report": False}
    first = calib.fit(study, out=tmp_path / "run", **quiet)
    again = calib.fit(tmp_path / "run/run.json", **quiet)
    assert again.summary.loc["share", "mean"] == first.summary.loc["share", "mean"]
    assert "as they share clusters" in " ".join(again.notes)
    with pytest.raises(calib.InputError, match="not how to read another table"):
        calib.fit(tmp_path / "run/run.json", data=frame, **quiet)
    with pytest.raises(calib.InputError, match="those are all 0"):
        calib.plan(first, {"next": calib.load_study(study, data=frame.assign(result=0))})


def covered(rng, surveys, cells, **sizes):
    """How often the 89% interval of one share for all cells holds the truth: with the design, and without."""
    model, hits = flat(group=list(range(cells))), []
    for _ in range(surveys):
        frame = simulated(rng, **sizes)
        frame["group"] = rng.integers(cells, size=len(frame))
        rows = calib.load_study(
            {"model": model, "survey": [{"rows": [{}], "columns": DESIGN}]}, data=frame
        ).rows()
        counts = np.array(
            [pd.DataFrame(rows)[["positive", "tested"]].sum(), [frame["result"].sum(), len(frame)]]
        ).T
        hits.append(
            np.abs(stats.beta.cdf(sizes["share"], counts[0] + 1, counts[1] - counts[0] + 1) - 0.5) < 0.445
        )
    return np.mean(hits, axis=0)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_cluster_surveys():
    with_design, without = covered(np.random.default_rng(9), 500, 1, clusters=80, size=12, share=0.2, icc=0.1)
    assert abs(with_design - 0.89) < 3 * np.sqrt(0.89 * 0.11 / 500)
    assert without < 0.8


@pytest.mark.slow
def test_many_thin_cells_do_not_bias_what_they_share():
    with_design, _ = covered(np.random.default_rng(10), 100, 40, clusters=1000, size=2, share=0.06, icc=1e-4)
    assert abs(with_design - 0.89) < 3 * np.sqrt(0.89 * 0.11 / 100)
