"""Crude odds ratios, the reading of records, and Hazel's printed ratios."""

import math

import numpy as np
import pandas as pd
import pytest
from calib.reports.risk_factors import DATA, crude_ratios
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import contingency

import calib
from calib._cli import main
from calib._regression.crude import odds_ratio

COUNTS = "sex,village,n,pos\nmale,a,50,10\nfemale,a,40,20\n"
AS_COUNTS = {"outcome": "pos", "tested": "n", "by": "sex"}


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return write


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.tuples(*[st.integers(1, 10**6)] * 4))
def test_woolf_agrees_with_scipy(cells):
    theirs = contingency.odds_ratio(np.reshape(cells, (2, 2)), kind="sample")
    assert odds_ratio(*cells)[:3] == pytest.approx((theirs.statistic, *theirs.confidence_interval()))


def test_a_zero_cell_gets_an_exact_limit_and_nothing_added():
    ratio, low, high, method = odds_ratio(0, 12, 15, 54)
    assert (ratio, low, method) == (0, 0, "exact")
    weights = [math.comb(12, k) * math.comb(69, 15 - k) * high**k for k in range(13)]
    assert weights[0] / sum(weights) == pytest.approx(0.025)
    assert odds_ratio(15, 54, 0, 12)[:3] == pytest.approx((math.inf, 1 / high, math.inf))
    assert math.isnan(odds_ratio(0, 5, 0, 7)[0])


@pytest.mark.slow
def test_the_dissertations_ratios_follow_from_their_counts_but_for_these():
    ratios = crude_ratios()
    assert [sum(ratio.table == table for ratio in ratios) for table in ("2.1", "3.2")] == [25, 28]
    assert {ratio.name: ratio.verdict for ratio in ratios if ratio.verdict != "agrees"} == {
        "female, partners, 0 vs 1": "differs",
        "female, partners, >5 vs 1": "differs",
        "region, Others vs Omaanda, low-level": "differs",
        "region, Marianflus vs Omaanda, low-level": "differs",
        "female, age, 36-45 vs ≤25": "last digit",
        "region, Ehama vs Omaanda, high-level": "last digit",
        "male, partners, 0 vs 1": "zero cell",
        "female, wealth, wealthy vs poor": "zero cell",
    }
    assert odds_ratio(1, 12, 15, 54)[:3] == pytest.approx((0.3, 0.04, 2.50), abs=0.005)  # Its footnote.
    assert odds_ratio(2, 1, 10, 8)[:3] == pytest.approx((1.6, 0.12, 20.99), abs=0.005)  # >5 against 0, not 1.


def test_each_breakdown_of_table_3_2_holds_the_whole_survey():
    sums = pd.read_csv(DATA / "kaokoland-table-3-2.csv").groupby("factor")[["tested", "high", "low"]].sum()
    assert sums.values.tolist() == [[431, 72, 205]] * 6


def test_people_in_any_spelling_give_what_their_counts_give(table):
    people = ["male;Pos"] * 10 + ["Male;neg"] * 40 + ["female;positive"] * 20 + ["FEMALE;0"] * 20
    text = "\n".join(["Sex;result", *people, "male;NA", ";pos"])
    found = calib.risk(table(text), outcome="result", by="sex", crude_only=True)
    counted = calib.risk(table(COUNTS + "Total,,90,30\n"), **AS_COUNTS, crude_only=True)
    assert found.table.drop(columns="outcome").equals(counted.table.drop(columns="outcome"))
    assert found.table.crude[0] == 4
    assert sum("Left out 1 of 92 rows" in note for note in found.notes) == 2


def test_references():
    frame = pd.DataFrame({"age": ["25+", "<15", "15-24"], "n": 30, "pos": [20, 10, 15]})
    asked = AS_COUNTS | {"by": "age", "crude_only": True}
    assert calib.risk(frame, **asked).table.crude.tolist() == [2, 4]
    assert calib.risk(frame, **asked, reference={"age": "≥25"}).table.crude.tolist() == [0.25, 0.5]
    coded = [{"x": x, "y": y} for x, y in ["a1", "a1", "a2", "b1", "b2"]]
    assert calib.risk(coded, outcome="y", by="x", reference={"y": 1}, crude_only=True).table.crude[0] == 2


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (COUNTS, {"by": "sexx"}, "Did you mean 'sex'"),
        (COUNTS, {"by": []}, "at least one predictor"),
        (COUNTS, {"by": 3}, "a column's name"),
        (COUNTS, {"by": ["sex", "Sex"]}, "given twice"),
        (COUNTS, {"by": "village"}, "nothing can be compared"),
        (COUNTS, {"tested": None}, "`tested`"),
        (COUNTS, {"reference": {"sex": "other"}}, "no row that is used has 'other'"),
        (COUNTS, {"reference": {"age": "1"}}, "not a column with levels"),
        (COUNTS, {"where": {"village": "b"}}, "`where` village"),
        (COUNTS, {"group": "village", "crude_only": True}, "need the regression"),
        (COUNTS + "male,a,5,6\n", {}, "row 4, column 'pos': 6 with the outcome is more than the 5"),
        (COUNTS.replace("female,a", "female,b"), {"by": ["sex", "village"]}, "follows from the predictors"),
        ("sex,n,pos\nm,5,0\nf,5,0\n", {}, "do not differ in outcome"),
        ("sex,n,pos\nm,5,NA\nf,NA,0\n", {}, "no row is left"),
        ("sex,pos\nm,0\nf,1\nf,2\n", {"tested": None}, "not yes or no"),
        ("sex,n,pos,x\nm,5,1,2\nf,5,2,2\n", {"numeric": "x"}, "is 2 in every row"),
    ],
)
def test_bad_input(table, text, changes, message):
    with pytest.raises(calib.InputError, match=message):
        calib.risk(table(text), **AS_COUNTS | changes)


@pytest.mark.slow
def test_a_measurement_is_not_taken_for_categories_nor_fitted_unpooled():
    rows = [{"x": x, "y": x % 2} for x in range(3001)]
    with pytest.raises(calib.InputError, match="Use `numeric`"):
        calib.risk(rows, outcome="y", by="x")
    with pytest.raises(calib.InputError, match="Round the numeric"):
        calib.risk(rows, outcome="y", numeric="x")


def test_the_command(table, tmp_path, capsys):
    path = table(COUNTS.replace("female", "=1+x"))
    command = ["risk", str(path), "--outcome", "pos", "--tested", "n", "--by", "sex", "--crude-only"]
    command += ["--out", str(tmp_path / "out")]
    assert main(command) == 0
    assert "4.00 (1.58 to 10.13)" in capsys.readouterr().out
    assert ",'=1+x," in (tmp_path / "out" / "odds-ratios.csv").read_text()
    assert main(command) == 2
    assert main([*command, "--overwrite"]) == 0
    assert main([*command, "--where", "sex"]) == 2
