"""Tables as people keep them, end to end: each form must give the rows of the clean file."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calib
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._study.load import load as loaded

CLEAN = "sex,tested,positive\nmale,1252,312\nfemale,1102,472\n"
ROWS = [{"sex": "male", "tested": 1252, "positive": 312}, {"sex": "female", "tested": 1102, "positive": 472}]
LEVELS = [
    {"sex": "male", "tested": 222, "high": 33, "low": 94},
    {"sex": "female", "tested": 209, "high": 39, "low": 111},
]
SHARES = calib.FunctionModel(
    dims={"sex": ["male", "female"], "level": ["high", "low"]},
    parameters={"share": calib.Parameter(0.2)},
    quantities={"prevalence": calib.Quantity(dims="sex"), "levels": calib.Quantity(dims=("sex", "level"))},
    outputs=lambda p: {"prevalence": p.share * np.ones(2), "levels": p.share * np.ones((2, 2))},
)
BY_LEVEL = {"quantity": "levels", "likelihood": "multinomial", "classes": "level"}
CUT = BY_LEVEL | {"cuts": {"low": 75, "high": 1000}}


def people(header, row, yes="pos", no="neg"):
    found = [(sex, result) for sex, tested, positive in (("F", 1102, 472), ("M", 1252, 312))
             for result in [no] * (tested - positive) + [yes] * positive]  # fmt: skip
    return "\n".join([header, *(row.format(i, *person) for i, person in enumerate(found, 1))]) + "\n"


def by_level(header, high, low, negative):
    lines = [header]
    for row in LEVELS:
        counts = row["high"], row["low"], row["tested"] - row["high"] - row["low"]
        for texts, count in zip((high, low, negative), counts, strict=True):
            lines += [f"{row['sex']},{texts[i % len(texts)]}" for i in range(count)]
    return "\n".join(lines) + "\n"


@pytest.fixture
def load(tmp_path):
    """Also checks that the study, as a run records it, gives the same rows again."""

    def load(content, **keys):
        path = tmp_path / "mine.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        study = calib.load_study({"model": SHARES, "survey": [{"file": str(path), **keys}]})
        stored = json.loads(json.dumps(plain(study_record(loaded(study)))))
        assert calib.load_study(stored | {"model": SHARES}).rows() == study.rows()
        return study

    return load


def workbook(*rows, percent=""):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell in book.active[percent] if percent else ():
        cell.number_format = "0.0%"
    book.save(data)
    return data.getvalue()


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "Sex      Tested   Positive\nmale       1252        312\nfemale     1102        472\n",
    "xlsx": workbook(["Yap"], [], ["Sex", "N", "Pos"], ["M", 1252, 312], ["F", 1102, 472], ["Total", 2354, 784]),
    "xlsx percent": workbook(["sex", "n", "positive"], ["M", 1252, 312 / 1252], ["F", 1102, 472 / 1102], percent="C"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": ("Enquête – Yap\n" + CLEAN).encode("cp1252"),
    "decimal commas": "sex;tested;% positive\nmale;1.252;24,92\nfemale;1.102;42,83\n",
    "thousands": 'sex,tested,positive\nmale,"1,252",312\nfemale,1 102,472\n',
    "exponents": CLEAN.replace("1252", "1.252E+03"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "case and spaces": " SEX , Tested,POSITIVE \n Male , 1252,312 \nFEMALE,1102, 472\n",
    "letters": CLEAN.replace("female", "F").replace("male", "M"),
    "men and women": CLEAN.replace("female", "Women").replace("male", "Men"),
    "title and notes": "Table 1. Results, by sex\n\n" + CLEAN + "\nSource: the survey of 1930\n* Derived\n",
    "empty rows and columns": ",sex,,tested,positive,\n,,,,,\n,male,,1252,312,\n\n,female,,1102,472,\n",
    "extra columns": "id,sex,tested,positive,%,%,result\n#1,male,1252,312,x,1,low\n#2,female,1102,472,y,2,high\n",
    "count and percent": "Gender,No. tested,Positive n (%)\nmale,1252,312 (25%)\nfemale,1102,472 (42.8)\n",
    "positive (%) with counts": "sex,n,Positive (%)\nmale,1252,312 (25)\nfemale,1102,472 (43)\n",
    "total": CLEAN + "Total,2354,784\n",
    "total first": CLEAN.replace("male", "All,2354,784\nmale", 1),
    "negatives": "sex,pos,neg\nmale,312,940\nfemale,472,630\n",
    "negatives and total": "sex,total,negative\nmale,1252,940\nfemale,1102,630\n",
    "percent signs": "sex,tested,positive\nmale,1252,24.9%\nfemale,1102,42.8%\nTotal,2354,33.3%\n",
    "percent header": "sex,n,Positive (%)\nmale,1252,24.9\nfemale,1102,42.8\n",
    "prevalence over 1": "sex,n,prevalence,lower,upper\nmale,1252,24.9,22,27\nfemale,1102,42.8,40,46\n",
    "prevalence as shares": "sex,n,prevalence\nmale,1252,0.249\nfemale,1102,0.428\n",
    "people": people("id,sex,result", "#{},{},{}"),
    "people as 0 and 1": people("id,sex,positive", "#A{},{},{}", "1", "0"),
    "people numbered by n": people("n,sex,positive", "{},{},{}", "1", "0"),
    "people with a total": people("id,sex,infected", "{},{},{}", "1", "0") + "Total,,784\n",
    "people tested once": people("sex,tested,positive", "{1},1,{2}", "1", "0") + "M,0,0\n",
    "people not all tested": people("sex;tested;result", "{1};yes;{2}", "Yes", "No") + "M;no;No\n",
    "people with gaps": people("sex,result", "{1},{2}", "+", "-") + "M,\nF,NA\n,+\nF,equivocal\n",
    "frequencies": "sex,result,n\nM,pos,312\nM,neg,940\nF,pos,472\nF,neg,630\nTotal,,2354\n",
    "frequencies of 0 and 1": "sex,positive,count\nM,1,312\nM,0,940\nF,1,472\nF,0,630\n",
    "frequencies of yes and no": "sex,positive,n\nM,yes,312\nM,no,940\nF,yes,472\nF,no,630\n",
}  # fmt: skip
LEVEL_FORMS = {
    "counts": 'Sex,N,High-level,Low-level\nMen,222,33 (15%),94 (42%)\nWomen,209,39 (19%),111 (53%)\nTotal,431,72,205',
    "percentages": "sex,n,high (%),% low\nM,222,14.9,42.3\nF,209,18.7,53.1\n",
    "labels": by_level("sex,level", ["High", "high-level"], ["low"], ["negative", "neg", "none"]),
    "indicators": by_level("sex,high,low", ["1,0"], ["0,1"], ["0,0"]),
    "copies": by_level(
        "sex,copies", ["1000", '"1,000"', "2.5e4", ">1000", "25000"], ["75", "999.9"], ["74.9", "<75", "ND", "0"]
    ) + "male,\n",
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_rows(load, form):
    assert load(FORMS[form]).rows() == ROWS


@pytest.mark.parametrize("form", LEVEL_FORMS)
def test_each_form_with_classes_gives_the_clean_rows(load, form):
    assert load(LEVEL_FORMS[form], **CUT).rows() == LEVELS


def test_built_in_studies_need_no_keys(tmp_path):
    for study, text, rows in (
        ("kaokoland", LEVEL_FORMS["labels"], LEVELS),
        ("yap", FORMS["people"], ROWS),
        ("sir", "Day;Pos;Neg\n17,5;1;999\n", [{"time": 17.5, "tested": 1000, "positive": 1}]),
    ):
        (tmp_path / "mine.txt").write_text(text)
        assert loaded(study, priors={}, data=tmp_path / "mine.txt").surveys[0].rows() == rows


def test_own_headers_and_codes_for_people(load):
    text = people("id,G,GC", "{},{},{}", "2", "1") + "0,M,9\n"
    labels = {"result": {"positive": ["2"], "negative": ["1"], "missing": ["9"]}}
    assert load(text, columns={"sex": "G", "result": "GC"}, labels=labels).rows() == ROWS


def test_people_keep_their_clusters_and_tests_apart(load):
    text = "sex,cluster,result,sensitivity\nM,a,1,0.9\nM,b,0,0.9\nM,a,0,0.9\nM,a,1,0.8\n"
    assert [row["tested"] for row in load(text).rows()] == [1, 3]
    assert [row["tested"] for row in load(text, likelihood="beta_binomial", icc=0.1).rows()] == [1, 2, 1]


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        (FORMS["people with gaps"], {}, "Left out 4 of 2,358 rows with a missing value (1 in 'sex', 3 in 'result')"),
        (LEVEL_FORMS["copies"], CUT, "Read 'ND' as not detected"),
        ("sex,n,% positive\nM,1252,25\n", {}, "25% of 1252 could be 307 to 319, and was read as 313"),
        ("sex,n,% positive\nM,10,15\n", {}, "No whole count fits"),
        (FORMS["prevalence as shares"], {}, "Read 0.249 as 24.9%"),
    ],
)  # fmt: skip
def test_what_was_assumed_is_noted(load, text, keys, note):
    assert note in " ".join(load(text, **keys).notes)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("sex,result\nM,yes\nM,2\n", {}, "row 3, column 'result': '2' is not one person's result"),
        ("sex,result\nM,yes\nM,no\nM,-\n", {}, "row 4, column 'result'"),
        ("sex,result\nM,yes\nM,\n", {}, "never read as negative"),
        ("sex,result\nM,yes\nM,no\nF,\n", {"skip_missing": False}, "row 4, column 'result': the value is missing"),
        ("sex,result\nM,yes\nboth,no\nF,no\n", {}, "row 3, column 'sex'"),
        ("sex,result\nM,high\nM,positive\n", BY_LEVEL, "(high, low or negative)"),
        ("sex,high,low\nM,1,1\nM,0,0\n", BY_LEVEL, "in two classes"),
        ("sex,positive\nM,1\nF,0\n", {}, "no column 'tested'"),
        ("sex,positive,n\nM,1,312\nM,0,940\n", {}, "could count positives"),
        ("sex,copies\nM,5\n", BY_LEVEL, "cuts = {"),
        ("sex,copies\nM,5\nM,<100\n", CUT, "row 3, column 'copies': this bound allows more than one class"),
        ("sex,copies\nM,5\nM,≤75\n", CUT, "more than one class"),
        ("sex,copies\nM,5\nM,-99\n", CUT, "-99 is below 0"),
        ("sex\tcopies\nM\t5\nM\t1,200\n", CUT, "could mean 1.2 or 1200"),
        ("sex,copies\nM,5\n", BY_LEVEL | {"cuts": {"low": 75}}, "each of high, low"),
        ("sex,n,prevalence\nM,1000,0.5\n", {}, "0.5 could be 0.5% or 50%"),
        ("sex,n,% positive\nM,1252,0.249\n", {}, "could be 0.249% or 24.9%"),
        ("sex,n,% positive\nM,1252,120\n", {}, "not from 0 to 100%"),
        ("sex,prevalence\nM,12%\n", {}, "no column for tested"),
        (CLEAN.replace("472", ""), {}, "row 3, column 'positive': the value is missing"),
        pytest.param(CLEAN + "male,9,2\n" * 10_000, {}, "10,002 rows, and a survey may have 10,000", id="long"),
    ],
)  # fmt: skip
def test_what_is_ambiguous_is_refused(load, text, keys, message):
    with pytest.raises(calib.InputError) as caught:
        load(text, **keys)
    assert message in str(caught.value)


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from(["male", "female"]), st.sampled_from([0, 1, np.nan])), max_size=40))
def test_a_data_frame_of_people_adds_up_as_pandas_does(rows):
    frame = pd.DataFrame([("male", 0), ("male", 1), *rows], columns=["sex", "result"])
    study = calib.load_study({"model": SHARES, "survey": [{"rows": ROWS}]}, data=frame)
    expected = frame.dropna().groupby("sex")["result"].agg(tested="count", positive="sum")
    assert {row.pop("sex"): row for row in study.rows()} == expected.to_dict("index")
    assert ("Left out" in " ".join(study.notes)) == frame["result"].isna().any()


def test_study_and_prior_files_from_windows(tmp_path):
    priors = '[beta_high]\ndist = "Beta"\nalpha = 7\nbeta = 7\n'
    study = 'model = "kaokoland"\npriors = "mine.toml"\ntitle = "Enquête"\n'
    for name, text in (("mine.toml", priors), ("study.toml", study)):
        (tmp_path / name).write_text(text, encoding="utf-8-sig", newline="\r\n")
    found = calib.load_study(tmp_path / "study.toml")
    assert (found.title, found.free) == ("Enquête", ["beta_high[male]", "beta_high[female]"])
