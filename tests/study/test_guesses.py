"""No guess about a column changes a number silently."""

import re
import tomllib

import pytest
from small_tables import BY_SEX, ONE, flat, said, values

import calib

EGGS = "id,sex,count,result\n1,M,0,neg\n2,M,48,pos\n3,F,0,neg\n4,F,120,pos\n5,F,0,neg\n"
BY_PERSON = [("male", 2, 1), ("female", 3, 1)]
COUNTS = [("male", 100, 20), ("female", 80, 40)]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("sex,Participants,n,%\nM,100,20,20.0\nF,80,40,50.0\n", COUNTS),
        ("sex,total,n,positive,%\nM,120,100,20,20.0\nF,95,80,40,50.0\n", COUNTS),
        ("sex,tested,PEOPLE_POS,PERCENT_POSITIVE\nM,41000,8610,0.210\nF,120500,37355,0.310\n",
         [("male", 41000, 8610), ("female", 120500, 37355)]),
        ("sex,n,Prevalence % (95% CI)\nM,20,20.0 (13.3-28.9)\nF,40,50.0 (39.3-60.7)\n", COUNTS),
        (EGGS, BY_PERSON),
        (EGGS.replace(",0,", ",3,"), BY_PERSON),
        ("sex,count,result\nM,2,neg\nM,48,pos\nF,5,neg\nF,120,pos\nF,9,neg\n", BY_PERSON),
        ("household,number,sex,result\n1,1,M,neg\n1,2,M,pos\n1,3,F,neg\n2,1,F,pos\n2,2,F,neg\n", BY_PERSON),
    ],
)  # fmt: skip
def test_a_contradicted_guess_is_refused_and_its_first_fix_is_right(read, text, rows):
    with pytest.raises(calib.InputError) as caught:
        read(text, BY_SEX)
    fix = re.search(r'columns = \{.*?\}|columns\.\w+ = ".*?"', str(caught.value))[0]
    assert values(read(text, BY_SEX, **tomllib.loads(fix))) == rows


def test_one_misprint_does_not_hide_a_contradiction(read):
    with pytest.raises(calib.InputError, match="'n' was taken as the number tested"):
        read("Participants,n,%\n100,20,20.0\n80,40,50.0\n50,5,10.0\n40,4,1.0\n", ONE)


def test_a_guess_that_other_columns_bear_out_stands(read):
    for text in (
        "sex,enrolled,n,positive,%\nM,120,100,20,20.0\nF,95,80,40,50.0\n",
        "year,sex,N,%\n2019,M,100,20.0\n2019,F,80,50.0\n",
    ):
        study = read(text, BY_SEX)
        assert values(study) == COUNTS
        assert "columns" not in said(study)
    assert values(read("Prevalence per 100 people\ntested,prevalence\n200,20\n", ONE)) == [(200, 40)]
    sites = "site,sex,result,n\nA,M,pos,5\nA,M,neg,30\nB,M,pos,15\nB,M,neg,50\n"
    assert values(read(sites, BY_SEX)) == COUNTS[:1]
    assert values(read("site,result,n\nA,1,3\nA,0,7\nB,1,4\nB,0,6\n", ONE)) == [(20, 7)]
    assert values(read("village,result,n\nA,0,20\nB,0,31\nB,1,2\nC,0,25\n", ONE)) == [(78, 2)]


def test_a_guess_between_two_totals_is_noted(read):
    assert "Read 'total' as the number tested, and not 'n'" in said(
        read("total,n,positive\n120,100,20\n", ONE)
    )
    assert 'columns.positive = "x"' in said(read("tested,x,% positive\n1252,310,25\n", ONE))


@pytest.mark.parametrize(
    ("text", "keys", "rows", "note"),
    [
        (
            "tested,positive,negative,equivocal\n40,4,34,2\n40,6,34,\n",
            {},
            [(38, 4), (40, 6)],
            "Left out the 2 results",
        ),
        ("tested,positive,negative,indeterminate\n38,4,34,2\n", {}, [(38, 4)], "Left out the 2"),
        ("positive,negative,equivocal\n4,34,2\n", {}, [(38, 4)], "Left out the 2"),
        ("tested,positive,equivocal\n40,4,2\n", {}, [(40, 4)], "now count as negative"),
        ("tested,positive,grey\n40,4,2\n", {"columns": {"equivocal": "grey"}}, [(38, 4)], "Left out the 2"),
        ("tested,positive,se\n90,11,91.5\n", {"sensitivity": "se"}, [(90, 11, 0.915)], "91.5 is 0.915"),
    ],
)
def test_equivocal_results_and_accuracy_in_percent(read, text, keys, rows, note):
    study = read(text, ONE, **keys)
    assert values(study) == rows
    assert note in said(study)


def test_labels_that_mean_not_known(read):
    people = "sex,result\nM,neg\nF,pos\n{},neg\nM,pos\n"
    for label, keys in (("U", {}), ("Not stated", {}), ("9", {"labels": {"sex": {"missing": [9]}}})):
        study = read(people.format(label), BY_SEX, **keys)
        assert values(study) == [("male", 2, 1), ("female", 1, 1)]
        assert "Left out 1 of 4 rows" in said(study)
    with pytest.raises(calib.InputError, match=r"labels.sex = \{ LABEL = \[\"X\"\] \}.*or missing"):
        read(people.format("X"), BY_SEX)
    own = flat(status=["known", "unknown"])
    assert values(read("status,tested,positive\nunknown,9,1\n", own)) == [("unknown", 9, 1)]


def test_the_account_names_each_column_and_the_totals(read):
    assert read("Gender,site,N,Pos\nM,a,1200,20\nF,a,80,40\n", BY_SEX).account == [
        "mine.csv: Read 'Gender' as sex, 'N' as tested, 'Pos' as positive. Not used: 'site'.",
        "mine.csv: In all, 2 rows, with 60 positive, 1,280 tested.",
    ]


def test_odds_ratios_refuse_a_design_and_warn_of_one():
    people = [{"sex": s, "result": r, "WTMEC2YR": 1 + r} for s in "MF" for r in (0, 1)]
    asked = {"outcome": "result", "by": "sex", "crude_only": True}
    with pytest.raises(calib.InputError, match="cannot allow for a survey's design"):
        calib.risk(people, weight="WTMEC2YR", **asked)
    assert "take no account of 'WTMEC2YR'" in calib.risk(people, **asked).notes[-1]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("N,%,Seropositivity\n100,25,10.0\n300,75,7.0\n", {}, "each row's share of all of 'N'"),
        ("Prevalence per 1000 people\ntested,prevalence\n2000,20\n", {}, "is a rate per 1,000"),
        ("tested,prevalence,metric\n2000,20,Rate\n", {}, "is a rate per 1,000"),
        ("tested,% positive,grey\n40,10,2\n", {"columns": {"equivocal": "grey"}}, "needs a table of counts"),
        ("Pos/Neg,tested\n10/90,100\n", {"columns": {"positive": "Pos/Neg"}}, "over the negatives"),
    ],
)
def test_a_number_that_is_no_prevalence_is_refused(read, text, keys, message):
    with pytest.raises(calib.InputError, match=message):
        read(text, ONE, **keys)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("N,%,Seropositivity\n100,20,10.0\n", "Read '%' as the prevalence, and not 'Seropositivity'"),
        ("n,%\n20,20.0\n", "Journals often print n and %"),
        ("tested,prevalence (%),lower,upper\n1000,20.0,15.0,25.0\n", "much wider than a random sample"),
        ("tested,negative,grey zone\n40,34,2\n", "they now count as positive"),
        ("tested,% positive,% equivocal\n40,10,5\n", "they now count as negative"),
        ("result,Number of people\n1,30\n0,170\n", 'set columns.people = "Number of people"'),
    ],
)
def test_a_doubtful_reading_is_warned_of_last(read, text, note):
    assert note in read(text, ONE).notes[-1]


def test_results_that_name_their_test(read):
    assert values(read("id,result\n1,IgG negative\n2,IgG  positive\n3,IgG negative\n", ONE)) == [(3, 1)]


@pytest.mark.parametrize(
    ("dim", "numbers", "note"),
    [("age", (4, 999), "999 was read"), ("time", (202152, 202201), "plain number")],
)
def test_rows_that_an_earlier_release_stored_open_with_a_warning(dim, numbers, note):
    rows = [{dim: number, "tested": 9, "positive": 1} for number in numbers]
    study = calib.load_study({"model": flat(**{dim: None}), "survey": [{"rows": rows}]})
    assert study.rows() == rows
    assert note in said(study)
